"""What the console says of Kafka, and how it bills beside it."""

import socket

from compledger import Ledger
from compledger.services.console import kafka_check, recent
from tests.support.books import Book, D, employers
from tests.support.processes import publish, wait_until
from tests.support.serving import hidden, serving


def test_the_console_counts_what_no_worker_has_read(kafka, live, patient_console):
    publish(Book().policy("A").policy("B"))
    with serving(live) as server:
        staff = server.console("viewer")
        home = staff.get("/").text
        assert ("2 messages unread" in home, ">Current<" in home) == (True, False)
        live.bill("2010-12")
        live.refresh()
        home = staff.get("/").text
        assert ("unread" in home, ">Current<" in home) == (False, True)


def test_a_slow_check_of_kafka_is_made_again_when_due_and_an_old_one_is_not_shown(kafka, live, monkeypatch):
    # Every check counts as slow, and a slow answer about the book would rest for good.
    monkeypatch.setattr(recent, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(recent, "_REST_FOR_EACH_SECOND", 1e9)
    monkeypatch.setattr(kafka_check, "_GOOD_FOR_SECONDS", 0)
    publish(Book().policy("A"))
    with serving(live) as server:
        staff = server.console("viewer")
        wait_until(lambda: "1 message unread" in staff.get("/").text, "Kafka is checked")
        publish(Book().policy("B"))
        wait_until(lambda: "2 messages unread" in staff.get("/").text, "Kafka is checked again")
        monkeypatch.setattr(kafka_check, "_SHOWN_FOR_SECONDS", 0)
        assert ">Checking<" in staff.get("/").text


def test_the_console_opens_and_says_so_when_kafka_does_not_answer(patient_console, monkeypatch):
    monkeypatch.setenv("COMPLEDGER_KAFKA_TIMEOUT", "1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("COMPLEDGER_KAFKA", f"127.0.0.1:{closed.getsockname()[1]}")
        with Ledger("alone.db", create=True) as ledger, serving(ledger) as server:
            home = server.console("viewer").get("/")
    assert (home.status_code, "Kafka could not be checked" in home.text) == (200, True)
    assert "No fault found" not in home.text


def test_a_preview_takes_in_what_reached_kafka_since_the_last(kafka, live, patient_console):
    book = employers().pay("700.00", "2011-01-15", "B1")
    publish(book)
    live.bill("2010-12")
    with serving(live) as server:
        clerk, address = server.console("billing"), "/billing/preview?month=2011-01"
        assert "$700.00" in clerk.get(address).text
        publish(book.pay("50.00", "2011-01-16", "B1"))
        assert "$750.00" in clerk.get(address).text


def test_the_console_bills_without_kafka_only_after_saying_so(new_cluster, patient_console, monkeypatch):
    def confirmed():
        page = clerk.get("/billing/confirm?month=2011-01")
        return page.text, {name: hidden(page, name) for name in ("csrf", "month", "invoice_date", "expected", "strict")}

    book = employers().pay("700.00", "2011-01-15", "B1")
    publish(book)
    monkeypatch.setenv("COMPLEDGER_KAFKA_TIMEOUT", "4")
    with Ledger("alone.db", create=True) as ledger, serving(ledger) as server:
        clerk = server.console("billing")
        wait_until(lambda: "Kafka" not in confirmed()[0], "the topics are read")
        _, form = confirmed()
        publish(book.pay("50.00", "2011-01-16", "B1"))
        new_cluster.stop()
        refusal = clerk.post("/billing/run", data=form)
        assert (refusal.status_code, ledger.billing_runs()) == (409, [])
        assert "Kafka could not all be read" in refusal.text
        page, form = confirmed()
        assert "Issue the invoices without reading all of Kafka" in page
        assert "may give out their numbers again" in page
        closed = clerk.post("/billing/run", data=form).text
        assert "2011-01 is closed" in closed
        assert "events may be left for next month" in closed
        assert "wait in the outbox" in closed
        assert [invoice.amount for invoice in ledger.invoices()] == [D("700.00")]

"""Billing beside Kafka: a run takes in what is unread, and no invoice number ever means two invoices."""

import io
import json
from contextlib import closing

import pytest
from kafka import TopicPartition

from compledger import Ledger, Refused
from compledger.services.kafka import broker
from compledger.services.operations import billing
from infra.local_servers import free_port
from tests.support.books import Book, D, amounts, employers, plan_like, said
from tests.support.processes import (
    Process,
    as_bytes,
    drain,
    get,
    is_caught_up,
    publish,
    published,
    raw_producer,
    send,
    wait_until,
)
from tests.support.serving import serving


def backup_of(ledger):
    backup = io.BytesIO()
    ledger.export(backup)
    return backup.getvalue()


@pytest.fixture
def restored(new_db, warned, monkeypatch, request):
    """Opens a new ledger from a backup, of the same kind of database as the test's, and makes it the default."""

    def restore(backup):
        target = new_db(request.node.callspec.params["db"] if "db" in request.fixturenames else "sqlite")
        monkeypatch.setenv("COMPLEDGER_DB", target)
        ledger = Ledger(target, create=True, on_warning=warned.append)
        request.addfinalizer(ledger.close)
        ledger.restore(io.BytesIO(backup))
        return ledger

    return restore


def numbered(run):
    return [(one.number, one.policy_id, str(one.amount)) for one in run.invoices]


def test_bill_takes_in_what_lies_unread_and_publishes_its_invoices(kafka, db, cli):
    publish(employers().pay("700.00", "2011-01-15", "B1"))
    cli("migrate")
    assert [one["amount"] for one in cli("bill", "--month", "2011-01", "--format", "json").json] == ["700.00"]
    assert cli("status", "--format", "json").json["lag"] == 0
    assert [one["data"]["number"] for one in published(kafka, "invoices")] == ["000001"]


def test_status_answers_on_a_cluster_that_has_never_had_a_group(new_cluster, cli):
    publish(Book().policy("A"))
    cli("migrate")
    assert cli("status", "--format", "json").json["lag"] == 1


def test_bill_warns_or_refuses_when_it_cannot_read_kafka(kafka, cli, monkeypatch):
    publish(employers())
    drain()
    monkeypatch.delenv("COMPLEDGER_KAFKA")
    assert "COMPLEDGER_KAFKA is not set" in cli("bill", "--month", "2011-01", "--strict", status=1).err
    monkeypatch.setenv("COMPLEDGER_KAFKA", f"127.0.0.1:{free_port()}")
    monkeypatch.setenv("COMPLEDGER_KAFKA_TIMEOUT", "1")
    assert "Nothing was billed" in cli("bill", "--month", "2011-01", "--strict", status=1).err
    assert cli("billing-runs", "--format", "json").json == []
    assert "Warning: Kafka could not all be read" in cli("bill", "--month", "2011-01").err
    assert "closed already" in cli("bill", "--month", "2011-01", "--strict").err


def test_payments_behind_an_open_transaction_show_as_lag_and_stop_a_strict_run(kafka, cli, monkeypatch):
    book = employers().pay("700.00", "2011-01-15", "B1").pay("50.00", "2011-01-16", "B1")
    publish(book[:-2])
    cli("migrate")
    with closing(raw_producer(kafka, transactional_id=kafka.topic_prefix)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(f"{kafka.topic_prefix}.payments", as_bytes(book[-1]), partition=0).get(60)
        send(kafka, "payments", [book[-2]])
        with monkeypatch.context() as impatient:
            impatient.setenv("COMPLEDGER_KAFKA_TIMEOUT", "3")
            assert "open transaction holds back" in cli("bill", "--month", "2011-01", "--strict", status=1).err
        assert cli("status", "--format", "json").json["lag"] == 2
        producer.commit_transaction()
    assert cli("bill", "--month", "2011-01", "--strict", "--format", "json").json[0]["amount"] == "750.00"


def test_after_a_restore_bill_refuses_until_the_invoices_are_recovered(kafka, ledger, restored, cli):
    book = employers()
    publish(book)
    ledger.bill("2010-12")
    backup = backup_of(ledger)
    publish(book.pay("700.00", "2011-01-15", "B1").pay("40.00", "2011-02-15", "C1"))
    issued = ledger.bill("2011-01").invoices + ledger.bill("2011-02").invoices
    # Late news, which would now take number 000001 from B.
    publish(book.pay("300.00", "2011-01-20", "A1"))

    after = restored(backup)
    for command in (["bill", "--month", "2011-01"], ["bill", "--month", "2011-03", "--dry-run"], ["status"]):
        assert "2 invoices that the journal lacks (000001, 000002)" in cli(*command, status=1).err
    assert "compledger recover" in cli("verify", status=1).out
    expected = {"months": ["2011-01", "2011-02"], "invoices": 2, "amount": "740.00", "lost": []}
    assert cli("recover", "--dry-run", "--format", "json").json.items() >= expected.items()
    assert after.invoices() == []
    assert cli("recover", "--format", "json").json.items() >= expected.items()
    assert "agree" in cli("recover").out

    assert after.invoices() == issued
    assert numbered(after.bill("2011-01")) == [("000001", "B", "700.00")]
    assert numbered(after.bill("2011-03")) == [("000003", "A", "300.00")]
    verified = after.verify()
    assert (verified.faults, verified.kafka.invoices_published) == ([], 3)
    assert [note[:7] for note in verified.unchecked] == ["2011-01", "2011-02"]
    assert restored(backup_of(after)).verify().faults == []


def test_the_billing_job_can_do_the_same_over_http(kafka, live, restored):
    backup = backup_of(live)
    publish(employers().pay("700.00", "2011-01-15", "B1"))
    live.bill("2011-01")
    with serving(restored(backup)) as server:
        api = server.api("billing")
        refused = api.post("/api/v1/billing-runs", json={"month": "2011-01", "strict": True})
        assert (refused.status_code, "compledger recover" in refused.text) == (409, True)
        assert "000001" in api.get("/api/v1/status?with_kafka=true").json()["faults"][0]
        assert api.post("/api/v1/recover").json()["amount"] == "700.00"
        assert api.post("/api/v1/billing-runs", json={"month": "2011-01"}).json()[0]["number"] == "000001"


def test_the_console_says_that_a_recovery_is_due_until_it_is_done(kafka, live, restored, patient_console):
    publish(employers())
    live.bill("2010-12")
    backup = backup_of(live)
    publish(employers().pay("700.00", "2011-01-15", "B1"))
    live.bill("2011-01")
    with serving(restored(backup)) as server:
        staff = server.console("viewer")
        assert "1 invoice that the journal lacks (000001)" in staff.get("/").text
        assert "Kafka" not in server.console("viewer", policy_id="A").get("/").text
        assert "000001" not in server.console("viewer", policy_id="A").get("/").text
        assert "May lack events" in staff.get("/").text
        assert "compledger recover" in staff.get("/billing").text
        server.ledger.recover()
        assert "compledger recover" not in staff.get("/").text
        assert "No fault found" in staff.get("/").text
        assert "Recovered from Kafka by" in staff.get("/billing/month?month=2011-01").text
        assert "Closed by" in staff.get("/billing/month?month=2010-12").text


def test_no_run_credits_a_payment_that_a_restore_lost(kafka, live, restored, patient_console):
    book = employers()
    publish(book)
    live.bill("2010-12")
    backup = backup_of(live)
    live.ingest(book.pay("800.00", "2011-01-15", "A1"))
    live.bill("2011-01")
    after = restored(backup)
    short = "gives 800.00 less than was billed to 1 policy (A)"
    assert short in " ".join(after.recover().warnings)
    assert short in " ".join(after.bill("2011-02", dry_run=True).warnings)
    with serving(after) as server:
        assert short in server.console("billing").get("/billing/confirm?month=2011-02").text

    # A new payment does not hide the loss, and nor does a month's passing.
    after.ingest(book.pay("5.00", "2011-02-15", "A1")[-1:])
    for month in ("2011-02", "2011-03"):
        run = after.bill(month)
        assert (run.invoices, [held.reason.code for held in run.held_years]) == ([], ["recovered_month_short"])
    assert [found.policy_id for found in after.exceptions() if found.kind == "billing_held"] == ["A"]

    after.ingest(book)
    run = after.bill("2011-04", strict=True)
    assert (amounts(run), run.warnings, after.verify().faults) == ({"A": "5.00"}, [], [])


def test_a_correction_after_a_recovered_month_is_credited(kafka, live, restored):
    book = employers().pay("800.00", "2011-01-15", "A1", payment_id="P")
    backup = backup_of(live)
    publish(book)
    live.bill("2011-01")
    publish(book.void("P", "2011-01-20", "A1"))
    after = restored(backup)
    after.recover()
    assert amounts(after.bill("2011-02")) == {"A": "-800.00"}


def test_a_recovered_retro_year_keeps_the_em_that_it_was_billed_on(kafka, live, restored):
    live.load_plan(plan_like("illustrative-public", 2011))
    backup = backup_of(live)
    book = Book().city().payroll("2011-01-01", "2011-12-31", "10000000").enrol("retro", maximum_ratio="1.50")
    publish(book.claim(paid="900000"))
    [invoice] = live.bill("2011-12").invoices
    # The claim takes the plan to its maximum, which moves with the EM.
    assert invoice.lines[0].em < 1
    publish(book.claim("OLD", "2008-01-01", paid="500000"))
    after = restored(backup)
    after.recover()
    assert after.worksheet("CITY", 2011).em > invoice.lines[0].em
    assert ([after.bill(month).invoices for month in ("2012-01", "2012-02")], after.verify().faults) == ([[], []], [])


def test_a_rejected_message_is_warned_of_until_the_month_is_closed(kafka, live):
    publish(employers())
    send(kafka, "payments", ["not an event"])
    for dry_run in (True, True, False):
        assert "1 message had to be rejected" in " ".join(live.bill("2011-01", dry_run=dry_run).warnings)
    assert live.bill("2011-02").warnings == []


def test_a_running_worker_shows_an_invoice_that_the_journal_lacks(kafka, live, restored):
    backup, port = backup_of(live), free_port()
    publish(employers().pay("700.00", "2011-01-15", "B1"))
    live.bill("2011-01")
    after = restored(backup)
    with Process("worker", metrics_port=port) as worker:
        worker.wait_for_log("Run `compledger recover`")
        assert 'compledger_kafka_faults{kind="invoice_unknown"} 1.0' in get(port, "/metrics")[1]
        after.recover()
        wait_until(lambda: '{kind="invoice_unknown"} 0.0' in get(port, "/metrics")[1], "the fault clears")


def test_numbers_that_never_reached_the_topic_are_not_used_again(kafka, live, restored):
    backup = backup_of(live)
    book = employers().pay("1.00", "2011-01-15", "A1").pay("2.00", "2011-01-15", "B1").pay("4.00", "2011-01-15", "C1")
    publish(book)
    with Ledger("live.db", kafka="") as cut_off:
        cut_off.ingest(book)
        cut_off.bill("2011-01")
        with cut_off.database.read() as connection:
            bodies = connection.exec_driver_sql("SELECT body FROM outbox WHERE topic = 'invoices' ORDER BY number")
            _, only_one_sent, _ = bodies.scalars()
    send(kafka, "invoices", [only_one_sent, "not an invoice"])

    after = restored(backup)
    recovery = after.recover()
    assert (recovery.months, recovery.amount, recovery.lost) == (["2011-01"], D("2.00"), ["000001", "000003"])
    assert "Invoice 000003 may have been issued before the database went back" in said(after, "invoice_lost")
    assert numbered(after.bill("2011-02")) == [("000004", "A", "1.00"), ("000005", "C", "4.00")]
    assert after.verify().faults == []


def test_a_number_that_was_already_used_twice_is_listed_and_billing_goes_on(kafka, live, restored):
    backup = backup_of(live)
    book = employers().pay("700.00", "2011-01-15", "B1").pay("40.00", "2011-01-15", "C1")
    publish(book)
    live.bill("2011-01")
    after = restored(backup)
    with Ledger(kafka="") as blind:
        blind.ingest(employers().pay("300.00", "2011-01-20", "A1", source="other"))
        assert numbered(blind.bill("2011-01")) == [("000001", "A", "300.00")]

    with pytest.raises(Refused, match="recover"):
        after.bill("2011-02")
    recovery = after.recover()
    assert (recovery.months, recovery.lost) == ([], ["000001", "000002"])
    assert "for 700.00 to policy B" in said(after, "invoice_lost")
    assert numbered(after.bill("2011-02")) == [("000003", "B", "700.00"), ("000004", "C", "40.00")]
    assert after.verify().faults == []


def test_numbers_of_invoices_that_retention_deleted_are_not_used_again(kafka, live, restored):
    book = employers().pay("700.00", "2011-01-15", "B1")
    publish(book)
    live.bill("2011-01")
    backup = backup_of(live)
    publish(book.pay("20.00", "2011-02-15", "B1"))
    assert numbered(live.bill("2011-02")) == [("000002", "B", "20.00")]
    with closing(broker.admin(kafka)) as admin:
        admin.delete_records({TopicPartition(f"{kafka.topic_prefix}.invoices", number): -1 for number in range(2)})
    assert live.status(with_kafka=True).faults == []

    after = restored(backup)
    publish(book.pay("5.00", "2011-02-15", "A1"))
    with pytest.raises(Refused, match="deleted 1 message from the invoices topic"):
        after.bill("2011-02")
    assert "compledger recover" in after.verify().faults[0]
    assert [after.recover().lost for _ in range(2)] == [["000002"], []]
    assert numbered(after.bill("2011-02")) == [("000003", "A", "5.00"), ("000004", "B", "20.00")]
    assert after.verify().faults == []


def test_a_second_restore_takes_back_the_same_invoices_as_the_first(kafka, live, restored):
    book = employers().pay("20.00", "2011-02-15", "B1").pay("30.00", "2011-03-15", "B1")
    publish(book)
    live.bill("2011-01")
    backup = backup_of(live)
    live.bill("2011-02")
    live.bill("2011-03")
    first = restored(backup)
    with Ledger(kafka="") as blind:
        blind.bill("2011-02", invoice_date="2011-03-05")
    assert first.recover().months == ["2011-03"]
    second = restored(backup)
    assert second.recover().months == ["2011-02", "2011-03"]
    assert second.invoices() == first.invoices()


def test_a_command_with_another_prefix_than_the_workers_says_so(kafka, cli, monkeypatch):
    publish(employers())
    drain()
    monkeypatch.setenv("COMPLEDGER_TOPIC_PREFIX", f"{kafka.topic_prefix}-typo")
    cli("topics")
    for command in (["bill", "--month", "2011-01", "--strict"], ["status"], ["verify"], ["recover"]):
        ran = cli(*command, status=1)
        assert "Check COMPLEDGER_TOPIC_PREFIX" in ran.out + ran.err
    drain()
    cli("bill", "--month", "2011-01", "--strict")


def test_a_recovered_summary_counts_as_billed(kafka, live, restored, monkeypatch):
    backup = backup_of(live)
    book = employers().claim("A2", policy_id="A", paid="200.00").pay("700.00", "2011-01-15", "A1")
    publish(book)
    with monkeypatch.context() as small_messages:
        small_messages.setattr(billing, "MAX_EVENT_BYTES", 0)
        live.bill("2011-01")
    assert live.verify().faults == []
    after = restored(backup)
    after.recover()
    assert [line.item for line in after.invoices()[0].lines] == ["summary"]
    publish(book.pay("5.00", "2011-02-15", "A1").pay("6.00", "2011-03-15", "A2"))
    assert [amounts(after.bill(month)) for month in ("2011-02", "2011-03")] == [{"A": "5.00"}, {"A": "6.00"}]
    assert after.verify().faults == []


def test_recover_warns_of_events_that_went_back_with_the_database(kafka, live, restored, warned):
    book = employers()
    publish(book)
    backup = backup_of(live)
    live.ingest(book.pay("700.00", "2011-01-15", "B1"))
    live.bill("2011-01")
    restored(backup).recover()
    assert "700.00 less than was billed to 1 policy (B)" in warned[-1]


def test_an_invoice_that_kafka_lost_is_published_again_and_one_that_retention_deleted_is_not(kafka, live):
    topic = f"{kafka.topic_prefix}.invoices"
    publish(employers().pay("700.00", "2011-01-15", "B1"))
    live.bill("2011-01")
    [original] = published(kafka, "invoices")
    with closing(broker.admin(kafka)) as admin:
        admin.delete_topics([topic])
        wait_until(lambda: topic in broker.ensure_topics(kafka), "the topic is made again")
        assert "lacks 1 invoice that the ledger has sent (000001)" in live.verify().faults[0]
        assert "lacks 1 invoice" in live.status(with_kafka=True).faults[0]
        assert live.recover().republished == ["000001"]
        assert live.status(with_kafka=True).faults == []
        assert published(kafka, "invoices") == [original]
        assert live.verify().faults == []
        admin.delete_records({TopicPartition(topic, number): -1 for number in range(2)})
    assert "1 invoice could not be checked" in live.verify().unchecked[0]
    assert live.recover().republished == []


def test_recover_corrects_an_em_whose_announcement_the_database_forgot(kafka, live, restored):
    """With no claim the city's EM is 1 - 0.35 = 0.65. With 100,000 it is 1 + 0.35 x (100,000 / 185,400 - 1) = 0.84."""

    def last_word():
        news = [one["data"] for one in published(kafka, "experience")]
        return [one["em"] for one in news if one["policy_year"] == 2012][-1]

    book = Book().policy().payroll("2007-01-01", "2010-12-31", "20000000")
    publish(book)
    drain(db="live.db")
    backup = backup_of(live)
    live.ingest(book.claim(injured="2008-03-03", paid="100000.00"))
    drain(db="live.db")
    assert last_word() == "0.84"
    restored(backup).recover()
    drain()
    assert is_caught_up(kafka)
    assert last_word() == "0.65"


def test_a_published_invoice_is_still_a_cloudevent_with_its_runs_last_number(kafka, live):
    publish(employers().pay("1.00", "2011-01-15", "A1").pay("2.00", "2011-01-15", "B1"))
    live.bill("2011-01")
    events = sorted(published(kafka, "invoices"), key=json.dumps)
    assert [(one["id"], one["lastofrun"]) for one in events] == [
        ("invoice-000001", "000002"),
        ("invoice-000002", "000002"),
    ]

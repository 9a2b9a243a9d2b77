import json
from base64 import b64decode
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from compledger import Ledger
from compledger.events.envelope import Message
from compledger.journal import door, entries, outbox, pipeline
from compledger.projections.processing import claims, engine, jobs, ratings
from compledger.services.demo.simulate import simulate
from tests.rules.test_envelope import BAD
from tests.support.books import PAYMENT, Book, D, answers, changed, event, kinds
from tests.support.processes import as_bytes


def counts(intake):
    return intake.accepted, intake.duplicates, intake.rejected


def messages(events):
    return [Message(f"m{index}", json.dumps(one).encode()) for index, one in enumerate(events)]


def test_the_first_stands_against_a_conflict_in_its_own_batch_or_a_later_one(ledger):
    Book().policy().claim().into(ledger)
    ours = PAYMENT | {"id": "pay"}
    assert counts(ledger.ingest([ours, changed(ours, amount=412.5), changed(ours, amount="9")])) == (1, 1, 1)
    [refusal] = ledger.ingest([changed(ours, amount="8")]).rejections
    assert refusal.field == "data.amount"
    assert "412.50" in refusal.reason
    assert "8.00" in refusal.reason
    assert ledger.claims()[0].paid == D("412.50")


def test_one_id_from_two_sources_is_two_events(ledger):
    assert counts(ledger.ingest([PAYMENT, changed(PAYMENT, amount="1") | {"source": "other"}])) == (2, 0, 0)


def test_no_poison_sinks_its_batch_and_all_of_it_is_kept(ledger):
    poison = [as_bytes(value) for value, *_ in BAD.values()]
    batch = [Message(f"bad\0\udcff{index}", raw) for index, raw in enumerate(poison)] + messages([PAYMENT])
    for accepted in (1, 0):
        assert counts(ledger.ingest_messages(batch, "test")) == (accepted, 1 - accepted, len(BAD))
    assert [rejection.raw for *_, rejection in ledger.rejections()] == poison
    announced = []
    outbox.relay(ledger.database, announced.extend)
    assert [item.topic for item in announced] == ["rejected"] * len(BAD)


def test_unknown_fields_are_kept_as_they_were_sent(ledger):
    text = json.dumps(changed(PAYMENT, note="nul \0 and 北", ratio=0.1))
    ledger.ingest([text])
    with ledger.database.read() as connection:
        assert connection.exec_driver_sql("SELECT body FROM journal").scalar_one() == text


def test_an_id_is_not_seen_unless_its_event_was_stored(ledger):
    def fail(connection):
        raise RuntimeError("at the last moment")

    with pytest.raises(RuntimeError):
        door.admit(ledger.database, messages([PAYMENT, {}]), "test", fail)
    assert (ledger.status().events, ledger.status().rejections) == (0, 0)
    assert counts(ledger.ingest([PAYMENT])) == (1, 0, 0)


def test_the_same_events_through_several_doors_at_once_count_once(ledger):
    book = Book().policy().claim()
    for _ in range(400):
        book.pay("1.00", "2011-02-01")

    def send(events):
        with Ledger() as own:
            return sum(own.ingest(events[start : start + 67]).accepted for start in range(0, len(events), 67))

    with ThreadPoolExecutor(4) as threads:
        assert sum(threads.map(send, [book, book[::-1], book, book[::-1]])) == 402
    assert ledger.claims()[0].paid == D("400.00")
    assert ledger.verify().faults == []


def test_an_event_whose_transaction_commits_late_is_not_skipped(postgres):
    with Ledger(postgres, create=True) as ledger:
        book = Book().policy().claim().pay("1.00", "2011-02-01").pay("20.00", "2011-02-01")
        ledger.ingest(book[:2])

        def overtake(connection):
            ledger.ingest(book[3:])
            assert ledger.claims()[0].paid == D("20.00")

        door.admit(ledger.database, messages(book[2:3]), "slow", overtake)
        assert ledger.claims()[0].paid == D("21.00")
        assert ledger.verify().faults == []


def test_a_key_marked_while_it_is_being_computed_stays_stale(postgres):
    with Ledger(postgres, create=True) as ledger:
        book = Book().policy().claim().pay("1.00", "2011-02-01")
        door.admit(ledger.database, messages(book[:2]), "first")

        def meanwhile(kind, count):
            if kind == "policy":
                door.admit(ledger.database, messages(book[2:]), "second")

        engine.catch_up(ledger.database, None, meanwhile)
        assert ledger.status().stale_keys == 1
        assert ledger.claims()[0].paid == D("1.00")


def test_a_key_that_fails_is_set_aside_while_the_others_go_on(ledger, warned, monkeypatch):
    book = Book().policy().elect("500").policy("TOWN").elect("500", policy_id="TOWN")
    book.claim("C1", paid="10").claim("C2", policy_id="TOWN", paid="20").into(ledger)
    rule = claims.value_claim
    with monkeypatch.context() as patched:
        patched.setattr(claims, "value_claim", lambda key, events: 1 / 0 if key == "C1" else rule(key, events))
        book.pay("1", "2011-01-11", "C1").pay("2", "2011-01-11", "C2").into(ledger)
    assert [claim.paid for claim in ledger.claims()] == [D(10), D(22)]
    assert "set aside" in warned[-1]
    [found] = ledger.exceptions()
    assert (found.kind, found.claim_id) == ("set_aside", "C1")
    run = ledger.bill("2011-01")
    assert ([one.policy_id for one in run.invoices], run.held) == (["TOWN"], ["CITY"])
    assert not ledger.verify().ok

    ledger.refresh()
    assert kinds(ledger) == []
    assert [one.amount for one in ledger.bill("2011-02").invoices] == [D(11)]
    assert ledger.verify().faults == []


def test_child_processes_give_the_same_ledger_even_if_they_are_killed(ledger, monkeypatch):
    lines = [*simulate(40, 1, ledger.today), "not an event"]
    with Ledger(":memory:", create=True, on_warning=len) as alone:
        expected = counts(alone.ingest(lines)), answers(alone)
    for module, name in ((door, "BATCH_MESSAGES"), (jobs, "_KEYS_PER_JOB"), (ratings, "_POLICIES_PER_BATCH")):
        monkeypatch.setattr(module, name, 100 if module is door else 5)
    killed = []

    def with_a_death():
        for number, line in enumerate(lines):
            if number == 700:
                killed.append(pipeline._children[0]._process)
                killed[0].kill()
            yield line

    assert (counts(ledger.ingest(with_a_death())), answers(ledger)) == expected
    assert pipeline._children[0]._process not in (None, *killed)


def test_postgresql_finds_events_by_key_even_when_its_statistics_are_out_of_date(postgres):
    with Ledger(postgres, create=True) as ledger:
        with ledger.database.write() as connection:
            connection.exec_driver_sql("ALTER TABLE journal SET (autovacuum_enabled = off)")
        registered = Book()
        for number in range(500):
            registered.policy(str(number), source="known")
        ledger.ingest(registered)
        with ledger.database.write() as connection:
            connection.exec_driver_sql("ANALYZE journal")
        ledger.ingest(changed(PAYMENT, claim_id=f"C{number}") | {"id": f"p{number}"} for number in range(3000))
        with ledger.database.read() as connection:
            read = "SELECT idx_tup_fetch + seq_tup_read FROM pg_stat_xact_user_tables WHERE relname = 'journal'"
            before = connection.exec_driver_sql(read).scalar_one()
            assert len(entries.find(connection, [("test", "p7")])) == 1
            assert len(entries.read_streams(connection, "claim", ["C7"]).rows) == 1
            assert connection.exec_driver_sql(read).scalar_one() - before == 2


def test_rejected_lists_the_bytes_and_exports_them_for_repair(db, cli):
    wrong = json.dumps(changed(PAYMENT, amount="4,12")).encode()
    Path("in.jsonl").write_bytes(wrong + b"\n\xff\x00\n" + json.dumps(event("nope", {})).encode())
    ran = cli("ingest", "in.jsonl", "--format", "json", status=1)
    assert ran.json["rejected"] == 3
    assert "in.jsonl:1: data.amount: '4,12' is not a decimal number" in ran.err
    listed = cli("rejected", "--export", "repair.jsonl", "--format", "json").json
    assert [b64decode(row["raw_base64"]) for row in listed[:2]] == [wrong, b"\xff\x00"]
    assert [row["number"] for row in cli("rejected", "--after", 2, "--format", "json").json] == [3]
    Path("repair.jsonl").write_bytes(Path("repair.jsonl").read_bytes().replace(b"4,12", b"4.12"))
    assert cli("ingest", "repair.jsonl", "--format", "json", status=1).json["accepted"] == 1

"""With COMPLEDGER_DROP_UNKNOWN_FIELDS, what no model reads is stored nowhere."""

import json
from base64 import b64decode
from pathlib import Path

import pytest

from compledger import Ledger
from compledger.journal import door, outbox
from tests.rules.test_envelope import BAD
from tests.support.books import Book, D, changed, event
from tests.support.processes import as_bytes
from tests.system.test_wrappers import DATA, EVENT, ce_headers, connect, counts, in_base64, message, registry

SECRET = "lumbar strain"
NOTED = changed(EVENT, diagnosis=SECRET) | {"subject": SECRET}
LINE = {"class_code": "9431", "payroll": "100.00"}
PERIOD = {"policy_id": "CITY", "period_start": "2011-01-01", "period_end": "2011-12-31"}


@pytest.fixture(autouse=True)
def _dropping(_own_environment, monkeypatch):
    monkeypatch.setenv("COMPLEDGER_DROP_UNKNOWN_FIELDS", "true")


def without(data, name):
    return {key: value for key, value in data.items() if key != name}


def kept_of_rejections(ledger):
    """All that is kept and announced of them, as one text."""
    announced = []
    outbox.relay(ledger.database, announced.extend)
    notices = [json.loads(item.body)["data"] for item in announced if item.topic == "rejected"]
    kept = [(one.reason, one.raw, one.headers, one.as_line()) for *_, one in ledger.rejections()]
    assert len(notices) == len(kept) > 0
    return repr([kept, notices, [b64decode(notice["raw_base64"]) for notice in notices]])


@pytest.mark.parametrize(
    ("sent", "kept"),
    [
        (message(NOTED), EVENT),
        (message(registry(connect(in_base64(NOTED["data"], worker=SECRET)))), EVENT),
        (message(NOTED["data"], ce_headers(worker=SECRET)), EVENT),
        (
            message(event("payroll.reported", PERIOD | {"lines": [LINE | {"worker": {"name": SECRET}}]})),
            event("payroll.reported", PERIOD | {"lines": [LINE]}),
        ),
    ],
)
def test_only_modelled_fields_are_journaled(ledger, sent, kept):
    assert counts(ledger.ingest_messages([sent], "test")) == (1, 0, 0)
    with ledger.database.read() as connection:
        assert json.loads(connection.exec_driver_sql("SELECT body FROM journal").scalar_one()) == kept
    assert door.unaccounted(ledger.database, [sent]) == []
    assert ledger.verify().faults == []


def test_numbers_stay_as_they_were_written(memory):
    Book().policy().claim().into(memory).ingest([json.dumps(NOTED).replace('"412.50"', "99999999999.990")])
    assert '"amount":99999999999.990}' in memory.events(claim_id="C1")[-1].body
    assert memory.claim("C1").paid == D("99999999999.99")


def test_duplicates_and_conflicts_are_judged_alike_with_it_on_or_off(ledger, monkeypatch):
    repeats = [NOTED, EVENT, changed(EVENT, diagnosis="other"), changed(NOTED, amount="1")]
    assert counts(ledger.ingest(repeats)) == (1, 2, 1)
    monkeypatch.delenv("COMPLEDGER_DROP_UNKNOWN_FIELDS")
    with Ledger() as keeping:
        assert counts(keeping.ingest(repeats)) == (0, 3, 1)
    assert SECRET not in kept_of_rejections(ledger)


WRONG = changed(NOTED, amount="x")
REFUSED = {
    "a wrong value": message(WRONG),
    "binary mode": message(WRONG["data"], [*ce_headers(worker=SECRET), ("note", SECRET.encode())]),
    "wrappers": message(registry(connect(json.dumps(in_base64(WRONG["data"]))))),
    "data_base64 that is not JSON": message(in_base64(SECRET)),
    "an unknown type": message(event("worker.seen", {"claim_id": "C1", "name": SECRET})),
    "no envelope": message(NOTED["data"]),
    "an array": message([NOTED, SECRET]),
    "data encoded twice": message(NOTED | {"data": json.dumps(NOTED["data"])}),
    "a repeated key": message(json.dumps(NOTED).replace('"amount"', '"amount": 1, "amount"')),
    "NaN": message(json.dumps(NOTED).replace('"412.50"', "NaN")),
    "Latin-1": message(as_bytes(NOTED).replace(b"strain", b"strain \xe9")),
    "a raw tab": message(json.dumps(NOTED).replace("strain", "strain\t")),
    "too large": message(changed(NOTED, scan="x" * 1_000_000)),
    "far too large": message(changed(NOTED, scan="x" * 2_000_000)),
    "a line that is no list": message(event("payroll.reported", PERIOD | {"lines": {"w": SECRET}})),
    "an unknown category": message(
        event("claim.valued", {"claim_id": "C1", "valued_on": "2011-01-01", "paid": {"note": SECRET}})
    ),
    "a name like a missing field's": message(
        event("claim.reported", {"claim_id": "C1", "policy_id": "P", "kind": "death", "injury": SECRET})
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_rejection_keeps_no_unknown_value_and_is_still_recognised(memory, name):
    sent = REFUSED[name]
    for _ in range(2):
        assert counts(memory.ingest_messages([sent], "test")) == (0, 0, 1)
    [(*_, rejection)] = memory.rejections()
    assert rejection.size == len(sent.value)
    assert door.unaccounted(memory.database, [sent]) == []
    kept = kept_of_rejections(memory)
    assert SECRET not in kept
    assert in_base64(SECRET)["data_base64"] not in kept


@pytest.mark.parametrize(
    ("right", "misspelt"),
    [
        ("amount", "ammount"),
        ("amount", "amt"),
        ("payment_id", "paymentId"),
        ("time", "tiem"),
        ("data", "Data"),
        ("type", "typ"),
        ("payment.made", "payment.created"),
    ],
)
def test_a_misspelling_can_be_repaired_from_the_export(memory, right, misspelt):
    assert counts(memory.ingest([json.dumps(NOTED).replace(f'"{right}"', f'"{misspelt}"')])) == (0, 0, 1)
    [(*_, rejection)] = memory.rejections()
    assert b'"diagnosis":null' in rejection.raw
    repaired = rejection.as_line().decode().replace(f'"{misspelt}"', f'"{right}"')
    assert counts(memory.ingest([repaired, EVENT])) == (1, 1, 0)


def test_no_poison_stops_the_door(memory):
    poison = [message(value, place=name) for name, (value, *_) in BAD.items()]
    assert counts(memory.ingest_messages(poison, "test")) == (0, 0, len(BAD))
    kept = {one.place: one for *_, one in memory.rejections()}
    assert {name: one.field for name, one in kept.items()} == {name: field for name, (_, field, _) in BAD.items()}
    assert kept["cut short"].raw == as_bytes(BAD["cut short"][0])


def test_files_and_http_drop_them_too(server, cli):
    Path("noted.jsonl").write_text(json.dumps(NOTED | {"id": "by file"}))
    cli("ingest", "noted.jsonl")
    headers = {name.replace("_", "-"): value for name, value in ce_headers(worker=SECRET)}
    assert server.api("publisher").post("/api/v1/events", json=NOTED["data"], headers=headers).json()["accepted"] == 1
    assert [json.loads(one.body)["data"] for one in server.ledger.events(claim_id="C1")[-2:]] == [DATA, DATA]
    cli("export", "all.jsonl")
    assert SECRET not in Path("all.jsonl").read_text()

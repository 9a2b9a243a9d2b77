"""A rejection's code is set where the message is refused, is stored with it, and chooses its remedy."""

import io
import json
import pickle
import shutil
from base64 import b64encode
from hashlib import sha256

import pytest
from sqlalchemy import select, update

from compledger import Code, Ledger, Rejection, UsageError
from compledger.events.envelope import Message
from compledger.events.wrappers import foreign_format
from compledger.journal import door
from compledger.journal.tables import rejections
from compledger.services.operations.rejected import RejectedMessage
from tests.support.books import FIXTURES, Book
from tests.support.databases import exported
from tests.support.old_rejections import OLD_REJECTIONS, insert_old_rejections, old_rows, store_at_schema_0002

CONFLICT = "The first event stands. If this one is the correction, send it under a new id with a later time."
FOREIGN = "Have the producer serialize its events as JSON, and send this one again. It can keep its id."
UNREADABLE = "Send it again as one CloudEvent in UTF-8 JSON, within the size limit."

[POLICY] = Book().policy()
AVRO = b"Obj\x01\x04\x14avro.codec"
OLD_CODES = [old.code for old in OLD_REJECTIONS]


def correct(field):
    return f"Correct {field} in the sending system, and send the event again. It can keep its id."


def policy_with(**data):
    return POLICY | {"data": POLICY["data"] | data}


def without_data(**attributes):
    return {name: value for name, value in POLICY.items() if name != "data"} | attributes


# Each is sent after POLICY, with the code and the remedy that it must get.
REFUSED = [
    (policy_with(name="Another"), Code.REJECTED_CONFLICT, CONFLICT),
    (AVRO, Code.REJECTED_FOREIGN_FORMAT, FOREIGN),
    (without_data(data_base64=b64encode(AVRO).decode()), Code.REJECTED_FOREIGN_FORMAT, FOREIGN),
    (policy_with(effective_on="conflict: soon"), Code.REJECTED_FIELD, correct("data.effective_on")),
    (without_data(data_base64="?"), Code.REJECTED_FIELD, correct("data_base64")),
    (b"not JSON but words", Code.REJECTED_UNREADABLE, UNREADABLE),
    (b"", Code.REJECTED_UNREADABLE, UNREADABLE),
]
CODES = [code for _, code, _ in REFUSED]
REMEDIES = [remedy for _, _, remedy in REFUSED]


def send_the_refused(ledger):
    ledger.ingest([POLICY])
    assert ledger.ingest([message for message, _, _ in REFUSED]).rejected == len(REFUSED)


def stored_codes(ledger):
    with ledger.database.read() as connection:
        return connection.scalars(select(rejections.c.code).order_by(rejections.c.number)).all()


def listed_codes(ledger):
    """The codes that `rejections` gives, which `latest_rejections` must give too."""
    codes = [rejection.code for _, _, rejection in ledger.rejections()]
    assert [rejection.code for _, _, rejection in ledger.latest_rejections(100)] == codes[::-1]
    return codes


def remedies(ledger):
    return [RejectedMessage.of(*recorded).remedy for recorded in ledger.rejections()]


def test_each_cause_is_stored_with_its_code_and_shown_with_its_remedy(ledger):
    send_the_refused(ledger)
    assert stored_codes(ledger) == listed_codes(ledger) == CODES
    assert remedies(ledger) == REMEDIES


def test_dropping_unknown_fields_changes_no_code(monkeypatch):
    monkeypatch.setenv("COMPLEDGER_DROP_UNKNOWN_FIELDS", "true")
    with Ledger(":memory:", create=True) as ledger:
        send_the_refused(ledger)
        assert stored_codes(ledger) == CODES


def test_a_code_comes_back_from_a_child_process(memory):
    [rejection] = door.admit(memory.database, [Message("here", AVRO)], "test").rejections
    assert pickle.loads(pickle.dumps(rejection)).code == Code.REJECTED_FOREIGN_FORMAT


def test_a_transport_that_names_the_format_gives_the_code(memory):
    fault = foreign_format(b"\x08\x01", "application/protobuf")
    memory.ingest_messages([Message("here", b"\x08\x01", fault=fault)], "test")
    assert stored_codes(memory) == [Code.REJECTED_FOREIGN_FORMAT]


def test_the_api_keeps_the_code_of_a_format_that_only_the_content_type_names(server):
    headers = {"content-type": "application/protobuf", "ce-id": "1"}
    assert server.api().post("/api/v1/events", content=b"\x08\x01", headers=headers).status_code == 400
    assert stored_codes(server.ledger) == [Code.REJECTED_FOREIGN_FORMAT]


def test_a_reworded_reason_keeps_its_remedy_even_through_an_export(ledger, memory):
    send_the_refused(ledger)
    with ledger.database.write() as connection:
        connection.execute(update(rejections).values(reason="conflict: in other words"))
    memory.restore(io.BytesIO(exported(ledger)))
    assert remedies(ledger) == remedies(memory) == REMEDIES


def test_a_rejection_made_with_plain_text_is_a_fault_of_its_field_or_of_the_whole():
    assert Rejection("here", "data.{id}", "conflict: mine", 0, None, ()).remedy == correct("data.{id}")
    assert Rejection("here", "", "not JSON but mine", 0, None, ()).remedy == UNREADABLE


def test_the_upgrade_from_schema_0002_codes_each_stored_rejection(db):
    store_at_schema_0002(db)
    with Ledger(db) as ledger:
        assert stored_codes(ledger) == listed_codes(ledger) == OLD_CODES
        kept = [(rejection.field, rejection.reason) for _, _, rejection in ledger.rejections()]
        assert kept == [(old.field, old.reason) for old in OLD_REJECTIONS]
        send_the_refused(ledger)
        assert stored_codes(ledger) == OLD_CODES + CODES
        assert ledger.verify().faults == []


def test_a_row_that_an_earlier_worker_writes_after_the_upgrade_gets_the_same_code(ledger, memory):
    with ledger.database.write() as connection:
        insert_old_rejections(connection)
    assert set(stored_codes(ledger)) == {None}
    assert listed_codes(ledger) == OLD_CODES
    memory.restore(io.BytesIO(exported(ledger)))
    assert stored_codes(memory) == OLD_CODES


def released_export_with_old_rejections(version):
    """A released export, with more rejections after its one, and the hash that its own version would have written."""
    *lines, trailer = (FIXTURES / f"ledger-000{version}.jsonl").read_bytes().splitlines()
    for number, row in enumerate(old_rows(), start=2):
        record = {"table": "rejections", "number": number, **row}
        lines.append(json.dumps(record, separators=(",", ":")).encode())
    ending = json.loads(trailer) | {"sha256": sha256(b"".join(lines)).hexdigest()}
    return b"\n".join([*lines, json.dumps(ending).encode()])


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_export_restores_whole_with_its_rejections_coded(ledger, version):
    ledger.restore(io.BytesIO(released_export_with_old_rejections(version)))
    assert stored_codes(ledger) == listed_codes(ledger) == [Code.REJECTED_FIELD, *OLD_CODES]
    verification = ledger.verify()
    assert (verification.faults, verification.invoices) == ([], 3)


@pytest.mark.parametrize("file", ["ledger-0001.db", "ledger-0002.db"])
def test_a_released_ledger_shows_its_rejection_with_the_same_keys_and_remedy(cli, file):
    shutil.copy(FIXTURES / file, "compledger.db")
    [shown] = cli("rejected", "--format", "json").json
    assert " ".join(shown) == "number recorded_at place field reason remedy size raw raw_base64 headers"
    assert shown["remedy"] == correct("specversion")
    with Ledger() as ledger:
        assert stored_codes(ledger) == [Code.REJECTED_FIELD]


@pytest.mark.parametrize("arguments", [{"after": "yesterday"}, {"limit": -1}, {"limit": 1.5}])
def test_rejections_checks_its_arguments_when_it_is_called(memory, arguments):
    with pytest.raises(UsageError, match="is not a whole number"):
        memory.rejections(**arguments)


def test_rejections_holds_no_connection_until_it_is_read(ledger):
    ledger.ingest([b"first", b"second"])
    listing = ledger.rejections()
    assert ledger.database.engine.pool.checkedout() == 0
    assert next(listing).number == 1
    assert ledger.database.engine.pool.checkedout() == 1
    listing.close()
    assert ledger.database.engine.pool.checkedout() == 0

"""However large a refused message is, the ledger keeps a bounded part, knows it again, and can be restored."""

import json
from hashlib import sha256

import pytest

from compledger import Ledger
from compledger.events.envelope import Message
from compledger.journal import door, outbox
from compledger.journal.rejections import Rejection, record
from tests.system.test_wrappers import DATA, ce_headers, counts, message

SIZE = 54_000_000


@pytest.fixture
def huge():
    return Message("claims[0]@7", b"x" * SIZE, [("trace", b"1")])


def test_only_the_first_megabyte_is_kept_with_the_true_size(ledger, huge):
    other_end = huge._replace(value=huge.value[:-1] + b"y")
    ledger.ingest_messages([huge, huge], "test")
    [(*_, rejection)] = ledger.rejections()
    assert (rejection.size, len(rejection.raw)) == (SIZE, 1_048_576)
    assert "54,000,000 bytes" in rejection.reason
    assert door.unaccounted(ledger.database, [huge]) == []
    assert door.unaccounted(ledger.database, [other_end]) == [huge.place]


def test_headers_and_place_are_bounded_and_the_events_own_headers_stay(ledger):
    noise = [(f"ce_h{number}" + "n" * 1_000, b"\xff" * 10_000) for number in range(500)]
    sent = message(DATA, [*noise, *ce_headers()], place="p" * 2_000_000 + ":12")
    assert counts(ledger.ingest_messages([sent], "test")) == (0, 0, 1)
    [(*_, rejection)] = ledger.rejections()
    assert len(rejection.headers) == 100
    assert max(len(name) + len(value) for name, value in rejection.headers) == 256 + 4_096
    assert set(ce_headers()) < set(rejection.headers)
    assert rejection.size > 500 * 11_000
    assert len(rejection.place) <= 2_000
    assert rejection.place.endswith(":12")
    assert door.unaccounted(ledger.database, [sent]) == []
    announced = []
    outbox.relay(ledger.database, announced.extend)
    assert [json.loads(item.body)["data"]["truncated"] for item in announced] == [True]


def test_one_that_was_kept_whole_is_recognised_and_restores(ledger, huge, new_db, db, cli):
    stored = sha256(b'claims[0]@7\0[["trace", "1"]]\0' + huge.value).hexdigest()
    with ledger.database.write() as connection:
        record(connection, [Rejection(huge.place, "", "too large", SIZE, huge.value, tuple(huge.headers), stored)])
    ledger.ingest_messages([huge], "test")
    cli("export", "all.jsonl")
    target = new_db("postgres" if db.startswith("postgres") else "sqlite")
    cli("restore", "all.jsonl", "--db", target)
    with Ledger(target) as restored:
        assert [rejection.raw == huge.value for *_, rejection in restored.rejections()] == [True]
        assert door.unaccounted(restored.database, [huge]) == []

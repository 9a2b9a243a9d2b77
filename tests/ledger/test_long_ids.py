"""Ids of the greatest size, which do not compress, against PostgreSQL's limit on an index row."""

import random

from compledger import Ledger
from compledger.events.limits import MAX_ID_LENGTH
from tests.support.books import Book, D, amounts
from tests.support.databases import run_sql


def longest_id(seed):
    """Four bytes to a character."""
    rng = random.Random(seed)
    return "".join(chr(rng.randrange(0x20000, 0x2A6D0)) for _ in range(MAX_ID_LENGTH))


POLICY, SUCCESSOR, CLAIM, ACCIDENT, GROUP, CLASS, PAYMENT, REMITTANCE, SOURCE = map(longest_id, range(9))


def test_events_whose_ids_are_all_of_the_greatest_size_are_billed(ledger):
    book = Book().policy(POLICY).elect("500", policy_id=POLICY).policy(SUCCESSOR)
    book.payroll("2006-01-01", "2009-12-31", "1000", POLICY, CLASS).roster(POLICY, group_id=GROUP, year=2012)
    book.claim(CLAIM, policy_id=POLICY, accident_id=ACCIDENT).pay("120", "2011-01-20", CLAIM, payment_id=PAYMENT)
    book.remit("20", "2011-02-10", POLICY, REMITTANCE).succeed(POLICY, SUCCESSOR, "2013-01-01")
    book.pay("7", "2011-01-21", CLAIM).retract(longest_id(f"event {len(book) - 1}"))
    book.claim(longest_id("waiting"), policy_id=longest_id("unregistered"))
    events = [one | {"id": longest_id(f"event {number}"), "source": SOURCE} for number, one in enumerate(book)]
    assert ledger.ingest(events).accepted == len(book)
    assert amounts(ledger.bill("2011-01")) == {POLICY: "120.00"}
    assert [(claim.claim_id, claim.paid) for claim in ledger.claims()] == [(CLAIM, D(120))]
    assert ledger.status().set_aside == 0
    assert ledger.verify().faults == []


def test_no_index_of_postgresqls_has_room_for_three_ids(postgres):
    url = postgres
    Ledger(url, create=True).close()
    id_columns = """
        SELECT indexrelid::regclass::text, count(*) FROM pg_index
        JOIN pg_attribute ON attrelid = indexrelid JOIN pg_class ON pg_class.oid = indrelid
        WHERE relnamespace = 'public'::regnamespace AND atttypid = 'text'::regtype AND attname <> 'kind'
        GROUP BY indexrelid
    """
    assert max(count for _, count in run_sql(url, id_columns)) == 2


def test_a_row_over_a_limit_sets_its_key_aside_and_the_others_are_billed(postgres):
    url = postgres
    with Ledger(url, create=True, on_warning=len) as ledger:
        run_sql(url, "CREATE INDEX theirs ON view_claims (policy_id, claim_id, accident_id)")
        book = Book().policy().elect("500").claim(paid="10").policy(POLICY).elect("500", policy_id=POLICY)
        book.claim(CLAIM, policy_id=POLICY, accident_id=ACCIDENT, paid="20").into(ledger)
        [found] = [one for one in ledger.exceptions() if one.kind == "set_aside"]
        assert found.claim_id == CLAIM
        assert "index row size" in found.message
        run = ledger.bill("2011-01")
        assert (amounts(run), run.held) == ({"CITY": "10.00"}, [POLICY])

        run_sql(url, "DROP INDEX theirs")
        ledger.refresh()
        assert amounts(ledger.bill("2011-02")) == {POLICY: "20.00"}
        assert ledger.verify().faults == []

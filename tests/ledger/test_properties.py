import random
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compledger import Ledger, bundled_plan
from compledger.rules.dates import month_end
from compledger.rules.plans.tables import renamed
from tests.support.books import answers
from tests.support.examples import examples
from tests.support.oracle import Oracle, Plan
from tests.support.oracle.arithmetic import two_places
from tests.support.oracle.claims import value
from tests.support.oracle.deductibles import deductible_owed
from tests.support.oracle.modifiers import modifier
from tests.support.random_books import MONTHS, random_book

seeds = st.integers(0, 10**9)
dates = st.dates(date(2007, 1, 1), date(2012, 12, 31))
PRIVATE_PLANS = [renamed(bundled_plan("illustrative-private"), policy_year=year) for year in (2009, 2010, 2011)]
ORACLES_PLANS = [Plan("ohio-public-2010"), Plan("ohio-public-2011"), Plan("illustrative-private", 2009)]


@contextmanager
def fresh(target=":memory:", today="2012-06-15"):
    with Ledger(target, create=True, today=today, on_warning=lambda _: None) as ledger:
        for plan in PRIVATE_PLANS:
            ledger.load_plan(plan)
        yield ledger


def in_batches(events, rng):
    shuffled = events + rng.sample(events, len(events) // 4)
    rng.shuffle(shuffled)
    while shuffled:
        size = rng.choice([1, 5, 20, 60])
        yield shuffled[:size]
        shuffled = shuffled[size:]


@settings(max_examples=examples(60))
@given(seeds, dates)
def test_claims_and_modifiers_are_what_the_rules_say_day_by_day(seed, as_of):
    book = random_book(seed)
    with fresh() as ledger:
        book.into(ledger)
        oracle = Oracle(book, ORACLES_PLANS)
        expected = {
            claim["claim_id"]: figures if oracle.known_from(claim["policy_id"]) <= as_of else (None,) * 4
            for claim in oracle.claims
            if (figures := value(oracle, claim["claim_id"], as_of))
        }
        assert {
            c.claim_id: (c.status, c.paid, c.recovered, c.outstanding) for c in ledger.claims(as_of=as_of)
        } == expected
        for year in (2010, 2011, 2012):
            rated = ledger.em(year, as_of=as_of)
            exact = {policy_id: modifier(oracle, policy_id, year, as_of) for policy_id in oracle.policies}
            assert {m.policy_id: (m.expected_losses, m.individual_em, m.group_id, m.group_em, m.em) for m in rated} == {
                policy_id: (two_places(m.expected_losses), *m[1:]) for policy_id, m in exact.items()
            }


@settings(max_examples=examples(20))
@given(seeds)
def test_any_order_batching_and_repetition_gives_the_same_answers(seed):
    book = random_book(seed)
    with fresh() as at_once, fresh() as in_pieces:
        accepted = sum(in_pieces.ingest(batch).accepted for batch in in_batches(book, random.Random(seed)))
        assert accepted == len(book)
        assert answers(in_pieces) == answers(book.into(at_once))


@pytest.mark.parametrize("seed", range(4))
def test_postgresql_answers_as_sqlite_does(postgres_server, new_db, seed):
    book = random_book(seed)
    with fresh() as sqlite, fresh(new_db("postgres")) as postgres:
        for batch in in_batches(book, random.Random(seed)):
            postgres.ingest(batch)
        book.into(sqlite)
        for ledger in (sqlite, postgres):
            ledger.bill("2011-07")
        assert answers(postgres) == answers(sqlite)
        assert postgres.verify().faults == []


@settings(max_examples=examples(12))
@given(seeds, st.dates(date(2009, 6, 1), date(2011, 6, 1)))
def test_views_equal_on_demand_answers_and_a_rebuild_as_the_days_go_by(tmp_path_factory, seed, today):
    path, rng = tmp_path_factory.mktemp("views") / "ledger.db", random.Random(seed)
    with fresh(path, today):
        pass
    for batch in [*in_batches(random_book(seed), rng), [], [], []]:
        step = rng.choice([0, 1, 1, 45, 120, -30])
        today += timedelta(step)
        with Ledger(path, today=today, on_warning=lambda _: None) as ledger:
            ledger.ingest(batch)
            if step < 0:
                ledger.refresh(rewind=True)
            kept = list(ledger.current_modifiers())
            computed = {(m.policy_id, year): m for year in {row.policy_year for row in kept} for m in ledger.em(year)}
            fields = ("as_of", "status", "plan", "individual_em", "group_id", "group_em", "em")
            for row in kept:
                on_demand = computed[row.policy_id, row.policy_year]
                assert [getattr(row, name) for name in fields] == [getattr(on_demand, name) for name in fields]
            assert {row.policy_id for row in kept} == {policy.policy_id for policy in ledger.policies()}
    with Ledger(path, today=today, on_warning=lambda _: None) as ledger:
        before = answers(ledger)
        assert ledger.verify().faults == []
        ledger.rebuild()
        assert answers(ledger) == before


@settings(max_examples=examples(20))
@given(seeds)
def test_invoices_to_date_add_up_to_what_is_owed(seed):
    book, rng = random_book(seed), random.Random(seed)
    rng.shuffle(book)
    with fresh() as ledger:
        for index, month in enumerate(MONTHS, 1):
            arrived = book[: len(book) * index // 3]
            ledger.ingest(arrived)
            ledger.bill(month)
            oracle, through = Oracle(arrived, ORACLES_PLANS), month_end(month)
            for policy_id in oracle.policies:
                if oracle.known_from(policy_id) <= through:
                    owed = sum(deductible_owed(oracle, policy_id, year, through) for year in range(2006, 2013))
                    assert sum(one.amount for one in ledger.invoices(policy_id=policy_id)) == owed
        issued = ledger.invoices()
        assert [int(one.number) for one in issued] == list(range(1, len(issued) + 1))
        assert all(sum(line.amount for line in one.lines) == one.amount for one in issued)
        assert ledger.verify().faults == []


@settings(max_examples=examples(25))
@given(seeds, dates)
def test_a_triangles_cells_are_the_loss_runs_of_their_dates(seed, as_of):
    with fresh() as ledger:
        cells = random_book(seed).into(ledger).triangle("incurred", as_of=as_of)
        for cell in cells:
            year = cell.accident_year + (cell.age_months - 1) // 12
            valued = (
                date(year, 2, 28) if (as_of.month, as_of.day, bool(year % 4)) == (2, 29, True) else as_of.replace(year)
            )
            run = [claim for claim in ledger.claims(as_of=valued) if claim.injury_date.year == cell.accident_year]
            assert (cell.value or 0) == sum(claim.incurred or 0 for claim in run)
            assert not cell.complete or None not in [claim.incurred for claim in run]


@settings(max_examples=examples(6))
@given(seeds, st.integers(2010, 2012))
def test_history_and_known_at_agree_with_what_the_ledger_said_at_the_time(seed, year):
    with fresh() as ledger:
        said = []
        for batch in in_batches(random_book(seed), random.Random(seed)):
            ledger.ingest(batch)
            said.append((datetime.now(UTC), ledger.em(year)))
        for moment, modifiers in said[-4:]:
            assert ledger.em(year, known_at=moment) == modifiers
            for then in modifiers:
                sheet = ledger.worksheet(then.policy_id, year, known_at=moment)
                assert (sheet.em, sheet.group_em, sheet.limited_losses) == (then.em, then.group_em, then.limited_losses)
        for now in said[-1][1]:
            moves = ledger.history(now.policy_id, year)
            for moment, modifiers in said:
                known = [move for move in moves if datetime.fromisoformat(move.recorded_at) <= moment]
                for then in (m for m in modifiers if m.policy_id == now.policy_id):
                    assert (known[-1].status, known[-1].group_id, known[-1].em) == (then.status, then.group_id, then.em)

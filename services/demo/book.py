"""The demo's book: a simulated one, and one employer written out so that its story can be followed."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import chain
from typing import Any

from sqlalchemy import select

from compledger.events.errors import UsageError
from compledger.journal.tables import batches
from compledger.rules.dates import month_before, month_end, policy_year_of
from compledger.rules.plans.bundled import bundled_plan
from compledger.rules.plans.tables import renamed
from compledger.services.demo.programs import programs
from compledger.services.demo.simulate import PLANS, simulate
from compledger.services.ledger import Ledger
from compledger.services.operations.intake import Sendable, as_message

EMPLOYER = "FOUNDRY"
_SOURCE = "demo"
_POLICIES, _SEED = 400, 1


def months_to_bill(today: date) -> list[str]:
    """The last three that have ended."""
    months = [month_before(today)]
    while len(months) < 3:
        months.insert(0, month_before(month_end(months[0])))
    return months


def check_is_free(ledger: Ledger) -> None:
    """A journal is append-only, so invented events could never be taken out of a real ledger."""
    if ledger.status().events:
        raise UsageError(f"{ledger.database.name} already holds events. Give the demo a new database with --db")


def is_untouched_demo(ledger: Ledger) -> bool:
    """True if it holds the demo's book, and no events from anywhere else."""
    with ledger.database.read() as connection:
        origins = {origin.partition(" by ")[0] for origin in connection.scalars(select(batches.c.origin).distinct())}
    return _SOURCE in origins and origins <= {_SOURCE, "plan load", "bill"}


def ingest_book(ledger: Ledger) -> None:
    events = enumerate(book(ledger.today), 1)
    ledger.ingest_messages((as_message(event, f"demo:{number}") for number, event in events), _SOURCE)


def load_plans(ledger: Ledger) -> None:
    for name in PLANS:
        for year in range(ledger.today.year - 4, ledger.today.year + 3):
            ledger.load_plan(renamed(bundled_plan(name), f"{name}-{year}", year))


def book(today: date) -> Iterator[Sendable]:
    events = (
        {
            "specversion": "1.0",
            "id": str(number),
            "source": _SOURCE,
            "type": kind,
            "time": f"{day}T12:00:00Z",
            "data": data,
        }
        for number, (kind, day, data) in enumerate(chain(_foundry(today), programs(today)), 1)
    )
    return chain(events, (line.rstrip() for line in simulate(_POLICIES, _SEED, today)))


def _foundry(today: date) -> Iterator[tuple[str, date, dict[str, Any]]]:
    ours, opened = {"policy_id": EMPLOYER}, date(today.year - 6, 1, 1)
    terms = {"name": "Example Foundry", "employer_type": "private", "effective_on": opened}
    yield "policy.registered", opened, ours | terms
    for year in range(opened.year, today.year):
        growth = 100_000 * (year - opened.year)
        lines = [{"class_code": "3632", "payroll": 4_000_000 + growth}, {"class_code": "8810", "payroll": 600_000}]
        period = {"period_start": date(year, 1, 1), "period_end": date(year, 12, 31)}
        yield "payroll.reported", date(year + 1, 1, 1), ours | period | {"lines": lines}

    published = {"policy_year": policy_year_of(today, "private"), "em": "0.74"}
    yield "em.published", date(today.year - 1, 12, 31), ours | published

    def claim(claim_id: str, injured: date, payments: dict[date, str]) -> Iterator[tuple[str, date, dict[str, Any]]]:
        yield "claim.reported", injured, ours | {"claim_id": claim_id, "injury_date": injured, "kind": "lost_time"}
        for number, (day, amount) in enumerate(payments.items(), 1):
            payment = {"payment_id": str(number), "paid_on": day, "category": "medical", "amount": amount}
            yield "payment.made", day, payment | {"claim_id": claim_id}

    for claim_id, years_ago, amount in (("F-101", 3, "2150.75"), ("F-102", 2, "31900.00")):
        injured = date(today.year - years_ago, 3, 14)
        yield from claim(claim_id, injured, {injured + timedelta(60): amount})

    # A serious injury that enters the coming year's EM, and grows past the maximum claim value.
    injured = date(today.year - 1, 2, 20)
    growth_by_day = {30: "14200.00", 110: "26500.00", 200: "38900.00", 290: "41300.00"}
    yield from claim("F-103", injured, {injured + timedelta(days): paid for days, paid in growth_by_day.items()})

    # Four injuries under a 25,000 deductible, whose payments pass the 75,000 stop-loss in the last month billed.
    first, second, third = (month_end(month) - timedelta(5) for month in months_to_bill(today))
    injured = first.replace(day=2)
    election = {"policy_year": policy_year_of(injured, "private"), "per_claim": "25000.00", "stop_loss": True}
    yield "deductible.elected", injured, ours | election
    yield from claim("F-201", injured, {first: "9800.00", second: "21450.00"})
    yield from claim("F-202", injured, {first: "1240.50", third: "17300.00"})
    yield from claim("F-203", injured, {second: "26000.00"})
    yield from claim("F-204", injured, {third: "19750.00"})
    remittance = {"remittance_id": "check-1001", "received_on": second, "amount": "11040.50"}
    yield "remittance.received", second, ours | remittance
    # A payment with a mistyped claim, so that there is an exception to look at.
    stray = {"claim_id": "F-2O4", "payment_id": "2", "paid_on": third, "category": "medical", "amount": "310.00"}
    yield "payment.made", third, stray

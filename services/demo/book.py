"""The demo's book: a simulated one, and some employers written out so that their stories can be followed."""

from collections.abc import Iterator
from datetime import date
from itertools import chain

from sqlalchemy import Connection, select

from compledger.events.errors import UsageError
from compledger.events.own import MonthClosed, PlanAdopted
from compledger.journal import entries
from compledger.journal.tables import batches, journal
from compledger.rules.dates import month_before, month_end
from compledger.rules.plans.bundled import bundled_plan
from compledger.rules.plans.tables import renamed
from compledger.services.demo.foundry import FOUNDRY, foundry
from compledger.services.demo.programs import programs
from compledger.services.demo.simulate import PLANS, simulate
from compledger.services.ledger import Ledger
from compledger.services.operations.intake import Sendable, as_message
from compledger.services.operations.origins import origin_of

# The employer whose worksheet and invoice the demo prints.
EMPLOYER = FOUNDRY
_SOURCE = "demo"
_SIMULATED_POLICIES = 400
_SEED = 1


def months_to_bill(today: date) -> list[str]:
    """The last three months that have ended, the earliest first."""
    third = month_before(today)
    second = month_before(month_end(third))
    first = month_before(month_end(second))
    return [first, second, third]


def check_is_free(ledger: Ledger) -> None:
    """Refuses a ledger that has events. A journal is append-only, so invented ones could never be taken out of it."""
    if ledger.status().events:
        raise UsageError(f"{ledger.database.name} already holds events. Give the demo a new database with --db")


def is_untouched_demo(ledger: Ledger) -> bool:
    """Whether a ledger holds the demo's book, and nothing else but plans and bills.

    Each batch must hold a plan, or have the very origin that the demo or a billing run would have given it. The demo
    ends by billing, so whoever ran it is named in the months that it closed.
    """
    with ledger.database.read() as connection:
        origins = set(connection.scalars(select(batches.c.origin).distinct()))
        origins_of_plans = _origins_of_plans(connection)
        actors = {ledger.actor, *_billers(connection)}
    origins_of_demo = {origin_of(_SOURCE, actor) for actor in actors}
    origins_of_bills = {origin_of("bill", actor) for actor in actors}
    other_origins = origins - origins_of_plans - origins_of_bills
    return bool(other_origins) and other_origins <= origins_of_demo


def _origins_of_plans(connection: Connection) -> set[str]:
    origin_of_entry = select(batches.c.origin).where(batches.c.batch == entries.batch_of_entry).scalar_subquery()
    query = select(origin_of_entry).select_from(journal).where(journal.c.type == PlanAdopted.event_type)
    return set(connection.scalars(query))


def _billers(connection: Connection) -> Iterator[str]:
    for event in entries.read_streams(connection, MonthClosed.stream).events():
        if isinstance(event.data, MonthClosed) and event.data.run_by:
            yield event.data.run_by


def ingest_book(ledger: Ledger) -> None:
    """Takes the demo's book into a ledger, up to its business date."""
    numbered_events = enumerate(book(ledger.today), 1)
    messages = (as_message(event, f"demo:{number}") for number, event in numbered_events)
    ledger.ingest_messages(messages, _SOURCE)


def load_plans(ledger: Ledger) -> None:
    """Loads a copy of each illustrative plan for each year that the demo shows."""
    for name in PLANS:
        for year in range(ledger.today.year - 4, ledger.today.year + 3):
            ledger.load_plan(renamed(bundled_plan(name), f"{name}-{year}", year))


def book(today: date) -> Iterator[Sendable]:
    """The demo's events, which are the same whenever `today` is."""
    written_events = chain(foundry(today, months_to_bill(today)), programs(today))
    for number, event in enumerate(written_events, 1):
        yield {
            "specversion": "1.0",
            "id": str(number),
            "source": _SOURCE,
            "type": event.event_type,
            "time": f"{event.day}T12:00:00Z",
            "data": event.data,
        }
    for line in simulate(_SIMULATED_POLICIES, _SEED, today):
        yield line.rstrip()

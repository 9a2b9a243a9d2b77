"""The ledger as one object: the Python API, and all that the command line calls."""

import hashlib
import json
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date, datetime
from functools import partial
from os import fspath
from typing import IO, TYPE_CHECKING, Self, TypeVar, get_args

from sqlalchemy import Connection

from compledger.events.envelope import Event, Message
from compledger.events.errors import LedgerError, UsageError
from compledger.events.fields import parse_day, parse_instant
from compledger.events.limits import FIRST_YEAR, LAST_YEAR
from compledger.events.own import Invoice, PlanAdopted
from compledger.journal import archive, entries, rejections, stale
from compledger.journal.database import Database
from compledger.journal.sql import storable
from compledger.projections import deductibles, engine, experience, ratings, reserves
from compledger.projections.claims import Claim, is_named, loss_run
from compledger.projections.exceptions import LedgerException, exceptions
from compledger.projections.history import Move, history
from compledger.projections.modifiers import Modifier, Rater, plan_warnings
from compledger.projections.plans import plans_in_force
from compledger.projections.reserves import Reserve
from compledger.projections.statement import Statement, statement
from compledger.projections.worksheet import Worksheet, worksheet
from compledger.rules.dates import NEVER, month_end
from compledger.rules.plan import Plan
from compledger.rules.plan_files import check_name, plan_tables
from compledger.rules.reserving import Measure, Method, Triangle
from compledger.services import scratch
from compledger.services.billing import BillingRun, run_billing
from compledger.services.intake import FileName, Intake, Sendable, as_message, file_messages, take_in
from compledger.services.settings import Settings
from compledger.services.status import Status, read_status
from compledger.services.verify import Verification, verify

if TYPE_CHECKING:
    import pandas as pd

AsOf = date | str | None
KnownAt = datetime | str | None
_T = TypeVar("_T")


class LedgerWarning(UserWarning):
    """An answer was given, with something that a person should know about it."""


def _warn(message: str) -> None:
    warnings.warn(message, LedgerWarning, stacklevel=4)


class Ledger:
    """A ledger in a SQLite file or a PostgreSQL database. `db` and `today` default to the environment's settings.

    A date is a `date` or `YYYY-MM-DD`, and defaults to the business date. `known_at` is a moment with an offset.
    """

    def __init__(
        self,
        db: FileName | None = None,
        *,
        create: bool = False,
        today: AsOf = None,
        on_warning: Callable[[str], None] = _warn,
        on_progress: engine.Progress | None = None,
    ) -> None:
        self._settings = Settings.load(db=None if db is None else fspath(db), today=today)
        self._warn, self._progress = on_warning, on_progress
        self.database = Database(self._settings.db, create=create)
        try:
            engine.prepare(self.database, self.today)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    @property
    def today(self) -> date:
        """The business date."""
        return self._settings.business_date()

    # Writing

    def ingest(self, events: Iterable[Sendable]) -> Intake:
        """Takes events, as `Event`s, dicts or JSON text. Returns once the views include those it accepted."""
        if isinstance(events, str | bytes | Mapping | Event):
            raise UsageError("ingest takes a list of events. For a file, use ingest_files")
        messages = (as_message(event, f"event {number}") for number, event in enumerate(events, 1))
        return self.ingest_messages(messages, "api")

    def ingest_files(self, *paths: FileName) -> Intake:
        return self.ingest_messages(file_messages(paths), "ingest")

    def ingest_messages(self, messages: Iterable[Message], origin: str) -> Intake:
        intake = take_in(self.database, messages, origin, self._progress)
        engine.catch_up(self.database, self.today, self._progress)
        return intake

    def load_plan(self, plan: Plan) -> bool:
        """Adopts a plan for its employer type and year. False if the same one is in force already."""
        check_name(plan)
        terms, tables = plan.parameters, plan_tables(plan)
        adoption = PlanAdopted(
            name=plan.name, employer_type=terms.employer_type, policy_year=terms.policy_year, tables=tables
        )
        with self.database.write_views() as connection:
            engine.work(connection, {"plan": engine.FACTS["plan"]})
            if plan in plans_in_force(connection).all:
                return False
            # Later than every earlier adoption, even if this machine's clock is behind the one that made it.
            earlier = entries.read_streams(connection, "plan", [terms.employer_type]).events()
            at = max([time.time_ns(), *(event.time + 1 for event in earlier)])
            digest = hashlib.sha256(json.dumps(tables).encode()).hexdigest()
            entries.append_own(connection, [(f"plan-{at}-{digest}", adoption)], "plan load", at)
        engine.catch_up(self.database, self.today, self._progress)
        return True

    def bill(self, month: str, *, invoice_date: AsOf = None, dry_run: bool = False) -> BillingRun:
        """Closes a month, given as `YYYY-MM`. A month that is closed gives the invoices that it was closed with."""
        today, dated = self.today, self._day(invoice_date, "invoice_date")
        run = run_billing(self.database, month, today, dated, dry_run=dry_run, progress=self._progress)
        for message in run.warnings:
            self._warn(message)
        return run

    def refresh(self) -> None:
        """Brings the views up to the journal and the business date, and tries again what was set aside."""
        with self.database.write_views() as connection:
            engine.retry_set_aside(connection)
        engine.catch_up(self.database, self.today, self._progress)

    def rebuild(self) -> None:
        """Computes every view again from the journal. Readers get the old answers meanwhile."""
        with self.database.write_views() as connection:
            engine.rebuild(connection, self.today, self._progress)

    # Reports

    def policies(self) -> list[experience.Policy]:
        with self._reading() as connection:
            return [policy for some in experience.every_policy(connection) for policy in some]

    def claims(self, policy_id: str | None = None, *, as_of: AsOf = None, known_at: KnownAt = None) -> list[Claim]:
        return list(self.iter_claims(policy_id, as_of=as_of, known_at=known_at))

    def iter_claims(
        self, policy_id: str | None = None, *, as_of: AsOf = None, known_at: KnownAt = None
    ) -> Iterator[Claim]:
        """As `claims`, without holding a whole book in memory."""
        day = self._day(as_of)
        with self._reading(known_at, policy_id) as connection:
            if policy_id is not None and not experience.policies(connection, [storable(policy_id)]):
                if known_at is None and not is_named(connection, policy_id):
                    raise experience.UnknownPolicy(policy_id)
                self._warn(
                    f"Policy {policy_id} is not registered yet, so its claims wait. See `compledger exceptions`."
                )
            yield from loss_run(connection, day, policy_id)

    def em(self, year: int, *, as_of: AsOf = None, known_at: KnownAt = None) -> list[Modifier]:
        """Every policy's modifier for a policy year. `worksheet` gives one policy's."""
        return list(self.iter_em(year, as_of=as_of, known_at=known_at))

    def iter_em(self, year: int, *, as_of: AsOf = None, known_at: KnownAt = None) -> Iterator[Modifier]:
        day = self._day(as_of)
        with self._reading(known_at) as connection:
            for some in Rater(connection, _year(year), day).modifiers():
                self._count("modifier", len(some))
                yield from some

    def worksheet(self, policy_id: str, year: int, *, as_of: AsOf = None, known_at: KnownAt = None) -> Worksheet:
        day = self._day(as_of)
        with self._reading(known_at, policy_id, _year(year)) as connection:
            return worksheet(connection, policy_id, year, day)

    def current_modifiers(
        self, policy_id: str | None = None, year: int | None = None
    ) -> Iterator[ratings.CurrentModifier]:
        """The view that `em.changed` follows: the year in force and the coming ones, with nothing computed now."""
        with self._reading() as connection:
            if engine.is_behind(connection, self.today):
                as_of = engine.freshness(connection).as_of
                self._warn(
                    f"The modifiers are as of {as_of} and not current. A worker or `compledger refresh` updates them."
                )
            wanted = None if policy_id is None else [experience.one_policy(connection, policy_id).policy_id]
            for employer_type, policy_year in ratings.rated_years(
                connection, wanted, year if year is None else _year(year)
            ):
                self._warn_of_plan(connection, employer_type, policy_year)
            yield from ratings.current_modifiers(connection, wanted, year)

    def history(self, policy_id: str, year: int | None = None, *, as_of: AsOf = None) -> list[Move]:
        """The events that moved a modifier. The year defaults to the first that is still projected."""
        day = self._day(as_of)
        with self._reading() as connection:
            policy = experience.one_policy(connection, policy_id)
            wanted = max(ratings.tracked_periods(policy.employer_type, day)) if year is None else _year(year)
            self._warn_of_plan(connection, policy.employer_type, wanted)
            return list(history(connection, policy_id, wanted, day))

    def invoices(self, *, month: str | None = None, policy_id: str | None = None, as_of: AsOf = None) -> list[Invoice]:
        """All that were issued, or with `as_of` those dated by then."""
        last_day = NEVER if as_of is None else self._day(as_of)
        if month is not None:
            month_end(month)
        with self._reading() as connection:
            numbers = deductibles.invoice_numbers(connection, month, policy_id)
            if policy_id is not None and not deductibles.invoice_numbers(connection, policy_id=policy_id):
                experience.one_policy(connection, policy_id)
            return [one for one in deductibles.issued_invoices(connection, numbers) if one.invoice_date <= last_day]

    def statement(self, policy_id: str, *, as_of: AsOf = None) -> Statement:
        with self._reading() as connection:
            return statement(connection, policy_id, self._day(as_of))

    def triangle(
        self, measure: Measure = "paid", *, as_of: AsOf = None, known_at: KnownAt = None
    ) -> list[reserves.TriangleCell]:
        triangle = self._triangle(as_of, known_at)
        cells = reserves.cells(triangle, _choice(measure, Measure))
        for message in triangle.warnings:
            self._warn(message)
        if not all(cell.complete for cell in cells):
            self._warn("Some cells leave out policies whose history starts later. Those are marked as not complete.")
        return cells

    def development_factors(
        self, measure: Measure = "paid", *, as_of: AsOf = None, known_at: KnownAt = None
    ) -> list[reserves.DevelopmentFactor]:
        return reserves.factors(self._triangle(as_of, known_at), _choice(measure, Measure))

    def reserves(
        self, method: Method = "paid-development", *, as_of: AsOf = None, known_at: KnownAt = None
    ) -> list[Reserve]:
        rows, messages = reserves.reserves(self._triangle(as_of, known_at), _choice(method, Method))
        for message in messages:
            self._warn(message)
        return rows

    def triangle_frame(
        self, measure: Measure = "paid", *, as_of: AsOf = None, known_at: KnownAt = None
    ) -> "pd.DataFrame":
        from compledger.services.frames import triangle_frame

        return triangle_frame(self.triangle(measure, as_of=as_of, known_at=known_at))

    def reserves_frame(
        self, method: Method = "paid-development", *, as_of: AsOf = None, known_at: KnownAt = None
    ) -> "pd.DataFrame":
        from compledger.services.frames import reserves_frame

        return reserves_frame(self.reserves(method, as_of=as_of, known_at=known_at))

    def exceptions(self, *, as_of: AsOf = None) -> list[LedgerException]:
        with self._reading() as connection:
            return exceptions(connection, self._day(as_of))

    def plans(self) -> list[Plan]:
        with self._reading() as connection:
            return plans_in_force(connection).all

    # Audit and operations

    def status(self) -> Status:
        with self.database.read() as connection:
            return read_status(connection)

    def rejections(self, after: int = 0) -> Iterator[tuple[int, int, rejections.Rejection]]:
        """Each refused message numbered above `after`, with its number and when it was recorded, in nanoseconds."""
        with self.database.read() as connection:
            yield from rejections.listed(connection, after)

    def verify(self, head: str | None = None) -> Verification:
        """Checks the chain, and that it passes through `head` if given; then recomputes every invoice and view."""
        return verify(self.database, head, self._progress)

    def export(self, out: IO[bytes]) -> dict[str, int]:
        """Writes all that cannot be recomputed. Returns the number of rows of each table."""
        with self.database.read() as connection:
            return archive.write(connection, out, partial(self._count, "row"))

    def restore(self, export: IO[bytes], name: str = "The export") -> dict[str, int]:
        """Fills this ledger, which must be empty, from an export. It is all or nothing."""
        with self.database.write_views() as connection:
            counts = archive.read_into(connection, export, name, partial(self._count, "row"))
            engine.rebuild(connection, self.today, self._progress)
        return counts

    def _warn_of_plan(self, connection: Connection, employer_type: str, year: int) -> None:
        plan = plans_in_force(connection).for_year(employer_type, year)
        for message in plan_warnings(plan, year) if plan else ():
            self._warn(message)

    def _count(self, kind: str, count: int) -> None:
        if self._progress:
            self._progress(kind, count)

    def _day(self, value: AsOf, name: str = "as_of") -> date:
        return self.today if value is None else _parsed(parse_day, value, name)

    def _triangle(self, as_of: AsOf, known_at: KnownAt) -> Triangle:
        day = self._day(as_of)
        with self._reading(known_at) as connection:
            return reserves.read_triangle(connection, day)

    @contextmanager
    def _reading(
        self, known_at: KnownAt = None, policy_id: str | None = None, year: int | None = None
    ) -> Iterator[Connection]:
        moment = None if known_at is None else _parsed(parse_instant, known_at, "known_at")
        with self.database.read() as connection:
            behind = stale.any_marked(connection, engine.FACTS)
        if behind:
            # After a crash there may be nobody else to do it. If someone is at it, or this user may not write, go on.
            with suppress(LedgerError), self.database.write_views(patience=0) as connection:
                engine.work(connection, engine.FACTS, engine.KEYS_PER_TRANSACTION, self._progress)
        with self.database.read() as connection:
            if behind and stale.any_marked(connection, engine.FACTS):
                self._warn("The views are behind the journal, so the latest events may not be in this answer.")
            if count := engine.set_aside(connection):
                self._warn(
                    f"{count} set aside after failing, so some figures are out of date. See `compledger exceptions`."
                )
            if moment is None:
                yield connection
            else:
                about = None if policy_id is None else (storable(policy_id), year)
                with scratch.as_known_at(connection, moment, self.today, about, self._progress) as then:
                    yield then


def _parsed(parse: Callable[[object], _T], value: object, name: str) -> _T:
    try:
        return parse(value)
    except ValueError as error:
        raise UsageError(f"{name}: {error}") from None


def _year(year: int) -> int:
    if not isinstance(year, int) or not FIRST_YEAR <= year <= LAST_YEAR:
        raise UsageError(f"year: {year!r} is not a year from {FIRST_YEAR} to {LAST_YEAR}")
    return year


def _choice(value: _T, choices: object) -> _T:
    if value not in get_args(choices):
        raise UsageError(f"{value!r} is not one of {', '.join(get_args(choices))}")
    return value

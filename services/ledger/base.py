"""Opening a ledger, and what every report on it shares."""

import getpass
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from copy import copy
from datetime import date, datetime
from os import fspath
from typing import Self, TypeVar, get_args

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.errors import LedgerError, UsageError
from compledger.events.fields import format_instant, parse_day, parse_instant
from compledger.events.limits import FIRST_YEAR, LAST_YEAR
from compledger.events.notices import Notice
from compledger.journal import stale, stamps
from compledger.journal.addresses import read_address
from compledger.journal.database import Database, UpgradeNeeded
from compledger.journal.sql import storable
from compledger.projections.processing import engine
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import one_policy
from compledger.projections.reads.selection import Selection
from compledger.projections.reports.experience.modifiers import plan_warnings
from compledger.rules.experience.rating_years import first_projected_year
from compledger.services.operations import scratch
from compledger.services.operations.intake import FileName
from compledger.services.settings import Settings

AsOf = date | str | None
KnownAt = datetime | str | None
_T = TypeVar("_T")
# A minute, in nanoseconds.
_CLOCKS_MAY_DIFFER_BY = 60 * 10**9
_VIEWS_BEHIND = Notice(
    Code.VIEWS_BEHIND, "The views are behind the journal, so the latest events may not be in this answer."
)


class LedgerWarning(UserWarning):
    """An answer was given, with something that a person should know about it."""

    @property
    def code(self) -> Code | None:
        """The warning's cause, for a program to test. None if the warning was made from plain text."""
        message = next(iter(self.args), None)
        return message.code if isinstance(message, Notice) else None

    @property
    def remedy(self) -> str | None:
        """What to do about the cause. None if the warning was made from plain text."""
        return None if self.code is None else self.code.remedy


def _warn(message: Notice) -> None:
    """The default handler of warnings. A `Notice` goes into the `LedgerWarning` whole, with its code."""
    warnings.warn(LedgerWarning(message), stacklevel=4)


def _user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"


class LedgerBase:
    """The open database, the settings and the caller's handlers, which every part of `Ledger` works with."""

    def __init__(
        self,
        db: FileName | None = None,
        *,
        create: bool = False,
        today: AsOf = None,
        on_warning: Callable[[Notice], None] = _warn,
        on_progress: engine.Progress | None = None,
        actor: str | None = None,
        kafka: str | None = None,
    ) -> None:
        """Opens the ledger at `db`: a SQLite file, or a PostgreSQL URL. With `create`, a missing ledger is made.

        `today` is the business date, `actor` the name recorded for what this ledger writes, and `kafka` the brokers.
        `on_warning` is given each warning, as a `Notice`, in place of a `LedgerWarning`.
        `on_progress` is told during long work what is being counted, such as "event", and how many more are done.
        """
        address = None if db is None else fspath(db)
        self._settings = Settings.load(db=address, today=today, kafka=kafka)
        self._warn = on_warning
        self._progress = on_progress
        self.actor = storable(actor or _user_name())
        with ExitStack() as resources:
            self.database = self._open(create, resources)
            self._resources = resources.pop_all()

    def _open(self, create: bool, resources: ExitStack) -> Database:
        try:
            database = Database(self._settings.db, create=create, on_warning=self._warn)
            resources.callback(database.close)
            engine.prepare(database, self.today)
        except UpgradeNeeded:
            file = read_address(self._settings.db).file
            if file is None:
                raise
            message = f"{file} is read-only and from an earlier compledger, so an upgraded copy is read in its place."
            self._warn(Notice(Code.READING_UPGRADED_COPY, message))
            return resources.enter_context(scratch.upgraded_copy(file, self.today))
        return database

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the ledger's connections to its database. Leaving a `with` block does the same."""
        self.database.close()
        self._resources.close()

    @property
    def today(self) -> date:
        """The business date: the one that the ledger was opened with, or COMPLEDGER_TODAY, or else the calendar's."""
        return self._settings.business_date()

    def acting_as(self, actor: str, on_warning: Callable[[Notice], None]) -> Self:
        """The same open ledger for one caller of a server, with that caller's name and handler of warnings.

        It shares this ledger's connections, and needs no closing.
        """
        callers_ledger = copy(self)
        callers_ledger.actor = storable(actor)
        callers_ledger._warn = on_warning
        callers_ledger._progress = None
        return callers_ledger

    def _warn_all(self, messages: Iterable[Notice]) -> None:
        for message in messages:
            self._warn(message)

    def _origin(self, way: str) -> str:
        """What the journal records of how a batch came and from whom, such as "bill by ana"."""
        return f"{way} by {self.actor}"

    def _warn_of_plan(self, connection: Connection, employer_type: str, year: int) -> None:
        plan = plans_in_force(connection).for_year(employer_type, year)
        for message in plan_warnings(plan, year) if plan else ():
            self._warn(message)

    def _year_or_next(self, connection: Connection, policy_id: str, year: int | None, day: date) -> int:
        """The year asked for, or else the first whose modifier is still projected."""
        if year is not None:
            return checked_year(year)
        employer_type = one_policy(connection, policy_id).employer_type
        return first_projected_year(plans_in_force(connection), employer_type, day).policy_year

    def _count(self, unit: str, count: int) -> None:
        """Tells the caller's handler of progress that `count` more of `unit`, such as "row", are done."""
        if self._progress:
            self._progress(unit, count)

    def _day(self, value: AsOf, name: str = "as_of") -> date:
        """The date that a caller gave, or else the business date. `name` is the argument's, for an error."""
        return self.today if value is None else parsed(parse_day, value, name)

    @contextmanager
    def _reading(
        self, known_at: KnownAt = None, policy_id: str | None = None, year: int | None = None
    ) -> Iterator[Connection]:
        """A connection for a report, to the views as they are or as they were at `known_at`.

        A report on one policy names it and its year, so that a past ledger needs only the events that bear on it.
        """
        moment = checked_moment(known_at)
        if moment is not None and self.database.is_sqlite:
            self._keep_answers_known_at(moment)
        with self.database.read() as connection:
            was_behind = stale.any_marked(connection, engine.FACTS)
        if was_behind:
            self._work_on_stale_keys()
        with self.database.read() as connection:
            if was_behind and stale.any_marked(connection, engine.FACTS):
                self._warn(_VIEWS_BEHIND)
            if set_aside := engine.set_aside(connection):
                self._warn(_set_aside_warning(set_aside))
            if moment is None:
                yield connection
            else:
                with scratch.as_known_at(
                    connection, moment, self.today, self._progress, policy_id=policy_id, policy_year=year
                ) as past_connection:
                    yield past_connection

    def _work_on_stale_keys(self) -> None:
        """Does one transaction's share of the views' work, since after a crash there may be nobody else to do it.

        If someone is at it, or this user may not write, it does nothing.
        """
        with suppress(LedgerError), self.database.write_views(patience=0) as connection:
            engine.work(connection, engine.FACTS, engine.KEYS_PER_TRANSACTION, self._progress)

    def _keep_answers_known_at(self, moment: int) -> None:
        """SQLite's clock is that of whichever machine has the file, so the file remembers that a moment has passed."""
        with self.database.read() as connection:
            latest = stamps.latest(connection)
            now = stamps.now(connection)
        if latest > now + _CLOCKS_MAY_DIFFER_BY:
            self._warn(_clock_warning(latest))
        if moment > latest:
            with suppress(LedgerError), self.database.write_views(patience=0) as connection:
                stamps.keep_later_than(connection, moment)


def _set_aside_warning(count: int) -> Notice:
    return Notice(
        Code.SET_ASIDE,
        f"{count} set aside after failing, so some figures are out of date. See `compledger exceptions`.",
    )


def _clock_warning(latest_stamp: int) -> Notice:
    return Notice(
        Code.CLOCK_BEHIND_LEDGER,
        f"The ledger has recorded {format_instant(latest_stamp)}, which is ahead of this machine's clock. One of the "
        "two is wrong. New events are stamped after that moment, so this answer may lack them.",
    )


def parsed(parse: Callable[[object], _T], value: object, name: str) -> _T:
    """A caller's argument as `parse` reads it. Raises UsageError, with the argument's name, if it cannot be read."""
    try:
        return parse(value)
    except ValueError as error:
        raise UsageError(f"{name}: {error}") from None


def checked_moment(known_at: KnownAt) -> int | None:
    """A caller's `known_at` in nanoseconds, or None for now. Raises UsageError if it cannot be read."""
    return None if known_at is None else parsed(parse_instant, known_at, "known_at")


def checked_year(year: int) -> int:
    """A caller's policy year. Raises UsageError if it is outside the years that the ledger holds."""
    if not isinstance(year, int) or not FIRST_YEAR <= year <= LAST_YEAR:
        raise UsageError(f"year: {year!r} is not a year from {FIRST_YEAR} to {LAST_YEAR}")
    return year


def checked_choice(value: _T, choices: object) -> _T:
    """The value, if it is one of those in the `Literal` type `choices`. Raises UsageError if not."""
    if value not in get_args(choices):
        raise UsageError(f"{value!r} is not one of {', '.join(get_args(choices))}")
    return value


def check_selection(selection: object) -> None:
    """Raises UsageError unless a caller gave a `Selection`. A generator would otherwise fail only at its first row."""
    if not isinstance(selection, Selection):
        raise UsageError(f"selection: {selection!r} is not a Selection")

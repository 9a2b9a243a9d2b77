"""The part of `Ledger` about experience modifiers, and the plans that they are rated on."""

import hashlib
import json
import time
from collections.abc import Iterator
from datetime import date
from functools import partial

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.errors import NotFound, UsageError
from compledger.events.fields import EmployerType
from compledger.events.notices import Notice
from compledger.events.own import PlanAdopted
from compledger.journal import entries
from compledger.projections.processing import engine
from compledger.projections.reads.current_modifiers import CurrentModifier, current_modifiers, rated_years
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import one_policy
from compledger.projections.reads.scope import entries_known_at
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reports.book import overview
from compledger.projections.reports.experience import groups
from compledger.projections.reports.experience.changes import Change, change
from compledger.projections.reports.experience.forecast import Forecast, forecast
from compledger.projections.reports.experience.forecast_backtest import (
    MOST_YEARS,
    USUAL_POLICIES,
    USUAL_YEARS,
    ForecastScore,
    forecast_backtest,
)
from compledger.projections.reports.experience.history import Move, history
from compledger.projections.reports.experience.modifiers import Modifier, modifiers
from compledger.projections.reports.experience.path import PathPoint, path
from compledger.projections.reports.experience.what_if import WhatIf
from compledger.projections.reports.experience.worksheet import Worksheet, worksheet
from compledger.rules.experience.rating_years import tracked_years
from compledger.rules.plans.bundled import bundled_names, bundled_plan, check_name
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.tables import plan_tables
from compledger.services.ledger.base import (
    AsOf,
    KnownAt,
    LedgerBase,
    check_selection,
    checked_choice,
    checked_moment,
    checked_year,
)

# A few seconds' work.
_MOST_EVENTS_REBUILT_FOR_RANGE = 25_000


class ExperienceMethods(LedgerBase):
    """Experience modifiers, groups and plans."""

    def em(self, year: int, *, as_of: AsOf = None, known_at: KnownAt = None) -> list[Modifier]:
        """Every policy's modifier for a policy year. `worksheet` gives one policy's, with its working."""
        return list(self.iter_em(year, as_of=as_of, known_at=known_at))

    def iter_em(
        self, year: int, *, as_of: AsOf = None, known_at: KnownAt = None, selection: Selection = EVERY
    ) -> Iterator[Modifier]:
        """The modifiers that `em` gives, or the selected ones, without holding the whole book's in memory."""
        day = self._day(as_of)
        policy_year = checked_year(year)
        check_selection(selection)
        checked_moment(known_at)

        def rows() -> Iterator[Modifier]:
            with self._reading(known_at) as connection:
                for batch in modifiers(connection, policy_year, day, selection):
                    self._count("modifier", len(batch))
                    yield from batch

        return rows()

    def worksheet(
        self, policy_id: str, year: int, *, as_of: AsOf = None, known_at: KnownAt = None, what_if: WhatIf | None = None
    ) -> Worksheet:
        """One policy's modifier with its working. A `what_if` is never stored."""
        day = self._day(as_of)
        policy_year = checked_year(year)
        # What was known of one policy would leave out the group that it is supposed to join.
        joins_group = bool(what_if and what_if.join_group)
        moment = checked_moment(known_at)
        has_whole_book = moment is None or joins_group or self._rebuilds_for_range(moment, policy_year, day)
        with self._reading(known_at, None if has_whole_book else policy_id, policy_year) as connection:
            return worksheet(connection, policy_id, year, day, what_if, has_whole_book=has_whole_book)

    def _rebuilds_for_range(self, moment: int, policy_year: int, day: date) -> bool:
        """Whether the EM could be projected, and the book as once known is small enough to rebuild for its range."""
        # A survey date is before the calendar year that its policy year is named for.
        if day.year >= policy_year:
            return False
        with self.database.read() as connection:
            return entries_known_at(connection, moment) <= _MOST_EVENTS_REBUILT_FOR_RANGE

    def current_modifiers(self, policy_id: str | None = None, year: int | None = None) -> Iterator[CurrentModifier]:
        """The stored modifiers, which `em.changed` follows: those of the year in force and of the coming ones."""
        policy_year = None if year is None else checked_year(year)
        rows = self._current_modifiers(policy_id, policy_year)
        # One policy's few rows are read now, so that an unknown id fails at this call.
        return rows if policy_id is None else iter(list(rows))

    def _current_modifiers(self, policy_id: str | None, policy_year: int | None) -> Iterator[CurrentModifier]:
        with self._reading() as connection:
            policy_ids = None if policy_id is None else [one_policy(connection, policy_id).policy_id]
            self._warn_if_not_current(connection)
            for employer_type, rated_year in rated_years(connection, policy_ids, policy_year):
                self._warn_of_plan(connection, employer_type, rated_year)
            yield from current_modifiers(connection, policy_ids, policy_year)

    def _warn_if_not_current(self, connection: Connection) -> None:
        if engine.is_behind(connection, self.today):
            as_of = engine.freshness(connection).as_of
            text = f"The modifiers are as of {as_of} and not current. A worker or `compledger refresh` updates them."
            self._warn(Notice(Code.VIEWS_BEHIND, text))

    def current_years(self, employer_type: str, *, as_of: AsOf = None) -> list[int]:
        """An employer type's policy year in force, and each later one up to the first that is still projected."""
        checked_choice(employer_type, EmployerType)
        day = self._day(as_of)
        with self.database.read() as connection:
            return [year.policy_year for year in tracked_years(plans_in_force(connection), employer_type, day)]

    def history(self, policy_id: str, year: int | None = None, *, as_of: AsOf = None) -> list[Move]:
        """The events that moved a modifier. The year defaults to the first that is still projected."""
        day = self._day(as_of)
        with self._reading() as connection:
            policy = one_policy(connection, policy_id)
            policy_year = self._year_or_next(connection, policy_id, year, day)
            self._warn_of_plan(connection, policy.employer_type, policy_year)
            return list(history(connection, policy_id, policy_year, day))

    def change(self, policy_id: str, year: int | None = None, *, as_of: AsOf = None, since: AsOf = None) -> Change:
        """Why a modifier differs from what it was on the date `since`, or else from the year before's."""
        day = self._day(as_of)
        earlier_day = None if since is None else self._day(since, "since")
        with self._reading() as connection:
            policy_year = self._year_or_next(connection, policy_id, year, day)
            return change(connection, policy_id, policy_year, day, earlier_day)

    def path(self, policy_id: str, year: int | None = None, *, as_of: AsOf = None) -> list[PathPoint]:
        """A modifier at each of the two years of month ends before it was, or is now, valued."""
        day = self._day(as_of)
        with self._reading() as connection:
            policy_year = self._year_or_next(connection, policy_id, year, day)
            return list(path(connection, policy_id, policy_year, day))

    def forecast(self, policy_id: str, *, as_of: AsOf = None) -> list[Forecast]:
        """A policy's modifiers for the three policy years after the one in force, each with its 80% range."""
        with self._reading() as connection:
            return list(forecast(connection, policy_id, self._day(as_of)))

    def forecast_backtest(
        self, *, as_of: AsOf = None, years: int = USUAL_YEARS, policies: int = USUAL_POLICIES
    ) -> list[ForecastScore]:
        """How forecasts of the last `years` final modifiers did, for at most so many `policies`."""
        day = self._day(as_of)
        if not isinstance(years, int) or not 1 <= years <= MOST_YEARS:
            raise UsageError(f"years: {years!r} is not a number from 1 to {MOST_YEARS}")
        if not isinstance(policies, int) or policies < 1:
            raise UsageError(f"policies: {policies!r} is not a number from 1 up")
        warnings: list[Notice] = []
        with self._reading() as connection:
            scores = forecast_backtest(connection, day, years, policies, warnings, partial(self._count, "forecast"))
        self._warn_all(warnings)
        return scores

    def movers(self, selection: Selection = EVERY) -> list[overview.Mover]:
        """The policies whose projected modifiers differ most from the year before's."""
        with self._reading() as connection:
            return overview.movers(connection, selection)

    def group(self, group_id: str, year: int | None = None, *, as_of: AsOf = None) -> groups.GroupReport:
        """Each member's effect on a group's modifier. The year defaults to the last with a roster, up to next year."""
        policy_year = None if year is None else checked_year(year)
        with self._reading() as connection:
            return groups.group_report(connection, group_id, policy_year, self._day(as_of))

    def groups(self, group_id: str | None = None) -> list[groups.GroupYear]:
        """Each year that one group, or any, has a roster for."""
        with self._reading() as connection:
            return groups.group_years(connection, group_id)

    def present_members(self, group_id: str) -> set[str]:
        """The ids of a group's members in the policy year in force and later, or else in its last year."""
        with self._reading() as connection:
            return groups.present_members(connection, group_id, self.today)

    def plans(self) -> list[Plan]:
        """The plans in force, in order of employer type and year."""
        with self._reading() as connection:
            return plans_in_force(connection).all

    def plan(self, name: str) -> Plan:
        """A plan by its name: one that is in force, or else one that is built in."""
        for plan in self.plans():
            if plan.name == name:
                return plan
        if name not in bundled_names():
            raise NotFound(f"There is no plan {name!r}. `compledger plan list` shows them")
        return bundled_plan(name)

    def load_plan(self, plan: Plan) -> bool:
        """Adopts a plan for its employer type and year. Gives False if the same one is in force already."""
        check_name(plan)
        employer_type = plan.parameters.employer_type
        tables = plan_tables(plan)
        adoption = PlanAdopted(
            name=plan.name, employer_type=employer_type, policy_year=plan.parameters.policy_year, tables=tables
        )
        with self.database.write_views() as connection:
            engine.work(connection, {"plan": engine.FACTS["plan"]})
            if plan in plans_in_force(connection).all:
                return False
            # Later than every earlier adoption, even if this machine's clock is behind the one that made it.
            earlier = entries.read_streams(connection, "plan", [employer_type]).events()
            adopted_at = max([time.time_ns(), *(event.time + 1 for event in earlier)])
            digest = hashlib.sha256(json.dumps(tables).encode()).hexdigest()
            event_id = f"plan-{adopted_at}-{digest}"
            entries.append_own(connection, [(event_id, adoption)], self._origin("plan load"), adopted_at)
        engine.catch_up(self.database, self.today, self._progress)
        return True

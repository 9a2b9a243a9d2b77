"""The part of `Ledger` about experience modifiers, and the plans that they are rated on."""

import hashlib
import json
import time
from collections.abc import Iterator

from compledger.events.errors import NotFound
from compledger.events.own import PlanAdopted
from compledger.journal import entries
from compledger.projections.processing import engine, ratings
from compledger.projections.reads import experience
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reports.book import overview
from compledger.projections.reports.experience import groups
from compledger.projections.reports.experience.changes import Change, change
from compledger.projections.reports.experience.forecast import Forecast, forecast
from compledger.projections.reports.experience.history import Move, history
from compledger.projections.reports.experience.modifiers import Modifier, Rater
from compledger.projections.reports.experience.path import PathPoint, path
from compledger.projections.reports.experience.what_if import WhatIf
from compledger.projections.reports.experience.worksheet import Worksheet, worksheet
from compledger.rules.plans.bundled import bundled_names, bundled_plan, check_name
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.tables import plan_tables
from compledger.services.ledger.base import AsOf, KnownAt, LedgerBase, checked_year


class ExperienceMethods(LedgerBase):
    def em(self, year: int, *, as_of: AsOf = None, known_at: KnownAt = None) -> list[Modifier]:
        """Every policy's modifier for a policy year. `worksheet` gives one policy's."""
        return list(self.iter_em(year, as_of=as_of, known_at=known_at))

    def iter_em(
        self, year: int, *, as_of: AsOf = None, known_at: KnownAt = None, selection: Selection = EVERY
    ) -> Iterator[Modifier]:
        day = self._day(as_of)
        with self._reading(known_at) as connection:
            for some in Rater(connection, checked_year(year), day).modifiers(selection):
                self._count("modifier", len(some))
                yield from some

    def worksheet(
        self, policy_id: str, year: int, *, as_of: AsOf = None, known_at: KnownAt = None, what_if: WhatIf | None = None
    ) -> Worksheet:
        """One policy's modifier with its working. A `what_if` is never stored."""
        day = self._day(as_of)
        # What was known of one policy would leave out the group that it is supposed to join.
        about = None if what_if and what_if.join_group else policy_id
        with self._reading(known_at, about, checked_year(year)) as connection:
            return worksheet(connection, policy_id, year, day, what_if)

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
                connection, wanted, year if year is None else checked_year(year)
            ):
                self._warn_of_plan(connection, employer_type, policy_year)
            yield from ratings.current_modifiers(connection, wanted, year)

    def history(self, policy_id: str, year: int | None = None, *, as_of: AsOf = None) -> list[Move]:
        """The events that moved a modifier. The year defaults to the first that is still projected."""
        day = self._day(as_of)
        with self._reading() as connection:
            policy = experience.one_policy(connection, policy_id)
            wanted = self._year_or_next(connection, policy_id, year, day)
            self._warn_of_plan(connection, policy.employer_type, wanted)
            return list(history(connection, policy_id, wanted, day))

    def change(self, policy_id: str, year: int | None = None, *, as_of: AsOf = None, since: AsOf = None) -> Change:
        """Why a modifier differs from what it was on the date `since`, or else from the year before's."""
        day, earlier = self._day(as_of), None if since is None else self._day(since, "since")
        with self._reading() as connection:
            return change(connection, policy_id, self._year_or_next(connection, policy_id, year, day), day, earlier)

    def path(self, policy_id: str, year: int | None = None, *, as_of: AsOf = None) -> list[PathPoint]:
        """A modifier at each of the two years of month ends before it was, or is now, valued."""
        day = self._day(as_of)
        with self._reading() as connection:
            return list(path(connection, policy_id, self._year_or_next(connection, policy_id, year, day), day))

    def forecast(self, policy_id: str, *, as_of: AsOf = None) -> list[Forecast]:
        """The three policy years after the one in force."""
        with self._reading() as connection:
            return list(forecast(connection, policy_id, self._day(as_of)))

    def movers(self, selection: Selection = EVERY) -> list[overview.Mover]:
        with self._reading() as connection:
            return overview.movers(connection, selection)

    def group(self, group_id: str, year: int | None = None, *, as_of: AsOf = None) -> groups.GroupReport:
        """Each member's effect on a group's modifier. The year defaults to the last with a roster, up to next year."""
        wanted = None if year is None else checked_year(year)
        with self._reading() as connection:
            return groups.group_report(connection, group_id, wanted, self._day(as_of))

    def groups(self, group_id: str | None = None) -> list[groups.GroupYear]:
        """Each year that a group has a roster for."""
        with self._reading() as connection:
            return groups.group_years(connection, group_id)

    def present_members(self, group_id: str) -> set[str]:
        with self._reading() as connection:
            return groups.present_members(connection, group_id, self.today)

    def plans(self) -> list[Plan]:
        with self._reading() as connection:
            return plans_in_force(connection).all

    def plan(self, name: str) -> Plan:
        """One that is in force, or else built in."""
        for plan in self.plans():
            if plan.name == name:
                return plan
        if name not in bundled_names():
            raise NotFound(f"There is no plan {name!r}. `compledger plan list` shows them")
        return bundled_plan(name)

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
            entries.append_own(connection, [(f"plan-{at}-{digest}", adoption)], self._origin("plan load"), at)
        engine.catch_up(self.database, self.today, self._progress)
        return True

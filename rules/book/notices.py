"""Which of an employer's choices of a deductible or a retro plan have effect, going by their dates.

A change or a withdrawal after the deadline is not honoured: 4123-17-43(D), -72(H), (I).
One with no date is a correction.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from itertools import dropwhile

from compledger.events.codes import Code
from compledger.events.models import DeductibleElected, Fact, PolicyRegistered, ProgramEnrolled, ProgramLeft
from compledger.rules.billing.deductible import Election, election_in_force, program_of
from compledger.rules.book.conditions import Conditions
from compledger.rules.dates import ONE_DAY, policy_year_start
from compledger.rules.findings import Finding
from compledger.rules.plans.plan import Plans
from compledger.rules.pricing.deadlines import deadline

_DEDUCTIBLE_RULE = "4123-17-72(H), (I), (N)"
_RETRO_RULE = "4123-17-43(D)"


def last_day_to_change(plans: Plans, program: str, policy_year: int, employer_type: str) -> date:
    """The plan's deadline for a program, or else the eve of the policy year."""
    plan = plans.for_year(employer_type, policy_year)
    row = plan.program_rows.get(program) if plan else None
    if row is None or row.deadline is None:
        return policy_year_start(policy_year, employer_type) - ONE_DAY
    return deadline(row.deadline, policy_year, employer_type)


def is_late(dated: date | None, terms_dated: date | None, last_day: date) -> bool:
    """Whether a change is too late. One dated no later than the terms in force were first stated only corrects them."""
    if dated is None or dated <= last_day:
        return False
    return terms_dated is None or dated > terms_dated


def is_choice(fact: Fact) -> bool:
    """Whether a fact takes up, changes or ends a deductible or a retro plan."""
    if isinstance(fact, ProgramEnrolled | ProgramLeft):
        return fact.program in ("deductible", "retro")
    return isinstance(fact, DeductibleElected)


class ChoicesInEffect:
    """One policy's choices that have effect, and a finding for each that has none."""

    def __init__(self, choices: Iterable[Fact], registration: PolicyRegistered, plans: Plans) -> None:
        """`choices` are earliest first, and include those that a later one restates."""
        self.elections: list[Election] = []
        # The choices that `Conditions` answers questions from.
        self.conditions: list[Fact] = []
        self.findings: list[Finding] = []
        self._registration = registration
        self._plans = plans

        elected: dict[int, list[DeductibleElected]] = defaultdict(list)
        enrolled: dict[int, list[ProgramEnrolled]] = defaultdict(list)
        departures: dict[tuple[str, int], list[ProgramLeft]] = defaultdict(list)
        for choice in choices:
            if isinstance(choice, DeductibleElected):
                elected[choice.policy_year].append(choice)
            elif isinstance(choice, ProgramEnrolled):
                enrolled[choice.policy_year].append(choice)
            elif isinstance(choice, ProgramLeft):
                departures[choice.program, choice.policy_year].append(choice)

        years = {*elected, *enrolled, *(year for _program, year in departures)}
        # A removal is felt in the year after it too.
        for year in sorted(years | {year + 1 for year in years}):
            self._settle_deductible(year, elected[year], departures["deductible", year])
            self._settle_retro(year, enrolled[year], departures["retro", year])

    def _settle_deductible(
        self, year: int, applications: list[DeductibleElected], departures: list[ProgramLeft]
    ) -> None:
        # A removed deductible does not renew (4123-17-72(H), (N)).
        was_removed = self._is_removed(year - 1, self.conditions)
        renewed = None if was_removed else election_in_force(self.elections, year)
        latest = Election.of(applications[-1]) if applications else None
        last_day = self._last_day_for_deductible(year, renewed or latest)
        left = self._heeded_departure(departures, last_day, _DEDUCTIBLE_RULE)
        has_withdrawn = left is not None and left.reason == "withdrew"
        if left and has_withdrawn:
            renewed = None
            applications = _made_after(left.left_on, applications)

        if application := self._heeded_election(year, applications, renewed):
            self.elections.append(Election.of(application))
            # The day that it was applied for is held against the program's deadline, like an enrolment's.
            if application.applied_on:
                self.conditions.append(application)
        elif has_withdrawn or was_removed:
            self.elections.append(Election.withdrawal(year))
        if left and left.reason == "removed":
            self.conditions.append(left)

    def _heeded_election(
        self, year: int, applications: list[DeductibleElected], renewed: Election | None
    ) -> DeductibleElected | None:
        """The last of a year's elections that is not a late change."""
        heeded = None
        terms_dated = None
        ignored = None
        for application in applications:
            in_force = Election.of(heeded) if heeded else renewed
            last_day = self._last_day_for_deductible(year, in_force)
            is_change = in_force is not None and in_force.is_changed_by(Election.of(application))
            if is_change and is_late(application.applied_on, terms_dated, last_day):
                what = "change of its deductible" if application.per_claim else "withdrawal from its deductible"
                ignored = _too_late(what, application.applied_on, last_day)
                continue
            if is_change or in_force is None or not in_force.per_claim:
                terms_dated = application.applied_on
            heeded = application
            ignored = None
        if ignored:
            self._list(year, ignored, _DEDUCTIBLE_RULE)
        return heeded

    def _heeded_departure(self, departures: list[ProgramLeft], last_day: date, rule: str) -> ProgramLeft | None:
        """The last of a year's withdrawals and removals that is in time."""
        in_time = [left for left in departures if not self._objection_to(left, last_day)]
        if departures and (objection := self._objection_to(departures[-1], last_day)):
            self._list(departures[-1].policy_year, objection, rule)
        return in_time[-1] if in_time else None

    def _objection_to(self, left: ProgramLeft, last_day: date) -> str | None:
        if left.reason == "withdrew":
            program = "retro plan" if left.program == "retro" else "deductible"
            return (
                _too_late(f"withdrawal from its {program}", left.left_on, last_day) if left.left_on > last_day else None
            )
        if left.program == "deductible" and not self._is_removed(left.policy_year, [left]):
            return (
                f"its removal on {left.left_on} has no effect: only the fund can end a deductible in mid-year, "
                "on 30 days' notice of the second half"
            )
        return None

    def _is_removed(self, year: int, facts: list[Fact]) -> bool:
        return Conditions(facts).deductible_removed_on(year, self._registration.employer_type) is not None

    def _settle_retro(self, year: int, applications: list[ProgramEnrolled], departures: list[ProgramLeft]) -> None:
        last_day = self._last_day("retro", year)
        enrolment = self._heeded_enrolment(year, applications, last_day)
        if enrolment:
            self.conditions.append(enrolment)
        left = self._heeded_departure(departures, last_day, _RETRO_RULE)
        if left is None:
            return
        applied_on = enrolment.applied_on if enrolment else None
        has_applied_again = left.reason == "withdrew" and applied_on and left.left_on < applied_on <= last_day
        if not has_applied_again:
            self.conditions.append(left)

    def _heeded_enrolment(
        self, year: int, applications: list[ProgramEnrolled], last_day: date
    ) -> ProgramEnrolled | None:
        """The last of a year's applications for a retro plan that is not a late change.

        A first one is a change too, if a deductible that has renewed would have to yield to it (4123-17-72(I)).
        """
        deductible = election_in_force(self.elections, year)
        would_end_deductible = deductible is not None and deductible.policy_year < year
        heeded: ProgramEnrolled | None = None
        terms_dated = None
        ignored = None
        for application in applications:
            has_other_terms = heeded is None or _retro_terms(application) != _retro_terms(heeded)
            is_change = has_other_terms if heeded else would_end_deductible
            if is_change and is_late(application.applied_on, terms_dated, last_day):
                what = "change of its retro plan" if heeded else "change from its deductible to a retro plan"
                ignored = _too_late(what, application.applied_on, last_day)
                continue
            if has_other_terms:
                terms_dated = application.applied_on
            heeded = application
            ignored = None
        if ignored:
            self._list(year, ignored, _RETRO_RULE)
        return heeded

    def _last_day_for_deductible(self, year: int, in_force: Election | None) -> date:
        plan = self._plans.for_year(self._registration.employer_type, year)
        program = program_of(in_force, plan) if in_force and plan else "small_deductible"
        return self._last_day(program, year)

    def _last_day(self, program: str, year: int) -> date:
        """A new employer may change its mind until its coverage begins."""
        usual = last_day_to_change(self._plans, program, year, self._registration.employer_type)
        return max(usual, self._registration.effective_on - ONE_DAY)

    def _list(self, year: int, why: str, rule: str) -> None:
        policy_id = self._registration.policy_id
        plan = self._plans.for_year(self._registration.employer_type, year)
        message = f"Policy {policy_id}, {year}: {plan.citing(why, rule) if plan else why}"
        self.findings.append(Finding(Code.NOTICE_WITHOUT_EFFECT, message, policy_id, policy_year=year))


def _made_after(day: date, applications: list[DeductibleElected]) -> list[DeductibleElected]:
    """The first application that is dated after a day, and those that follow it."""
    return list(dropwhile(lambda application: (application.applied_on or day) <= day, applications))


def _retro_terms(enrolment: ProgramEnrolled) -> object:
    return enrolment.maximum_ratio, enrolment.per_claim_limit


def _too_late(what: str, dated: date | None, last_day: date) -> str:
    return f"the {what} on {dated} has no effect, as the deadline was {last_day}"

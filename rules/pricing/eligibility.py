"""Why a program is closed to an employer: the conditions that all share, and which exclude each other."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.book.conditions import Conditions
from compledger.rules.dates import ONE_DAY, months_later, policy_year_end, policy_year_start
from compledger.rules.money import cents, dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import ProgramRow
from compledger.rules.pricing.deadlines import deadline

# How a sentence names each program.
TITLES = {
    "small_deductible": "a small deductible",
    "large_deductible": "a large deductible",
    "group_experience": "group rating",
    "group_retro": "group retrospective rating",
    "retro": "retrospective rating",
    "one_claim": "the One Claim Program",
    "drug_free_basic": "the basic Drug-Free Safety Program",
    "drug_free_advanced": "the advanced Drug-Free Safety Program",
    "em_cap": "the EM cap",
    "medical_only": "the $15,000 medical-only program",
    "salary_continuation": "salary continuation",
    "safety_council": "a safety council",
}
# 4123-17-72(G)(3)
_NEW_EMPLOYERS_TIME_TO_ELECT = timedelta(days=30)
DRUG_FREE_LEVELS = ("drug_free_basic", "drug_free_advanced")


class Applicant(NamedTuple):
    """One employer, as the conditions of one policy year's programs see it on one as-of date."""

    plan: Plan
    policy_year: int
    as_of: date
    # The day on which its coverage began.
    effective_on: date
    conditions: Conditions

    def on(self, wording: str) -> date:
        """The day that a deadline's wording names for this policy year."""
        return deadline(wording, self.policy_year, self.plan.parameters.employer_type)

    @property
    def year_starts(self) -> date:
        """The first day of the policy year."""
        return policy_year_start(self.policy_year, self.plan.parameters.employer_type)

    @property
    def last_day_so_far(self) -> date:
        """The end of the policy year, or the as-of date while that is still to come."""
        return min(self.as_of, policy_year_end(self.policy_year, self.plan.parameters.employer_type))

    def deadline(self, program: str) -> date | None:
        """The last day to apply for a program, if the plan gives one. A new employer has longer for a deductible."""
        row = self.plan.program_rows.get(program)
        if row is None or row.deadline is None:
            return None
        usual_deadline = self.on(row.deadline)
        if program.endswith("deductible"):
            return max(usual_deadline, self.effective_on + _NEW_EMPLOYERS_TIME_TO_ELECT)
        return usual_deadline

    def objections(self, program: str, applied_on: date | None = None) -> Iterator[Notice]:
        """The conditions of a program that the employer fails.

        A condition is tested on the deadline, or on the as-of date while that is still to come.
        """
        row = self.plan.program_rows.get(program)
        if row is None:
            # Nobody applies for the cap, so a plan that does not list it merely sets no conditions.
            if program != "em_cap":
                text = f"plan {self.plan.name} does not offer {TITLES[program]} (programs.csv)"
                yield Notice(Code.PROGRAM_NOT_OFFERED, text)
            return
        for objection in self._failed_conditions(row, applied_on):
            yield objection.reworded(self.plan.citing(objection, row.rule))

    def failures_during_year(self, program: str) -> Iterator[Notice]:
        """The limits on lapses and arrears that the employer has passed since the policy year began."""
        row = self.plan.program_rows.get(program)
        if row is None or self.as_of < self.year_starts:
            return
        yield from self._lapse_objections(row, self.last_day_so_far)
        yield from self._arrears_objections(row, self.year_starts, self.last_day_so_far)

    def conflicts(self, program: str, others: Collection[str]) -> Iterator[Notice]:
        """An objection for each of the other programs that a program cannot be combined with this year."""
        return conflicts_of(self.plan, self.policy_year, program, others)

    def _due(self, program: str) -> date:
        """The day on which a program's conditions must be met."""
        return self.deadline(program) or self.year_starts - ONE_DAY

    def _failed_conditions(self, row: ProgramRow, applied_on: date | None) -> Iterator[Notice]:
        if applied_on:
            yield from self._timing_objections(row, applied_on, self.deadline(row.program))
        if not self.conditions.facts:
            return
        due = self._due(row.program)
        tested_on = min(due, self.as_of)
        if row.program != "em_cap" and not self.conditions.is_covered(tested_on):
            yield Notice(Code.NO_ACTIVE_COVERAGE, f"it had no active coverage on {tested_on}")
        lapses_until = min(due - ONE_DAY, self.as_of)
        arrears_until = tested_on
        if row.program in DRUG_FREE_LEVELS:
            # The employer must not fall behind during the policy year either: 4123-17-58(C)(1), (4).
            arrears_until = self.last_day_so_far
        elif row.program == "one_claim":
            # The conditions go on applying, and a failure tells from the next policy year's start: 4123-17-71(C), (F).
            lapses_until = min(self.year_starts - ONE_DAY, self.as_of)
            arrears_until = lapses_until
        yield from self._lapse_objections(row, lapses_until)
        yield from self._arrears_objections(row, tested_on, arrears_until)

    def _timing_objections(self, row: ProgramRow, applied_on: date, last_day: date | None) -> Iterator[Notice]:
        if last_day and applied_on > last_day:
            yield Notice(Code.DEADLINE_MISSED, f"it applied on {applied_on}, after the deadline of {last_day}")
        if row.opens and applied_on < self.on(row.opens):
            text = f"it applied on {applied_on}, before applications opened on {self.on(row.opens)}"
            yield Notice(Code.APPLIED_TOO_EARLY, text)

    def _lapse_objections(self, row: ProgramRow, last_day: date) -> Iterator[Notice]:
        """Lapses count from some months before the deadline."""
        if row.lapse_days is None or not row.lapse_months:
            return
        first_day = months_later(self._due(row.program), -row.lapse_months)
        lapsed_days = self.conditions.lapsed_days(first_day, last_day)
        if lapsed_days > row.lapse_days:
            text = f"coverage lapsed for {lapsed_days} days from {first_day} to {last_day}, more than {row.lapse_days}"
            yield Notice(Code.COVERAGE_LAPSED, text)

    def _arrears_objections(self, row: ProgramRow, first_day: date, last_day: date) -> Iterator[Notice]:
        """One objection at most, for the earliest day found on which too much was past due."""
        if row.days_past_due is None:
            return
        allowed = cents(row.balance_allowed or Decimal())
        for day in self.conditions.days_most_owed(first_day, last_day):
            owed = self.conditions.past_due(day, row.days_past_due)
            if owed > allowed:
                how_late = f"more than {row.days_past_due} days past due" if row.days_past_due else "past due"
                yield Notice(Code.BALANCE_PAST_DUE, f"{dollars(owed):,} was {how_late} on {day}")
                return


def conflicts_of(plan: Plan, policy_year: int, program: str, others: Collection[str]) -> Iterator[Notice]:
    """An objection for each of the other programs that a program cannot be combined with (4123-17-74, appendix C)."""
    for other in sorted(others):
        if plan.excludes(program, other, policy_year):
            text = f"{TITLES[program]} cannot be combined with {TITLES[other]}"
            yield Notice(Code.PROGRAM_CONFLICT, plan.citing(text, plan.cite("incompatible")))


def benefit_withheld(outcome: str, objections: Sequence[Notice]) -> Notice:
    """The warning that a program's benefit is not given. Its code tells a gap in the plan from the employer's fault."""
    is_not_offered = any(objection.code == Code.PROGRAM_NOT_OFFERED for objection in objections)
    code = Code.PROGRAM_NOT_OFFERED if is_not_offered else Code.PROGRAM_NOT_ALLOWED
    return Notice(code, f"{outcome}: {'; '.join(objections)}.")

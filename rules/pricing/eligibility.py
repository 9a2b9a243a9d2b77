"""Why a program is closed to an employer: the conditions that all share, and which exclude each other."""

from collections.abc import Collection, Iterator
from datetime import date, timedelta
from itertools import combinations
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.book.conditions import Conditions
from compledger.rules.dates import months_later, policy_year_start
from compledger.rules.money import cents, dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.deadlines import deadline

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
_NEW_EMPLOYERS_HAVE = timedelta(30)
# These must be met throughout the policy year too: 4123-17-58(C)(1), (4) and -71(C)(2) to (4).
_THROUGHOUT = "drug_free_basic", "drug_free_advanced", "one_claim"
_DAY = timedelta(1)


class Applicant(NamedTuple):
    plan: Plan
    policy_year: int
    as_of: date
    effective_on: date
    conditions: Conditions

    def on(self, wording: str) -> date:
        return deadline(wording, self.policy_year, self.plan.parameters.employer_type)

    @property
    def year_starts(self) -> date:
        return policy_year_start(self.policy_year, self.plan.parameters.employer_type)

    def deadline(self, program: str) -> date | None:
        row = self.plan.program_rows.get(program)
        if row is None or row.deadline is None:
            return None
        due = self.on(row.deadline)
        return max(due, self.effective_on + _NEW_EMPLOYERS_HAVE) if program.endswith("deductible") else due

    def objections(self, program: str, applied_on: date | None = None) -> Iterator[Notice]:
        """A condition is tested on the deadline, or on the as-of date while that is still to come."""
        if (row := self.plan.program_rows.get(program)) is None:
            if program != "em_cap":
                yield Notice(
                    Code.PROGRAM_NOT_OFFERED, f"plan {self.plan.name} does not offer {TITLES[program]} (programs.csv)"
                )
            return
        due, cited = self.deadline(program), f" ({row.rule})" if row.rule else ""
        if applied_on and due and applied_on > due:
            yield Notice(Code.DEADLINE_MISSED, f"it applied on {applied_on}, after the deadline of {due}{cited}")
        if applied_on and row.opens and applied_on < self.on(row.opens):
            yield Notice(
                Code.APPLIED_TOO_EARLY,
                f"it applied on {applied_on}, before applications opened on {self.on(row.opens)}{cited}",
            )
        if not self.conditions.facts:
            return
        due = due or self.year_starts - _DAY
        day, conditions = min(due, self.as_of), self.conditions
        if program != "em_cap" and not conditions.is_covered(day):
            yield Notice(Code.NO_ACTIVE_COVERAGE, f"it had no active coverage on {day}{cited}")
        until = min(self.as_of, months_later(self.year_starts, 12) - _DAY) if program in _THROUGHOUT else day
        if row.lapse_days is not None and row.lapse_months:
            first = months_later(due, -row.lapse_months)
            last = until if program == "one_claim" else min(due - _DAY, self.as_of)
            if (lapsed := conditions.lapsed_days(first, last)) > row.lapse_days:
                yield Notice(
                    Code.COVERAGE_LAPSED,
                    f"coverage lapsed for {lapsed} days from {first} to {last}, more than {row.lapse_days}{cited}",
                )
        if row.days_past_due is not None:
            for one in conditions.days_most_owed(day, until):
                if (owed := conditions.past_due(one, row.days_past_due)) > cents(row.balance_allowed or dollars(0)):
                    late = f"more than {row.days_past_due} days " if row.days_past_due else ""
                    yield Notice(Code.BALANCE_PAST_DUE, f"{dollars(owed):,} was {late}past due on {one}{cited}")
                    break


def conflicts(plan: Plan, programs: Collection[str]) -> Iterator[tuple[str, str]]:
    """4123-17-74, appendix C."""
    return (pair for pair in combinations(sorted(programs), 2) if frozenset(pair) in plan.incompatible_pairs)


def conflicts_of(plan: Plan, program: str, others: Collection[str]) -> Iterator[Notice]:
    for other in sorted(others):
        if frozenset((program, other)) in plan.incompatible_pairs:
            cited = f" ({plan.references['incompatible']})" if "incompatible" in plan.references else ""
            yield Notice(Code.PROGRAM_CONFLICT, f"{TITLES[program]} cannot be combined with {TITLES[other]}{cited}")

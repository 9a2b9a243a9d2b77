"""Events about a policy's coverage, its debts to the fund, and the programs that it is in."""

from typing import Literal, Self

from pydantic import StrictBool, model_validator

from compledger.events.facts import PolicyFact
from compledger.events.fields import Balance, Day, Id, Modifier, Year

Enrollable = Literal["one_claim", "drug_free", "retro", "medical_only", "salary_continuation", "safety_council"]

# Each term of an enrolment, and the one program that takes it.
_PROGRAM_OF_TERM = {"claim_id": "one_claim", "level": "drug_free", "maximum_ratio": "retro", "per_claim_limit": "retro"}
_OPTIONAL_TERMS = {"per_claim_limit"}


class CoverageLapsed(PolicyFact):
    """There is no coverage from `lapsed_on` until the day before `reinstated_on`. Send it again to add that date."""

    event_type = "coverage.lapsed"
    same_when = ("lapsed_on",)

    lapsed_on: Day
    reinstated_on: Day | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.reinstated_on is not None and self.reinstated_on < self.lapsed_on:
            raise ValueError(f"reinstated_on, {self.reinstated_on}, is before lapsed_on, {self.lapsed_on}")
        return self


class PolicyCancelled(PolicyFact):
    """Coverage has ended for good. `cancelled_on` is the first day without it."""

    event_type = "policy.cancelled"

    cancelled_on: Day


class PolicySucceeded(PolicyFact):
    """Another policy takes over the whole of this one's experience and liabilities, and its coverage ends."""

    event_type = "policy.succeeded"

    successor_id: Id
    effective_on: Day
    debtor_in_possession: StrictBool = False

    @model_validator(mode="after")
    def _is_another(self) -> Self:
        if self.successor_id == self.policy_id:
            raise ValueError("a policy cannot succeed itself")
        return self


class ArrearsReported(PolicyFact):
    """What fell due on a day was not paid. Send it again to add `settled_on`. A disputed amount bars nothing."""

    event_type = "arrears.reported"
    same_when = ("due_on",)

    due_on: Day
    amount: Balance
    settled_on: Day | None = None
    disputed: StrictBool = False


class ProgramEnrolled(PolicyFact):
    """A program for one policy year. `one_claim` needs `claim_id`, `drug_free` a `level`, `retro` a `maximum_ratio`."""

    event_type = "program.enrolled"
    same_when = ("policy_year", "program")

    policy_year: Year
    program: Enrollable
    applied_on: Day | None = None
    claim_id: Id | None = None
    level: Literal["basic", "advanced"] | None = None
    maximum_ratio: Modifier | None = None
    per_claim_limit: Balance | None = None

    @model_validator(mode="after")
    def _has_its_terms(self) -> Self:
        for term, program in _PROGRAM_OF_TERM.items():
            is_stated = getattr(self, term) is not None
            if is_stated and program != self.program:
                raise ValueError(f"{term} is only for the program {program}")
            if not is_stated and program == self.program and term not in _OPTIONAL_TERMS:
                raise ValueError(f"the program {program} needs {term}")
        return self


class ProgramLeft(PolicyFact):
    """The employer withdrew from a program or opted out of the cap, or the fund removed it. `left_on` is the notice."""

    event_type = "program.left"
    same_when = ("policy_year", "program")

    policy_year: Year
    program: Literal[Enrollable, "deductible", "em_cap"]
    reason: Literal["withdrew", "removed"]
    left_on: Day


CONDITIONS = CoverageLapsed, PolicyCancelled, PolicySucceeded, ArrearsReported, ProgramEnrolled, ProgramLeft

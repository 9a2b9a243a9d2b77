"""A policy's EM if it enrolled in the One Claim Program: for one year, or again in each year of a forecast."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection

from compledger.events.models import ProgramEnrolled
from compledger.projections.reads.rating_inputs import one_claim_history
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.rules.book.conditions import Conditions
from compledger.rules.experience.calculation import EmCalculation, calculate
from compledger.rules.experience.inputs import RatingInputs
from compledger.rules.experience.one_claim import one_claim_terms


def enrolment_of(inputs: RatingInputs, claim_id: str) -> ProgramEnrolled:
    """A supposed enrolment for the year that is rated, applied for in time."""
    policy_id = inputs.policy.policy_id
    return ProgramEnrolled(policy_id=policy_id, policy_year=inputs.policy_year, program="one_claim", claim_id=claim_id)


def in_one_claim(
    connection: Connection, calculator: EmCalculator, inputs: RatingInputs, enrolment: ProgramEnrolled
) -> EmCalculation:
    """The EM outside any group, with an enrolment from which the employer does not withdraw. There must be a plan."""
    lineage = lineage_of(connection, [inputs.policy.policy_id])
    year = calculator.year(inputs.policy.employer_type)
    history = one_claim_history(connection, inputs.policy, inputs.conditions, lineage, year)
    terms = one_claim_terms(inputs.applicant, enrolment, history)._replace(withdrew_on=None)
    return calculate(inputs._replace(one_claim=terms), group=None)


def is_in_one_claim(calculation: EmCalculation) -> bool:
    """Whether the policy is enrolled, qualifies and has not withdrawn."""
    terms = calculation.inputs.one_claim
    return terms is not None and terms.withdrew_on is None and calculation.rating.one_claim_em is not None


class Reenrolments:
    """Follows one policy through the years of a forecast, as if it enrolled its claim again in each."""

    def __init__(self, connection: Connection, as_of: date) -> None:
        self._connection = connection
        self._as_of = as_of
        self._supposed: Sequence[ProgramEnrolled] = ()
        self._last_supposed: EmCalculation | None = None

    def for_year(self, inputs: RatingInputs) -> EmCalculation | None:
        """The EM on enrolling again, if the year before is in the program and nothing else is chosen for this one.

        The years must be asked for in order.
        """
        last_supposed = self._last_supposed
        self._last_supposed = None
        has_retro = "retro" in inputs.conditions.programs(inputs.policy_year, self._as_of)
        is_settled = inputs.one_claim or inputs.membership or has_retro or inputs.succeeded
        if is_settled or inputs.plan is None:
            return None
        before = last_supposed or self._year_before(inputs)
        if before is None or not is_in_one_claim(before):
            return None
        assert before.inputs.one_claim is not None
        enrolment = enrolment_of(inputs, before.inputs.one_claim.claim_id)
        # Each supposed year uses up one of the claim's years in the program.
        conditions = Conditions([*inputs.conditions.facts, *self._supposed])
        calculator = EmCalculator(self._connection, inputs.policy_year, self._as_of)
        again = in_one_claim(self._connection, calculator, inputs._replace(conditions=conditions), enrolment)
        self._supposed = [*self._supposed, enrolment]
        self._last_supposed = again
        return again

    def _year_before(self, inputs: RatingInputs) -> EmCalculation | None:
        if inputs.conditions.enrolled("one_claim", inputs.policy_year - 1) is None:
            return None
        return EmCalculator(self._connection, inputs.policy_year - 1, self._as_of).calculation(inputs.policy)

"""Policies' EMs for the coming years, with the group, the cap and the rest of each experience period assumed."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.models import roster_key
from compledger.events.notices import Notice
from compledger.projections import views
from compledger.projections.reads.memberships import memberships_of
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.one_claim_supposed import is_in_one_claim
from compledger.rules.book.membership import Membership
from compledger.rules.book.payroll import Stretch, payroll_by_class, still_to_come
from compledger.rules.book.registration import Policy
from compledger.rules.dates import policy_year_of
from compledger.rules.experience.calculation import EmCalculation, Group, member_rating
from compledger.rules.experience.formulas import modification_of
from compledger.rules.experience.losses import Experience, expected_losses
from compledger.rules.experience.modification import Modification
from compledger.rules.experience.period import Period
from compledger.rules.money import Cents, half_up
from compledger.rules.plans.plan import Plan

YEARS = 3


class AtExpected(NamedTuple):
    """An EM once its period's payroll is all in, and with known claims at today's values."""

    problems: list[Notice]
    # Of that payroll and the known claims: the group's, for a member.
    modification: Modification | None = None
    # With new claims as the plan expects.
    em: Decimal | None = None
    em_with_no_new_claims: Decimal | None = None


class AssumedYear(NamedTuple):
    """One policy's coming year: as the worksheet has it, and with what a forecast assumes."""

    actual: EmCalculation
    assumed: EmCalculation
    at_expected: AtExpected
    assumptions: list[str]


class _YearBefore(NamedTuple):
    membership: Membership | None
    em: Decimal | None = None
    is_projected: bool = False


def assumed_years(
    connection: Connection, policies: Sequence[Policy], as_of: date, *, with_early_ems: bool = True
) -> Iterator[list[AssumedYear]]:
    """Each year in turn for policies of one employer type, since a year's group and cap follow from the year before.

    Without `with_early_ems`, a published EM starts no cap until its own survey date, before which nobody had it.
    """
    [employer_type] = {policy.employer_type for policy in policies}
    year_in_force = policy_year_of(as_of, employer_type)
    memberships = memberships_of(connection, [policy.policy_id for policy in policies], year_in_force)
    years_before = {policy.policy_id: _YearBefore(memberships.get(policy.policy_id)) for policy in policies}
    for policy_year in range(year_in_force + 1, year_in_force + 1 + YEARS):
        calculator = EmCalculator(connection, policy_year, as_of)
        assumer = _Assumer(connection, calculator, with_early_ems)
        rows = []
        for actual in calculator.calculations(policies):
            policy_id = actual.inputs.policy.policy_id
            row = assumer.assumed_year(actual, years_before[policy_id])
            inputs = row.assumed.inputs
            years_before[policy_id] = _YearBefore(inputs.membership, row.at_expected.em, inputs.period.projected)
            rows.append(row)
        yield rows


class _Completed(NamedTuple):
    """Some experience with the rest of its period's payroll."""

    modification: Modification
    to_come: Experience


class _Assumer:
    """Makes one year's assumptions for policies of one employer type, and pools each group once."""

    def __init__(self, connection: Connection, calculator: EmCalculator, with_early_ems: bool) -> None:
        self._connection = connection
        self._calculator = calculator
        self._with_early_ems = with_early_ems
        # Both by the roster that lists the members.
        self._kept_groups: dict[str, Group | None] = {}
        self._completed_groups: dict[str, _Completed] = {}

    def assumed_year(self, actual: EmCalculation, before: _YearBefore) -> AssumedYear:
        assumed = actual
        assumptions = list(_period_assumptions(actual.inputs.period))
        # A year that is final has nothing left to assume.
        if actual.inputs.plan and actual.inputs.period.projected:
            if before.is_projected and not self._with_early_ems:
                assumed = _with_cap_from(assumed, None)
            # The program is for an employer that has been put out of its group, so no group is assumed for one in it.
            if is_in_one_claim(actual):
                assumptions.append("It stays in the One Claim Program, which one more lost-time claim would end.")
            else:
                assumed = self._with_last_group(assumed, before.membership, assumptions)
            assumed = _with_last_em(assumed, before.em, assumptions)
        return AssumedYear(actual, assumed, self._at_expected(assumed), assumptions)

    def _with_last_group(
        self, calculation: EmCalculation, last_membership: Membership | None, assumptions: list[str]
    ) -> EmCalculation:
        """Keeps the policy in last year's experience group, if that group has not filed a roster for this year."""
        inputs = calculation.inputs
        if inputs.membership or inputs.succeeded or not last_membership or not last_membership.pools_experience:
            return calculation
        group_id = last_membership.group_id
        if last_membership.roster not in self._kept_groups:
            roster = views.groups.c.roster
            filed = self._connection.scalar(select(roster).where(roster == roster_key(inputs.policy_year, group_id)))
            kept = None if filed else self._calculator.group(last_membership, inputs.policy.employer_type)
            self._kept_groups[last_membership.roster] = kept
        group = self._kept_groups[last_membership.roster]
        if group is None:
            return calculation
        assumptions.append(
            f"Group {last_membership.shown_id} has no {inputs.policy_year} roster yet: its last members stay."
        )
        return calculation._replace(inputs=inputs._replace(membership=last_membership)).in_group(group)

    def _at_expected(self, calculation: EmCalculation) -> AtExpected:
        inputs = calculation.inputs
        plan = inputs.plan
        group = calculation.group
        if plan is None:
            return AtExpected(calculation.problems)
        if group:
            assert inputs.membership is not None
            roster = inputs.membership.roster
            if roster not in self._completed_groups:
                self._completed_groups[roster] = _completed(plan, group.experience, group.reported, inputs.period)
            modification, all_to_come = self._completed_groups[roster]
            problems = group.problems_of(modification)
        else:
            modification, all_to_come = _completed(plan, inputs.experience, inputs.payroll, inputs.period)
            problems = list(modification.problems)
        if modification.exact is None:
            return AtExpected(problems)
        if group:
            problems += member_rating(plan, modification).problems

        def claims_expected_of(to_come: Experience) -> Cents:
            """Claims "at the expected level" are the limited expected losses of the payroll still to come."""
            return half_up(expected_losses(plan, to_come.payroll).total * modification.expected_share)

        all_claims = claims_expected_of(all_to_come)
        fellows_claims = all_claims - claims_expected_of(_to_come(inputs.payroll, inputs.period))
        return AtExpected(
            problems=problems,
            modification=modification,
            em=calculation.em_if(modification.without(-all_claims)),
            em_with_no_new_claims=calculation.em_if(modification.without(-fellows_claims)),
        )


def _period_assumptions(period: Period) -> Iterator[str]:
    if period.as_of < period.last_day:
        yield f"From {period.as_of} to {period.last_day}, payroll goes on at the last report's daily rate."
        yield "New claims in that time cost what the plan expects of that payroll, for the EM at plan rates."


def _with_last_em(calculation: EmCalculation, last_em: Decimal | None, assumptions: list[str]) -> EmCalculation:
    """Starts the cap from last year's forecast, if no EM is published for that year."""
    inputs = calculation.inputs
    if calculation.group or inputs.cap_terms.baseline is not None or last_em is None:
        return calculation
    assumptions.append(f"For the cap, {inputs.policy_year - 1} is published at {last_em}.")
    return _with_cap_from(calculation, last_em)


def _with_cap_from(calculation: EmCalculation, baseline: Decimal | None) -> EmCalculation:
    """Affects the EMs that are worked out from this calculation, and not its own."""
    inputs = calculation.inputs
    cap_terms = inputs.cap_terms._replace(baseline=baseline)
    return calculation._replace(inputs=inputs._replace(cap_terms=cap_terms))


def _completed(plan: Plan, so_far: Experience, reported: Sequence[Stretch], period: Period) -> _Completed:
    to_come = _to_come(reported, period)
    return _Completed(modification_of(plan, so_far.plus(to_come)), to_come)


def _to_come(reported: Sequence[Stretch], period: Period) -> Experience:
    """The payroll of the rest of a period, with no claims."""
    stretches = still_to_come(reported, period.as_of)
    return Experience(payroll_by_class(stretches, period.first_day, period.last_day), [])

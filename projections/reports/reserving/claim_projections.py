"""Projections that go claim by claim: benefits for life, and what deductible employers will still owe."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.marks import AsSigned, AsWord
from compledger.events.models import BenefitAwarded
from compledger.events.notices import Notice
from compledger.journal import entries
from compledger.journal.sql import chunks, one_of, total
from compledger.projections import views
from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.deductibles import deductibles
from compledger.projections.reads.policies import one_policy, registered
from compledger.projections.reads.selection import Selection
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.reserving.book_part import IDS_A_QUERY
from compledger.projections.reports.reserving.triangles import Segment, read_triangle
from compledger.rules.billing.deductible import YearAccount
from compledger.rules.book.claim_value import STATUS_CODES
from compledger.rules.book.latest import latest_facts
from compledger.rules.dates import policy_year_start
from compledger.rules.money import Cents, cents, dollars, half_up, rounded
from compledger.rules.reserving import annuities
from compledger.rules.reserving.assumptions import Assumptions
from compledger.rules.reserving.deductible_growth import (
    Growth,
    IncurredClaim,
    ProjectedDeductible,
    growth_from,
    project_deductible,
)
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.triangle import difference
from compledger.rules.reserving.valuations import Calendar
from compledger.rules.words import some_of

# Benefits for life


@dataclass(frozen=True)
class LifeBenefit:
    """The present value of one claim's benefit for life, or the `problem` that leaves it without one.

    `kind` is the claim's: permanent total or death. `difference` is the present value less the indemnity case reserve.
    Medical costs are in neither.
    """

    claim_id: str
    policy_id: str
    kind: AsWord[str]
    age: int | None
    benefit: Decimal | None
    frequency: str | None
    factor: Decimal | None
    present_value: Decimal | None
    case_reserve: Decimal
    difference: AsSigned[Decimal | None]
    problem: Notice | None


class AnnuityBasis(NamedTuple):
    """A user's own mortality rates by age and rate of interest, in place of Ohio's table."""

    mortality: Mapping[int, Decimal]
    interest: Decimal


class _LifeClaim(NamedTuple):
    claim_id: str
    policy_id: str
    claim_kind: str
    indemnity_reserve: Cents


def life_benefits(
    connection: Connection, as_of: date, basis: AnnuityBasis | None, whole_factors: bool
) -> Iterator[LifeBenefit]:
    """A row for each permanent total or death claim that is open, in order of id."""
    for claims in chunks(_open_life_claims(connection, as_of), IDS_A_QUERY):
        policies = registered(connection, {claim.policy_id for claim in claims})
        employer_types = {policy.policy_id: policy.employer_type for policy in policies}
        awards = _awards_in_force(connection, [claim.claim_id for claim in claims], as_of)
        for claim in claims:
            award = awards.get(claim.claim_id)
            if award is None:
                yield _without_award(claim)
                continue
            age = as_of.year - award.birth_year
            if basis is None:
                table = annuities.table_for(claim.claim_kind, employer_types[claim.policy_id], award.disease)
                factor = annuities.ohio_factor(table, age, award.frequency)
            else:
                factor = annuities.factor(basis.mortality, basis.interest, age, award.frequency)
            if whole_factors and factor is not None:
                factor = rounded(factor, 0)
            yield _valued(claim, award, age, factor)


def _open_life_claims(connection: Connection, as_of: date) -> list[_LifeClaim]:
    claim = views.claims.c
    movement = views.movements.c
    query = (
        select(claim.claim_id, claim.policy_id, claim.kind, total(movement.outstanding_indemnity))
        .join(views.movements, movement.claim_id == claim.claim_id)
        .where(one_of(claim.kind, ("permanent_total", "death")), movement.day <= as_of, movement.known_from <= as_of)
        .group_by(claim.claim_id)
        .having(total(movement.status) == STATUS_CODES["open"])
        .order_by(claim.claim_id)
    )
    return [
        _LifeClaim(claim_id, policy_id, claim_kind, indemnity_reserve)
        for claim_id, policy_id, claim_kind, indemnity_reserve in connection.execute(query)
    ]


def _awards_in_force(connection: Connection, claim_ids: list[str], as_of: date) -> dict[str, BenefitAwarded]:
    """Each claim's latest award to have taken effect, if it has one."""
    in_force = {}
    for claim_id, events, _ in entries.read_streams(connection, "claim", claim_ids).by_key():
        awards = [fact for fact in latest_facts(events) if isinstance(fact, BenefitAwarded)]
        if effective := [award for award in awards if award.effective_on <= as_of]:
            in_force[claim_id] = max(effective, key=lambda award: award.effective_on)
    return in_force


def _without_award(claim: _LifeClaim) -> LifeBenefit:
    return LifeBenefit(
        claim_id=claim.claim_id,
        policy_id=claim.policy_id,
        kind=claim.claim_kind,
        age=None,
        benefit=None,
        frequency=None,
        factor=None,
        present_value=None,
        case_reserve=dollars(claim.indemnity_reserve),
        difference=None,
        problem=Notice(Code.BENEFIT_NOT_AWARDED, "No benefit.awarded"),
    )


def _valued(claim: _LifeClaim, award: BenefitAwarded, age: int, factor: Decimal | None) -> LifeBenefit:
    present_value = None
    problem = None
    if factor is None:
        problem = Notice(Code.AGE_NOT_IN_TABLE, f"The table has no age {age}")
    else:
        present_value = half_up(Fraction(factor) * cents(award.amount))
    return LifeBenefit(
        claim_id=claim.claim_id,
        policy_id=claim.policy_id,
        kind=claim.claim_kind,
        age=age,
        benefit=award.amount,
        frequency=award.frequency,
        factor=factor,
        present_value=dollars(present_value),
        case_reserve=dollars(claim.indemnity_reserve),
        difference=dollars(difference(present_value, claim.indemnity_reserve)),
        problem=problem,
    )


# What deductible employers will owe


@dataclass(frozen=True)
class Reimbursement:
    """What the employers with a deductible in one policy year have been billed, and will owe in the end.

    `projected` is at ultimate and within the stop-loss, and `above_stop_loss` is what the fund bears for that.
    """

    policy_year: int
    policies: int
    billed: Decimal
    owed_on_paid: Decimal
    owed_on_incurred: Decimal
    projected: Decimal
    still_to_bill: Decimal
    above_stop_loss: Decimal


@dataclass
class _YearTotals:
    """A `Reimbursement` in cents, while its policies are added up."""

    policies: int = 0
    billed: Cents = 0
    owed_on_paid: Cents = 0
    owed_on_incurred: Cents = 0
    projected: Cents = 0
    still_to_bill: Cents = 0
    above_stop_loss: Cents = 0

    def add(self, account: YearAccount, billed_here: Cents, projection: ProjectedDeductible) -> None:
        self.policies += 1
        self.billed += billed_here + account.carried_over
        self.owed_on_paid += account.owed()
        self.owed_on_incurred += projection.owed_on_incurred
        self.projected += projection.at_ultimate
        self.still_to_bill += max(projection.at_ultimate - account.carried_over, 0) - billed_here
        self.above_stop_loss += projection.above_stop_loss

    def in_dollars(self, policy_year: int) -> Reimbursement:
        return Reimbursement(
            policy_year=policy_year,
            policies=self.policies,
            billed=dollars(self.billed),
            owed_on_paid=dollars(self.owed_on_paid),
            owed_on_incurred=dollars(self.owed_on_incurred),
            projected=dollars(self.projected),
            still_to_bill=dollars(self.still_to_bill),
            above_stop_loss=dollars(self.above_stop_loss),
        )


class _BookDevelopment:
    """The development of each employer type's policy years. A triangle is read when it is first needed."""

    def __init__(self, connection: Connection, as_of: date, assumptions: Assumptions) -> None:
        self._connection = connection
        self._as_of = as_of
        self._assumptions = assumptions
        self._analyses: dict[str, Analysis] = {}

    def growth(self, employer_type: str, policy_year: int) -> Growth:
        if employer_type not in self._analyses:
            segment = Segment.of({"period": "policy-year", "employer_type": employer_type})
            triangle = read_triangle(self._connection, self._as_of, segment, "counts")
            self._analyses[employer_type] = Analysis(triangle, self._assumptions)
        calendar = Calendar(self._as_of, start_month=policy_year_start(policy_year, employer_type).month)
        return growth_from(self._analyses[employer_type], calendar.age(policy_year, self._as_of))

    def warnings(self) -> list[Notice]:
        return [warning for analysis in self._analyses.values() for warning in analysis.warnings]


def reimbursements(
    connection: Connection, as_of: date, assumptions: Assumptions, policy_id: str | None
) -> tuple[list[Reimbursement], list[Notice]]:
    """A row for each policy year that has begun, of one policy or of all that have elected, and the warnings."""
    development = _BookDevelopment(connection, as_of, assumptions)
    totals: dict[int, _YearTotals] = defaultdict(_YearTotals)
    unknown = []
    for policy_ids in chunks(_policy_ids(connection, policy_id), IDS_A_QUERY):
        claims = _incurred_claims(connection, as_of, policy_ids)
        for owing_policy_id, position in deductibles(connection, policy_ids, as_of, invoiced_by=as_of).items():
            if position.policy is None or position.unknown_on(as_of):
                unknown.append(owing_policy_id)
                continue
            employer_type = position.policy.employer_type
            for year in position.years():
                if policy_year_start(year, employer_type) > as_of:
                    continue
                account = position.account(year)
                projection = project_deductible(account, claims, development.growth(employer_type, year))
                billed_here = sum(position.billed.get(year, {}).values())
                totals[year].add(account, billed_here, projection)

    warnings = development.warnings()
    if unknown:
        text = f"The claims of {some_of(unknown)} are unknown on {as_of}, and are left out."
        warnings.append(Notice(Code.HISTORY_STARTS_LATER, text))
    rows = [totals[year].in_dollars(year) for year in sorted(totals)]
    return rows, list(dict.fromkeys(warnings))


def _policy_ids(connection: Connection, policy_id: str | None) -> Sequence[str]:
    if policy_id is None:
        return connection.scalars(select(views.elections.c.policy_id).distinct()).all()
    return [one_policy(connection, policy_id).policy_id]


def _incurred_claims(connection: Connection, as_of: date, policy_ids: list[str]) -> dict[str, IncurredClaim]:
    """Some policies' claims, with their predecessors': an injury after a takeover is the successor's."""
    policy_ids = lineage_of(connection, policy_ids).with_predecessors(policy_ids)
    return {
        claim.claim_id: IncurredClaim(cents(claim.incurred), is_open=claim.status == "open")
        for claim in loss_run(connection, as_of, Selection(policy_ids))
        if claim.incurred is not None
    }

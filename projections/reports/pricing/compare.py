"""Every program that an employer could choose for a year, with what its own past claims would have cost under each."""

from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from typing import Annotated

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.marks import AsProse, AsWord, Label
from compledger.events.notices import Notice, Notices
from compledger.projections.reads.policies import one_policy
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.modifiers import plan_warnings
from compledger.projections.reports.pricing.accounts import Account, accounts_of, problems_of
from compledger.projections.reports.pricing.alternatives import NO_PROGRAM, Alternative, Alternatives
from compledger.projections.reports.pricing.retro import claims_by_year
from compledger.rules.billing.deductible import Election
from compledger.rules.book.membership import Membership
from compledger.rules.dates import policy_year_end
from compledger.rules.money import dollars
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing.exposure import reported_in
from compledger.rules.pricing.retro import RetroClaim
from compledger.rules.words import some_of

# Costs are worked out on this many past policy years, found among the latest `_YEARS_SEARCHED`.
PAST_YEARS = 5
_YEARS_SEARCHED = 11
# No option stands for these programs, so being in one does not make any option less the current one.
_NOT_COMPARED = {"em_cap", "medical_only", "salary_continuation", "safety_council"}

# By policy year, the latest first.
_PastClaims = dict[int, list[RetroClaim]]


@dataclass(frozen=True)
class Option:
    """One program, or a group with a second one, priced for an employer.

    `total` is premium and assessments. Each cost is that plus what a past year's claims would add, or take off.
    """

    option: AsProse[str]
    program: AsWord[str]
    group_id: str | None
    per_claim: Decimal | None
    stop_loss: bool
    current: bool
    available: bool
    reasons: Notices
    deadline: date | None
    em: Decimal | None
    premium: Decimal | None
    total: Annotated[Decimal | None, Label("Premium and assessments")]
    average_cost: Decimal | None = None
    best_year: int | None = None
    best_cost: Decimal | None = None
    worst_year: int | None = None
    worst_cost: Decimal | None = None
    problems: Notices = field(default_factory=list)


def compare(
    connection: Connection, policy_id: str, year: int, as_of: date, group_id: str | None, warnings: list[Notice]
) -> list[Option]:
    """A policy's options: the open ones first, and the cheapest on average first. It might join `group_id`."""
    policy = one_policy(connection, policy_id)
    calculator = EmCalculator(connection, year, as_of)
    [actual] = accounts_of(connection, [calculator.calculation(policy)])
    if actual.plan is None:
        raise MissingFigure(next(iter(actual.calculation.problems)))
    warnings += plan_warnings(actual.plan, year)
    if actual.payroll.estimate_basis:
        warnings.append(actual.payroll.estimate_basis)

    past_claims = _past_claims(connection, actual, as_of, warnings)
    alternatives = Alternatives(connection, calculator, actual, as_of).all(group_id)
    options = [_option(actual, alternative, past_claims) for alternative in alternatives]
    deadlines = {option.deadline for option in options if option.available and option.deadline}
    if passed := sorted(deadline for deadline in deadlines if deadline < as_of):
        text = f"Deadlines have passed ({some_of(passed)}). Options are shown as they stood on them."
        warnings.append(Notice(Code.DEADLINES_PASSED, text))
    return sorted(options, key=_best_first)


def _best_first(option: Option) -> tuple[bool, Decimal]:
    """The order of options. Among the open ones and among the closed, those with no price come last."""
    cost = option.average_cost or option.total
    if cost is None:
        cost = Decimal("Infinity")
    return not option.available, cost


def _past_claims(connection: Connection, actual: Account, as_of: date, warnings: list[Notice]) -> _PastClaims:
    """The claims of the latest policy years that have ended, leaving out a year with neither payroll nor claims."""
    try:
        claims = claims_by_year(connection, [actual.policy], as_of)
    except MissingFigure as missing:
        warnings.append(missing.notice.reworded(f"{missing.notice}."))
        return {}
    employer_type = actual.policy.employer_type
    earlier_years = (actual.policy_year - years_ago for years_ago in range(1, _YEARS_SEARCHED + 1))
    ended_years = (year for year in earlier_years if policy_year_end(year, employer_type) <= as_of)
    active_years = (year for year in ended_years if year in claims or reported_in(actual.reported, year, employer_type))
    years = list(islice(active_years, PAST_YEARS))
    if not years:
        text = "No earlier policy year has payroll or claims, so only premiums are compared."
        warnings.append(Notice(Code.NO_PAST_YEARS, text))
        return {}
    text = (
        f"Costs use the claims of policy years {min(years)} to {max(years)}, as incurred on {as_of}. They are "
        "not developed or scaled to today's payroll, so the latest years are likely to be low."
    )
    warnings.append(Notice(Code.COSTS_NOT_DEVELOPED, text))
    return {year: claims.get(year, []) for year in years}


def _option(actual: Account, alternative: Alternative, past_claims: _PastClaims) -> Option:
    """An alternative with as many of its figures as can be known."""
    option = _unpriced_option(actual, alternative)
    calculation = alternative.calculation
    if calculation is None:
        return option
    if alternative.missing_table:
        return replace(option, problems=[alternative.missing_table])
    priced = actual.price(alternative.choices, calculation.em)
    option = replace(option, problems=list(problems_of(priced, calculation)))
    if not alternative.is_quoted:
        return option
    option = replace(option, em=calculation.em, premium=dollars(priced.premium), total=dollars(priced.total))
    if priced.total is None or not past_claims:
        return option
    try:
        costs = {year: priced.total + alternative.cost_of(claims) for year, claims in past_claims.items()}
    except MissingFigure as missing:
        return replace(option, problems=[missing.notice])
    return _with_costs(option, costs)


def _unpriced_option(actual: Account, alternative: Alternative) -> Option:
    membership = alternative.calculation.inputs.membership if alternative.calculation else None
    election = alternative.choices.election
    return Option(
        option=alternative.title,
        program=alternative.program,
        group_id=membership.shown_id if membership else None,
        per_claim=dollars(election.per_claim) if election else None,
        stop_loss=election is not None and election.stop_loss,
        current=_is_current(actual, alternative, membership),
        available=not alternative.objections,
        reasons=list(alternative.objections),
        deadline=actual.applicant.deadline(alternative.program),
        em=None,
        premium=None,
        total=None,
    )


def _with_costs(option: Option, costs: dict[int, Fraction]) -> Option:
    """An option with its average, best and worst year. Of years that cost the same, the latest is named."""
    best_year = min(costs, key=lambda year: costs[year])
    worst_year = max(costs, key=lambda year: costs[year])
    return replace(
        option,
        average_cost=dollars(sum(costs.values(), Fraction()) / len(costs)),
        best_year=best_year,
        best_cost=dollars(costs[best_year]),
        worst_year=worst_year,
        worst_cost=dollars(costs[worst_year]),
    )


def _is_current(actual: Account, alternative: Alternative, membership: Membership | None) -> bool:
    """Whether an alternative is what the employer has now: the same programs and group, on the same terms."""
    if alternative.calculation is None or membership != actual.calculation.inputs.membership:
        return False
    programs = {alternative.program} - {NO_PROGRAM}
    if membership:
        programs.add(f"group_{membership.program}")
    if programs != set(actual.programs) - _NOT_COMPARED:
        return False
    chosen = actual.benefits().choices
    return alternative.choices.retro == chosen.retro and _is_same_level(alternative.choices.election, chosen.election)


def _is_same_level(election: Election | None, other: Election | None) -> bool:
    """Whether two elections have one deductible and stop-loss, or there is neither."""
    if election is None or other is None:
        return election is other
    return election.per_claim == other.per_claim and election.stop_loss == other.stop_loss

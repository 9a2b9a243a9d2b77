"""Every program that an employer could choose for a year, with what its own past claims would have cost under each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Annotated

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.marks import AsProse, AsWord, Headline, Label
from compledger.events.notices import Notice, Notices
from compledger.projections.reads.policies import one_policy
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.modifiers import plan_warnings
from compledger.projections.reports.pricing.accounts import Account, accounts_of, problems_of
from compledger.projections.reports.pricing.alternatives import NO_PROGRAM, Alternative, Alternatives
from compledger.projections.reports.pricing.cautions import (
    overdue_warning,
    published_em_warning,
    reached_stop_loss,
    takeover_warning,
)
from compledger.projections.reports.pricing.claim_history import claim_history
from compledger.projections.reports.pricing.group_history import group_history
from compledger.rules.billing.deductible import Election
from compledger.rules.book.membership import Membership
from compledger.rules.money import dollars
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing.loss_sharing import LimitedBy
from compledger.rules.pricing.past_years import History, mean
from compledger.rules.words import some_of

# No option stands for these programs, so being in one does not make any option less the current one.
_NOT_COMPARED = {"em_cap", "medical_only", "salary_continuation", "safety_council"}
_UNKNOWN_COST = Decimal("Infinity")


@dataclass(frozen=True)
class Option:
    """One program, or some that combine, priced for an employer.

    `total` is premium and assessments. Each cost is that plus what a past year's claims would add, or take off.
    `worst_cost` is only the worst of those past years. `maximum_cost` is the most that any claims could make it: where
    it is None, `limited_by` says whether there is `no_limit` or the limit is `unknown`.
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
    average_cost: Headline[Decimal | None] = None
    best_year: int | None = None
    best_cost: Annotated[Decimal | None, Label("Cost in best past year")] = None
    worst_year: int | None = None
    worst_cost: Headline[Annotated[Decimal | None, Label("Cost in worst past year")]] = None
    problems: Notices = field(default_factory=list)
    maximum_cost: Headline[Annotated[Decimal | None, Label("Most it could cost")]] = None
    limited_by: AsWord[LimitedBy] = "unknown"
    # Every program in the option, by its name in a plan.
    programs: list[str] = field(default_factory=list)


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

    own_history = claim_history(connection, actual, as_of, warnings)

    def history_for(alternative: Alternative) -> History:
        if alternative.fellows is None:
            return own_history
        return group_history(connection, actual, alternative.fellows(), as_of, warnings)

    alternatives = Alternatives(connection, calculator, actual, as_of).all(group_id)
    options = [_option(actual, alternative, history_for) for alternative in alternatives]
    deadlines = {option.deadline for option in options if option.available and option.deadline}
    if passed := sorted(deadline for deadline in deadlines if deadline < as_of):
        text = f"Deadlines have passed ({some_of(passed)}). Options are shown as they stood on them."
        warnings.append(Notice(Code.DEADLINES_PASSED, text))
    if takeover := takeover_warning(connection, actual, as_of):
        warnings.append(takeover)
    if published := published_em_warning(connection, actual):
        warnings.append(published)
    if overdue := overdue_warning(connection, actual, as_of):
        warnings.append(overdue)
    options.sort(key=_best_first)
    if reached := reached_stop_loss(connection, actual, as_of):
        warnings.append(reached.warning)
        return _behind_the_stop_loss(options, reached.election)
    return options


def _behind_the_stop_loss(options: list[Option], reached: Election) -> list[Option]:
    """The options in order, with none ahead of the stop-loss that could cost more than it can.

    An average of a few years holds too little of the bad luck that a stop-loss is bought for.
    """
    kept = _keeping_the_stop_loss(options, reached)
    if kept is None or kept.maximum_cost is None:
        return options
    place = options.index(kept)
    no_worse = [option for option in options[:place] if _or_last(option.maximum_cost) <= kept.maximum_cost]
    worse = [option for option in options[:place] if option not in no_worse]
    return [*no_worse, kept, *worse, *options[place + 1 :]]


def _keeping_the_stop_loss(options: list[Option], reached: Election) -> Option | None:
    """The employer's own stop-loss, or else the best on the deductible that reached one. A successor has none yet."""
    limited = [option for option in options if option.available and option.limited_by == "stop_loss"]
    current = [option for option in limited if option.current]
    alike = [option for option in limited if option.per_claim == dollars(reached.per_claim)]
    return next(iter(current or alike), None)


def _best_first(option: Option) -> tuple[bool, Decimal, Decimal, Decimal]:
    """The order of options. One whose claims' cost is unknown comes after the others, however low its premium."""
    cost = option.total if option.limited_by == "premium" else option.average_cost
    return not option.available, _or_last(cost), _or_last(option.maximum_cost), _or_last(option.total)


def _or_last(cost: Decimal | None) -> Decimal:
    return _UNKNOWN_COST if cost is None else cost


def _option(actual: Account, alternative: Alternative, history_for: Callable[[Alternative], History]) -> Option:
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
    if priced.total is None:
        return option
    if alternative.sharing is None:
        option = replace(option, maximum_cost=option.total, limited_by="premium")
        history = history_for(alternative)
        nothing_added = {year.policy_year: Fraction() for year in history.ended or history.years}
        return _with_costs(option, priced.total, nothing_added)
    try:
        sharing = alternative.sharing()
        ceiling = sharing.ceiling()
        option = replace(option, limited_by=ceiling.limited_by)
        if ceiling.amount is not None:
            highest_total = _highest_total(actual, alternative, priced.total)
            option = replace(option, maximum_cost=dollars(highest_total + ceiling.amount))
        return _with_costs(option, priced.total, history_for(alternative).costs(sharing))
    except MissingFigure as missing:
        return replace(option, problems=[missing.notice])


def _highest_total(actual: Account, alternative: Alternative, total: Fraction) -> Fraction:
    """The most that the policy year itself could charge. Retro's bills take it to have charged on their own EM."""
    if alternative.billed_on is None:
        return total
    as_billed = actual.price(alternative.choices, alternative.billed_on().em).total
    assert as_billed is not None
    return max(total, as_billed)


def _unpriced_option(actual: Account, alternative: Alternative) -> Option:
    membership = alternative.calculation.inputs.membership if alternative.calculation else None
    election = alternative.choices.election
    programs = _programs_of(alternative, membership)
    return Option(
        option=alternative.title,
        program=alternative.program,
        group_id=membership.shown_id if membership else None,
        per_claim=dollars(election.per_claim) if election else None,
        stop_loss=election is not None and election.stop_loss,
        current=_is_current(actual, alternative, membership, programs),
        available=not alternative.objections,
        reasons=list(alternative.objections),
        deadline=actual.applicant.deadline(alternative.program),
        em=None,
        premium=None,
        total=None,
        programs=programs,
    )


def _with_costs(option: Option, total: Fraction, added: dict[int, Fraction]) -> Option:
    """An option with its average, best and worst year. Of years that add the same to the total, the latest is named."""
    if not added:
        return option
    best_year = min(added, key=lambda year: added[year])
    worst_year = max(added, key=lambda year: added[year])
    return replace(
        option,
        average_cost=dollars(total + mean(added)),
        best_year=best_year,
        best_cost=dollars(total + added[best_year]),
        worst_year=worst_year,
        worst_cost=dollars(total + added[worst_year]),
    )


def _programs_of(alternative: Alternative, membership: Membership | None) -> list[str]:
    programs = {alternative.program, *alternative.beside} - {NO_PROGRAM}
    if membership:
        programs.add(f"group_{membership.program}")
    return sorted(programs)


def _is_current(actual: Account, alternative: Alternative, membership: Membership | None, programs: list[str]) -> bool:
    """Whether an alternative is what the employer has now: the same programs and group, on the same terms."""
    if alternative.calculation is None or membership != actual.calculation.inputs.membership:
        return False
    if set(programs) != set(actual.programs) - _NOT_COMPARED:
        return False
    chosen = actual.benefits().choices
    return alternative.choices.retro == chosen.retro and _is_same_terms(alternative.choices.election, chosen.election)


def _is_same_terms(election: Election | None, other: Election | None) -> bool:
    """Whether two elections have the same terms, or there is neither."""
    if election is None or other is None:
        return election is other
    return election.has_terms_of(other)

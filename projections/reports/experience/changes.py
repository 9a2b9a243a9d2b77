"""Why a policy's modifier differs between two dates, or from the year before's."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Annotated

from sqlalchemy import Connection

from compledger.events.marks import AsProse, AsWord, Detail, Label
from compledger.events.notices import Notice, Notices
from compledger.projections.reads.policies import one_policy, published_em
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.modifiers import modifier
from compledger.rules.experience.attribution import Basis, Cause, Effect, effects
from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.experience.losses import Loss
from compledger.rules.money import dollars, rounded


@dataclass(frozen=True)
class ChangePart:
    """One cause of a change in a modifier, and its effect in hundredths."""

    cause: AsWord[Cause]
    claim_id: Detail[str | None]
    description: Annotated[AsProse[str], Label("What happened")]
    points: Decimal


@dataclass(frozen=True)
class Change:
    """The change between two of a policy's modifiers.

    The points of the parts add up to `change` in hundredths. If either EM is incomplete, there are no parts.
    """

    policy_id: str
    name: str
    from_year: int
    from_date: date
    from_em: Decimal | None
    policy_year: int
    as_of: date
    em: Decimal | None
    change: Decimal | None
    parts: list[ChangePart]
    problems: Notices
    warnings: Notices


def change(connection: Connection, policy_id: str, year: int, as_of: date, since: date | None) -> Change:
    """A year's change since a date or, without one, from the year before's EM: the published one, if there is one."""
    policy = one_policy(connection, policy_id)
    from_year = year - 1 if since is None else year
    from_date = since or as_of
    old = EmCalculator(connection, from_year, from_date).calculation(policy)
    new = EmCalculator(connection, year, as_of).calculation(policy)
    from_em = old.em
    if since is None:
        from_em = published_em(connection, policy_id, from_year) or old.em

    difference = None
    parts: list[ChangePart] = []
    if from_em is not None and old.em is not None and new.em is not None:
        difference = rounded(Fraction(new.em) - Fraction(from_em), 2)
        if from_em != old.em:
            description = f"{from_em} was published for {from_year}, and the ledger's events give {old.em}"
            parts.append(_part("published", description, Fraction(old.em) - Fraction(from_em)))
        parts += _parts(old, new)
        explained = sum((Fraction(part.points) for part in parts), Fraction()) / 100
        if rest := Fraction(difference) - explained:
            parts.append(_part("rounding", "Each EM is rounded to two decimals", rest))
    return Change(
        policy_id=policy_id,
        name=policy.name,
        from_year=from_year,
        from_date=from_date,
        from_em=from_em,
        policy_year=year,
        as_of=as_of,
        em=new.em,
        change=difference,
        parts=parts,
        problems=[*_why_incomplete(old), *_why_incomplete(new)],
        warnings=modifier(new).warnings,
    )


def _why_incomplete(calculation: EmCalculation) -> list[Notice]:
    if calculation.em is not None:
        return []
    which = f"The {calculation.inputs.policy_year} EM as of {calculation.inputs.period.as_of}"
    return [problem.reworded(f"{which} is incomplete: {problem}") for problem in calculation.problems]


def _part(cause: Cause, description: str, amount: Fraction, claim_id: str | None = None) -> ChangePart:
    return ChangePart(cause, claim_id, description, points=rounded(amount * 100, 2))


def _basis(calculation: EmCalculation) -> Basis:
    inputs = calculation.inputs
    assert inputs.plan is not None
    return Basis(
        plan=inputs.plan,
        payroll=inputs.experience.payroll,
        losses=inputs.losses,
        fellows=calculation.fellows,
        break_even_factor=calculation.rating.break_even_factor,
    )


def _parts(old: EmCalculation, new: EmCalculation) -> Iterator[ChangePart]:
    for effect in effects(_basis(old), _basis(new)):
        if loss := effect.after or effect.before:
            yield _part(effect.cause, _claim_text(effect, loss, old, new), effect.amount, loss.claim_id)
        else:
            texts = (_input_text(cause, old, new) for cause in (effect.cause, *effect.other_causes))
            yield _part(effect.cause, "; and with it: ".join(texts), effect.amount)
    if adjustment_change := _adjustment(new) - _adjustment(old):
        is_by_one_claim = old.rating.is_by_one_claim or new.rating.is_by_one_claim
        description = f"Before, {_adjustment_text(old)}. After, {_adjustment_text(new)}"
        yield _part("one_claim" if is_by_one_claim else "cap", description, adjustment_change)


def _adjustment(calculation: EmCalculation) -> Fraction:
    """What the cap or the One Claim Program adds to a modifier: nothing, or less."""
    if calculation.group:
        return Fraction()
    exact = calculation.own.exact
    assert exact is not None
    return calculation.unrounded(exact) - exact


def _adjustment_text(calculation: EmCalculation) -> str:
    if not _adjustment(calculation):
        return "the cap did not bind"
    adjustment = "One Claim Program" if calculation.rating.is_by_one_claim else "cap"
    return f"the {adjustment} held it at {calculation.em}"


def _input_text(cause: Cause, old: EmCalculation, new: EmCalculation) -> str:
    if cause == "payroll":
        return _payroll_text(old, new)
    if cause == "tables":
        return f"The tables are those of {_basis(new).plan.name}, not {_basis(old).plan.name}"
    return _group_text(old, new)


def _payroll_text(old: EmCalculation, new: EmCalculation) -> str:
    before = dollars(old.inputs.experience.total_payroll)
    after = dollars(new.inputs.experience.total_payroll)
    if before == after:
        return f"The period's payroll of {after:,} is divided differently among classes"
    return f"The period's payroll went from {before:,} to {after:,}"


def _group_text(old: EmCalculation, new: EmCalculation) -> str:
    if old.group and new.group and old.group.group_id == new.group.group_id:
        text = f"The payroll and claims of group {new.group.shown_id}'s other members"
        factor_before = old.rating.break_even_factor
        factor_after = new.rating.break_even_factor
        if factor_before != factor_after:
            text += f", and its break-even factor going from {factor_before} to {factor_after}"
        return text
    moves = []
    if old.group:
        moves.append(f"left group {old.group.shown_id}")
    if new.group:
        moves.append(f"joined group {new.group.shown_id}")
    return f"The policy {' and '.join(moves)}"


def _claim_text(effect: Effect, loss: Loss, old: EmCalculation, new: EmCalculation) -> str:
    if effect.before and effect.after:
        what_happened = _how_it_changed(effect.before, effect.after)
    else:
        what_happened = f"{_how_it_came_or_went(effect, loss, old, new)}, at {dollars(loss.incurred):,}"
    text = f"Claim {loss.claim_id}, injured {loss.injury_date}, {what_happened}"
    limit = new.applied.claim_limit_by_size
    largest = max(value.incurred for value in (effect.before, effect.after) if value)
    if limit is not None and largest > limit:
        text += f" (a claim counts for at most {dollars(limit):,})"
    return text


def _how_it_changed(before: Loss, after: Loss) -> str:
    if before.incurred != after.incurred:
        return f"went from {dollars(before.incurred):,} to {dollars(after.incurred):,}"
    if before.claim_kind != after.claim_kind:
        return "is of another kind"
    return "belongs to another accident"


def _how_it_came_or_went(effect: Effect, loss: Loss, old: EmCalculation, new: EmCalculation) -> str:
    """Why a claim is in only one of the two modifiers."""
    came = effect.after is not None
    without_it = old if came else new
    period = without_it.inputs.period
    if not period.first_day <= loss.injury_date <= period.last_day:
        return "entered the period" if came else "left the period"
    is_of_predecessor = loss.policy_id != new.inputs.policy.policy_id
    if is_of_predecessor and old.inputs.predecessors != new.inputs.predecessors:
        return f"came with policy {loss.policy_id}" if came else f"was policy {loss.policy_id}'s"
    return "was reported" if came else "was not yet reported"

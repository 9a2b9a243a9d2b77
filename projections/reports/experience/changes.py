"""Why a policy's modifier differs between two dates, or from the year before's."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

from sqlalchemy import Connection

from compledger.projections.reads import experience as inputs
from compledger.projections.reports.experience.modifiers import Rater, Working, modifier
from compledger.rules.experience.attribution import Basis, Cause, Effect, effects
from compledger.rules.experience.modification import Loss
from compledger.rules.money import dollars, rounded


@dataclass(frozen=True)
class ChangePart:
    cause: Cause
    claim_id: str | None
    description: str
    points: Decimal


@dataclass(frozen=True)
class Change:
    """The points of the parts add up to `change` in hundredths. If either EM is incomplete, there are no parts."""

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
    problems: list[str]
    warnings: list[str]


def change(connection: Connection, policy_id: str, year: int, as_of: date, since: date | None) -> Change:
    """Without `since`, from the year before's: the one that was published, if one was."""
    policy = inputs.one_policy(connection, policy_id)
    from_year, from_date = (year - 1, as_of) if since is None else (year, since)
    old, new = (Rater(connection, *when).working(policy) for when in ((from_year, from_date), (year, as_of)))
    published = inputs.last_published(connection, [policy_id], year).get(policy_id) if since is None else None
    start, end = published or old.rating.em, new.rating.em
    problems = [
        f"The {one.policy_year} EM as of {one.period.as_of} is incomplete: {text}"
        for one in (old, new)
        if one.rating.em is None
        for text in modifier(one).problems
    ]
    parts, moved = [], None
    if start is not None and end is not None and old.rating.em is not None:
        moved = rounded(Fraction(end) - Fraction(start), 2)
        if start != old.rating.em:
            text = f"{start} was published for {from_year}, and the ledger's events give {old.rating.em}"
            parts.append(_part("published", text, Fraction(old.rating.em) - Fraction(start)))
        parts += _parts(old, new)
        if rest := Fraction(moved) - sum((Fraction(part.points) for part in parts), Fraction()) / 100:
            parts.append(_part("rounding", "Each EM is rounded to two decimals", rest))
    warnings = modifier(new).warnings
    return Change(
        policy_id, policy.name, from_year, from_date, start, year, as_of, end, moved, parts, problems, warnings
    )


def _part(cause: Cause, description: str, amount: Fraction, claim_id: str | None = None) -> ChangePart:
    return ChangePart(cause, claim_id, description, rounded(amount * 100, 2))


def _basis(working: Working) -> Basis:
    assert working.plan is not None
    return Basis(working.plan, *working.experience, working.fellows, working.rating.break_even_factor)


def _capped_off(working: Working) -> Fraction:
    exact = working.applied.exact
    assert exact is not None
    return Fraction() if working.group else working.unrounded(exact) - exact


def _parts(old: Working, new: Working) -> Iterator[ChangePart]:
    for effect in effects(_basis(old), _basis(new)):
        if loss := effect.after or effect.before:
            yield _part(effect.causes[0], _claim_text(effect, loss, old, new), effect.amount, loss.claim_id)
        else:
            text = "; and with it: ".join(_input_text(cause, old, new) for cause in effect.causes)
            yield _part(effect.causes[0], text, effect.amount)
    if capped := _capped_off(new) - _capped_off(old):
        cause: Cause = "one_claim" if _in_one_claim(old) or _in_one_claim(new) else "cap"
        yield _part(cause, f"Before, {_held(old)}. After, {_held(new)}", capped)


def _in_one_claim(working: Working) -> bool:
    return working.rating.em == working.rating.one_claim_em


def _held(working: Working) -> str:
    if not _capped_off(working):
        return "the cap did not bind"
    return f"the {'One Claim Program' if _in_one_claim(working) else 'cap'} held it at {working.rating.em}"


def _input_text(cause: Cause, old: Working, new: Working) -> str:
    if cause == "payroll":
        was, now = (dollars(sum(one.experience.payroll.values(), Fraction())) for one in (old, new))
        if was == now:
            return f"The period's payroll of {now:,} is divided differently among classes"
        return f"The period's payroll went from {was:,} to {now:,}"
    if cause == "tables":
        return f"The tables are those of {_basis(new).plan.name}, not {_basis(old).plan.name}"
    left = old.group
    joined = new.group
    if left is None or joined is None or left.group_id != joined.group_id:
        moves = [f"{verb} group {group.shown_id}" for verb, group in (("left", left), ("joined", joined)) if group]
        return f"The policy {' and '.join(moves)}"
    before, after = old.rating.break_even_factor, new.rating.break_even_factor
    factor = "" if before == after else f", and its break-even factor going from {before} to {after}"
    return f"The payroll and claims of group {joined.shown_id}'s other members{factor}"


def _claim_text(effect: Effect, loss: Loss, old: Working, new: Working) -> str:
    before, after, row = effect.before, effect.after, new.applied.row
    if before and after:
        moved = f"went from {dollars(before.incurred):,} to {dollars(after.incurred):,}"
        other_way = "belongs to another accident" if before.kind == after.kind else "is of another kind"
        text = moved if before.incurred != after.incurred else other_way
    else:
        other = (old if after else new).period
        in_both = other.first_day <= loss.injury_date <= other.last_day
        verb = ("was reported" if after else "was not yet reported") if in_both else "entered" if after else "left"
        if in_both and loss.policy_id != new.policy.policy_id and old.predecessors != new.predecessors:
            verb = f"came with policy {loss.policy_id}" if after else f"was policy {loss.policy_id}'s"
        text = f"{verb}{'' if in_both else ' the period'}, at {dollars(loss.incurred):,}"
    limit = ""
    if row and max(one.incurred for one in (before, after) if one) > row.max_claim_cents:
        limit = f" (a claim counts for at most {dollars(row.max_claim_cents):,})"
    return f"Claim {loss.claim_id}, injured {loss.injury_date}, {text}{limit}"

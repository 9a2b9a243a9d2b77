"""One policy's modifier with all of its working, so that a person can follow it with a calculator."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

from sqlalchemy import Connection

from compledger.projections.reads import experience as inputs
from compledger.projections.reports.experience.modifiers import Modifier, Rater, Working, modifier
from compledger.projections.reports.experience.what_if import WhatIf, suppose
from compledger.projections.reports.experience.worksheet_steps import steps
from compledger.projections.reports.pricing.premiums import PremiumSheet, accounts_of
from compledger.rules.book.payroll import payroll_by_class
from compledger.rules.experience import modification as rule
from compledger.rules.experience.modification import Loss, Modification
from compledger.rules.money import dollars, rounded
from compledger.rules.pricing.exposure import latest_base_premium
from compledger.rules.steps import Step


@dataclass(frozen=True)
class PayrollLine:
    year: int
    class_code: str
    description: str | None
    industry_group: int | None
    carried_on: bool
    payroll: Decimal
    expected_loss_rate: Decimal | None
    expected_losses: Decimal | None


@dataclass(frozen=True)
class ClaimLine:
    """`points` is what the claim adds to the modifier before rounding, in hundredths. `cost` is a year of that."""

    claim_id: str
    injury_date: date
    accident_id: str | None
    incurred: Decimal
    limited: Decimal | None
    group_limited: Decimal | None
    points: Decimal | None
    cost: Decimal | None


@dataclass(frozen=True)
class Worksheet(Modifier):
    """`what_if` lists what was supposed, if anything, and `actual_em` is the modifier with nothing supposed."""

    employer_type: str
    period_start: date
    period_end: date
    survey_date: date
    valued_on: date
    max_claim_value: Decimal | None
    limited_loss_ratio: Decimal | None
    cap: Decimal | None
    published_em: Decimal | None
    minimum_em: Decimal | None
    controllable_em: Decimal | None
    controllable_cost: Decimal | None
    base_premium: Decimal | None
    cost_basis: str | None
    what_if: list[str]
    actual_em: Decimal | None
    payroll: list[PayrollLine]
    claims: list[ClaimLine]
    steps: list[Step]
    formula: str | None
    premium: PremiumSheet


def worksheet(
    connection: Connection, policy_id: str, policy_year: int, as_of: date, what_if: WhatIf | None = None
) -> Worksheet:
    policy, rater = inputs.one_policy(connection, policy_id), Rater(connection, policy_year, as_of)
    actual = rater.working(policy)
    working, supposed = suppose(connection, rater, actual, what_if) if what_if else (actual, [])
    period, own, em, minimum = working.period, working.own, working.rating.em, _minimum_em(working)
    [account] = accounts_of(connection, [working])
    latest = account.reported or (working.payroll if working.predecessors else [])
    premium, basis = latest_base_premium(working.plan, latest) if working.plan else (None, None)
    split_limit = working.plan.parameters.max_claim_value if working.plan and own.split else None
    controllable = None if em is None or minimum is None else Fraction(em) - Fraction(minimum)
    return Worksheet(
        **vars(modifier(working)),
        employer_type=policy.employer_type,
        period_start=period.first_day,
        period_end=period.last_day,
        survey_date=period.survey_date,
        valued_on=max(period.valued_on, policy.known_from),
        max_claim_value=dollars(own.row.max_claim_cents) if own.row else split_limit,
        limited_loss_ratio=own.ratio,
        cap=working.rating.cap,
        published_em=inputs.last_published(connection, [policy_id], policy_year + 1).get(policy_id),
        minimum_em=minimum,
        controllable_em=None if controllable is None else rounded(controllable, 2),
        controllable_cost=None if controllable is None or premium is None else dollars(controllable * premium),
        base_premium=dollars(premium),
        cost_basis=basis,
        what_if=supposed,
        actual_em=actual.rating.em,
        payroll=list(_payroll_lines(working)),
        claims=list(_claim_lines(working, premium)),
        steps=list(steps(working, working.plan)) if working.plan else [],
        formula=working.plan.parameters.formula if working.plan else None,
        premium=account.sheet(),
    )


def _payroll_lines(working: Working) -> Iterator[PayrollLine]:
    period, plan = working.period, working.plan
    for first, last in period.years():
        for carried, stretches in ((False, working.payroll), (True, period.carried(working.payroll))):
            for code, amount in sorted(payroll_by_class(stretches, first, last).items()):
                row = plan.class_rows.get(code) if plan else None
                expected = rule.expected_losses(plan, {code: amount}).by_industry if plan else {}
                yield PayrollLine(
                    year=first.year,
                    class_code=code,
                    description=row.description if row else None,
                    industry_group=row.industry_group if row else None,
                    carried_on=carried,
                    payroll=dollars(amount),
                    expected_loss_rate=row.expected_loss_rate if row else None,
                    expected_losses=dollars(next(iter(expected.values()), None)),
                )


def _minimum_em(working: Working) -> Decimal | None:
    plan, applied = working.plan, working.applied
    if plan is None or applied.exact is None:
        return None
    return working.charged(applied.without(applied.counted(plan, working.losses)))


def _claim_lines(working: Working, base_premium: Fraction | None) -> Iterator[ClaimLine]:
    plan, applied, group = working.plan, working.applied, working.group
    accidents: dict[str | None, list[Loss]] = {}
    for loss in working.losses:
        accidents.setdefault(loss.accident_id, []).append(loss)

    def limited(loss: Loss, rated: Modification | None) -> Decimal | None:
        return dollars(rated.limited(plan, [loss._replace(accident_id=None)])) if rated and plan else None

    def effect(loss: Loss) -> tuple[Decimal | None, Decimal | None]:
        if plan is None or working.rating.em is None:
            return None, None
        together = [loss] if loss.accident_id is None else accidents[loss.accident_id]
        own = applied.counted(plan, together) - applied.counted(plan, [one for one in together if one is not loss])
        added = with_all - working.unrounded(applied.without(own))
        return rounded(added * 100, 2), None if base_premium is None else dollars(added * base_premium)

    with_all = Fraction() if applied.exact is None else working.unrounded(applied.exact)
    for loss in sorted(working.losses, key=lambda loss: (loss.injury_date, loss.claim_id)):
        limits = limited(loss, working.own), limited(loss, group.modification if group else None)
        yield ClaimLine(
            loss.claim_id, loss.injury_date, loss.accident_id, dollars(loss.incurred), *limits, *effect(loss)
        )

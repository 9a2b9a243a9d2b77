"""One policy's modifier with all of its working, so that a person can follow it with a calculator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import partial

from sqlalchemy import Connection

from compledger.projections import experience as inputs
from compledger.projections.modifiers import Modifier, Rater, Working, modifier
from compledger.projections.what_if import WhatIf, suppose
from compledger.rules import experience as rule
from compledger.rules.dates import ALWAYS, NEVER
from compledger.rules.experience import Loss, Modification
from compledger.rules.money import dollars, rounded
from compledger.rules.payroll import payroll_by_class
from compledger.rules.plan import Plan
from compledger.rules.premium import latest_base_premium
from compledger.rules.words import counted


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
class Step:
    step: str
    working: str
    result: Decimal | None
    rule: str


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


def worksheet(
    connection: Connection, policy_id: str, policy_year: int, as_of: date, what_if: WhatIf | None = None
) -> Worksheet:
    policy, rater = inputs.one_policy(connection, policy_id), Rater(connection, policy_year, as_of)
    actual = rater.working(policy)
    working, supposed = suppose(connection, rater, actual, what_if) if what_if else (actual, [])
    period, own, em, minimum = working.period, working.own, working.rating.em, _minimum_em(working)
    reported = inputs.stretches_by_policy(inputs.payroll_rows(connection, [policy_id], as_of, ALWAYS, NEVER))
    premium, basis = latest_base_premium(working.plan, reported[policy_id]) if working.plan else (None, None)
    controllable = None if em is None or minimum is None else Fraction(em) - Fraction(minimum)
    return Worksheet(
        **vars(modifier(working)),
        employer_type=policy.employer_type,
        period_start=period.first_day,
        period_end=period.last_day,
        survey_date=period.survey_date,
        valued_on=max(period.valued_on, policy.known_from),
        max_claim_value=dollars(own.row.max_claim_cents) if own.row else None,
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
        steps=list(_steps(working, working.plan)) if working.plan else [],
    )


def _payroll_lines(working: Working) -> Iterator[PayrollLine]:
    period, plan = working.period, working.plan
    for year in range(period.first_day.year, period.last_day.year + 1):
        for carried, stretches in ((False, working.payroll), (True, period.carried(working.payroll))):
            for code, amount in sorted(payroll_by_class(stretches, date(year, 1, 1), date(year, 12, 31)).items()):
                row = plan.class_rows.get(code) if plan else None
                expected = rule.expected_losses(plan, {code: amount}).by_industry if plan else {}
                yield PayrollLine(
                    year=year,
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
        return dollars(rule.limited_loss(loss, rated.row.max_claim_cents)) if rated and rated.row else None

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


def _steps(working: Working, plan: Plan) -> Iterator[Step]:
    group, rating, membership = working.group, working.rating, working.membership
    formula = partial(_formula_steps, plan, working.policy.policy_id)
    yield from formula(working.own, working.losses, "", "each class's payroll x its rate / 100")
    if group:
        payroll = dollars(sum(group.experience.payroll.values(), Fraction()))
        source = f"{group.members:,} members of {group.group_id}, with payroll of {payroll:,}"
        yield from formula(group.modification, group.experience.losses, "Group ", source)
        if rating.em is not None:
            product = f"{group.modification.em} x the break-even factor {rating.break_even_factor}"
            yield Step("EM", product, rating.em, plan.references.get("break_even", ""))
    elif rating.em is not None:
        terms, last_year = plan.parameters, working.policy_year - 1
        if rating.cap is not None:
            why = f"the lower of {working.own.em} and the cap, {terms.cap_multiple} x {working.last_published}"
            why += f" (published for {last_year}) = {rating.cap}"
        elif working.last_published is None:
            why = f"the individual EM; no cap, as none was published for {last_year}"
        else:
            why = f"the individual EM; the cap applies only from {terms.cap_threshold}"
        if membership:
            why += f". Retro group {membership.group_id} does not change it"
        yield Step("EM", why, rating.em, plan.references.get("cap_multiple", ""))


def _formula_steps(
    plan: Plan, ours: str, rated: Modification, losses: Sequence[Loss], whose: str, source: str
) -> Iterator[Step]:
    def step(name: str, working: str, result: Decimal | None, reference: str) -> Step:
        return Step(
            whose + (name[0].lower() + name[1:] if whose and name != "EM" else name), working, result, reference
        )

    cite, result_name = plan.references.get, "EM" if whose else "Individual EM"
    expected, row = dollars(rated.expected), rated.row
    yield step("Expected losses (TEL)", source, expected, cite("classes", ""))
    if expected is None:
        return
    if row is None:
        least = plan.credibility[0].expected_losses_from
        yield step(result_name, f"base rated: TEL is below {least:,}", rated.em, "4123-17-03(E)(2)")
        return
    place = f"row {row.credibility_group}, for TEL from {row.expected_losses_from:,}"
    yield step("Credibility (C)", place, row.credibility, cite("credibility", ""))
    yield step("Maximum claim value", place, dollars(row.max_claim_cents), cite("credibility", ""))
    limited_expected, actual = dollars(rated.limited_expected), dollars(rated.limited_losses)
    ratio = (
        f"TEL x {rated.ratio or '?'}, the ratio for row {row.credibility_group}, industry group {rated.industry_group}"
    )
    yield step("Limited expected losses (TLL)", ratio, limited_expected, cite("limited_loss_ratios", ""))
    for (policy_id, accident_id), amount in sorted(rule.accident_totals(losses, row.max_claim_cents).items()):
        if amount > plan.catastrophe:
            # An employer may read this worksheet, so it names no other member.
            accident = f"accident {accident_id} of {ours}" if policy_id == ours else "an accident of another member"
            excess = f"{accident}: {dollars(amount):,} counts as {dollars(plan.catastrophe):,}"
            yield step("Catastrophe limit", excess, dollars(plan.catastrophe - amount), cite("catastrophe_value", ""))
    claims = counted(len(losses), "claim")
    yield step("Limited losses (TML)", f"the sum of {claims}, after the limits", actual, "4123-17-03(E)(1)")
    if rated.exact is not None:
        formula = f"1 + {row.credibility} x ({actual:,} - {limited_expected:,}) / {limited_expected:,}"
        yield step(result_name, f"{formula} = {rounded(rated.exact, 6)}", rated.em, "4123-17-03(C)")

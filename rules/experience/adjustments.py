"""From a modifier to the one that is charged: a group's break-even factor, the cap, or the One Claim Program."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.events.models import ProgramEnrolled
from compledger.rules.book.payroll import Stretch, payroll_by_class
from compledger.rules.book.succession import Succession
from compledger.rules.dates import NEVER
from compledger.rules.experience import modification as rule
from compledger.rules.experience.modification import Loss, Modification, Period
from compledger.rules.money import dollars, rounded
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.eligibility import Applicant, conflicts_of

# 4123-17-71(B), (C)(1) and (D)(4)
ONE_CLAIM_YEARS, _MOST_OTHER_CLAIMS = 4, 3


class OneClaim(NamedTuple):
    """An enrolment, with what stands against it apart from the claims."""

    claim_id: str
    objections: tuple[str, ...]
    denied: Collection[str] = ()
    withdrew_on: date | None = None


class Standing(NamedTuple):
    """What decides a policy's modifier outside a group, beyond its experience. `baseline` is last year's published."""

    baseline: Decimal | None = None
    baseline_of: str | None = None
    no_cap: tuple[str, ...] = ()
    one_claim: OneClaim | None = None


class Rating(NamedTuple):
    """`one_claim_em` is set if the employer qualifies for that program, even if it has withdrawn since."""

    em: Decimal | None
    problems: tuple[str, ...] = ()
    cap: Decimal | None = None
    break_even_factor: Decimal | None = None
    one_claim_em: Decimal | None = None
    one_claim_objections: tuple[str, ...] = ()


class Circumstances(NamedTuple):
    """Of a policy that some condition, program or succession touches. The mappings are by policy."""

    policy_id: str
    applicant: Applicant
    predecessors: Sequence[Succession]
    published: Mapping[str, Decimal]
    payroll: Mapping[str, Sequence[Stretch]]
    losses: Mapping[str, Sequence[Loss]]
    # The years in which it was in an experience group, and its claims that are denied.
    grouped: Collection[int]
    denied: Collection[str]


def standing(given: Circumstances, period: Period) -> Standing:
    applicant = given.applicant
    conditions, year, plan = applicant.conditions, applicant.policy_year, applicant.plan
    no_cap = list(applicant.objections("em_cap"))
    if (left := conditions.left("em_cap", year, applicant.as_of)) and not is_late_opt_out(applicant):
        no_cap.append("the employer opted out" if left.reason == "withdrew" else "the fund removed it")
    no_cap += conflicts_of(plan, "em_cap", conditions.programs(year, applicant.as_of).keys() & {"retro"})
    source = _baseline_source(given, period)
    if source is None:
        no_cap.append("the EM is made from more than one policy's experience (4123-17-03(G)(4), (H)(4))")
    baseline_of = source if source and source in given.published else given.policy_id
    enrolled = conditions.enrolled("one_claim", year)
    return Standing(
        given.published.get(baseline_of),
        None if baseline_of == given.policy_id else baseline_of,
        tuple(no_cap),
        one_claim(given, enrolled) if enrolled else None,
    )


def is_late_opt_out(applicant: Applicant) -> bool:
    """4123-17-03(G)(2), (H)(2)."""
    left, last_day = applicant.conditions.left("em_cap", applicant.policy_year), applicant.plan.parameters.cap_opt_out
    return bool(left and left.reason == "withdrew" and last_day and left.left_on > applicant.on(last_day))


def _baseline_source(given: Circumstances, period: Period) -> str | None:
    """Whose published EM the cap starts from, or None if a combination excludes it (4123-17-03(G)(4), (5))."""

    def payroll(key: str, until: date = NEVER) -> dict[str, Fraction]:
        return payroll_by_class(given.payroll.get(key, ()), period.first_day, min(period.last_day, until))

    used = [one for one in given.predecessors if payroll(one.policy_id) or given.losses.get(one.policy_id)]
    if len(used) != 1:
        return None if used else given.policy_id
    [only] = used
    before = rule.experience(given.applicant.plan, payroll(given.policy_id, only.effective_on), [])
    return only.policy_id if only.debtor_in_possession or before.is_base_rated else None


def one_claim(given: Circumstances, enrolled: ProgramEnrolled) -> OneClaim:
    """4123-17-71(B) to (D), apart from the claims."""
    applicant, claim_id = given.applicant, str(enrolled.claim_id)
    year, conditions = applicant.policy_year, applicant.conditions
    objections = list(applicant.objections("one_claim", enrolled.applied_on))
    earlier = [one for one in conditions.of(ProgramEnrolled) if one.program == "one_claim" and one.policy_year < year]
    firsts: dict[str | None, int] = {}
    for one in sorted([*earlier, enrolled], key=lambda one: one.policy_year):
        firsts.setdefault(one.claim_id, one.policy_year)
    first = firsts.pop(claim_id)
    if first - 1 not in given.grouped:
        objections.append(f"it was not in a group in {first - 1}, when it applied (4123-17-71(C))")
    if sum(one.claim_id == claim_id for one in earlier) >= ONE_CLAIM_YEARS:
        objections.append(f"one claim can be in the program for at most {ONE_CLAIM_YEARS} years (4123-17-71(B))")
    for other, since in firsts.items():
        if 0 < first - since < ONE_CLAIM_YEARS:
            objections.append(f"it designated claim {other} for {since}, too recently (4123-17-71(D)(4), (5))")
    left = conditions.left("one_claim", year, applicant.as_of)
    if left and left.reason == "removed":
        objections.append("the fund removed it (4123-17-71(F))")
    return OneClaim(claim_id, tuple(objections), given.denied, left.left_on if left else None)


def _claim_objections(enrolment: OneClaim, own: Modification, losses: Sequence[Loss]) -> Iterator[str]:
    """4123-17-71(A)(2), (C)(1), (D)(2), (3). A denied claim is not counted."""
    named = [loss for loss in losses if loss.claim_id == enrolment.claim_id]
    others = [loss for loss in losses if loss.claim_id != enrolment.claim_id and loss.claim_id not in enrolment.denied]
    if not named:
        yield f"claim {enrolment.claim_id} is not in its experience period (4123-17-71(B))"
    elif own.row is None or own.limited_expected is None:
        yield "it has no limited expected losses to measure a significant claim by (4123-17-71(A)(2))"
    else:
        expected = f"its limited expected losses, {dollars(own.limited_expected):,}"
        if rule.limited_loss(named[0], own.row.max_claim_cents) <= own.limited_expected:
            yield f"claim {enrolment.claim_id} does not count for more than {expected} (4123-17-71(A)(2))"
        if len(others) > _MOST_OTHER_CLAIMS or any(loss.kind != "medical_only" for loss in others):
            yield f"its other claims must be at most {_MOST_OTHER_CLAIMS}, all medical only (4123-17-71(D)(2))"
        elif sum(max(loss.incurred, 0) for loss in others) >= own.limited_expected:
            yield f"its other claims are not below {expected} (4123-17-71(D)(3))"


def capped(plan: Plan, individual_em: Decimal | None, terms: Standing) -> Rating:
    """4123-17-03(G) and (H): outside a group, a debit modifier rises to at most a multiple of last year's."""
    threshold, multiple = plan.parameters.cap_threshold, plan.parameters.cap_multiple
    if individual_em is None or terms.baseline is None or threshold is None or multiple is None:
        return Rating(individual_em)
    if individual_em < threshold or terms.no_cap:
        return Rating(individual_em)
    cap = rounded(Fraction(multiple) * Fraction(terms.baseline), 2)
    return Rating(min(individual_em, cap), cap=cap)


def alone(plan: Plan, own: Modification, losses: Sequence[Loss], terms: Standing) -> Rating:
    """Outside a group. The One Claim Program's discount applies unless the capped EM is lower (4123-17-71(E))."""
    rating, enrolment = capped(plan, own.em, terms), terms.one_claim
    if enrolment is None or rating.em is None:
        return rating
    if objections := (*enrolment.objections, *_claim_objections(enrolment, own, losses)):
        return rating._replace(one_claim_objections=objections)
    if (discount := plan.parameters.one_claim_discount) is None:
        return Rating(None, (plan.lacks("one_claim_discount"),))
    discounted = min(rating.em, rounded(1 - Fraction(discount), 2))
    return rating._replace(em=rating.em if enrolment.withdrew_on else discounted, one_claim_em=discounted)


def break_even(plan: Plan, group_em: Decimal | None) -> Rating:
    """4123-17-64.1 and 64.2: each member gets the group's modifier times its break-even factor."""
    if not plan.break_even:
        return Rating(None, (f"Plan {plan.name} has no break-even factors (break_even.csv)",))
    if group_em is None:
        return Rating(None)
    factor = plan.break_even_factor(group_em)
    return Rating(rounded(Fraction(group_em) * Fraction(factor), 2), break_even_factor=factor)


def unrounded(exact: Fraction, plan: Plan, terms: Standing, rating: Rating) -> Fraction:
    """A modifier before rounding, to measure what one claim adds. A factor or a program is held as it is."""
    if rating.break_even_factor is not None:
        return exact * Fraction(rating.break_even_factor)
    limits = capped(plan, rounded(exact, 2), terms).cap, rating.em if rating.em == rating.one_claim_em else None
    return min([exact, *(Fraction(limit) for limit in limits if limit is not None)])

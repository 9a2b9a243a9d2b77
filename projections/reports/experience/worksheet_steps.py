"""The steps of a modifier's worksheet, in words, for each formula."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

from compledger.projections.reads.confinement import WHOLE_BOOK, Confinement
from compledger.projections.reports.experience.modifiers import Group, Working
from compledger.rules.experience import modification as rule
from compledger.rules.experience.modification import Loss, Modification
from compledger.rules.experience.split_plans import Split
from compledger.rules.money import dollars, rounded
from compledger.rules.plans.plan import Plan
from compledger.rules.steps import Step, percent
from compledger.rules.words import counted

_Line = tuple[str, str, Decimal | None, str]


def steps(working: Working, plan: Plan) -> Iterator[Step]:
    group, rating = working.group, working.rating
    ours = {working.policy.policy_id, *(one.policy_id for one in working.predecessors)}
    source = "each class's payroll x its rate / 100"
    for one in working.predecessors:
        source += f", with that of {one.policy_id}, succeeded on {one.effective_on}"
    own_lines = _formula(plan, ours, WHOLE_BOOK, working.own, working.losses, "Individual EM", source)
    yield from (Step(*line) for line in own_lines)
    if group:
        yield from _group_steps(plan, ours, group)
        if rating.em is not None:
            product = f"{group.modification.em} x the break-even factor {rating.break_even_factor}"
            yield Step("EM", product, rating.em, plan.references.get("break_even", ""))
    elif rating.em is not None:
        why = _cap(working, plan)
        if working.membership:
            why += f". Retro group {working.membership.shown_id} does not change it"
        if rating.em == rating.one_claim_em and working.standing.one_claim:
            discount, claim_id = percent(plan.required("one_claim_discount")), working.standing.one_claim.claim_id
            yield Step(
                "EM",
                f"the One Claim Program, for claim {claim_id}: the lower of {discount} off base rates and {why}",
                rating.em,
                "4123-17-71(E)",
            )
        else:
            yield Step("EM", why, rating.em, plan.references.get("cap_multiple", ""))


def _group_steps(plan: Plan, ours: set[str], group: Group) -> Iterator[Step]:
    if not group.confinement.sees_pool(group.group_id):
        yield Step("Group EM", "that of another sponsor's group, whose working is not shown", group.modification.em, "")
        return
    payroll = dollars(sum(group.experience.payroll.values(), Fraction()))
    source = f"{group.members:,} members of {group.group_id}, with payroll of {payroll:,}"
    lines = _formula(plan, ours, group.confinement, group.modification, group.experience.losses, "EM", source)
    for name, how, result, reference in lines:
        yield Step(f"Group {name if name == 'EM' else name[0].lower() + name[1:]}", how, result, reference)


def _cap(working: Working, plan: Plan) -> str:
    terms, standing, last_year = plan.parameters, working.standing, working.policy_year - 1
    if working.rating.cap is not None:
        whose = f" to {standing.baseline_of}" if standing.baseline_of else ""
        cap = f"{terms.cap_multiple} x {standing.baseline} (published{whose} for {last_year}) = {working.rating.cap}"
        return f"the lower of {working.own.em} and the cap, {cap}"
    if terms.cap_multiple is None:
        return "the individual EM; this plan has no cap"
    if standing.no_cap:
        return f"the individual EM; no cap, as {'; '.join(standing.no_cap)}"
    if standing.baseline is None:
        return f"the individual EM; no cap, as none was published for {last_year}"
    return f"the individual EM; the cap applies only from {terms.cap_threshold}"


def _formula(
    plan: Plan,
    ours: set[str],
    reader: Confinement,
    rated: Modification,
    losses: Sequence[Loss],
    result: str,
    source: str,
) -> Iterator[_Line]:
    cite = plan.references.get
    yield f"Expected losses ({'E' if plan.is_split else 'TEL'})", source, dollars(rated.expected), cite("classes", "")
    if rated.is_base_rated and plan.is_split:
        yield result, f"not rated: E is below {plan.split[0].expected_losses_from:,}", rated.em, cite("split", "")
    elif rated.is_base_rated:
        least = plan.credibility[0].expected_losses_from
        yield result, f"base rated: TEL is below {least:,}", rated.em, "4123-17-03(E)(2)"
    elif rated.split:
        yield from _split(plan, rated.split, len(losses), result)
    else:
        yield from _ohio(plan, ours, reader, rated, losses, result)


def _ohio(
    plan: Plan, ours: set[str], reader: Confinement, rated: Modification, losses: Sequence[Loss], result: str
) -> Iterator[_Line]:
    cite, row = plan.references.get, rated.row
    if row is None:
        return
    place = f"row {row.credibility_group}, for TEL from {row.expected_losses_from:,}"
    yield "Credibility (C)", place, row.credibility, cite("credibility", "")
    yield "Maximum claim value", place, dollars(row.max_claim_cents), cite("credibility", "")
    limited_expected, actual = dollars(rated.limited_expected), dollars(rated.limited_losses)
    ratio = (
        f"TEL x {rated.ratio or '?'}, the ratio for row {row.credibility_group}, industry group {rated.industry_group}"
    )
    yield "Limited expected losses (TLL)", ratio, limited_expected, cite("limited_loss_ratios", "")
    for (policy_id, accident_id), amount in sorted(rule.accident_totals(losses, row.max_claim_cents).items()):
        if amount > plan.catastrophe and reader.sees(policy_id):
            # An employer may read this worksheet, so it names no other member.
            accident = (
                f"accident {accident_id} of {policy_id}" if policy_id in ours else "an accident of another member"
            )
            excess = f"{accident}: {dollars(amount):,} counts as {dollars(plan.catastrophe):,}"
            yield "Catastrophe limit", excess, dollars(plan.catastrophe - amount), cite("catastrophe_value", "")
    yield (
        "Limited losses (TML)",
        f"the sum of {counted(len(losses), 'claim')}, after the limits",
        actual,
        "4123-17-03(E)(1)",
    )
    if rated.exact is not None:
        formula = f"1 + {row.credibility} x ({actual:,} - {limited_expected:,}) / {limited_expected:,}"
        yield result, f"{formula} = {rounded(rated.exact, 6)}", rated.em, "4123-17-03(C)"


def _split(plan: Plan, split: Split, claims: int, result: str) -> Iterator[_Line]:
    cite, terms, row = plan.references.get, plan.parameters, split.row
    place, table = f"for E from {row.expected_losses_from:,}", cite("split", "")
    ep, ee, ap, ae, e = map(dollars, (*split.expected, *split.actual, sum(split.expected, Fraction())))
    yield "Split point", place, row.split_point, table
    yield "Expected primary (Ep)", "each class's expected losses x its D-ratio", ep, cite("d_ratios", "")
    yield "Expected excess (Ee)", "E - Ep", ee, ""
    less = f", less the first {terms.claim_exclusion:,} of each" if terms.claim_exclusion else ""
    reduced = "" if terms.medical_only_share is None else f"; medical only at {percent(terms.medical_only_share)}"
    yield "Actual primary (Ap)", f"{counted(claims, 'claim')} up to the split point{less}{reduced}", ap, ""
    if terms.formula == "california":
        formula = f"({ap:,} + {ee:,}) / {e:,}"
    else:
        yield "Actual excess (Ae)", f"the rest, up to {terms.max_claim_value:,} a claim{reduced}", ae, ""
    if terms.formula == "ncci":
        yield "Weighting (W)", place, row.weighting, table
        yield "Ballast (B)", place, row.ballast, table
        w, b = row.weighting, row.ballast
        formula = f"({ap:,} + {w} x {ae:,} + (1 - {w}) x {ee:,} + {b:,}) / ({e:,} + {b:,})"
    elif terms.formula == "ohio-split":
        zp, ze = (rounded(z, 6) for z in split.credibility)
        yield "Primary credibility (Zp)", f"(E + 700 G) / (1.10 E + 3,270 G), with G = {terms.g_value}", zp, ""
        yield "Excess credibility (Ze)", "(E + 5,100 G) / (1.75 E + 208,925 G)", ze, ""
        formula = f"1 + {zp} x ({ap:,} - {ep:,}) / {e:,} + {ze} x ({ae:,} - {ee:,}) / {e:,}"
    most = "" if row.maximum_em is None else f", at most {row.maximum_em},"
    yield result, f"{formula}{most} = {rounded(split.modifier(), 6)}", rounded(split.modifier(), 2), cite("formula", "")

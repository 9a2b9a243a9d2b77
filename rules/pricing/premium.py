"""Premium: base rates, the EM, the deductible credit, other discounts, and then the assessments (4123-17-72(K))."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.billing.deductible import Election
from compledger.rules.money import cents, dollars, rounded
from compledger.rules.plans.plan import MissingFigure, Plan, at_or_below
from compledger.rules.plans.rows import ClassRow
from compledger.rules.pricing import retro
from compledger.rules.pricing.exposure import Payroll, at_base_rates
from compledger.rules.pricing.retro import Choice
from compledger.rules.steps import Step, percent


class Choices(NamedTuple):
    """The programs whose benefit an employer gets. A part is of the year, for one that ended early."""

    in_group: bool = False
    election: Election | None = None
    deductible_part: Fraction = Fraction(1)
    drug_free: str | None = None
    retro: Choice | None = None
    one_claim_em: Decimal | None = None
    one_claim_part: Fraction = Fraction()


@dataclass
class Price:
    """Exact cents. From the first figure that the plan lacks, they are None."""

    payroll: Fraction | None = None
    base: Fraction | None = None
    modified: Fraction | None = None
    credit_rate: Decimal | None = None
    credit: Fraction | None = None
    discounts: Fraction | None = None
    premium: Fraction | None = None
    assessments: Fraction | None = None
    total: Fraction | None = None
    problems: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)

    def add(self, step: str, working: str, amount: Fraction, rule: str = "") -> Fraction:
        self.steps.append(Step(step, working, dollars(amount), rule))
        return amount


def price(plan: Plan, payroll: Payroll, em: Decimal | None, primary: ClassRow | None, choices: Choices) -> Price:
    priced = Price(sum(payroll.values(), Fraction()))
    premiums, priced.problems = at_base_rates(plan, payroll)
    if priced.problems:
        return priced
    for code, amount in premiums.items():
        working = f"{dollars(payroll[code]):,} x {plan.class_rows[code].base_rate} / 100"
        priced.add(f"Class {code}", working, amount, plan.references.get("classes", ""))
    base = priced.base = priced.add("Base premium", "the classes together", sum(premiums.values(), Fraction()))
    if em is None:
        return priced
    modified = priced.modified = priced.add(
        "Modified premium", f"x the EM of {em}", base * Fraction(em), "4123-17-03(B)"
    )
    try:
        credit = priced.credit = _credit(plan, priced, base, modified, primary, choices)
        priced.discounts = sum(_discounts(plan, priced, modified, credit, primary, choices), Fraction())
        premium = priced.premium = priced.add(
            "Premium", "after credits and discounts", modified - credit - priced.discounts
        )
        # Only the deductible credit reaches the assessments: 4123-17-72(K) against -58(I)(1).
        parts = assessments(plan, sum(payroll.values(), Fraction()), base, modified - credit)
        priced.assessments = sum((priced.add(*part) for part in parts), Fraction())
        priced.total = priced.add("Total", "premium and assessments", premium + priced.assessments)
    except MissingFigure as missing:
        priced.problems.append(str(missing))
    return priced


def assessments(
    plan: Plan, payroll: Fraction, base: Fraction, premium: Fraction
) -> list[tuple[str, str, Fraction, str]]:
    shares, rate, share = map(plan.required, ("administrative_shares", "relief_fund_rate", "relief_fund_share"))
    cite = plan.references.get
    administration = f"{' + '.join(map(percent, shares))} of {dollars(premium):,}", sum(map(Fraction, shares)) * premium
    return [
        ("Administrative cost", *administration, cite("administrative_shares", "")),
        ("Relief fund", f"{rate} per 100 of payroll", Fraction(rate) * payroll / 100, cite("relief_fund_rate", "")),
        (
            "Additional relief fund",
            f"{percent(share)} of base premium",
            Fraction(share) * base,
            cite("relief_fund_share", ""),
        ),
    ]


def credit_rate(plan: Plan, election: Election, primary: ClassRow | None, premium: Fraction) -> tuple[Decimal, str]:
    """By hazard group, level and stop-loss, on the row at or below the year's modified premium."""
    if primary is None or primary.hazard_group is None:
        whose = f"class {primary.class_code}" if primary else "its primary class"
        raise MissingFigure(plan.lacks(f"hazard group for {whose}", "classes"))
    hazard = primary.hazard_group
    rows = (r for r in plan.deductible_credits if r.hazard_group == hazard and cents(r.per_claim) == election.per_claim)
    row = at_or_below(rows, premium)
    terms = (
        f"{dollars(election.per_claim):,} a claim{' with the stop-loss' * election.stop_loss} in hazard group {hazard}"
    )
    rate = None if row is None else row.credit_with_stop_loss if election.stop_loss else row.credit
    if row is None or rate is None:
        raise MissingFigure(
            plan.lacks(f"credit for {terms}, at a premium of {dollars(premium):,}", "deductible_credits")
        )
    return rate, terms + f", premium from {row.premium_from:,}" * bool(row.premium_from)


def _credit(
    plan: Plan, priced: Price, base: Fraction, modified: Fraction, primary: ClassRow | None, choices: Choices
) -> Fraction:
    if choices.election is None or not modified:
        return Fraction()
    priced.credit_rate, terms = credit_rate(plan, choices.election, primary, modified)
    credit, working = Fraction(priced.credit_rate) * modified, f"{percent(priced.credit_rate)} for {terms}"
    if choices.in_group and plan.credibility:
        most = max(row.credibility for row in plan.credibility)
        if credit > (room := max(modified - base * (1 - Fraction(most)), Fraction())):
            credit, working = room, f"{working}, cut so that with the group's it is at most {percent(most)} of base"
    if choices.deductible_part != 1:
        working += f", for the {rounded(choices.deductible_part * 100, 1)}% of the year before its removal"
    return -priced.add("Deductible credit", working, -credit * choices.deductible_part, "4123-17-72(K)")


def _discounts(
    plan: Plan, priced: Price, modified: Fraction, credit: Fraction, primary: ClassRow | None, choices: Choices
) -> Iterator[Fraction]:
    if choices.one_claim_em is not None and priced.base and modified:
        # The deductible credit has been taken on the higher premium already.
        saved = (modified - priced.base * Fraction(choices.one_claim_em)) * (1 - credit / modified)
        working = f"an EM of {choices.one_claim_em} for {rounded(choices.one_claim_part * 100, 1)}% of the year"
        yield -priced.add("One Claim Program", working, -saved * choices.one_claim_part, "4123-17-71(B)")
    if choices.drug_free:
        rate, working = plan.required(choices.drug_free), ""
        if choices.in_group:
            rate, working = rate - plan.required("drug_free_basic"), ", the advanced level less the basic"
        amount = Fraction(rate) * (modified - credit)
        yield -priced.add("Drug-Free Safety Program", percent(rate) + working, -amount, "4123-17-58(I), (N)")
    if choices.retro and modified:
        minimum = retro.terms(plan, choices.retro, primary.hazard_group if primary else None, modified).minimum
        working = f"down to the minimum premium of {dollars(minimum):,}. Losses are billed each year"
        yield -priced.add("Retrospective rating", working, minimum - modified, "4123-17-41(A)")

"""Premium: base rates, the EM, the deductible credit, other discounts, and then the assessments (4123-17-72(K))."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.events.notices import Notice
from compledger.rules.billing.deductible import Election
from compledger.rules.money import cents, dollars, rounded
from compledger.rules.plans.plan import MissingFigure, Plan, at_or_below
from compledger.rules.plans.rows import ClassRow
from compledger.rules.pricing import retro
from compledger.rules.pricing.exposure import Payroll, at_base_rates, total_payroll
from compledger.rules.pricing.retro import Choice
from compledger.rules.steps import Step, percent

_MODIFIED_PREMIUM = "Modified premium"


class Choices(NamedTuple):
    """The programs whose benefit an employer gets."""

    # Whether its EM is an experience group's.
    in_group: bool = False
    election: Election | None = None
    # The part of the year's covered days before the fund removed the deductible.
    deductible_part: Fraction = Fraction(1)
    # The level of the Drug-Free Safety Program, by its name in a plan.
    drug_free: str | None = None
    retro: Choice | None = None
    # For an employer that withdrew from the One Claim Program: its EM there, and the part of those days it stayed.
    one_claim_em: Decimal | None = None
    one_claim_part: Fraction = Fraction()
    # Whether the drug-free discount starts only with that withdrawal, because the two do not stack.
    drug_free_follows_one_claim: bool = False


class Line(NamedTuple):
    """One step of a premium, in exact cents. A credit or a discount is below zero."""

    title: str
    working: str
    amount: Fraction
    rule: str = ""


class CreditRate(NamedTuple):
    """The share of modified premium that a deductible takes off, and in words what it was looked up by."""

    rate: Decimal
    terms: str


@dataclass
class Price:
    """A premium's figures in exact cents, with its steps. From the first figure that the plan lacks, they are None."""

    payroll: Fraction | None = None
    base: Fraction | None = None
    modified: Fraction | None = None
    credit: Fraction | None = None
    discounts: Fraction | None = None
    premium: Fraction | None = None
    assessments: Fraction | None = None
    total: Fraction | None = None
    problems: list[Notice] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)

    def show(self, line: Line) -> None:
        """Adds a line to the steps, rounded to the cent."""
        self.steps.append(Step(line.title, line.working, dollars(line.amount), line.rule))


class _Rated(NamedTuple):
    """An employer that has been experience rated: what its credit, discounts and assessments are worked from."""

    plan: Plan
    primary: ClassRow | None
    payroll: Fraction
    base: Fraction
    modified: Fraction


def price(plan: Plan, payroll: Payroll, em: Decimal | None, primary: ClassRow | None, choices: Choices) -> Price:
    """A year's premium, as far as it can be worked out. `primary` is the class that gives the hazard group."""
    whole_payroll = total_payroll(payroll)
    premiums = at_base_rates(plan, payroll)
    priced = Price(payroll=whole_payroll, problems=premiums.problems)
    if priced.problems:
        return priced

    for class_code, amount in premiums.by_class.items():
        working = f"{dollars(payroll[class_code]):,} x {plan.class_rows[class_code].base_rate} / 100"
        priced.show(Line(f"Class {class_code}", working, amount, plan.cite("classes")))
    priced.base = premiums.total
    priced.show(Line("Base premium", "the classes together", priced.base))
    if em is None:
        return priced

    priced.modified = priced.base * Fraction(em)
    priced.show(Line(_MODIFIED_PREMIUM, f"x the EM of {em}", priced.modified, plan.own_rule("4123-17-03(B)")))
    try:
        _complete(priced, _Rated(plan, primary, whole_payroll, priced.base, priced.modified), choices)
    except MissingFigure as missing:
        priced.problems.append(missing.notice)
    return priced


def undecided(priced: Price, problem: Notice) -> Price:
    """A price as far as its modified premium, for an employer of which it cannot be told what program applies."""
    steps = []
    for step in priced.steps:
        steps.append(step)
        if step.step == _MODIFIED_PREMIUM:
            break
    return Price(priced.payroll, priced.base, priced.modified, problems=[problem, *priced.problems], steps=steps)


def _complete(priced: Price, rated: _Rated, choices: Choices) -> None:
    """Fills in the figures after modified premium one by one, so that those before a missing figure are kept."""
    credit = Fraction()
    if choices.election is not None and rated.modified:
        credit_line = _deductible_credit(rated, choices.election, choices)
        priced.show(credit_line)
        credit = -credit_line.amount
    priced.credit = credit
    after_credit = rated.modified - credit

    discounts = Fraction()
    for discount_line in _discounts(rated, after_credit, choices):
        priced.show(discount_line)
        discounts -= discount_line.amount
    priced.discounts = discounts
    priced.premium = after_credit - discounts
    priced.show(Line("Premium", "after credits and discounts", priced.premium))

    # Only the deductible credit reaches the assessments: 4123-17-72(K) against -58(I)(1).
    assessment_lines = assessments(rated.plan, rated.payroll, rated.base, after_credit)
    for assessment_line in assessment_lines:
        priced.show(assessment_line)
    priced.assessments = sum((line.amount for line in assessment_lines), Fraction())
    priced.total = priced.premium + priced.assessments
    priced.show(Line("Total", "premium and assessments", priced.total))


def assessments(plan: Plan, payroll: Fraction, base: Fraction, premium: Fraction) -> list[Line]:
    """What is charged on top of premium: for administration, and for the relief fund."""
    administrative_shares = plan.required("administrative_shares")
    relief_rate = plan.required("relief_fund_rate")
    relief_share = plan.required("relief_fund_share")
    percentages = " + ".join(percent(share) for share in administrative_shares)
    return [
        Line(
            title="Administrative cost",
            working=f"{percentages} of {dollars(premium):,}",
            amount=sum(Fraction(share) for share in administrative_shares) * premium,
            rule=plan.cite("administrative_shares"),
        ),
        Line(
            title="Relief fund",
            working=f"{relief_rate} per 100 of payroll",
            amount=Fraction(relief_rate) * payroll / 100,
            rule=plan.cite("relief_fund_rate"),
        ),
        Line(
            title="Additional relief fund",
            working=f"{percent(relief_share)} of base premium",
            amount=Fraction(relief_share) * base,
            rule=plan.cite("relief_fund_share"),
        ),
    ]


def credit_rate(plan: Plan, election: Election, primary: ClassRow | None, premium: Fraction) -> CreditRate:
    """A deductible's credit, by hazard group, level and stop-loss, on the row at or below the modified premium."""
    hazard_group = _required_hazard_group(plan, primary)
    terms = f"{dollars(election.per_claim):,} a claim"
    if election.stop_loss:
        terms += " with the stop-loss"
    terms += f" in hazard group {hazard_group}"

    rows = (
        row
        for row in plan.deductible_credits
        if row.hazard_group == hazard_group and cents(row.per_claim) == election.per_claim
    )
    row = at_or_below(rows, premium)
    rate = None
    if row is not None:
        rate = row.credit_with_stop_loss if election.stop_loss else row.credit
    if row is None or rate is None:
        figure = f"credit for {terms}, at a premium of {dollars(premium):,}"
        raise MissingFigure(plan.lacks(figure, "deductible_credits"))
    if row.premium_from:
        terms += f", premium from {row.premium_from:,}"
    return CreditRate(rate, terms)


def _required_hazard_group(plan: Plan, primary: ClassRow | None) -> str:
    if primary is None:
        raise MissingFigure(plan.lacks("hazard group for its primary class", "classes"))
    if primary.hazard_group is None:
        raise MissingFigure(plan.lacks(f"hazard group for class {primary.class_code}", "classes"))
    return primary.hazard_group


def _deductible_credit(rated: _Rated, election: Election, choices: Choices) -> Line:
    """The credit's line. With a group's discount, it may come to no more than the highest credibility allows."""
    rate, terms = credit_rate(rated.plan, election, rated.primary, rated.modified)
    credit = Fraction(rate) * rated.modified
    working = f"{percent(rate)} for {terms}"
    if choices.in_group and rated.plan.credibility:
        highest_credibility = max(row.credibility for row in rated.plan.credibility)
        lowest_premium = rated.base * (1 - Fraction(highest_credibility))
        largest_credit = max(rated.modified - lowest_premium, Fraction())
        if credit > largest_credit:
            credit = largest_credit
            working += f", cut so that with the group's it is at most {percent(highest_credibility)} of base"
    if choices.deductible_part != 1:
        credit *= choices.deductible_part
        working += f", for the {_percent_of_year(choices.deductible_part)} before its removal"
    return Line("Deductible credit", working, -credit, rated.plan.own_rule("4123-17-72(K)"))


def _discounts(rated: _Rated, after_credit: Fraction, choices: Choices) -> Iterator[Line]:
    """Each discount comes off what those before it have left, so together they never pass the whole premium."""
    left = after_credit
    if choices.one_claim_em is not None and rated.base and rated.modified:
        line = _one_claim_discount(rated, after_credit, choices.one_claim_em, choices.one_claim_part)
        left += line.amount
        yield line
    if choices.drug_free:
        premium = after_credit * (1 - choices.one_claim_part) if choices.drug_free_follows_one_claim else left
        line = _drug_free_discount(rated.plan, premium, choices.drug_free, choices)
        left += line.amount
        yield line
    if choices.retro and rated.modified:
        yield _retro_discount(rated, left, choices.retro)


def _one_claim_discount(rated: _Rated, after_credit: Fraction, em: Decimal, part_of_year: Fraction) -> Line:
    """What the program's EM saved until the employer withdrew."""
    whole_years_saving = rated.modified - rated.base * Fraction(em)
    # The deductible credit has been taken on the higher premium already.
    saving = whole_years_saving * after_credit / rated.modified * part_of_year
    working = f"an EM of {em} for {_percent_of_year(part_of_year)}"
    return Line("One Claim Program", working, -saving, rated.plan.own_rule("4123-17-71(B)"))


def _drug_free_discount(plan: Plan, premium: Fraction, level: str, choices: Choices) -> Line:
    """The discount's line. A member of a group gets only what the advanced level adds to the basic one."""
    if not choices.in_group:
        rate = plan.required(level)
        working = percent(rate)
    elif level == "drug_free_basic":
        rate = Decimal()
        working = "nothing: in a group, only the advanced level has a discount"
    else:
        rate = max(plan.required(level) - plan.required("drug_free_basic"), Decimal())
        working = f"{percent(rate)}, the advanced level less the basic"
    if choices.drug_free_follows_one_claim:
        working += f", for the {_percent_of_year(1 - choices.one_claim_part)} after the One Claim Program"
    return Line("Drug-Free Safety Program", working, -Fraction(rate) * premium, plan.own_rule("4123-17-58(I), (N)"))


def _retro_discount(rated: _Rated, premium: Fraction, choice: Choice) -> Line:
    """The step from a premium to the minimum premium, which is all that the policy year itself charges."""
    hazard_group = rated.primary.hazard_group if rated.primary else None
    minimum = retro.terms(rated.plan, choice, hazard_group, rated.modified).minimum
    direction = "up" if minimum > premium else "down"
    working = f"{direction} to the minimum premium of {dollars(minimum):,}. Losses are billed each year"
    return Line("Retrospective rating", working, minimum - premium, rated.plan.own_rule("4123-17-41(A)"))


def _percent_of_year(part: Fraction) -> str:
    return f"{rounded(part * 100, 1)}% of the year's coverage"

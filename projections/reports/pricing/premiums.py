"""Each policy's premium for a policy year, on any as-of date."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.marks import AsProse, AsWord, Detail, Headline
from compledger.events.notices import Notice, Notices
from compledger.projections.reads.policies import one_policy, published_em
from compledger.projections.reports.experience.modifiers import plan_warnings
from compledger.projections.reports.pricing.accounts import Account, Pricer, problems_of
from compledger.projections.reports.pricing.retro import billed_premium
from compledger.rules.money import dollars
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing import retro
from compledger.rules.steps import Step


@dataclass(frozen=True)
class Premium:
    """One policy's premium for one policy year.

    `premium` is after the credit and the discounts, and `total` adds the assessments. Each is rounded on its own.
    """

    policy_id: str
    name: AsProse[str]
    policy_year: Detail[int]
    as_of: Detail[date]
    status: AsWord[Literal["final", "estimated", "incomplete"]]
    plan: Detail[str | None]
    payroll: Decimal | None
    payroll_estimated: Detail[bool]
    base_premium: Decimal | None
    em: Decimal | None
    modified_premium: Detail[Decimal | None]
    deductible_credit: Decimal | None
    other_discounts: Detail[Decimal | None]
    premium: Headline[Decimal | None]
    assessments: Decimal | None
    total: Headline[Decimal | None]
    programs: Detail[list[str]]
    problems: Detail[Notices]
    warnings: Detail[Notices]


@dataclass(frozen=True)
class PremiumSheet(Premium):
    """A premium with the steps that work it out."""

    steps: list[Step]


def premiums(accounts: list[Account]) -> Iterator[Premium]:
    """Each account's premium, without its steps."""
    for account in accounts:
        sheet = sheet_of(account)
        yield Premium(**{name: value for name, value in vars(sheet).items() if name != "steps"})


def premium_sheet(connection: Connection, policy_id: str, year: int, as_of: date) -> PremiumSheet:
    """One policy's premium, with a warning if another EM was published, or retro is billed on another."""
    account = Pricer(connection, year, as_of).account(one_policy(connection, policy_id))
    sheet = sheet_of(account)
    sentences = []
    published = published_em(connection, policy_id, year)
    if published is not None and published != sheet.em:
        sentences.append(f"The one that was published is {published}.")
    if retro_sentence := _retro_basis(connection, account):
        sentences.append(retro_sentence)
    if sentences:
        text = " ".join(["This is on the EM that the ledger computes.", *sentences])
        sheet.warnings.append(Notice(Code.EM_DIFFERS_FROM_PUBLISHED, text))
    return sheet


def _retro_basis(connection: Connection, account: Account) -> str | None:
    """What a retro year's bills take the year itself to have charged, if they rest on another EM."""
    if len(account.retro_programs) != 1 or account.plan is None:
        return None
    [kind] = account.retro_programs
    choice = account.benefits().choices.retro
    try:
        billed = billed_premium(connection, kind, account)
        if choice:
            minimum = retro.terms(account.plan, choice, account.hazard_group, billed.amount).minimum
            deducted = f"a minimum premium of {dollars(minimum):,}"
        else:
            deducted = f"a standard premium of {dollars(billed.amount):,}"
    except MissingFigure:
        # Nothing is billed then, and the evaluation says why.
        return None
    if billed.em == account.calculation.em:
        return None
    return f"Retro is billed on an EM of {billed.em}, and deducts {deducted} as already charged."


def sheet_of(account: Account) -> PremiumSheet:
    """An account's premium as a report shows it."""
    calculation = account.calculation
    benefits = account.benefits()
    priced = account.actual_price(benefits.choices)
    problems = problems_of(priced, calculation)
    return PremiumSheet(
        policy_id=account.policy.policy_id,
        name=account.policy.name,
        policy_year=account.policy_year,
        as_of=calculation.inputs.period.as_of,
        status=_status(account, problems),
        plan=account.plan.name if account.plan else None,
        payroll=dollars(priced.payroll),
        payroll_estimated=account.payroll.estimate_basis is not None,
        base_premium=dollars(priced.base),
        em=calculation.em,
        modified_premium=dollars(priced.modified),
        deductible_credit=dollars(priced.credit),
        other_discounts=dollars(priced.discounts),
        premium=dollars(priced.premium),
        assessments=dollars(priced.assessments),
        total=dollars(priced.total),
        programs=account.programs,
        problems=list(problems),
        warnings=list(_warnings(account, benefits.warnings)),
        steps=priced.steps,
    )


def _status(account: Account, problems: list[Notice]) -> Literal["final", "estimated", "incomplete"]:
    if problems:
        return "incomplete"
    if account.payroll.estimate_basis or account.calculation.inputs.period.projected:
        return "estimated"
    return "final"


def _warnings(account: Account, of_programs: list[Notice]) -> Iterator[Notice]:
    yield from plan_warnings(account.plan, account.policy_year)
    if account.payroll.estimate_basis:
        yield account.payroll.estimate_basis
    yield from of_programs
    period = account.calculation.inputs.period
    if period.projected and account.calculation.em is not None:
        yield Notice(Code.EM_PROJECTED, f"The EM is projected until {period.survey_date}.")
    if account.election and account.election.aggregate_limit is not None:
        text = "The credit does not allow for the election's own aggregate limit."
        yield Notice(Code.AGGREGATE_LIMIT_NOT_PRICED, text)

"""A retrospective evaluation, and what an employer's and a group's both need: dates, premiums and claims."""

from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Literal, NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.marks import AsProse, AsWord, Headline
from compledger.events.notices import Notice, Notices
from compledger.projections.reads.claims import Claim, loss_run
from compledger.projections.reads.coverage import coverage_of
from compledger.projections.reads.selection import Selection
from compledger.projections.reports.pricing.accounts import Account, Pricer, problems_of
from compledger.projections.reports.pricing.retro_ems import RetroEms
from compledger.rules.billing.lines import GROUP_RETRO
from compledger.rules.book.coverage import Coverage
from compledger.rules.book.registration import Policy
from compledger.rules.dates import policy_year_range, policy_year_start
from compledger.rules.money import cents
from compledger.rules.plans.plan import MissingFigure, Plan
from compledger.rules.pricing.premium import Choices
from compledger.rules.pricing.retro import GROUP_EVALUATIONS, RetroClaim, evaluation_date
from compledger.rules.words import some_of


@dataclass(frozen=True)
class Share:
    """One policy's part in an evaluation. `adjustment` is to date: above zero an assessment, and below it a refund."""

    policy_id: str
    standard_premium: Decimal | None
    adjustment: Decimal | None
    # The EM that the standard premium rests on.
    em: Decimal | None = None


@dataclass(frozen=True)
class Evaluation:
    """An employer's or a group's retro premium for a policy year, on one evaluation date.

    `adjustment` is the retro premium less what the policy year itself charged. A `projected` one is not billed.
    """

    kind: AsWord[Literal["retro", "group_retro"]]
    policy_id: str | None
    group_id: str | None
    policy_year: int
    evaluated_on: date
    status: AsWord[Literal["evaluated", "final", "projected", "incomplete"]]
    members: list[Share]
    standard_premium: Decimal | None = None
    basic_premium: Decimal | None = None
    limited_losses: Decimal | None = None
    charged_losses: Decimal | None = None
    maximum_premium: Decimal | None = None
    retro_premium: Decimal | None = None
    adjustment: Headline[Decimal | None] = None
    working: AsProse[str] = ""
    problems: Notices = field(default_factory=list)


class ScheduledEvaluation(NamedTuple):
    """One of a policy year's evaluations, as it stands on an as-of date."""

    # Counts from 1.
    number: int
    evaluated_on: date
    # The evaluation date, or the as-of date while that is still to come.
    valued_on: date
    status: Literal["evaluated", "final", "projected"]


class MissingPolicyFigure(MissingFigure):
    """A missing figure whose message tells of some policies, and so is not for every reader."""

    def __init__(self, notice: Notice, policy_ids: list[str]) -> None:
        super().__init__(notice)
        self.policy_ids = policy_ids


def schedule(
    policy_year: int, employer_type: str, years_after_end: range, as_of: date, *, last_only: bool
) -> list[ScheduledEvaluation]:
    """The evaluations that are due and, once the policy year has begun, the next. Or only the last that is due."""
    due = []
    coming = []
    for number, years in enumerate(years_after_end, 1):
        day = evaluation_date(policy_year, employer_type, years)
        if day > as_of:
            coming.append(ScheduledEvaluation(number, day, as_of, "projected"))
            break
        is_last = number == len(years_after_end)
        due.append(ScheduledEvaluation(number, day, day, "final" if is_last else "evaluated"))
    if last_only:
        return due[-1:]
    if as_of < policy_year_start(policy_year, employer_type):
        return []
    return due + coming


def incomplete(blank: Evaluation, problem: Notice) -> Evaluation:
    """An evaluation that could not be made, with the reason. It is neither billed nor credited."""
    return replace(blank, status="incomplete", problems=[problem])


def evaluation_years(kind: str, plan: Plan | None) -> range:
    """How many years after a policy year's end each evaluation falls.

    Without the plan's figure an employer is evaluated once, to say what is missing.
    """
    if kind == GROUP_RETRO:
        return range(1, GROUP_EVALUATIONS + 1)
    if plan is None or not plan.parameters.retro_years:
        return range(1)
    return range(plan.parameters.retro_years)


class StandardPremium(NamedTuple):
    """One policy's experience rated premium for a retro year, with the account and the EM that it is from."""

    account: Account
    em: Decimal
    amount: Fraction


class RetroYear:
    """What all the evaluations of one retro plan or group rest on, on one as-of date. Its policies are of one type."""

    def __init__(
        self, connection: Connection, kind: str, policies: list[Policy], policy_year: int, as_of: date, ems: RetroEms
    ) -> None:
        self._connection = connection
        self._kind = kind
        self._policies = policies
        self._policy_ids = {policy.policy_id for policy in policies}
        self._policy_year = policy_year
        self._as_of = as_of
        self._ems = ems

    @cached_property
    def _coverage(self) -> Coverage:
        return coverage_of(self._connection, self._policy_ids)

    @cached_property
    def _premiums(self) -> list[StandardPremium]:
        """Payroll is as known on the as-of date: the report that ends a policy year may end after its evaluation."""
        accounts = Pricer(self._connection, self._policy_year, self._as_of).accounts(self._policies)
        return billed_premiums(self._ems, self._kind, self._policy_year, accounts)

    def standard_premiums(self, scheduled: ScheduledEvaluation) -> list[StandardPremium]:
        """Each policy's standard premium. Only a projected evaluation may rest on estimated payroll."""
        for premium in self._premiums:
            if premium.account.payroll.estimate_basis and scheduled.status != "projected":
                policy_id = premium.account.policy.policy_id
                text = f"Policy {policy_id} has not reported payroll for the whole of policy year {self._policy_year}"
                raise MissingPolicyFigure(Notice(Code.PAYROLL_NOT_REPORTED, text), [policy_id])
        return self._premiums

    def claims(self, day: date) -> list[RetroClaim]:
        """The injuries of the year that these policies covered, as valued on a day."""
        if unknown := [policy.policy_id for policy in self._policies if policy.known_from > day]:
            raise unknown_claims(unknown, day)
        [employer_type] = {policy.employer_type for policy in self._policies}
        year = policy_year_range(self._policy_year, employer_type)
        claims = []
        for claim in list(loss_run(self._connection, day, Selection(list(self._coverage.policies)), injured=year)):
            policy = self._coverage.policy_covering(claim.policy_id, claim.injury_date)
            if policy and policy.policy_id in self._policy_ids:
                claims.append(valued(claim, day))
        return claims


def billed_premiums(ems: RetroEms, kind: str, policy_year: int, accounts: list[Account]) -> list[StandardPremium]:
    """The standard premiums on which one retro plan or group is billed. It may raise MissingPolicyFigure."""
    computed = {account.policy.policy_id: account.calculation.em for account in accounts}
    billed = ems.of(kind, policy_year, computed)
    return [_standard_premium(account, billed[account.policy.policy_id]) for account in accounts]


def billed_premium(connection: Connection, kind: str, account: Account) -> StandardPremium:
    """The same for one account."""
    [premium] = billed_premiums(RetroEms(connection), kind, account.policy_year, [account])
    return premium


def _standard_premium(account: Account, em: Decimal | None) -> StandardPremium:
    priced = account.price(Choices(), em)
    if em is None or priced.modified is None:
        policy_id = account.policy.policy_id
        first_problem = next(iter(problems_of(priced, account.calculation)))
        text = f"Policy {policy_id}'s premium for {account.policy_year} is incomplete: {first_problem}"
        raise MissingPolicyFigure(Notice(Code.PREMIUM_INCOMPLETE, text), [policy_id])
    return StandardPremium(account, em, priced.modified)


def valued(claim: Claim, day: date) -> RetroClaim:
    """A claim of a day's loss run, as retro sees it. Raises MissingFigure if its figures are unknown."""
    if claim.incurred is None or claim.outstanding is None:
        raise unknown_claims([claim.policy_id], day)
    outstanding = cents(claim.outstanding)
    return RetroClaim(claim.kind, cents(claim.incurred) - outstanding, outstanding)


def unknown_claims(policy_ids: list[str], day: date) -> MissingPolicyFigure:
    """The error for valuing claims on a day before their policies' history starts."""
    text = f"The claims of {some_of(policy_ids)} are unknown on {day}: their history starts later"
    return MissingPolicyFigure(Notice(Code.HISTORY_STARTS_LATER, text), policy_ids)

"""A retrospective evaluation, and what an employer's and a group's both need: dates, premiums and claims."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.marks import AsProse, AsWord, Headline
from compledger.events.notices import Notice, Notices
from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.selection import Selection
from compledger.projections.reports.pricing.accounts import Account
from compledger.rules.book.registration import Policy
from compledger.rules.dates import policy_year_of, policy_year_start
from compledger.rules.money import cents
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing.retro import RetroClaim, evaluation_date
from compledger.rules.words import some_of


@dataclass(frozen=True)
class Share:
    """One policy's part in an evaluation. `adjustment` is to date: above zero an assessment, and below it a refund."""

    policy_id: str
    standard_premium: Decimal | None
    adjustment: Decimal | None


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


def required_standard_premium(account: Account, scheduled: ScheduledEvaluation) -> Fraction:
    """The standard premium that an evaluation rests on. Only a projected one may rest on estimated payroll."""
    policy_id = account.policy.policy_id
    if account.standard_premium is None:
        first_problem = next(iter(account.standard_premium_problems()))
        text = f"Policy {policy_id}'s premium for {account.policy_year} is incomplete: {first_problem}"
        raise MissingPolicyFigure(Notice(Code.PREMIUM_INCOMPLETE, text), [policy_id])
    if account.payroll.estimate_basis and scheduled.status != "projected":
        text = f"Policy {policy_id} has not reported payroll for the whole of policy year {account.policy_year}"
        raise MissingPolicyFigure(Notice(Code.PAYROLL_NOT_REPORTED, text), [policy_id])
    return account.standard_premium


def claims_by_year(connection: Connection, policies: list[Policy], day: date) -> dict[int, list[RetroClaim]]:
    """Some policies' claims as valued on a day, by policy year. Raises MissingFigure if a history starts later."""
    if unknown := [policy.policy_id for policy in policies if policy.known_from > day]:
        text = f"The claims of {some_of(unknown)} are unknown on {day}: their history starts later"
        raise MissingPolicyFigure(Notice(Code.HISTORY_STARTS_LATER, text), unknown)
    employer_types = {policy.policy_id: policy.employer_type for policy in policies}
    by_year = defaultdict(list)
    for claim in loss_run(connection, day, Selection(list(employer_types))):
        assert claim.incurred is not None
        assert claim.outstanding is not None
        outstanding = cents(claim.outstanding)
        net_paid = cents(claim.incurred) - outstanding
        policy_year = policy_year_of(claim.injury_date, employer_types[claim.policy_id])
        by_year[policy_year].append(RetroClaim(claim.kind, net_paid, outstanding))
    return dict(by_year)

"""What each account owes through a month's end, or that the ledger cannot tell."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import chain
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.projections.reads.billed import Billed, retro_carried_over
from compledger.projections.reads.deductibles import Deductibles
from compledger.projections.reads.policies import registered
from compledger.projections.reports.billing.holds import Holds
from compledger.projections.reports.pricing.employer_retro import employer_evaluations
from compledger.projections.reports.pricing.group_retro import group_evaluations
from compledger.projections.reports.pricing.retro import Evaluation, Share, evaluation_years
from compledger.projections.reports.pricing.retro_ems import RetroEms
from compledger.rules.billing import deductible
from compledger.rules.billing.invariants import Bounds
from compledger.rules.billing.lines import DEDUCTIBLE, RETRO, Accrual, BillingAccount, LineKey
from compledger.rules.dates import ALWAYS
from compledger.rules.money import Cents, cents, dollars
from compledger.rules.pricing.retro import evaluation_date
from compledger.rules.words import some_of


class Due(NamedTuple):
    """What one account owes to date, item by item, and the bounds that its billing must stay within."""

    account: BillingAccount
    accruals: list[Accrual]
    bounds: Bounds


def deductible_dues(policy_id: str, position: Deductibles) -> Iterator[Due]:
    """One policy's deductible years that have claims, or have been billed."""
    for year in position.years():
        account = position.account(year)
        most = None if account.limit is None else max(account.limit - account.carried_over, 0)
        accruals = deductible.accruals(account, position.billed.get(year, {}))
        yield Due(BillingAccount(policy_id, DEDUCTIBLE, year), accruals, Bounds(least=0, most=most))


class Evaluated(NamedTuple):
    """A retro plan's or group's last evaluation, and by policy what a former system billed."""

    evaluation: Evaluation
    carried_over: Mapping[str, Cents]


@dataclass
class RetroDues:
    """The whole book's retro accounts that can be worked out."""

    dues: dict[BillingAccount, Due] = field(default_factory=dict)
    evaluated: list[Evaluated] = field(default_factory=list)


def retro_dues(
    connection: Connection, through: date, billed: Mapping[BillingAccount, Billed], ems: RetroEms, holds: Holds
) -> RetroDues:
    """What each retro account owes by its last evaluation. One that cannot be worked out is added to `holds`."""
    retro = RetroDues()
    in_a_program = set()
    evaluations = chain(
        employer_evaluations(connection, None, through, last_only=True, ems=ems),
        group_evaluations(connection, None, through, last_only=True, ems=ems),
    )
    for evaluation in evaluations:
        accounts = accounts_of(evaluation)
        in_a_program.update(accounts)
        member_ids = [account.policy_id for account in accounts]
        carried_over = retro_carried_over(connection, member_ids, evaluation.policy_year)
        obstacle = _lacking_carry_over(connection, evaluation, carried_over) or next(iter(evaluation.problems), None)
        obstacle = obstacle or _lacking_claims(connection, evaluation, carried_over)
        if obstacle is None:
            for account, share in zip(accounts, evaluation.members, strict=True):
                retro.dues[account] = _share_due(account, evaluation, share, carried_over.get(account.policy_id, 0))
            retro.evaluated.append(Evaluated(evaluation, carried_over))
        # An evaluation from before the history was the former system's to bill, and it has.
        elif (
            obstacle.code != Code.HISTORY_STARTS_LATER or len(carried_over) < len(accounts) or _any_in(accounts, billed)
        ):
            holds.add(accounts, obstacle)

    # The plan or the membership was corrected away. `doubts` holds the accounts for which that is not certain.
    for account in set(billed).difference(in_a_program):
        retro.dues[account] = Due(account, accruals=[], bounds=Bounds(least=0, most=0))
    return retro


def accounts_of(evaluation: Evaluation) -> list[BillingAccount]:
    """The accounts that an evaluation bills, in the order of its members."""
    return [BillingAccount(share.policy_id, evaluation.kind, evaluation.policy_year) for share in evaluation.members]


def _any_in(accounts: Collection[BillingAccount], billed: Mapping[BillingAccount, Billed]) -> bool:
    return any(billed[account].balances() for account in accounts if account in billed)


def _lacking_carry_over(connection: Connection, evaluation: Evaluation, carried_over: Collection[str]) -> Notice | None:
    """The obstacle, if a former system made the first evaluation and nothing says what it billed."""
    policies = registered(connection, [share.policy_id for share in evaluation.members])
    [employer_type] = {policy.employer_type for policy in policies}
    years_to_first = evaluation_years(evaluation.kind, plan=None).start
    first_evaluated_on = evaluation_date(evaluation.policy_year, employer_type, years_to_first)
    history_starts = max(policy.known_from for policy in policies)
    lacking = [policy.policy_id for policy in policies if policy.policy_id not in carried_over]
    if history_starts <= first_evaluated_on or not lacking:
        return None
    text = (
        f"It was first evaluated on {first_evaluated_on}, and its history starts on {history_starts}. "
        f"No retro.carried_over says what {some_of(lacking)} had been billed by then"
    )
    return Notice(Code.RETRO_NOT_CARRIED_OVER, text)


def _lacking_claims(connection: Connection, evaluation: Evaluation, carried_over: Mapping[str, Cents]) -> Notice | None:
    """The obstacle, if a former system charged a group for losses and the ledger has had no word of any claims."""
    if evaluation.group_id is None or evaluation.limited_losses or evaluation.adjustment is None:
        return None
    in_all = sum(carried_over.values())
    if not any(carried_over.values()) or in_all <= cents(evaluation.adjustment):
        return None
    members = registered(connection, [share.policy_id for share in evaluation.members])
    if any(member.known_from > ALWAYS for member in members):
        return None
    text = f"A former system's {dollars(in_all):,} allows for losses, and the ledger has none for that year"
    return Notice(Code.RETRO_CLAIMS_MISSING, text)


def _share_due(account: BillingAccount, evaluation: Evaluation, share: Share, carried_over: Cents) -> Due:
    assert share.adjustment is not None
    # A member's share has no bounds of its own. The group's shares are checked together.
    bounds = Bounds(least=None, most=None)
    if evaluation.kind == RETRO:
        assert evaluation.maximum_premium is not None
        assert evaluation.retro_premium is not None
        # As with a deductible, the ledger never refunds what another system billed.
        carried_over = min(carried_over, cents(share.adjustment))
        minimum_premium = cents(evaluation.retro_premium - share.adjustment)
        bounds = Bounds(least=0, most=cents(evaluation.maximum_premium) - minimum_premium - carried_over)
    accruals = [
        Accrual(LineKey("premium"), cents(share.adjustment), _description(evaluation, share), em=share.em),
        Accrual(LineKey("carried_over"), -carried_over, "Billed by a former system"),
    ]
    return Due(account, accruals, bounds)


def _description(evaluation: Evaluation, share: Share) -> str:
    basis = f"standard premium of {share.standard_premium:,} at an EM of {share.em}"
    if evaluation.group_id is None:
        return f"Retro evaluation of {evaluation.evaluated_on}, on {basis}: {evaluation.working}"
    return (
        f"Group {evaluation.group_id}, retro evaluation of {evaluation.evaluated_on}: "
        f"a share of {evaluation.adjustment:,}, on {basis}"
    )

"""The invoices that would bring billing up to a month's end: deductibles and retro, each sent to whoever is liable.

Every line is what is owed to date less what was billed before, so a correction needs no special case.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from itertools import chain
from typing import NamedTuple

from sqlalchemy import Connection, select, union

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.events.own import Invoice, InvoiceLine
from compledger.journal.sql import chunks, one_of, total
from compledger.projections import views
from compledger.projections.reads.deductibles import POLICIES_AT_ONCE, Deductibles, carry_over_warning, deductibles
from compledger.projections.reads.policies import registered
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.pricing import retro
from compledger.projections.reports.pricing.employer_retro import employer_evaluations
from compledger.projections.reports.pricing.group_retro import group_evaluations
from compledger.rules.billing.deductible import due_on, invoice_lines
from compledger.rules.dates import month_end
from compledger.rules.money import Cents, cents, dollars, total_dollars
from compledger.rules.words import counted, some_of

_RETRO_LINE_KINDS = ("retro", "group_retro")


def draft_invoices(
    connection: Connection, month: str, invoice_date: date, held: Collection[str], warnings: list[Notice]
) -> Iterator[Invoice]:
    """A month's invoices in order of policy, not yet numbered.

    The policies in `held` are not billed. What a person should know is added to `warnings`.
    """
    through = month_end(month)
    lines_due = [
        *_deductible_lines(connection, through, held, warnings),
        *_retro_lines(connection, through, held, warnings),
    ]
    warnings.extend(_replacement_warnings(connection, lines_due))
    lines_by_payer = _by_payer(connection, lines_due, through)
    names = {policy.policy_id: policy.name for policy in registered(connection, lines_by_payer)}
    for payer_id in sorted(lines_by_payer):
        lines = lines_by_payer[payer_id]
        yield Invoice(
            number=None,
            policy_id=payer_id,
            name=names.get(payer_id),
            month=month,
            invoice_date=invoice_date,
            due_on=due_on(invoice_date),
            amount=total_dollars(line.amount for line in lines),
            lines=lines,
        )


def _by_payer(connection: Connection, lines: list[InvoiceLine], through: date) -> dict[str, list[InvoiceLine]]:
    """Gives each line to its policy's last successor, or to the policy itself.

    A line keeps the policy that it arose on, so a successor is never billed again for what its predecessor was.
    """
    lineage = lineage_of(connection, {line.policy_id for line in lines}).by(through)
    lines_by_payer = defaultdict(list)
    for line in lines:
        payer_id = lineage.heir(line.policy_id)
        if payer_id != line.policy_id:
            line = line.model_copy(update={"description": f"Policy {line.policy_id}: {line.description}"})
        lines_by_payer[payer_id].append(line)
    return lines_by_payer


def _replacement_warnings(connection: Connection, lines: list[InvoiceLine]) -> Iterator[Notice]:
    finding = views.findings.c
    code = Code.REPLACED_BY_OTHER_SOURCE
    replaced_claim_ids = connection.scalars(select(finding.claim_id).where(finding.kind == code.value))
    billed_claim_ids = {line.claim_id for line in lines if line.claim_id}
    claim_ids = sorted(billed_claim_ids.intersection(replaced_claim_ids))
    if claim_ids:
        yield Notice(
            code,
            f"This run bills or credits {counted(len(claim_ids), 'claim')} on which one source has replaced another's "
            f"event: {some_of(claim_ids)}. If two things share an id, the amounts are wrong. "
            f"See {code} in `compledger exceptions`.",
        )


def _deductible_lines(
    connection: Connection, through: date, held: Collection[str], warnings: list[Notice]
) -> Iterator[InvoiceLine]:
    lacking_carry_over = []
    for policy_id, position in _billable_positions(connection, through, held):
        if position.unknown_on(through):
            message = f"Policy {policy_id} is not billed: its history starts after {through}."
            warnings.append(Notice(Code.HISTORY_STARTS_LATER, message))
            continue
        lines = []
        for year in position.years():
            lines += invoice_lines(policy_id, position.account(year), position.billed.get(year, {}))
        if lines and position.lacks_carry_over():
            lacking_carry_over.append(policy_id)
        yield from lines
    if lacking_carry_over:
        warnings.append(carry_over_warning(lacking_carry_over))


def _billable_positions(
    connection: Connection, through: date, held: Collection[str]
) -> Iterator[tuple[str, Deductibles]]:
    """Each policy that has ever elected a deductible or been billed, and is not held, with its position."""
    elected_or_billed = union(select(views.elections.c.policy_id), select(views.invoice_lines.c.policy_id))
    policy_ids = set(connection.scalars(elected_or_billed)).difference(held)
    for batch in chunks(sorted(policy_ids), POLICIES_AT_ONCE):
        yield from deductibles(connection, batch, through).items()


class _RetroAccount(NamedTuple):
    """What one retro line is about."""

    policy_id: str
    line_kind: str
    policy_year: int


class _RetroOwed(NamedTuple):
    """A retro account's adjustment to date, and the words for it on an invoice."""

    amount: Cents
    description: str


def _retro_lines(
    connection: Connection, through: date, held: Collection[str], warnings: list[Notice]
) -> Iterator[InvoiceLine]:
    billed = _retro_billed(connection)
    for account, owed in sorted(_retro_owed(connection, through, held, billed, warnings).items()):
        billed_before = billed.get(account, 0)
        if owed.amount != billed_before:
            yield InvoiceLine(
                kind=account.line_kind,
                item="premium",
                policy_id=account.policy_id,
                policy_year=account.policy_year,
                claim_id=None,
                description=owed.description,
                paid_to_date=None,
                owed_to_date=dollars(owed.amount),
                billed_before=dollars(billed_before),
                amount=dollars(owed.amount - billed_before),
            )


def _retro_billed(connection: Connection) -> dict[_RetroAccount, Cents]:
    line = views.invoice_lines.c
    query = (
        select(line.policy_id, line.kind, line.policy_year, total(line.amount))
        .where(one_of(line.kind, _RETRO_LINE_KINDS))
        .group_by(line.policy_id, line.kind, line.policy_year)
    )
    return {
        _RetroAccount(policy_id, line_kind, policy_year): amount
        for policy_id, line_kind, policy_year, amount in connection.execute(query)
    }


def _retro_owed(
    connection: Connection,
    through: date,
    held: Collection[str],
    billed_accounts: Collection[_RetroAccount],
    warnings: list[Notice],
) -> dict[_RetroAccount, _RetroOwed]:
    """What each retro account owes by its last evaluation.

    An account that was billed and has no evaluation owes nothing, and so is credited. One that cannot be worked out is
    left out, and so stays as it was billed.
    """
    nothing = _RetroOwed(0, "Retrospective rating no longer applies")
    owed = {account: nothing for account in billed_accounts if account.policy_id not in held}
    evaluations = chain(
        employer_evaluations(connection, None, through, last_only=True),
        group_evaluations(connection, None, through, last_only=True),
    )
    for evaluation in evaluations:
        obstacle = _obstacle_to_billing(evaluation, held)
        if obstacle is not None:
            warnings.append(_not_billed_warning(evaluation, obstacle))
        for share in evaluation.members:
            account = _RetroAccount(share.policy_id, evaluation.kind, evaluation.policy_year)
            if obstacle is None and share.adjustment is not None:
                owed[account] = _RetroOwed(cents(share.adjustment), _retro_description(evaluation, share))
            else:
                owed.pop(account, None)
    return owed


def _obstacle_to_billing(evaluation: retro.Evaluation, held: Collection[str]) -> Notice | None:
    """The first reason that an evaluation cannot be billed, if there is one."""
    if evaluation.problems:
        first_problem: Notice = evaluation.problems[0]
        return first_problem
    if any(share.policy_id in held for share in evaluation.members):
        return Notice(Code.SET_ASIDE, "A policy is set aside")
    return None


def _not_billed_warning(evaluation: retro.Evaluation, obstacle: Notice) -> Notice:
    if evaluation.group_id:
        retro_plan = f"Retro group {evaluation.group_id}"
    else:
        retro_plan = f"Policy {evaluation.policy_id}'s retro plan"
    message = f"{retro_plan} is not billed for {evaluation.policy_year}. {obstacle}."
    return obstacle.reworded(message)


def _retro_description(evaluation: retro.Evaluation, share: retro.Share) -> str:
    if evaluation.group_id is None:
        return f"Retro evaluation of {evaluation.evaluated_on}: {evaluation.working}"
    return (
        f"Group {evaluation.group_id}, retro evaluation of {evaluation.evaluated_on}: "
        f"a share of {evaluation.adjustment:,}, on standard premium of {share.standard_premium:,}"
    )

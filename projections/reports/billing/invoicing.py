"""The invoices that would bring billing up to a month's end: deductibles and retro, each sent to whoever is liable.

Each account is worked out, checked against the invariants, and then billed unless something holds it.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from itertools import chain, groupby
from typing import NamedTuple

from sqlalchemy import Connection, select, union

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.events.own import Invoice, InvoiceLine, MonthClosed, RefusedAccount, RetroEmFixed
from compledger.journal.sql import chunks
from compledger.projections import views
from compledger.projections.reads.billed import Billed, billed_accounts
from compledger.projections.reads.deductibles import POLICIES_AT_ONCE, carry_over_warning, closed_months, deductibles
from compledger.projections.reads.policies import registered
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.billing.causes import Movers
from compledger.projections.reports.billing.doubts import Doubts
from compledger.projections.reports.billing.dues import Due, Evaluated, accounts_of, deductible_dues, retro_dues
from compledger.projections.reports.billing.holds import HeldYear, HoldNotice, Holds
from compledger.projections.reports.pricing.retro_ems import RetroEms
from compledger.rules.billing import invariants
from compledger.rules.billing.deductible import due_on
from compledger.rules.billing.lines import DEDUCTIBLE, RETRO_KINDS, BillingAccount, lines_due, reversal
from compledger.rules.dates import month_end
from compledger.rules.money import Cents, cents, total_dollars
from compledger.rules.words import counted, some_of


@dataclass
class Draft:
    """A month's invoices in order of policy, not yet numbered, and all else that its run would record or say."""

    invoices: list[Invoice] = field(default_factory=list)
    held: list[HeldYear] = field(default_factory=list)
    refused: list[RefusedAccount] = field(default_factory=list)
    fixed_ems: list[RetroEmFixed] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


class Rerun(NamedTuple):
    """What is needed to draft a month on a copy of the journal, whose hash chain has other positions."""

    real_ledger: Connection
    # What moved a line cannot be found in a copy, so the real run's refusals are taken as given.
    refused: Sequence[RefusedAccount] = ()


class _Move(NamedTuple):
    """One account's lines for one payer."""

    account: BillingAccount
    payer_id: str
    lines: list[InvoiceLine]
    # The month of the last invoice that these lines follow on from.
    last_month: str | None


def draft_month(
    connection: Connection, month: str, invoice_date: date, set_aside: Collection[str], rerun: Rerun | None = None
) -> Draft:
    """What a month's run would do. The policies in `set_aside` are not billed."""
    return _Drafter(connection, month, set_aside, rerun).draft(invoice_date)


class BillingOutlook(NamedTuple):
    """What a run through some day would hold, with the last run's refusals, and the evaluations that it would bill."""

    held: list[HoldNotice]
    evaluated: list[Evaluated]


def billing_outlook(connection: Connection, as_of: date) -> BillingOutlook:
    """What `exceptions` needs of a run through a day, without the work of drafting its lines."""
    month = f"{as_of:%Y-%m}"
    holds = Holds(connection, month)
    for doubt in Doubts(connection, as_of):
        holds.add(*doubt)
    billed = billed_accounts(connection, None, RETRO_KINDS, month)
    retro = retro_dues(connection, as_of, billed, RetroEms(connection), holds)
    for closing in [closing for closing in closed_months(connection) if closing.month <= month][-1:]:
        _hold_refused(holds, closing.refused)
    holds.spread(in_play=retro.dues)
    return BillingOutlook(list(holds.notices()), retro.evaluated)


def _hold_refused(holds: Holds, refusals: Iterable[RefusedAccount]) -> None:
    for refused in refusals:
        holds.add([BillingAccount.of(refused)], Notice(Code(refused.code), refused.reason))


class _Drafter:
    """One month's draft while it is being made."""

    def __init__(self, connection: Connection, month: str, set_aside: Collection[str], rerun: Rerun | None) -> None:
        self._connection = connection
        self._month = month
        self._through = month_end(month)
        self._set_aside = set(set_aside)
        self._rerun = rerun
        self._holds = Holds(connection, month)
        self._moves: list[_Move] = []
        self._refusals: dict[BillingAccount, Notice] = {}
        self._warnings: list[Notice] = []

    def draft(self, invoice_date: date) -> Draft:
        for doubt in Doubts(self._connection, self._through):
            self._holds.add(*doubt)
        lacking_carry_over = self._move_deductibles()
        ems = RetroEms(self._connection, self._rerun.real_ledger if self._rerun else None)
        evaluated = self._move_retro(ems)

        if self._rerun is None:
            self._check_recovered_months()

        in_play = evaluated.union(move.account for move in self._moves)
        self._holds.spread(in_play)
        refused = [
            RefusedAccount(**account._asdict(), code=reason.code.value, reason=str(reason))
            for account, reason in sorted(self._refusals.items())
            if account not in self._holds
        ]
        _hold_refused(self._holds, chain(refused, self._rerun.refused if self._rerun else ()))
        self._holds.spread(in_play)

        moves = [move for move in self._moves if move.account not in self._holds]
        billed_ids = {move.account.policy_id for move in moves if move.account.kind == DEDUCTIBLE}
        if first_billed := sorted(billed_ids.intersection(lacking_carry_over)):
            self._warnings.append(carry_over_warning(first_billed))
        self._warnings += [held.notice for held in self._holds.notices()]
        self._warnings += _replacement_warnings(self._connection, [line for move in moves for line in move.lines])
        fixed_ems = [
            RetroEmFixed(policy_id=account.policy_id, policy_year=account.policy_year, month=self._month, em=em)
            for account, em in sorted(ems.unrecorded.items())
            if account in evaluated and account not in self._holds
        ]
        invoices = list(self._invoices(moves, invoice_date))
        return Draft(invoices, self._holds.years(), refused, fixed_ems, self._warnings)

    def _move_deductibles(self) -> list[str]:
        """Works out every deductible account. Gives the policies that came from snapshots with nothing carried over."""
        line = views.invoice_lines.c
        billed_ids = select(line.policy_id).where(line.kind == DEDUCTIBLE)
        policy_ids = set(self._connection.scalars(union(select(views.elections.c.policy_id), billed_ids)))
        lacking_carry_over = []
        for batch in chunks(sorted(policy_ids - self._set_aside), POLICIES_AT_ONCE):
            dues: list[Due] = []
            for policy_id, position in deductibles(self._connection, batch, self._through).items():
                if position.unknown_on(self._through):
                    message = f"Policy {policy_id} is not billed: its history starts after {self._through}."
                    self._warnings.append(Notice(Code.HISTORY_STARTS_LATER, message))
                    continue
                dues += deductible_dues(policy_id, position)
                if position.lacks_carry_over():
                    lacking_carry_over.append(policy_id)
            self._move(dues, billed_accounts(self._connection, batch, [DEDUCTIBLE], self._month))
        return lacking_carry_over

    def _move_retro(self, ems: RetroEms) -> set[BillingAccount]:
        """Works out every retro account, and gives those that could be."""
        billed = billed_accounts(self._connection, None, RETRO_KINDS, self._month)
        retro = retro_dues(self._connection, self._through, billed, ems, self._holds)
        set_aside = (account for account in retro.dues if account.policy_id in self._set_aside)
        self._holds.add(set_aside, Notice(Code.SET_ASIDE, "A policy is set aside"))
        billed_after = self._move([retro.dues[account] for account in sorted(retro.dues)], billed)
        for evaluated in retro.evaluated:
            if evaluated.evaluation.group_id is not None:
                self._check_group(evaluated, billed_after)
        return set(retro.dues)

    def _move(self, dues: list[Due], billed: Mapping[BillingAccount, Billed]) -> dict[BillingAccount, Cents]:
        """Drafts and checks some accounts' lines. Gives all that each will then have been billed."""
        lineage = lineage_of(self._connection, {due.account.policy_id for due in dues}).by(self._through)
        moves: list[_Move] = []
        totals = {}
        for due in dues:
            before = billed.get(due.account, Billed())
            liable_ids = lineage.with_successors(due.account.policy_id)
            billed_after = defaultdict(int, before.balances())
            for move in _moves_of(due, before, liable_ids):
                billed_after[move.payer_id] += sum(cents(line.amount) for line in move.lines)
                moves.append(move)
            for breach in invariants.account_breaches(billed_after, liable_ids, due.bounds):
                self._refuse(due.account, breach)
            totals[due.account] = sum(billed_after.values())
        if self._rerun is None:
            self._check_causes(moves)
        self._moves += moves
        return totals

    def _check_group(self, group: Evaluated, billed_after: Mapping[BillingAccount, Cents]) -> None:
        evaluation = group.evaluation
        accounts = accounts_of(evaluation)
        shares = [billed_after[account] + group.carried_over.get(account.policy_id, 0) for account in accounts]
        breaches = invariants.group_breaches(
            shares,
            adjustment=_known_cents(evaluation.adjustment),
            standard=_known_cents(evaluation.standard_premium),
            maximum=_known_cents(evaluation.maximum_premium),
        )
        for breach in breaches:
            for account in accounts:
                self._refuse(account, breach)

    def _check_causes(self, moves: list[_Move]) -> None:
        """No line moves unless a fact that it depends on has. A first bill always has its program behind it."""
        moves = [move for move in moves if move.last_month is not None]
        if not moves:
            return
        movers = Movers(self._connection)
        claim_ids = {line.claim_id for move in moves for line in move.lines if line.claim_id and line.amount}
        movers.read_ahead("claim", claim_ids)
        for move in moves:
            interval = movers.interval(move.last_month, self._month)
            if any(movers.beyond_the_journal(interval)):
                continue
            for line in move.lines:
                if line.amount and not any(movers.of_line(line, move.lines, interval)):
                    breach = f"a line would move by {line.amount:,}, and no fact that it depends on has changed"
                    self._refuse(move.account, breach)

    def _refuse(self, account: BillingAccount, breach: str) -> None:
        self._refusals.setdefault(account, Notice(Code.INVARIANT_BROKEN, f"The run refused its lines: {breach}"))

    def _check_recovered_months(self) -> None:
        """What was billed on events that a restore has lost is not undone."""
        for closing in closed_months(self._connection):
            if not closing.recovered:
                continue
            accounts = {move.account for move in self._moves if move.last_month == closing.month}
            for account in _lost_since(self._connection, closing, accounts):
                text = f"{closing.month} was recovered after a restore, and billed it on events that the journal lacks"
                self._refusals.setdefault(account, Notice(Code.RECOVERED_MONTH_SHORT, text))

    def _invoices(self, moves: list[_Move], invoice_date: date) -> Iterator[Invoice]:
        lines_by_payer: dict[str, list[InvoiceLine]] = defaultdict(list)
        for move in moves:
            lines_by_payer[move.payer_id] += (_as_sent_to(move.payer_id, line) for line in move.lines)
        names = {policy.policy_id: policy.name for policy in registered(self._connection, lines_by_payer)}
        for payer_id, lines in sorted(lines_by_payer.items()):
            yield Invoice(
                number=None,
                policy_id=payer_id,
                name=names.get(payer_id),
                month=self._month,
                invoice_date=invoice_date,
                due_on=due_on(invoice_date),
                amount=total_dollars(line.amount for line in lines),
                lines=lines,
            )


def _lost_since(
    connection: Connection, recovered: MonthClosed, accounts: Collection[BillingAccount]
) -> Iterator[BillingAccount]:
    """Those of some accounts that a recovered month billed or refunded more than the journal now explains."""
    if not accounts:
        return
    movers = Movers(connection)
    for invoice in draft_month(connection, recovered.month, recovered.invoice_date, (), Rerun(connection)).invoices:
        for account, of_account in groupby(invoice.lines, key=BillingAccount.of):
            lines = list(of_account)
            owed = total_dollars(line.owed_to_date for line in lines)
            billed = total_dollars(line.billed_before for line in lines)
            if account in accounts and abs(owed) < abs(billed) and not movers.explain_a_shortfall(lines, recovered):
                yield account


def _moves_of(due: Due, billed: Billed, liable_ids: list[str]) -> Iterator[_Move]:
    """An account's lines for the last of those that are liable in turn, and a reversal for any other that was billed.

    So a successor is never billed again for what its predecessor was.
    """
    if lines := lines_due(due.account, due.accruals, billed.to(liable_ids)):
        yield _Move(due.account, liable_ids[-1], lines, billed.last_month_to(liable_ids))
    for payer_id in sorted(set(billed.balances()).difference(liable_ids)):
        yield _Move(due.account, payer_id, reversal(due.account, billed.to([payer_id])), billed.last_months[payer_id])


def _as_sent_to(payer_id: str, line: InvoiceLine) -> InvoiceLine:
    if payer_id == line.policy_id:
        return line
    return line.model_copy(update={"description": f"Policy {line.policy_id}: {line.description}"})


def _known_cents(amount: Decimal | None) -> Cents:
    assert amount is not None
    return cents(amount)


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

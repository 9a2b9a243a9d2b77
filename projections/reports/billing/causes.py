"""The events that moved an invoice line since its account was last invoiced. They are read from the journal itself."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal, NamedTuple

from sqlalchemy import Connection

from compledger.events.fields import format_instant
from compledger.events.marks import AsId, AsMoment, AsProse, AsWord, Detail
from compledger.events.models import ClaimReported, Fact, PaymentMade, PayrollReported
from compledger.events.own import BILLING_RULES, Invoice, InvoiceLine, MonthClosed
from compledger.journal.entries import in_streams
from compledger.projections.reads import scope
from compledger.projections.reads.billed import Billed, billed_accounts
from compledger.projections.reads.deductibles import closed_months
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import registered
from compledger.projections.reads.scope import Recorded
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.experience.history import summary
from compledger.projections.reports.pricing.retro import evaluation_years, schedule
from compledger.rules.billing.dependencies import (
    can_lower_a_claim,
    claim_fact_bears_on,
    counts_from,
    policy_fact_bears_on,
)
from compledger.rules.billing.lines import DEDUCTIBLE, GROUP_RETRO, KINDS, BillingAccount
from compledger.rules.dates import ALWAYS, month_before, month_end, policy_year_of

Why = Literal["arrived", "retracted", "date_reached", "evaluation", "earlier_rules", "recovered"]


@dataclass(frozen=True)
class LineCause:
    """One thing that moved an invoice line. `why` says how: most are events that arrived, or whose date was reached.

    An evaluation date, a change of the rules and a recovered month are causes that have no event.
    """

    invoice_number: Detail[AsId[str | None]]
    kind: Detail[AsWord[str]]
    policy_id: str
    policy_year: int
    item: Detail[AsWord[str]]
    claim_id: str | None
    amount: Decimal
    why: AsWord[Why]
    type: str | None
    source: AsId[str | None]
    event_id: str | None
    recorded_at: Detail[AsMoment[str | None]]
    summary: AsProse[str]


class Mover(NamedTuple):
    """A cause, before it is put into words. For a retraction, `recorded` is that and `fact` is what it retracts."""

    why: Why
    recorded: Recorded | None = None
    fact: Fact | None = None
    note: str = ""
    # Whether another event states the same thing, so that one of them is a correction.
    restates: bool = False


class Interval(NamedTuple):
    """From the run that last invoiced an account, if one has, to a later month's."""

    since: MonthClosed | None
    through: date
    # The later run's position in the hash chain. None while it is being drafted.
    position: int | None


class _Journaled(NamedTuple):
    recorded: Recorded
    retraction: Recorded | None


class Movers:
    """Finds what moved lines. It keeps what it reads, so one serves a batch of lines."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._closings = closed_months(connection)
        self._read: dict[tuple[str, str], list[_Journaled]] = {}

    def interval(self, last_month: str | None, month: str) -> Interval:
        """From the run of `last_month` to that of `month`."""
        by_month = {closing.month: closing for closing in self._closings}
        position = by_month[month].position if month in by_month else None
        return Interval(by_month.get(last_month or ""), month_end(month), position)

    def read_ahead(self, stream: str, keys: Collection[str]) -> None:
        """Reads some keys' events with two queries, in place of two for each."""
        unread = {key for key in keys if (stream, key) not in self._read}
        if not unread:
            return
        found = sorted(scope.recorded_where(self._connection, in_streams(stream, unread)))
        targets = in_streams("retraction", {recorded.entry.id for recorded in found})
        latest_first = sorted(scope.recorded_where(self._connection, targets), reverse=True)
        retractions = {(recorded.entry.source, recorded.entry.key): recorded for recorded in latest_first}
        self._read.update(((stream, key), []) for key in unread)
        for recorded in found:
            entry = recorded.entry
            self._read[stream, entry.key].append(_Journaled(recorded, retractions.get((entry.source, entry.id))))

    def of_line(self, line: InvoiceLine, siblings: Sequence[InvoiceLine], interval: Interval) -> Iterator[Mover]:
        """A line's causes, the cheapest to find first. `siblings` are all its account's lines on the invoice."""
        account = BillingAccount.of(line)
        if line.kind == DEDUCTIBLE:
            # The stop-loss and what was carried over move with the year's claims.
            moved = [line] if line.claim_id else [sibling for sibling in siblings if sibling.amount]
            claim_ids = [moved_line.claim_id for moved_line in moved if moved_line.claim_id]
            days = (_last_billed_through(interval), interval.through)
            yield from self._of_claims(account, claim_ids, interval, *days)
            yield from self._of_terms(account, self._parties(account), interval)
        else:
            yield from self._of_retro(account, interval)

    def beyond_the_journal(self, interval: Interval) -> Iterator[Mover]:
        """What can move a line with no event: other rules, or a month whose events a restore may have lost."""
        since = interval.since
        if since is None:
            return
        for closing in self._closings:
            if closing.recovered and closing.month >= since.month and month_end(closing.month) < interval.through:
                yield Mover("recovered", note=f"{closing.month} was recovered after a restore")
                return
        if since.rules < BILLING_RULES:
            yield Mover("earlier_rules", note=f"{since.month} was billed under earlier rules")

    def explain_a_shortfall(self, lines: Sequence[InvoiceLine], recovered: MonthClosed) -> bool:
        """Whether a correction can explain why a recovered month billed an account more than the journal gives.

        Which events that month's run had is not known, so all since the last ordinary run are looked at.
        """
        ordinary = (run.month for run in self._closings if not run.recovered and run.month < recovered.month)
        interval = self.interval(max(ordinary, default=None), recovered.month)._replace(position=None)
        movers = (mover for line in lines if line.amount for mover in self.of_line(line, lines, interval))
        return any(_is_a_correction(mover, recovered) for mover in movers)

    def _of_retro(self, account: BillingAccount, interval: Interval) -> Iterator[Mover]:
        policy = next(iter(registered(self._connection, [account.policy_id])), None)
        if policy is None:
            yield from self._of_terms(account, self._parties(account), interval)
            return
        plan = plans_in_force(self._connection).for_year(policy.employer_type, account.policy_year)
        years = evaluation_years(account.kind, plan)

        def last_evaluated_by(day: date) -> date:
            due = schedule(account.policy_year, policy.employer_type, years, day, last_only=True)
            return max((scheduled.evaluated_on for scheduled in due), default=ALWAYS)

        valued_before = last_evaluated_by(_last_billed_through(interval))
        valued_on = last_evaluated_by(interval.through)
        if valued_on > valued_before:
            yield Mover("evaluation", note=f"The year was evaluated on {valued_on}")
        parties = self._parties(account)
        yield from self._of_terms(account, parties, interval)
        claim_ids = sorted(scope.claims_naming(self._connection, parties))
        self.read_ahead("claim", claim_ids)
        of_year = [
            claim_id for claim_id in claim_ids if account.policy_year in self._years_of(claim_id, policy.employer_type)
        ]
        yield from self._of_claims(account, of_year, interval, valued_before, valued_on)

    def _years_of(self, claim_id: str, employer_type: str) -> set[int]:
        """The policy years that any report has placed a claim in."""
        entries = (journaled.recorded.entry for journaled in self._read["claim", claim_id])
        facts = (entry.event().data for entry in entries if entry.type == ClaimReported.event_type)
        return {policy_year_of(fact.injury_date, employer_type) for fact in facts if isinstance(fact, ClaimReported)}

    def _parties(self, account: BillingAccount) -> set[str]:
        """The policy, its fellows in a retro group, and all that a succession has ever linked to those."""
        policy_ids = {account.policy_id}
        if account.kind == GROUP_RETRO:
            rosters = scope.rosters_naming(self._connection, policy_ids, account.policy_year)
            policy_ids |= scope.ever_listed_on(self._connection, rosters)
        return scope.with_all_linked(self._connection, policy_ids)

    def _of_claims(
        self,
        account: BillingAccount,
        claim_ids: Sequence[str],
        interval: Interval,
        valued_before: date,
        valued_on: date,
    ) -> Iterator[Mover]:
        self.read_ahead("claim", claim_ids)
        for claim_id in claim_ids:
            for mover in self._changes("claim", claim_id, interval, valued_before, valued_on):
                fact = mover.fact
                assert fact is not None
                is_expense = isinstance(fact, PaymentMade) and fact.category == "expense"
                counts = counts_from(fact) <= valued_on and not is_expense
                if claim_fact_bears_on(fact, account) and (counts or mover.restates):
                    yield mover

    def _of_terms(self, account: BillingAccount, parties: set[str], interval: Interval) -> Iterator[Mover]:
        """The changes in policies, rosters and plans."""
        days = (_last_billed_through(interval), interval.through)
        self.read_ahead("policy", parties)
        for policy_id in sorted(parties):
            for mover in self._changes("policy", policy_id, interval, *days):
                fact = mover.fact
                assert fact is not None
                is_to_come = isinstance(fact, PayrollReported) and fact.period_end > interval.through
                if policy_fact_bears_on(fact, account) and not is_to_come:
                    yield mover
        keys = {"roster": sorted(scope.rosters_naming(self._connection, parties, account.policy_year))}
        # A first bill rests on the plan, and is not moved by it.
        if interval.since:
            keys["plan"] = ["private", "public"]
        for stream, of_stream in keys.items():
            self.read_ahead(stream, of_stream)
            for key in of_stream:
                yield from self._changes(stream, key, interval, *days)

    def _changes(self, stream: str, key: str, interval: Interval, day_before: date, day: date) -> Iterator[Mover]:
        """A key's events that count now and did not then, or the reverse."""
        known = [journaled for journaled in self._read[stream, key] if _is_known(journaled.recorded, interval.position)]
        facts = [journaled.recorded.entry.event().data for journaled in known]
        statements = Counter(type(fact).identity(fact) for fact in facts)
        for (recorded, retraction), fact in zip(known, facts, strict=True):
            restates = statements[type(fact).identity(fact)] > 1
            was_known = interval.since is not None and recorded.is_within(interval.since.position)
            if retraction and _is_known(retraction, interval.position):
                if interval.since and was_known and not retraction.is_within(interval.since.position):
                    yield Mover("retracted", retraction, fact, restates=restates)
            elif not was_known:
                yield Mover("arrived", recorded, fact, restates=restates)
            elif day_before < counts_from(fact) <= day:
                yield Mover("date_reached", recorded, fact, restates=restates)


def _is_a_correction(mover: Mover, recovered: MonthClosed) -> bool:
    if mover.recorded is None or mover.fact is None:
        return False
    has_new_terms = mover.recorded.entry.stream != "claim" and not mover.recorded.is_within(recovered.position)
    return mover.why == "retracted" or mover.restates or has_new_terms or can_lower_a_claim(mover.fact)


def _is_known(recorded: Recorded, position: int | None) -> bool:
    return position is None or recorded.is_within(position)


def _last_billed_through(interval: Interval) -> date:
    return month_end(interval.since.month) if interval.since else ALWAYS


def causes(connection: Connection, invoice: Invoice) -> Iterator[LineCause]:
    """What moved each of an issued invoice's lines that has an amount, in the order of the lines."""
    by_account = defaultdict(list)
    for line in invoice.lines:
        by_account[BillingAccount.of(line)].append(line)
    policy_ids = {account.policy_id for account in by_account}
    billed = billed_accounts(connection, policy_ids, KINDS, month_before(month_end(invoice.month)))
    lineage = lineage_of(connection, policy_ids).by(month_end(invoice.month))
    movers = Movers(connection)
    for account, lines in by_account.items():
        liable_ids = lineage.with_successors(account.policy_id)
        payer_ids = liable_ids if invoice.policy_id in liable_ids else [invoice.policy_id]
        interval = movers.interval(billed.get(account, Billed()).last_month_to(payer_ids), invoice.month)
        for line in lines:
            if line.amount:
                found = list(movers.of_line(line, lines, interval)) or movers.beyond_the_journal(interval)
                yield from (_in_words(invoice, line, mover) for mover in found)


def _in_words(invoice: Invoice, line: InvoiceLine, mover: Mover) -> LineCause:
    recorded = mover.recorded
    words = mover.note
    if mover.fact:
        words = summary(mover.fact, "tables")
        if mover.why == "retracted":
            words = f"{mover.fact.event_type}: {words}"
    return LineCause(
        invoice_number=invoice.number,
        kind=line.kind,
        policy_id=line.policy_id,
        policy_year=line.policy_year,
        item=line.item,
        claim_id=line.claim_id,
        amount=line.amount,
        why=mover.why,
        type=recorded.entry.type if recorded else None,
        source=recorded.entry.source if recorded else None,
        event_id=recorded.entry.id if recorded else None,
        recorded_at=format_instant(recorded.recorded_at) if recorded else None,
        summary=words,
    )

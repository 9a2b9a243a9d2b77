"""Each policy's deductible accounts on a date, and the invoices that have been issued."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TypeVar

from sqlalchemy import Connection, func, select, tuple_

from compledger.events.codes import Code
from compledger.events.facts import Fact
from compledger.events.notices import Notice
from compledger.events.own import Invoice, InvoiceLost, MonthClosed, RetroEmFixed
from compledger.journal import entries
from compledger.journal.sql import chunks, one_of, storable, stored_rows, total
from compledger.projections import views
from compledger.projections.reads.coverage import coverage_of, retro_programs
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import one_policy
from compledger.projections.reads.selection import EVERY, Selection
from compledger.rules.billing.deductible import (
    Election,
    YearAccount,
    aggregate_limit,
    election_in_force,
)
from compledger.rules.billing.lines import DEDUCTIBLE, LineKey
from compledger.rules.book.coverage import Coverage
from compledger.rules.book.registration import Policy
from compledger.rules.dates import ALWAYS, NEVER, policy_year_of
from compledger.rules.money import Cents
from compledger.rules.plans.plan import Plans
from compledger.rules.words import some_of

# How many policies to ask `deductibles` for in one call, so that their claims fit in memory.
POLICIES_AT_ONCE = 500
_INVOICES_AT_ONCE = 200
_MOST_POLICIES_NAMED = 20

_Model = TypeVar("_Model", bound=Fact)


@dataclass
class Deductibles:
    """One policy's position through a date: its elections, what its claims have cost, and what it has been billed."""

    plans: Plans
    # None if the policy was billed and its registration then retracted.
    policy: Policy | None = None
    elections: list[Election] = field(default_factory=list)
    # By policy year, and then by claim id.
    net_paid: dict[int, dict[str, Cents]] = field(default_factory=lambda: defaultdict(dict))
    # By policy year, what a former system billed.
    carried_over: dict[int, Cents] = field(default_factory=dict)
    # By policy year, and then by what each invoice line was about.
    billed: dict[int, dict[LineKey, Cents]] = field(default_factory=lambda: defaultdict(dict))
    # Claims injured after the fund removed the deductible.
    uncovered: set[str] = field(default_factory=set)
    # The policy years that are retrospectively rated.
    retro_years: Collection[int] = ()
    # The day from which the claims that it has from its predecessors are known.
    inherited_known_from: date = ALWAYS

    def election(self, year: int) -> Election | None:
        """A policy year's deductible, if it has one."""
        return election_in_force(self.elections, year, self.retro_years)

    def years(self) -> list[int]:
        """The policy years that have claims under a deductible, or have been billed here or elsewhere."""
        years_with_claims = {year for year in self.net_paid if self.election(year)}
        return sorted(years_with_claims.union(self.carried_over, self.billed))

    def account(self, year: int) -> YearAccount:
        """One policy year's account. With no deductible in force, nothing is owed on its claims."""
        election = self.election(year)
        per_claim = 0
        limit = None
        if election and self.policy:
            per_claim = election.per_claim
            limit = aggregate_limit(election, self.plans.for_billing(self.policy.employer_type, year))
        covered_claims = {
            claim_id: net_paid
            for claim_id, net_paid in self.net_paid.get(year, {}).items()
            if claim_id not in self.uncovered
        }
        return YearAccount(
            policy_year=year,
            per_claim=per_claim,
            limit=limit,
            net_paid=covered_claims,
            carried_over=self.carried_over.get(year, 0),
        )

    def unknown_on(self, day: date) -> bool:
        """Whether a day is before the policy's history starts, so that its claims' figures are unknown."""
        return self.policy is not None and day < max(self.policy.known_from, self.inherited_known_from)

    def lacks_carry_over(self) -> bool:
        """Whether the policy came from snapshots, and nothing says what it has been billed, here or elsewhere."""
        came_from_snapshots = self.policy is not None and self.policy.known_from > ALWAYS
        return came_from_snapshots and not self.billed and not self.carried_over


def carry_over_warning(policy_ids: Sequence[str]) -> Notice:
    """The warning for policies whose first bill may repeat what a former system billed."""
    return Notice(
        Code.NOTHING_CARRIED_OVER,
        f"Nothing was carried over for {some_of(policy_ids, _MOST_POLICIES_NAMED)}, whose claims came from a snapshot, "
        "so the first bill is for all that they have ever been paid. If a former system billed some, send "
        "deductible.carried_over or import policies with a carried_over column. A figure of 0 confirms that it billed "
        "none.",
    )


def elections_of(connection: Connection, policy_ids: Collection[str]) -> dict[str, list[Election]]:
    """Each policy's elections. Looking up a policy that has none gives an empty list."""
    query = select(views.elections).where(one_of(views.elections.c.policy_id, policy_ids))
    elections = defaultdict(list)
    for policy_id, policy_year, per_claim, stop_loss, limit in connection.execute(query):
        election = Election(policy_year=policy_year, per_claim=per_claim, stop_loss=stop_loss, aggregate_limit=limit)
        elections[policy_id].append(election)
    return elections


def deductibles(
    connection: Connection, policy_ids: Collection[str], through: date, invoiced_by: date | None = None
) -> dict[str, Deductibles]:
    """Each policy's position through a date. `invoiced_by` leaves out later invoices, for an earlier statement."""
    plans = plans_in_force(connection)
    elections = elections_of(connection, policy_ids)
    coverage = coverage_of(connection, policy_ids)
    retro_years = retro_programs(connection, policy_ids, through)
    positions = {
        policy_id: Deductibles(
            plans,
            policy=coverage.policies.get(policy_id),
            elections=elections[policy_id],
            retro_years=set(retro_years[policy_id]),
        )
        for policy_id in policy_ids
    }
    _add_carryovers(connection, positions)
    _add_claims(connection, positions, coverage, through)
    _add_billed(connection, positions, invoiced_by)
    return positions


def _add_carryovers(connection: Connection, positions: Mapping[str, Deductibles]) -> None:
    query = select(views.carryovers).where(one_of(views.carryovers.c.policy_id, positions))
    for policy_id, year, billed in connection.execute(query):
        positions[policy_id].carried_over[year] = billed


def _add_claims(
    connection: Connection, positions: Mapping[str, Deductibles], coverage: Coverage, through: date
) -> None:
    claim = views.claims.c
    net_paid_by_then = func.coalesce(views.summed(through, claim.net_paid, views.net_paid), 0)
    query = select(claim.policy_id, claim.claim_id, claim.injury_date, net_paid_by_then)
    query = query.where(one_of(claim.policy_id, coverage.policies))
    for reported_against, claim_id, injury_date, net_paid in connection.execute(query).all():
        policy = coverage.policy_covering(reported_against, injury_date)
        if policy is None or policy.policy_id not in positions:
            continue
        position = positions[policy.policy_id]
        year = policy_year_of(injury_date, policy.employer_type)
        position.net_paid[year][claim_id] = net_paid
        if policy.policy_id != reported_against:
            known_from = coverage.policies[reported_against].known_from
            position.inherited_known_from = max(position.inherited_known_from, known_from)
        if conditions := coverage.conditions.get(policy.policy_id):
            removed_on = conditions.deductible_removed_on(year, policy.employer_type)
            if removed_on and injury_date >= removed_on:
                position.uncovered.add(claim_id)


def _add_billed(connection: Connection, positions: Mapping[str, Deductibles], invoiced_by: date | None) -> None:
    line = views.invoice_lines.c
    query = (
        select(line.policy_id, line.policy_year, line.item, line.claim_id, total(line.amount))
        .where(one_of(line.policy_id, positions), line.kind == DEDUCTIBLE)
        .group_by(line.policy_id, line.policy_year, line.item, line.claim_id)
    )
    if invoiced_by:
        invoice = views.invoices.c
        query = query.join(views.invoices, invoice.number == line.number).where(invoice.invoice_date <= invoiced_by)
    for policy_id, year, item, claim_id, amount in stored_rows(connection, query):
        positions[policy_id].billed[year][LineKey(item, claim_id)] = amount


def closed_months(connection: Connection) -> list[MonthClosed]:
    """The closed months, oldest first. They come from the journal, so that no state of the views can reopen one."""
    return sorted(_journaled(connection, MonthClosed), key=lambda closing: closing.month)


def fixed_retro_ems(connection: Connection, policy_ids: Collection[str]) -> list[RetroEmFixed]:
    """The EMs that billing runs have recorded for some policies' retro years, oldest first."""
    return sorted(_journaled(connection, RetroEmFixed, policy_ids), key=lambda fixed: fixed.month)


def lost_invoices(connection: Connection) -> list[InvoiceLost]:
    """The numbers that `recover` could not take back, in order."""
    return sorted(_journaled(connection, InvoiceLost), key=lambda lost: lost.first)


def issued_invoices(connection: Connection, numbers: Collection[str]) -> Iterator[Invoice]:
    """The invoices as they were journaled, in order of number."""
    for batch in chunks(sorted(numbers, key=int), _INVOICES_AT_ONCE):
        yield from _journaled(connection, Invoice, batch)


def _journaled(connection: Connection, model: type[_Model], keys: Collection[str] | None = None) -> list[_Model]:
    """The journal's facts of one of the ledger's own types: all of them, or those of some keys."""
    events = entries.read_streams(connection, model.stream, keys).events()
    return [event.data for event in events if isinstance(event.data, model)]


def invoice_numbers(
    connection: Connection, selection: Selection, month: str | None = None, dated_by: date = NEVER
) -> list[str]:
    """The numbers of the selected invoices, in order. The selection's `after` is an invoice number."""
    invoice = views.invoices.c
    after = storable(selection.after or "")
    # Numbers are text, and gain a digit at a million, so they are ordered by their length first.
    digits = func.length(invoice.number)
    query = select(invoice.number).where(
        invoice.invoice_date <= dated_by,
        tuple_(digits, invoice.number) > (len(after), after),
        *selection.where(invoice.policy_id),
    )
    if month is not None:
        query = query.where(invoice.month == month)
    return list(connection.scalars(query.order_by(digits, invoice.number).limit(selection.limit)))


def check_has_account(connection: Connection, policy_id: str) -> None:
    """Raises UnknownPolicy unless a policy is registered, or was invoiced before its registration was retracted."""
    if not invoice_numbers(connection, EVERY.only(policy_id)):
        one_policy(connection, policy_id)

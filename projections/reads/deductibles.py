"""Each policy's deductible accounts on a date, and the invoices that have been issued."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

from sqlalchemy import Connection, func, select, tuple_

from compledger.events.own import Invoice, InvoiceLost, MonthClosed
from compledger.journal import entries
from compledger.journal.sql import chunks, one_of, storable, stored_rows, total
from compledger.projections import views
from compledger.projections.reads import experience
from compledger.projections.reads.experience import Policy
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.rating_inputs import conditions_of
from compledger.projections.reads.selection import Selection
from compledger.rules.billing import deductible as rule
from compledger.rules.billing.deductible import Election, LineKey, YearAccount
from compledger.rules.dates import ALWAYS, NEVER, policy_year_of
from compledger.rules.money import Cents
from compledger.rules.plans.plan import Plans
from compledger.rules.words import some_of


@dataclass
class Deductibles:
    """One policy's position through a date. `policy` is None if it was billed and its registration then retracted."""

    plans: Plans
    policy: Policy | None = None
    elections: list[Election] = field(default_factory=list)
    net_paid: dict[int, dict[str, Cents]] = field(default_factory=lambda: defaultdict(dict))
    carried_over: dict[int, Cents] = field(default_factory=dict)
    billed: dict[int, dict[LineKey, Cents]] = field(default_factory=lambda: defaultdict(dict))
    # Claims injured after a removal, a cancellation or a succession.
    uncovered: set[str] = field(default_factory=set)

    def years(self) -> list[int]:
        elected = {year for year in self.net_paid if rule.election_in_force(self.elections, year)}
        return sorted({*elected, *self.carried_over, *self.billed})

    def account(self, year: int) -> YearAccount:
        election, per_claim, limit = rule.election_in_force(self.elections, year), 0, None
        if election and self.policy:
            per_claim = election.per_claim
            limit = rule.aggregate_limit(election, self.plans.for_billing(self.policy.employer_type, year))
        covered = {key: paid for key, paid in self.net_paid.get(year, {}).items() if key not in self.uncovered}
        return YearAccount(year, per_claim, limit, covered, self.carried_over.get(year, 0))

    def unknown_on(self, day: date) -> bool:
        return self.policy is not None and day < self.policy.known_from

    def lacks_carry_over(self) -> bool:
        """It came from snapshots, has never been billed here, and nothing says what was billed elsewhere."""
        return self.unknown_on(ALWAYS) and not self.billed and not self.carried_over


def carry_over_warning(policy_ids: Sequence[str]) -> str:
    return (
        f"Nothing was carried over for {some_of(policy_ids, 20)}, whose claims came from a snapshot, so the first bill "
        "is for all that they have ever been paid. If a former system billed some, send deductible.carried_over or "
        "import policies with a carried_over column. A figure of 0 confirms that it billed none."
    )


def elections_of(connection: Connection, policy_ids: Collection[str]) -> dict[str, list[Election]]:
    found = defaultdict(list)
    for row in connection.execute(select(views.elections).where(one_of(views.elections.c.policy_id, policy_ids))):
        found[row[0]].append(Election._make(row[1:]))
    return found


def deductibles(
    connection: Connection, policy_ids: Collection[str], through: date, invoiced_by: date | None = None
) -> dict[str, Deductibles]:
    """`invoiced_by` leaves out later invoices, for a statement of an earlier date."""
    plans, elections = plans_in_force(connection), elections_of(connection, policy_ids)
    found = {key: Deductibles(plans, elections=elections[key]) for key in policy_ids}
    policies = {policy.policy_id: policy for policy in experience.policies(connection, policy_ids)}
    for key, policy in policies.items():
        found[key].policy = policy
    for key, year, billed in connection.execute(
        select(views.carryovers).where(one_of(views.carryovers.c.policy_id, policy_ids))
    ):
        found[key].carried_over[year] = billed

    claim, line = views.claims.c, views.invoice_lines.c
    net_paid = func.coalesce(views.summed(through, claim.net_paid, views.net_paid), 0)
    theirs = select(claim.policy_id, claim.claim_id, claim.injury_date, net_paid).where(
        one_of(claim.policy_id, policies)
    )
    said = conditions_of(connection, policies)
    for key, claim_id, injured, amount in connection.execute(theirs).all():
        year = policy_year_of(injured, policies[key].employer_type)
        found[key].net_paid[year][claim_id] = amount
        if key in said and injured >= said[key].deductible_ends_on(year, policies[key].employer_type):
            found[key].uncovered.add(claim_id)

    about = line.policy_id, line.policy_year, line.item, line.claim_id
    before = select(*about, total(line.amount)).where(one_of(line.policy_id, policy_ids), line.kind == rule.KIND)
    if invoiced_by:
        invoice = views.invoices.c
        before = before.join(views.invoices, invoice.number == line.number).where(invoice.invoice_date <= invoiced_by)
    for key, year, item, claim_id, amount in stored_rows(connection, before.group_by(*about)):
        found[key].billed[year][item, claim_id] = amount
    return found


def closed_months(connection: Connection) -> list[MonthClosed]:
    """Oldest first. These come from the journal itself, so that no state of the views can reopen a month."""
    facts = (event.data for event in entries.read_streams(connection, "month").events())
    return sorted((fact for fact in facts if isinstance(fact, MonthClosed)), key=lambda closing: closing.month)


def lost_invoices(connection: Connection) -> list[InvoiceLost]:
    """The numbers that `recover` could not take back, in order."""
    facts = (event.data for event in entries.read_streams(connection, InvoiceLost.stream).events())
    return sorted((fact for fact in facts if isinstance(fact, InvoiceLost)), key=lambda lost: lost.first)


def issued_invoices(connection: Connection, numbers: Collection[str]) -> Iterator[Invoice]:
    """The invoices as they were journaled, in order of number."""
    for some in chunks(sorted(numbers, key=int), 200):
        facts = (event.data for event in entries.read_streams(connection, "invoice", some).events())
        yield from (fact for fact in facts if isinstance(fact, Invoice))


def invoice_numbers(
    connection: Connection, selection: Selection, month: str | None = None, dated_by: date = NEVER
) -> list[str]:
    invoice = views.invoices.c
    # Numbers are text, and gain a digit at a million.
    digits, after = func.length(invoice.number), storable(selection.after or "")
    query = select(invoice.number).where(
        invoice.invoice_date <= dated_by,
        tuple_(digits, invoice.number) > (len(after), after),
        *selection.where(invoice.policy_id),
        *([] if month is None else [invoice.month == month]),
    )
    return list(connection.scalars(query.order_by(digits, invoice.number).limit(selection.limit)))

"""The part of `Ledger` that finds things, and says what stands out."""

from collections.abc import Iterator

from compledger.events.errors import NotFound, UsageError
from compledger.events.models import invoice_number, roster_key
from compledger.events.own import Invoice, MonthClosed
from compledger.journal import rejections
from compledger.journal.rejections import Rejection
from compledger.journal.sql import storable
from compledger.projections.reads import deductibles, experience
from compledger.projections.reads.claims import Claim, loss_run
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reports.billing import general_ledger
from compledger.projections.reports.billing.general_ledger import InvoiceTotal, Posting
from compledger.projections.reports.book import overview, timeline
from compledger.projections.reports.book.recorded_events import RecordedEvent, recorded_events
from compledger.projections.reports.book.timeline import ClaimDay
from compledger.projections.reports.experience import groups
from compledger.rules.dates import month_end
from compledger.services.ledger.base import AsOf, LedgerBase
from compledger.services.operations.status import Freshness, read_freshness


class Lookups(LedgerBase):
    def search(self, text: str, selection: Selection = EVERY) -> list[overview.Match]:
        with self._reading() as connection:
            return overview.search(connection, text, selection)

    def policy(self, policy_id: str) -> experience.Policy:
        with self._reading() as connection:
            return experience.one_policy(connection, policy_id)

    def groups(self, group_id: str | None = None) -> list[groups.GroupYear]:
        """Each year that a group has a roster for."""
        with self._reading() as connection:
            return groups.group_years(connection, group_id)

    def present_members(self, group_id: str) -> set[str]:
        with self._reading() as connection:
            return groups.present_members(connection, group_id, self.today)

    def policy_of_claim(self, claim_id: str) -> str | None:
        """None unless the claim is reported and its policy registered."""
        with self._reading() as connection:
            return timeline.policy_of_claim(connection, claim_id)

    def claim(self, claim_id: str, *, as_of: AsOf = None) -> Claim | None:
        """None if it does not exist on that date."""
        with self._reading() as connection:
            timeline.check_named(connection, claim_id)
            found = list(loss_run(connection, self._day(as_of), claim_id=claim_id))
        return found[0] if found else None

    def timeline(self, claim_id: str, *, as_of: AsOf = None) -> list[ClaimDay]:
        with self._reading() as connection:
            return list(timeline.claim_days(connection, claim_id, self._day(as_of)))

    def events(
        self, *, claim_id: str | None = None, policy_id: str | None = None, group_id: str | None = None
    ) -> list[RecordedEvent]:
        """The journal's events of one claim, of one policy itself, or of one group's rosters, and who sent each."""
        named = {"claim": claim_id, "policy": policy_id, "group": group_id}
        given = [(kind, key) for kind, key in named.items() if key is not None]
        if len(given) != 1:
            raise UsageError("Name one claim, one policy or one group")
        [(kind, key)] = given
        with self._reading() as connection:
            if kind == "group":
                rosters = [roster_key(one.policy_year, key) for one in groups.group_years(connection, key)]
                found = recorded_events(connection, "roster", rosters)
            else:
                found = recorded_events(connection, kind, [key])
        if not found:
            raise NotFound(f"There is no {kind} {key!r}")
        return found

    def movers(self, selection: Selection = EVERY) -> list[overview.Mover]:
        with self._reading() as connection:
            return overview.movers(connection, selection)

    def near_stop_loss(self, selection: Selection = EVERY, *, as_of: AsOf = None) -> list[overview.StopLossUse]:
        with self._reading() as connection:
            return overview.near_stop_loss(connection, self._day(as_of), selection)

    def overdue_invoices(self, selection: Selection = EVERY, *, as_of: AsOf = None) -> list[overview.OverdueInvoice]:
        with self._reading() as connection:
            return overview.overdue_invoices(connection, self._day(as_of), selection)

    def invoice(self, number: str | int) -> Invoice:
        wanted = invoice_number(storable(str(number))[:20])
        with self._reading() as connection:
            found = list(deductibles.issued_invoices(connection, [wanted] if wanted.isdecimal() else []))
        if not found:
            raise NotFound(f"There is no invoice {wanted!r}")
        return found[0]

    def billing_runs(self) -> list[MonthClosed]:
        with self.database.read() as connection:
            return deductibles.closed_months(connection)

    def invoice_totals(self, month: str) -> list[InvoiceTotal]:
        self._check_closed(month)
        with self._reading() as connection:
            return general_ledger.invoice_totals(connection, month)

    def general_ledger(self, month: str) -> list[Posting]:
        self._check_closed(month)
        with self._reading() as connection:
            return list(general_ledger.postings(connection, month))

    def _check_closed(self, month: str) -> None:
        month_end(month)
        if month not in (run.month for run in self.billing_runs()):
            raise NotFound(f"{month} has not been billed")

    def freshness(self) -> Freshness:
        with self.database.read() as connection:
            return read_freshness(connection, self.today)

    def rejections(self, after: int = 0, limit: int | None = None) -> Iterator[tuple[int, int, Rejection]]:
        """Each refused message numbered above `after`, with its number and when it was recorded, in nanoseconds."""
        with self.database.read() as connection:
            yield from rejections.listed(connection, after, limit)

    def latest_rejections(self, count: int) -> list[tuple[int, int, Rejection]]:
        """As `rejections`, newest first and without their bytes."""
        with self.database.read() as connection:
            return rejections.latest(connection, count)

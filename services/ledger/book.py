"""The part of `Ledger` about the book itself: its policies, claims, events and exceptions."""

from collections.abc import Iterator

from compledger.events.errors import NotFound, UsageError
from compledger.events.models import roster_key
from compledger.journal.sql import storable
from compledger.projections.reads import experience
from compledger.projections.reads.claims import Claim, is_named, loss_run
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reports.book import overview, timeline
from compledger.projections.reports.book.exceptions import LedgerException, exceptions
from compledger.projections.reports.book.recorded_events import RecordedEvent, recorded_events
from compledger.projections.reports.book.timeline import ClaimDay
from compledger.projections.reports.experience import groups
from compledger.services.ledger.base import AsOf, KnownAt, LedgerBase


class BookMethods(LedgerBase):
    def search(self, text: str, selection: Selection = EVERY) -> list[overview.Match]:
        with self._reading() as connection:
            return overview.search(connection, text, selection)

    def policies(self, selection: Selection = EVERY) -> list[experience.Policy]:
        with self._reading() as connection:
            return [policy for some in experience.every_policy(connection, selection) for policy in some]

    def policy(self, policy_id: str) -> experience.Policy:
        with self._reading() as connection:
            return experience.one_policy(connection, policy_id)

    def claims(self, policy_id: str | None = None, *, as_of: AsOf = None, known_at: KnownAt = None) -> list[Claim]:
        return list(self.iter_claims(policy_id, as_of=as_of, known_at=known_at))

    def iter_claims(
        self,
        policy_id: str | None = None,
        *,
        as_of: AsOf = None,
        known_at: KnownAt = None,
        selection: Selection = EVERY,
    ) -> Iterator[Claim]:
        """As `claims`, without holding a whole book in memory."""
        day = self._day(as_of)
        with self._reading(known_at, policy_id) as connection:
            if policy_id is not None and not experience.policies(connection, [storable(policy_id)]):
                if known_at is None and not is_named(connection, policy_id):
                    raise experience.UnknownPolicy(policy_id)
                self._warn(
                    f"Policy {policy_id} is not registered yet, so its claims wait. See `compledger exceptions`."
                )
            yield from loss_run(connection, day, selection.only(policy_id))

    def claim(self, claim_id: str, *, as_of: AsOf = None) -> Claim | None:
        """None if it does not exist on that date."""
        with self._reading() as connection:
            timeline.check_named(connection, claim_id)
            found = list(loss_run(connection, self._day(as_of), claim_id=claim_id))
        return found[0] if found else None

    def policy_of_claim(self, claim_id: str) -> str | None:
        """None unless the claim is reported and its policy registered."""
        with self._reading() as connection:
            return timeline.policy_of_claim(connection, claim_id)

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

    def exceptions(self, *, as_of: AsOf = None) -> list[LedgerException]:
        with self._reading() as connection:
            return exceptions(connection, self._day(as_of))

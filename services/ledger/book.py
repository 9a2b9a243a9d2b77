"""The part of `Ledger` about the book itself: its policies, claims, events and exceptions."""

from collections.abc import Iterator
from datetime import date

from compledger.events.codes import Code
from compledger.events.errors import NotFound, UsageError
from compledger.events.models import roster_key
from compledger.events.notices import Notice
from compledger.journal.sql import storable
from compledger.projections.reads.claims import Claim, is_named, loss_run
from compledger.projections.reads.policies import UnknownPolicy, every_policy, one_policy, registered
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reports.book import overview, timeline
from compledger.projections.reports.book.exceptions import LedgerException, exceptions
from compledger.projections.reports.book.recorded_events import RecordedEvent, recorded_events
from compledger.projections.reports.book.timeline import ClaimDay
from compledger.projections.reports.experience import groups
from compledger.rules.book.registration import Policy
from compledger.services.ledger.base import AsOf, KnownAt, LedgerBase, check_selection, checked_moment


class BookMethods(LedgerBase):
    """The methods of `Ledger` that read the book."""

    def search(self, text: str, selection: Selection = EVERY) -> list[overview.Match]:
        """Policies and groups that have every word in their id or name, and claims whose id starts with the text."""
        with self._reading() as connection:
            return overview.search(connection, text, selection)

    def policies(self, selection: Selection = EVERY) -> list[Policy]:
        """The registered policies, in order of id."""
        with self._reading() as connection:
            return [policy for batch in every_policy(connection, selection) for policy in batch]

    def policy(self, policy_id: str) -> Policy:
        """One registered policy. Raises NotFound for any other id."""
        with self._reading() as connection:
            return one_policy(connection, policy_id)

    def claims(self, policy_id: str | None = None, *, as_of: AsOf = None, known_at: KnownAt = None) -> list[Claim]:
        """The loss run of one policy or of the whole book: each claim's figures on a date, in order of id.

        With `known_at`, it is made from only the events that the ledger had recorded by that moment.
        """
        return list(self.iter_claims(policy_id, as_of=as_of, known_at=known_at))

    def iter_claims(
        self,
        policy_id: str | None = None,
        *,
        as_of: AsOf = None,
        known_at: KnownAt = None,
        selection: Selection = EVERY,
    ) -> Iterator[Claim]:
        """The loss run that `claims` gives, without holding a whole book in memory.

        The arguments are checked at once. The claims are read, and a connection held, only while it is iterated.
        """
        check_selection(selection)
        day = self._day(as_of)
        if known_at is not None:
            checked_moment(known_at)
        elif policy_id is not None:
            self._check_policy_is_named(policy_id)
        return self._stream_claims(policy_id, day, known_at, selection)

    def _check_policy_is_named(self, policy_id: str) -> None:
        # A plain look settles nearly every call, and does not repeat the warnings that the report itself will give.
        with self.database.read() as connection:
            if is_named(connection, policy_id):
                return
        # A claim that names the policy may be waiting to be processed.
        with self._reading() as connection:
            if not is_named(connection, policy_id):
                raise UnknownPolicy(policy_id)

    def _stream_claims(
        self, policy_id: str | None, day: date, known_at: KnownAt, selection: Selection
    ) -> Iterator[Claim]:
        with self._reading(known_at, policy_id) as connection:
            if policy_id is not None and not registered(connection, [storable(policy_id)]):
                message = f"Policy {policy_id} is not registered yet, so its claims wait. See `compledger exceptions`."
                self._warn(Notice(Code.POLICY_NOT_REGISTERED, message))
            yield from loss_run(connection, day, selection.only(policy_id))

    def claim(self, claim_id: str, *, as_of: AsOf = None) -> Claim | None:
        """One claim's figures on a date, or None if it does not exist on that date.

        Raises NotFound if no event names the claim.
        """
        with self._reading() as connection:
            timeline.check_named(connection, claim_id)
            claims = list(loss_run(connection, self._day(as_of), claim_id=claim_id))
        return claims[0] if claims else None

    def policy_of_claim(self, claim_id: str) -> str | None:
        """The id of a claim's policy, or None unless the claim is reported and its policy registered."""
        with self._reading() as connection:
            return timeline.policy_of_claim(connection, claim_id)

    def timeline(self, claim_id: str, *, as_of: AsOf = None) -> list[ClaimDay]:
        """A claim's figures at the end of each day on which they moved, up to a date."""
        with self._reading() as connection:
            return timeline.claim_days(connection, claim_id, self._day(as_of))

    def events(
        self, *, claim_id: str | None = None, policy_id: str | None = None, group_id: str | None = None
    ) -> list[RecordedEvent]:
        """The journal's events of one claim, of one policy itself, or of one group's rosters, and who sent each."""
        ids = {"claim": claim_id, "policy": policy_id, "group": group_id}
        named = [(subject, subject_id) for subject, subject_id in ids.items() if subject_id is not None]
        if len(named) != 1:
            raise UsageError("Name one claim, one policy or one group")
        [(subject, subject_id)] = named
        with self._reading() as connection:
            if subject == "group":
                group_years = groups.group_years(connection, subject_id)
                roster_keys = [roster_key(group.policy_year, subject_id) for group in group_years]
                events = recorded_events(connection, "roster", roster_keys)
            else:
                events = recorded_events(connection, stream=subject, keys=[subject_id])
        if not events:
            raise NotFound(f"There is no {subject} {subject_id!r}")
        return events

    def exceptions(self, *, as_of: AsOf = None) -> list[LedgerException]:
        """Everything in the book that a person should look at on a date, each with its code and its remedy."""
        with self._reading() as connection:
            return exceptions(connection, self._day(as_of))

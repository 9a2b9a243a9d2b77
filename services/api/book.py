"""Routes about the book itself: its policies, claims, events and exceptions."""

from operator import attrgetter

from fastapi import Response

from compledger.projections.reads.claims import Claim
from compledger.projections.reads.policies import Registration
from compledger.projections.reports.book.exceptions import LedgerException
from compledger.projections.reports.book.overview import Match
from compledger.projections.reports.book.recorded_events import RecordedEvent
from compledger.projections.reports.book.timeline import ClaimDay
from compledger.services.api import examples
from compledger.services.api.answers import KeyedPage, OffsetPage, answer
from compledger.services.api.routing import check_policy_is_named, example, router
from compledger.services.web.parameters import (
    AsOf,
    ClaimId,
    CurrentCaller,
    EventsOfClaim,
    EventsOfGroup,
    EventsOfPolicy,
    KnownAt,
    OptionalPolicyId,
    SearchText,
)

viewing = router("Book", "viewer")
viewing_claims = router("Claims", "viewer")
viewing_events = router("Events", "viewer")
ROUTERS = [viewing, viewing_claims, viewing_events]


@viewing.get("/policies", response_model=list[Registration])
def policies(caller: CurrentCaller, page: KeyedPage, policy_id: OptionalPolicyId) -> Response:
    """The registered policies."""
    registered = caller.ledger.policies(page.selection.only(policy_id))
    return page.of(map(Registration.of, registered), attrgetter("policy_id"))


@viewing.get("/search", response_model=list[Match])
def search(caller: CurrentCaller, page: OffsetPage, q: SearchText = None) -> Response:
    """Policies, groups and claims. It gives the first 500 policies and claims that match."""
    return page.of(caller.ledger.search(q or "", caller.selection))


@viewing.get("/exceptions", response_model=list[LedgerException])
def exceptions(caller: CurrentCaller, page: OffsetPage, as_of: AsOf = None) -> Response:
    """What a person should look at, each with what to do about it."""
    return page.of(caller.ledger.exceptions(as_of=as_of))


@viewing_claims.get("/claims", response_model=list[Claim], responses=example([examples.CLAIM]))
def claims(
    caller: CurrentCaller, page: KeyedPage, policy_id: OptionalPolicyId, as_of: AsOf = None, known_at: KnownAt = None
) -> Response:
    """A loss run."""
    check_policy_is_named(policy_id, known_at=known_at)
    loss_run = caller.ledger.iter_claims(policy_id, as_of=as_of, known_at=known_at, selection=page.selection)
    return page.of(loss_run, attrgetter("claim_id"))


@viewing_claims.get("/claim", response_model=Claim | None, responses=example(examples.CLAIM))
def claim(caller: CurrentCaller, claim_id: ClaimId, as_of: AsOf = None) -> Response:
    """One claim's figures, or null if it does not exist on that date."""
    return answer(caller, caller.ledger.claim(claim_id, as_of=as_of))


@viewing_claims.get("/claim/timeline", response_model=list[ClaimDay])
def timeline(caller: CurrentCaller, page: OffsetPage, claim_id: ClaimId, as_of: AsOf = None) -> Response:
    """A claim's figures on each day that they moved."""
    return page.of(caller.ledger.timeline(claim_id, as_of=as_of))


@viewing_events.get("/events", response_model=list[RecordedEvent])
def events(
    caller: CurrentCaller,
    page: OffsetPage,
    claim_id: EventsOfClaim = None,
    policy_id: EventsOfPolicy = None,
    group_id: EventsOfGroup = None,
) -> Response:
    """The journal's events, whether each still counts, and who sent it."""
    return page.of(caller.events(claim_id=claim_id, policy_id=policy_id, group_id=group_id))

"""Routes about the book as a whole."""

from operator import attrgetter
from typing import Annotated

from fastapi import Response

from compledger.events.fields import Id
from compledger.projections.reads.claims import Claim
from compledger.projections.reads.experience import Registration
from compledger.projections.reports.book.exceptions import LedgerException
from compledger.projections.reports.book.overview import Match
from compledger.projections.reports.book.recorded_events import RecordedEvent
from compledger.projections.reports.book.timeline import ClaimDay
from compledger.services.api import examples
from compledger.services.api.routing import (
    KeyedPage,
    OffsetPage,
    answer,
    check_policy_is_named,
    example,
    router,
)
from compledger.services.web.parameters import (
    AsOf,
    ClaimId,
    CurrentCaller,
    KnownAt,
    OptionalPolicyId,
    SearchText,
    query,
)

ROUTERS = book, losses, journal = router("Book", "viewer"), router("Claims", "viewer"), router("Events", "viewer")


@book.get("/policies", response_model=list[Registration])
def policies(caller: CurrentCaller, page: KeyedPage, policy_id: OptionalPolicyId) -> Response:
    """The registered policies."""
    found = caller.ledger.policies(page.selection.only(policy_id))
    return page.of(map(Registration.of, found), attrgetter("policy_id"))


@book.get("/search", response_model=list[Match])
def search(caller: CurrentCaller, page: OffsetPage, q: SearchText = None) -> Response:
    """Policies, groups and claims. It gives the first 500 policies and claims that match."""
    return page.of(caller.ledger.search(q or "", caller.selection))


@book.get("/exceptions", response_model=list[LedgerException])
def exceptions(caller: CurrentCaller, page: OffsetPage, as_of: AsOf = None) -> Response:
    """What a person should look at, each with what to do about it."""
    return page.of(caller.ledger.exceptions(as_of=as_of))


@losses.get("/claims", response_model=list[Claim], responses=example([examples.CLAIM]))
def claims(
    caller: CurrentCaller, page: KeyedPage, policy_id: OptionalPolicyId, as_of: AsOf = None, known_at: KnownAt = None
) -> Response:
    """A loss run."""
    check_policy_is_named(policy_id, known_at=known_at)
    found = caller.ledger.iter_claims(policy_id, as_of=as_of, known_at=known_at, selection=page.selection)
    return page.of(found, attrgetter("claim_id"))


@losses.get("/claim", response_model=Claim | None, responses=example(examples.CLAIM))
def claim(caller: CurrentCaller, claim_id: ClaimId, as_of: AsOf = None) -> Response:
    """One claim's figures, or null if it does not exist on that date."""
    return answer(caller, caller.ledger.claim(claim_id, as_of=as_of))


@losses.get("/claim/timeline", response_model=list[ClaimDay])
def timeline(caller: CurrentCaller, page: OffsetPage, claim_id: ClaimId, as_of: AsOf = None) -> Response:
    """A claim's figures on each day that they moved."""
    return page.of(caller.ledger.timeline(claim_id, as_of=as_of))


@journal.get("/events", response_model=list[RecordedEvent])
def events(
    caller: CurrentCaller,
    page: OffsetPage,
    claim_id: Annotated[Id | None, query("A claim's events.", "C1")] = None,
    policy_id: Annotated[Id | None, query("Or a policy's own.", "CITY")] = None,
    group_id: Annotated[Id | None, query("Or a group's rosters.", "TOWNSHIPS")] = None,
) -> Response:
    """The journal's events, whether each still counts, and who sent it."""
    return page.of(caller.events(claim_id=claim_id, policy_id=policy_id, group_id=group_id))

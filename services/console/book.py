"""The pages about the book itself: a search, a claim, a policy's claims and events, and the exceptions."""

from collections.abc import Sequence
from datetime import date
from functools import partial

from fastapi import Request, Response

from compledger.events.codes import Code
from compledger.projections.reads.claims import Claim
from compledger.projections.reports.book.exceptions import LedgerException
from compledger.projections.reports.book.overview import MOST_MATCHES, Match
from compledger.projections.reports.book.recorded_events import RecordedEvent
from compledger.projections.reports.book.timeline import ClaimDay
from compledger.services.console.intake import rejections_table
from compledger.services.console.links import href
from compledger.services.console.pages import page
from compledger.services.console.policy import RequestedPolicy
from compledger.services.console.recent import RecentAnswer, recent_answer
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.web.caller import Caller
from compledger.services.web.parameters import AsOf, ClaimId, CurrentCaller, SearchText

viewing = router("viewer")
ROUTERS = [viewing]


@viewing.get("/search")
def search(request: Request, caller: CurrentCaller, q: SearchText = None) -> Response:
    matches = caller.ledger.search(q or "", caller.selection)
    note = None
    if len(matches) >= MOST_MATCHES:
        note = f"At most {MOST_MATCHES} policies and {MOST_MATCHES} claims are listed."
    table = Table(
        name="matches",
        title="Matches" if q else "Policies and groups",
        rows=matches,
        row_type=Match,
        columns="id name kind",
        empty="Nothing matches. A name or an id must hold every word, and a claim's id must start with the text.",
        note=note,
        links={"id": partial(_match_link, request)},
    )
    return page(request, "tables", table, title=f"Search: {q}" if q else "Search")


def _match_link(request: Request, match: Match) -> str:
    if match.kind == "policy":
        return href(request, "/policy", policy_id=match.id)
    if match.kind == "group":
        return href(request, "/group", group_id=match.id)
    return href(request, "/claim", claim_id=match.id)


@viewing.get("/claim")
def claim(request: Request, caller: CurrentCaller, claim_id: ClaimId, as_of: AsOf = None) -> Response:
    ledger = caller.ledger
    timeline = Table(
        name="timeline",
        title="Timeline",
        rows=ledger.timeline(claim_id, as_of=as_of),
        row_type=ClaimDay,
        empty="No figures on this date.",
        note="Totals at the end of each day on which they moved.",
    )
    policy_id = ledger.policy_of_claim(claim_id)
    return page(
        request,
        "claim",
        timeline,
        _events_table(caller.events(claim_id=claim_id)),
        claim_id=claim_id,
        claim=ledger.claim(claim_id, as_of=as_of),
        policy=None if policy_id is None else ledger.policy(policy_id),
        as_of=as_of or ledger.today,
    )


@viewing.get("/policy/claims")
def policy_claims(viewed: RequestedPolicy) -> Response:
    table = Table(
        name="claims",
        title=f"Loss run on {viewed.as_of}",
        rows=viewed.ledger.claims(viewed.policy_id, as_of=viewed.as_of),
        row_type=Claim,
        columns="claim_id injury_date kind status paid recovered outstanding incurred",
        empty="No claims.",
        totals="paid recovered outstanding incurred",
        downloaded="expense_paid expense_outstanding policy_id",
        sort="-incurred",
    )
    return viewed.page("policy_tables", table)


@viewing.get("/policy/events")
def policy_events(viewed: RequestedPolicy) -> Response:
    events = viewed.caller.events(policy_id=viewed.policy_id)
    return viewed.page("policy_tables", _events_table(events))


def _events_table(events: Sequence[RecordedEvent]) -> Table:
    # A confined token is not told who sent an event, or shown its own text.
    if any(event.source for event in events):
        sender_columns = "source event_id recorded_by"
        folded_content = "the event as it was sent"
    else:
        sender_columns = "event_id"
        folded_content = "the fields that the ledger reads"
    return Table(
        name="events",
        title="Events",
        rows=events,
        row_type=RecordedEvent,
        columns=f"recorded_at type summary standing {sender_columns}",
        note=f"In the order recorded, in UTC. Open a summary to see {folded_content}.",
        folded_under={"summary": "body"},
        style=_event_style,
        downloaded="time body",
    )


def _event_style(event: RecordedEvent, column: str) -> str | None:
    """Marks the whole row of an event that was superseded or retracted."""
    return None if event.standing == "counts" else "spent"


def recent_exceptions(request: Request, as_of: date | None = None) -> RecentAnswer[list[LedgerException]]:
    """The exceptions, worked out once for their own page and for the count on the home page."""
    return recent_answer(request, ("exceptions", as_of), lambda ledger: ledger.exceptions(as_of=as_of))


@viewing.get("/exceptions")
def exceptions(request: Request, caller: CurrentCaller, as_of: AsOf = None) -> Response:
    answer = recent_exceptions(request, as_of)
    tables = []
    if answer.value is not None:
        table = Table(
            name="exceptions",
            title="To look into",
            rows=answer.value,
            row_type=LedgerException,
            empty="Nothing.",
            links={"kind": partial(_exception_link, request, caller)},
        )
        tables.append(table)
    if not caller.token.confined:
        tables.append(rejections_table(request, caller))
    return page(request, "tables", *tables, title="Exceptions", answers=[answer], as_of=as_of or caller.ledger.today)


def _exception_link(request: Request, caller: Caller, exception: LedgerException) -> str | None:
    """The page of the claim, group or policy that an exception is about, if it has one."""
    if exception.claim_id is not None:
        return href(request, "/claim", claim_id=exception.claim_id)
    if exception.group_id is not None and caller.sees_group(exception.group_id):
        return href(request, "/group", group_id=exception.group_id, year=exception.policy_year)
    if exception.policy_id is not None and exception.kind != Code.POLICY_NOT_REGISTERED:
        return href(request, "/policy", policy_id=exception.policy_id)
    return None

"""The home page, and the pages of a claim, a group and the exceptions."""

from collections.abc import Sequence
from typing import Any

from fastapi import Request, Response

from compledger.projections.reports.book.exceptions import LedgerException
from compledger.projections.reports.book.overview import MOST_MATCHES
from compledger.projections.reports.book.recorded_events import RecordedEvent
from compledger.services.console.pages import href, page
from compledger.services.console.policy import RequestedPolicy
from compledger.services.console.recent import RecentAnswer, recent_answer
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.operations.rejected import RejectedMessage
from compledger.services.web.parameters import AsOf, ClaimId, CurrentCaller, SearchText

ROUTERS = (viewing,) = (router("viewer"),)

_MOST_REJECTIONS = 5_000


def events_table(events: Sequence[RecordedEvent]) -> Table:
    if any(event.source for event in events):
        sender = "source event_id recorded_by"
        opened = "the event as it was sent"
    else:
        sender = "event_id"
        opened = "the fields that the ledger reads"
    return Table(
        "events",
        "Events",
        events,
        f"recorded_at type summary standing {sender}",
        note=f"In the order recorded, in UTC. Open a summary to see {opened}.",
        folded_under={"summary": "body"},
        style=lambda row, column: None if row.standing == "counts" else "spent",
        downloaded="time body",
    )


def recent_exceptions(request: Request, as_of: AsOf = None) -> RecentAnswer[list[LedgerException]]:
    return recent_answer(request, ("exceptions", as_of), lambda ledger: ledger.exceptions(as_of=as_of))


@viewing.get("/search")
def search(request: Request, caller: CurrentCaller, q: SearchText = None) -> Response:
    found = caller.ledger.search(q or "", caller.selection)
    table = Table(
        "matches",
        "Matches" if q else "Policies and groups",
        found,
        "id name kind",
        "Nothing matches. A name or an id must hold every word, and a claim's id must start with the text.",
        f"At most {MOST_MATCHES} policies and {MOST_MATCHES} claims are listed." * (len(found) >= MOST_MATCHES),
        links={"id": lambda row: href(request, f"/{row.kind}", **{f"{row.kind}_id": row.id})},
    )
    return page(request, "tables", table, title=f"Search: {q}" if q else "Search")


@viewing.get("/claim")
def claim(request: Request, caller: CurrentCaller, claim_id: ClaimId, as_of: AsOf = None) -> Response:
    ledger = caller.ledger
    days, policy_id = ledger.timeline(claim_id, as_of=as_of), ledger.policy_of_claim(claim_id)
    timeline = Table(
        "timeline",
        "Timeline",
        days,
        "day status paid recovered outstanding incurred change expense_paid",
        "No figures on this date.",
        "Totals at the end of each day on which they moved.",
        labels={"change": "Change in incurred"},
    )
    return page(
        request,
        "claim",
        timeline,
        events_table(caller.events(claim_id=claim_id)),
        claim_id=claim_id,
        claim=ledger.claim(claim_id, as_of=as_of),
        policy=None if policy_id is None else ledger.policy(policy_id),
        as_of=as_of or ledger.today,
    )


@viewing.get("/exceptions")
def exceptions(request: Request, caller: CurrentCaller, as_of: AsOf = None) -> Response:
    found, advice = recent_exceptions(request, as_of), {"remedy": "What to do"}

    def subject(row: LedgerException) -> str | None:
        if row.claim_id is not None:
            return href(request, "/claim", claim_id=row.claim_id)
        if row.group_id is not None and caller.sees_group(row.group_id):
            return href(request, "/group", group_id=row.group_id, year=row.policy_year)
        registered = row.policy_id is not None and row.kind != "policy_not_registered"
        return href(request, "/policy", policy_id=row.policy_id) if registered else None

    tables, ids = [], "policy_id claim_id group_id policy_year remittance_id event_id"
    if found.value is not None:
        options: dict[str, Any] = {"labels": advice, "links": {"kind": subject}, "downloaded": ids}
        tables.append(Table("exceptions", "To look into", found.value, "kind message remedy", "Nothing.", **options))
    if not caller.token.confined:
        rejected = [RejectedMessage.of(*one) for one in caller.ledger.latest_rejections(_MOST_REJECTIONS)]
        more = f"These are the last {_MOST_REJECTIONS:,}. `compledger rejected` lists them all."
        tables.append(
            Table(
                "rejected",
                "Rejected messages",
                rejected,
                "number recorded_at place field reason remedy",
                "No message has been rejected.",
                more * (len(rejected) == _MOST_REJECTIONS),
                labels=advice,
                links={"number": lambda row: href(request, "/rejected", number=row.number)},
            )
        )
    return page(request, "tables", *tables, title="Exceptions", answers=[found], as_of=as_of or caller.ledger.today)


@viewing.get("/policy/claims")
def claims(viewed: RequestedPolicy) -> Response:
    table = Table(
        "claims",
        f"Loss run on {viewed.as_of}",
        viewed.ledger.claims(viewed.policy_id, as_of=viewed.as_of),
        "claim_id injury_date kind status paid recovered outstanding incurred",
        "No claims.",
        totals="paid recovered outstanding incurred",
        downloaded="expense_paid expense_outstanding policy_id",
        sort="-incurred",
    )
    return viewed.page("policy_tables", table)


@viewing.get("/policy/events")
def events(viewed: RequestedPolicy) -> Response:
    return viewed.page("policy_tables", events_table(viewed.caller.events(policy_id=viewed.policy_id)))

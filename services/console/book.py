"""The home page, and the pages of a claim, a group and the exceptions."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Query, Request, Response

from compledger.events.errors import NotFound
from compledger.projections.reports.book.exceptions import LedgerException
from compledger.projections.reports.book.overview import MOST_MATCHES
from compledger.projections.reports.book.recorded_events import RecordedEvent
from compledger.services.console.kafka_check import latest_check
from compledger.services.console.pages import href, page
from compledger.services.console.recent import Answer, recent
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.ledger import Ledger
from compledger.services.operations.rejected import RejectedMessage
from compledger.services.web.parameters import AnyYear, Asker, AsOf, ClaimId, Configured, GroupId, SearchText

ROUTERS = viewing, whole_book = router("viewer"), router("viewer", whole_book=True)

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


def _exceptions(request: Request, as_of: AsOf = None) -> Answer[list[LedgerException]]:
    return recent(request, ("exceptions", as_of), lambda ledger: ledger.exceptions(as_of=as_of))


@viewing.get("/")
def home(request: Request, caller: Asker, settings: Configured) -> Response:
    selection, token = caller.selection, caller.token

    def panels(ledger: Ledger) -> tuple[Sequence[Any], ...]:
        return ledger.movers(selection), ledger.near_stop_loss(selection), ledger.overdue_invoices(selection)

    found = recent(request, "home", panels)
    exceptions = _exceptions(request)
    tables = []
    if found.value is not None:
        movers, limits, overdue = found.value
        tables = [
            Table(
                "movers",
                "Biggest EM movers",
                movers,
                "policy_id name policy_year previous_em em change",
                "No projected EM differs from the year before's.",
                labels={"previous_em": "Year before", "em": "Projected EM"},
                style=lambda row, column: ("worse" if row.change > 0 else "better") if column == "change" else None,
                per_page=8,
            ),
            Table(
                "limits",
                "Near their stop-loss",
                limits,
                "policy_id name policy_year limit owed left percent_used",
                "Nobody has used half of a stop-loss this policy year or last.",
                labels={"percent_used": "% used"},
                per_page=8,
            ),
            Table(
                "overdue",
                "Overdue invoices",
                overdue,
                "number policy_id name due_on days_overdue amount unpaid",
                "No invoice is overdue.",
                labels={"number": "Invoice"},
                totals="unpaid",
                per_page=8,
            ),
        ]
    status = None if token.confined else caller.ledger.status()
    kafka = latest_check(request, settings) if settings.kafka and not token.confined else None
    return page(
        request,
        "home",
        *tables,
        answers=[found, exceptions],
        exceptions=exceptions.value,
        freshness=caller.ledger.freshness(),
        book=status,
        kafka=kafka,
        problems=kafka.found.faults if kafka else [],
        warnings=kafka.found.unchecked if kafka else [],
    )


@viewing.get("/search")
def search(request: Request, caller: Asker, q: SearchText = None) -> Response:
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
def claim(request: Request, caller: Asker, claim_id: ClaimId, as_of: AsOf = None) -> Response:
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


@viewing.get("/groups")
def groups(request: Request, caller: Asker) -> Response:
    latest = list({one.group_id: one for one in caller.ledger.groups()}.values())
    columns, labels = "group_id name sponsor program policy_year", {"policy_year": "Last roster"}
    links = {"group_id": lambda row: href(request, "/group", group_id=row.group_id)}
    table = Table("groups", "All groups", latest, columns, "No roster has been filed.", labels=labels, links=links)
    return page(request, "tables", table, title="Groups")


@viewing.get("/group")
def group(request: Request, caller: Asker, group_id: GroupId, year: AnyYear = None, as_of: AsOf = None) -> Response:
    report = caller.ledger.group(group_id, year, as_of=as_of)
    odd = "standing" * any(member.standing != "member" for member in report.members)
    effects = "group_em_without points em_outside better_outside" if report.program == "experience" else "em"
    table = Table(
        "members",
        "Members",
        report.members,
        f"policy_id name {odd} expected_losses limited_losses {effects}",
        "The roster is empty.",
        "A member's points are what it adds to the group EM, in hundredths: below zero, it helps the group."
        * (report.program == "experience"),
        labels={"group_em_without": "Group EM without it"},
        style=lambda row, column: "worse" if column == "better_outside" and row.better_outside else None,
        sort="-points" if report.program == "experience" else None,
    )
    years = [one.policy_year for one in caller.ledger.groups(group_id)]
    return page(request, "group", table, group=report, years=years, problems=report.problems, warnings=report.warnings)


@viewing.get("/exceptions")
def exceptions(request: Request, caller: Asker, as_of: AsOf = None) -> Response:
    found, advice = _exceptions(request, as_of), {"remedy": "What to do"}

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


@whole_book.get("/rejected")
def rejected(request: Request, caller: Asker, number: Annotated[int, Query(ge=1, le=2**62)]) -> Response:
    found = [RejectedMessage.of(*one) for one in caller.ledger.rejections(number - 1, 1)]
    if not found or found[0].number != number:
        raise NotFound(f"There is no rejected message {number}")
    return page(request, "rejected", message=found[0])

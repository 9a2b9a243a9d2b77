"""The home page."""

from collections.abc import Sequence
from typing import Any

from fastapi import Request, Response

from compledger.services.console.book import recent_exceptions
from compledger.services.console.kafka_check import latest_check
from compledger.services.console.pages import page
from compledger.services.console.recent import recent_answer
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.ledger import Ledger
from compledger.services.web.parameters import CurrentCaller, ServerSettings

ROUTERS = (viewing,) = (router("viewer"),)


@viewing.get("/")
def home(request: Request, caller: CurrentCaller, settings: ServerSettings) -> Response:
    selection, token = caller.selection, caller.token

    def panels(ledger: Ledger) -> tuple[Sequence[Any], ...]:
        return ledger.movers(selection), ledger.near_stop_loss(selection), ledger.overdue_invoices(selection)

    found = recent_answer(request, "home", panels)
    exceptions = recent_exceptions(request)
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

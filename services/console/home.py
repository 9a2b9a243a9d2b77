"""The home page: how the ledger is doing, and what in the book most needs a look."""

from functools import partial
from typing import NamedTuple

from fastapi import Request, Response

from compledger.projections.reads.selection import Selection
from compledger.projections.reports.book.overview import Mover, OverdueInvoice, StopLossUse
from compledger.services.console.book import recent_exceptions
from compledger.services.console.kafka_check import latest_check
from compledger.services.console.pages import page
from compledger.services.console.recent import recent_answer
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.kafka.checks.survey import Findings
from compledger.services.ledger import Ledger
from compledger.services.web.parameters import CurrentCaller, ServerSettings

viewing = router("viewer")
ROUTERS = [viewing]

_ROWS_PER_PANEL = 8


class _Panels(NamedTuple):
    movers: list[Mover]
    near_stop_loss: list[StopLossUse]
    overdue_invoices: list[OverdueInvoice]


@viewing.get("/")
def home(request: Request, caller: CurrentCaller, settings: ServerSettings) -> Response:
    panels = recent_answer(request, "home", partial(_read_panels, caller.selection))
    exceptions = recent_exceptions(request)
    tables = [] if panels.value is None else _panel_tables(panels.value)

    # The state of the whole ledger, and of Kafka, is not for a confined token.
    ledger_status = None
    kafka = None
    findings = Findings(faults=[], unchecked=[])
    if not caller.token.confined:
        ledger_status = caller.ledger.status()
        if settings.kafka:
            kafka = latest_check(request, settings)
            findings = kafka.findings
    return page(
        request,
        "home",
        *tables,
        answers=[panels, exceptions],
        exceptions=exceptions.value,
        freshness=caller.ledger.freshness(),
        ledger_status=ledger_status,
        kafka=kafka,
        problems=findings.faults,
        warnings=findings.unchecked,
    )


def _read_panels(selection: Selection, ledger: Ledger) -> _Panels:
    return _Panels(
        movers=ledger.movers(selection),
        near_stop_loss=ledger.near_stop_loss(selection),
        overdue_invoices=ledger.overdue_invoices(selection),
    )


def _panel_tables(panels: _Panels) -> list[Table]:
    movers = Table(
        name="movers",
        title="Biggest EM movers",
        rows=panels.movers,
        row_type=Mover,
        empty="No projected EM differs from the year before's.",
        style=_mover_style,
        per_page=_ROWS_PER_PANEL,
    )
    near_stop_loss = Table(
        name="limits",
        title="Near their stop-loss",
        rows=panels.near_stop_loss,
        row_type=StopLossUse,
        empty="Nobody has used half of a stop-loss this policy year or last.",
        per_page=_ROWS_PER_PANEL,
    )
    overdue_invoices = Table(
        name="overdue",
        title="Overdue invoices",
        rows=panels.overdue_invoices,
        row_type=OverdueInvoice,
        empty="No invoice is overdue.",
        totals="unpaid",
        per_page=_ROWS_PER_PANEL,
    )
    return [movers, near_stop_loss, overdue_invoices]


def _mover_style(mover: Mover, column: str) -> str | None:
    if column != "change":
        return None
    return "worse" if mover.change > 0 else "better"

"""The pages about what comes in: importing a file, after seeing how it is read, and the messages that were refused."""

from typing import Annotated, Any

from fastapi import Form, Request, Response
from fastapi.responses import RedirectResponse

from compledger.events.errors import NotFound
from compledger.events.fields import Id
from compledger.events.marks import Look
from compledger.services.console.links import href
from compledger.services.console.pages import page
from compledger.services.console.routing import router
from compledger.services.console.tables import Table, no_link
from compledger.services.imports.report import ROW_LOOKS, ColumnUse, ImportReport
from compledger.services.imports.revisions import Import
from compledger.services.operations.intake import Refusal
from compledger.services.operations.rejected import RejectedMessage
from compledger.services.web.caller import Caller
from compledger.services.web.downloads import download
from compledger.services.web.parameters import CurrentCaller, ImportNumber, RejectionNumber, UploadId, WantsMapping
from compledger.services.web.uploads import CheckedUpload, KeptUploads, UploadForm

whole_book = router("viewer", whole_book=True)
importing = router("admin")
ROUTERS = [whole_book, importing]

_MOST_REJECTIONS = 5_000


@whole_book.get("/imports")
def imports(request: Request, caller: CurrentCaller) -> Response:
    may_undo = caller.token.may("admin")

    def undo_link(row: dict[str, Any]) -> str | None:
        if may_undo and not row["undone_by"]:
            return href(request, "/imports/undo", number=row["number"])
        return None

    table = Table(
        name="imports",
        title="Imports so far",
        rows=[_import_row(past_import, may_undo=may_undo) for past_import in caller.ledger.imports()],
        row_type=Import,
        looks={"recorded_at": Look.MOMENT, "undo": None},
        columns="number kind file valued_on rows left_out recorded_at imported_by undo",
        empty="Nothing has been imported.",
        links={"number": no_link, "undo": undo_link},
        sort="-number",
    )
    return page(request, "imports", table)


def _import_row(past_import: Import, *, may_undo: bool) -> dict[str, Any]:
    if past_import.undone_by:
        undo_text = f"Undone by {past_import.undone_by}"
    elif may_undo:
        undo_text = "Undo…"
    else:
        undo_text = ""
    return vars(past_import) | {
        "valued_on": ", ".join(past_import.valued_on),
        "recorded_at": past_import.imported_at,
        "undo": undo_text,
    }


@importing.post("/imports")
def check_upload(request: Request, caller: CurrentCaller, upload: UploadForm) -> Response:
    """Reads a file without importing it, and keeps it for `import_upload`."""
    report = upload.import_into(caller.ledger, dry_run=True, good_rows=True)
    upload_id = _uploads(request).keep(CheckedUpload(token_id=caller.token.id, upload=upload, report=report))
    return _to_report(request, upload_id)


@importing.post("/imports/run")
def import_upload(
    request: Request,
    caller: CurrentCaller,
    upload: Annotated[Id, Form()],
    good_rows: Annotated[bool, Form()] = False,
) -> Response:
    """Imports a file that was checked. Sending the form again only shows the report again."""
    checked = _uploads(request).find(upload, caller.token.id)
    if waiting_file := checked.upload:
        checked.report = waiting_file.import_into(caller.ledger, dry_run=False, good_rows=good_rows)
        checked.upload = None
    return _to_report(request, upload)


def _uploads(request: Request) -> KeptUploads:
    uploads: KeptUploads = request.app.state.uploads
    return uploads


def _to_report(request: Request, upload_id: str) -> Response:
    return RedirectResponse(href(request, "/imports/report", upload=upload_id), 303)


@importing.get("/imports/report")
def import_report(request: Request, caller: CurrentCaller, upload: UploadId, mapping: WantsMapping = False) -> Response:
    report = _uploads(request).find(upload, caller.token.id).report
    if mapping:
        return download(report.mapping.encode(), "application/toml", f"{report.kind} mapping", "toml")
    return page(request, "import_report", *_report_tables(report), report=report, warnings=report.warnings)


def _report_tables(report: ImportReport) -> list[Table]:
    """A table for each part of the report that has any rows."""
    tables = []
    if report.rejections:
        errors = Table(
            name="errors",
            title="Errors",
            rows=report.rejections,
            row_type=Refusal,
            labels={"field": "Column", "reason": "What is wrong, and what to do"},
        )
        tables.append(errors)
    if report.totals:
        tables.append(_file_table("totals", "Totals to tick against the file", report.totals))
    if report.reconciliation:
        tables.append(_file_table("ledger", "Against the ledger", report.reconciliation))
    if report.first_rows:
        tables.append(_file_table("rows", "First rows, as understood", report.first_rows))
    if report.columns:
        tables.append(_columns_table(report))
    return tables


def _file_table(name: str, title: str, rows: list[dict[str, Any]]) -> Table:
    """Rows from the file, with all of their fields. What a file names has no page until it is imported."""
    columns = list(rows[0])
    return Table(
        name=name,
        title=title,
        rows=rows,
        row_type=None,
        columns=" ".join(columns),
        looks=ROW_LOOKS,
        links=dict.fromkeys(columns, no_link),
        per_page=50,
    )


def _columns_table(report: ImportReport) -> Table:
    note = None
    if report.unused_columns:
        note = f"Not read: {', '.join(report.unused_columns)}."
    return Table(
        name="columns",
        title="Columns",
        rows=report.columns,
        row_type=ColumnUse,
        note=note,
        per_page=50,
    )


@importing.get("/imports/undo")
def confirm_undo(request: Request, caller: CurrentCaller, number: ImportNumber) -> Response:
    for past_import in caller.ledger.imports():
        if past_import.number == number:
            return page(request, "import_undo", past_import=past_import)
    raise NotFound(f"There is no import {number}")


@importing.post("/imports/undo")
def undo(caller: CurrentCaller, number: Annotated[int, Form()]) -> Response:
    caller.ledger.undo_import(number)
    return RedirectResponse("/imports", 303)


def rejections_table(request: Request, caller: Caller) -> Table:
    """The latest refused messages, for the exceptions page. They can be anybody's, so not for a confined token."""
    messages = [
        RejectedMessage.of(number, recorded_at, rejection)
        for number, recorded_at, rejection in caller.ledger.latest_rejections(_MOST_REJECTIONS)
    ]
    note = None
    if len(messages) == _MOST_REJECTIONS:
        note = f"These are the last {_MOST_REJECTIONS:,}. `compledger rejected` lists them all."
    return Table(
        name="rejected",
        title="Rejected messages",
        rows=messages,
        row_type=RejectedMessage,
        # What was sent has a page of its own.
        downloaded="",
        empty="No message has been rejected.",
        note=note,
        links={"number": lambda message: href(request, "/rejected", number=message.number)},
    )


@whole_book.get("/rejected")
def rejected(request: Request, caller: CurrentCaller, number: RejectionNumber) -> Response:
    at_or_after = list(caller.ledger.rejections(after=number - 1, limit=1))
    for stored_number, recorded_at, rejection in at_or_after:
        if stored_number == number:
            return page(request, "rejected", message=RejectedMessage.of(number, recorded_at, rejection))
    raise NotFound(f"There is no rejected message {number}")

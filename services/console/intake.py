"""Importing: choose a file, see how it is read, and only then take it in."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from compledger.events.errors import NotFound
from compledger.events.fields import Id
from compledger.services.console.pages import href, page
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.imports.report import ImportReport
from compledger.services.operations.rejected import RejectedMessage
from compledger.services.web.caller import Caller
from compledger.services.web.downloads import download
from compledger.services.web.parameters import CurrentCaller
from compledger.services.web.uploads import CheckedUpload, KeptUploads, UploadForm

ROUTERS = viewing, importing = router("viewer", whole_book=True), router("admin")


def _checked(request: Request, caller: Caller, key: str) -> CheckedUpload:
    uploads: KeptUploads = request.app.state.uploads
    return uploads.find(key, caller.token.id)


def _to_report(request: Request, key: str) -> Response:
    return RedirectResponse(href(request, "/imports/report", upload=key), 303)


@viewing.get("/imports")
def imports(request: Request, caller: CurrentCaller) -> Response:
    may_undo = caller.token.may("admin")
    rows = [
        vars(one)
        | {"valued_on": ", ".join(one.valued_on), "recorded_at": one.imported_at}
        | {"undo": f"Undone by {one.undone_by}" if one.undone_by else "Undo…" * may_undo}
        for one in caller.ledger.imports()
    ]
    table = Table(
        "imports",
        "Imports so far",
        rows,
        "number kind file valued_on rows left_out recorded_at imported_by undo",
        "Nothing has been imported.",
        links={
            "number": lambda row: None,
            "undo": lambda row: (
                href(request, "/imports/undo", number=row["number"]) if may_undo and not row["undone_by"] else None
            ),
        },
        sort="-number",
    )
    return page(request, "imports", table)


@importing.post("/imports")
def check(request: Request, caller: CurrentCaller, upload: UploadForm) -> Response:
    report = upload.import_into(caller.ledger, dry_run=True, good_rows=True)
    return _to_report(request, request.app.state.uploads.keep(CheckedUpload(caller.token.id, upload, report)))


@importing.post("/imports/run")
def run(
    request: Request, caller: CurrentCaller, upload: Annotated[Id, Form()], good_rows: Annotated[bool, Form()] = False
) -> Response:
    checked = _checked(request, caller, upload)
    if sent := checked.upload:
        checked.report, checked.upload = sent.import_into(caller.ledger, dry_run=False, good_rows=good_rows), None
    return _to_report(request, upload)


def _tables(report: ImportReport) -> Iterator[Table]:
    def of(name: str, title: str, rows: list[dict[str, Any]]) -> Iterator[Table]:
        if rows:
            columns = list(rows[0])
            # What a file names has no page until it is imported.
            yield Table(name, title, rows, " ".join(columns), links=dict.fromkeys(columns, lambda _: None), per_page=50)

    labels = {"field": "Column", "reason": "What is wrong, and what to do"}
    if report.rejections:
        yield Table("errors", "Errors", report.rejections, "place field reason", labels=labels)
    yield from of("totals", "Totals to tick against the file", report.totals)
    yield from of("ledger", "Against the ledger", report.reconciliation)
    yield from of("rows", "First rows, as understood", report.first_rows)
    if report.columns:
        unread = f"Not read: {', '.join(report.unused_columns)}." * bool(report.unused_columns)
        yield Table("columns", "Columns", report.columns, "field read_from total", note=unread, per_page=50)


@importing.get("/imports/report")
def report(request: Request, caller: CurrentCaller, upload: Id, mapping: bool = False) -> Response:
    found = _checked(request, caller, upload).report
    if mapping:
        return download(found.mapping.encode(), "application/toml", f"{found.kind} mapping", "toml")
    return page(request, "import_report", *_tables(found), report=found, warnings=found.warnings)


@importing.get("/imports/undo")
def confirm_undo(request: Request, caller: CurrentCaller, number: int) -> Response:
    for one in caller.ledger.imports():
        if one.number == number:
            return page(request, "import_undo", one=one)
    raise NotFound(f"There is no import {number}")


@importing.post("/imports/undo")
def undo(caller: CurrentCaller, number: Annotated[int, Form()]) -> Response:
    caller.ledger.undo_import(number)
    return RedirectResponse("/imports", 303)


@viewing.get("/rejected")
def rejected(request: Request, caller: CurrentCaller, number: Annotated[int, Query(ge=1, le=2**62)]) -> Response:
    found = [RejectedMessage.of(*one) for one in caller.ledger.rejections(number - 1, 1)]
    if not found or found[0].number != number:
        raise NotFound(f"There is no rejected message {number}")
    return page(request, "rejected", message=found[0])

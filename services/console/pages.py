"""Turns a route's tables and figures into a page, or into the download that was asked for."""

from collections.abc import Sequence
from decimal import Decimal
from functools import partial
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from compledger.events.codes import Code
from compledger.events.errors import LedgerError, NotFound
from compledger.events.notices import Notice
from compledger.services.console.links import here, href, usual_link
from compledger.services.console.routing import COOKIE, csrf_value
from compledger.services.console.tables import UNKNOWN, Table, TablePage, cell_text, to_the_second
from compledger.services.output.formats import printable, with_dollar_sign
from compledger.services.web.caller import Caller
from compledger.services.web.downloads import table_download
from compledger.services.web.problems import Failure

_ERROR_TITLES = {403: "Not allowed", 404: "Not found", 409: "Refused", 422: "That cannot be used"}
_PARAMETERS_IN_A_FILE_NAME = ("policy_id", "claim_id", "group_id", "year", "month")


def _money(amount: Decimal | None) -> str:
    if amount is None:
        return UNKNOWN
    return with_dollar_sign(amount)


def _moment(instant: str | None) -> str:
    if not instant:
        return "never"
    return f"{to_the_second(instant)} UTC"


_templates = Environment(
    loader=PackageLoader("compledger.services.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {"figure": cell_text, "money": _money, "text": printable, "moment": _moment}


def page(request: Request, template: str, *tables: Table, status: int = 200, **context: Any) -> Response:
    """A page with its tables, or one of those tables as a file if the request has `download`."""
    file_name = request.query_params.get("download")
    if file_name and status == 200:
        return _download(request, tables, file_name)
    table_pages = {
        table.name: TablePage(table, request.query_params, partial(here, request), partial(usual_link, request))
        for table in tables
    }
    return render(request, template, status, tables=table_pages, **context)


def _download(request: Request, tables: Sequence[Table], file_name: str) -> Response:
    """Every row of the table that `file_name` names, in the order that the page has them."""
    query = request.query_params
    table_name, _, suffix = file_name.rpartition(".")
    for table in tables:
        if table.name == table_name and suffix in ("csv", "xlsx"):
            rows = table.sorted_by(table.requested_sort(query))
            about = [query.get(name, "") for name in _PARAMETERS_IN_A_FILE_NAME]
            return table_download(rows, table.downloaded_names(), " ".join([table_name, *about]), suffix)
    raise NotFound(f"This page has no table {file_name!r} to download")


def render(
    request: Request,
    template: str,
    status: int = 200,
    *,
    problems: Sequence[str] = (),
    warnings: Sequence[str] = (),
    **context: Any,
) -> Response:
    """A template as HTML, with what every page needs. The warnings that the caller has gathered follow its own."""
    caller: Caller | None = getattr(request.state, "caller", None)
    all_warnings = list(warnings)
    if caller is not None:
        all_warnings += caller.warnings
    common = {
        "caller": caller,
        "token": caller.token if caller else None,
        "csrf": csrf_value(request.cookies.get(COOKIE, "")),
        "href": partial(href, request),
        "here": partial(here, request),
        "path": request.url.path,
        "query": request.query_params,
        "problems": problems,
        "warnings": list(dict.fromkeys(all_warnings)),
    }
    html = _templates.get_template(f"{template}.html").render(common | context)
    return HTMLResponse(html, status)


def as_problem(error: LedgerError) -> Notice:
    """An error to show above the form that led to it, so that what was typed is not lost."""
    return Notice(Code.REQUEST_NOT_ANSWERED, str(error))


def error_page(request: Request, failure: Failure) -> Response:
    """A failure as a page. Someone who is not signed in is sent to sign in."""
    if failure.status == 401:
        return _to_sign_in(request)
    title = _ERROR_TITLES.get(failure.status, HTTPStatus(failure.status).phrase)
    response = render(request, "error", failure.status, title=title, detail=failure.detail)
    response.headers.update(failure.headers)
    return response


def _to_sign_in(request: Request) -> Response:
    # A form that was posted cannot be returned to.
    going_to = here(request) if request.method == "GET" else "/"
    if going_to == "/":
        return RedirectResponse("/sign-in", 303)
    query = urlencode({"next": going_to})
    return RedirectResponse(f"/sign-in?{query}", 303)

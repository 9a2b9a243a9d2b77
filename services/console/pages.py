"""Turns a route's tables and figures into a page, or into the download that was asked for."""

from decimal import Decimal
from functools import partial
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from compledger.events.errors import NotFound
from compledger.projections.reads.confinement import OutOfScope
from compledger.services.console.routing import COOKIE, csrf_value
from compledger.services.console.tables import Table, shown, value_of
from compledger.services.output.formats import printable, show
from compledger.services.web.caller import Caller
from compledger.services.web.downloads import table_download
from compledger.services.web.problems import Failure

_templates = Environment(
    loader=PackageLoader("compledger.services.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def _figure(value: object) -> str:
    return "\N{EN DASH}" if value is None else f"{value:,}" if type(value) is int else show(value)


def _money(amount: Decimal | None) -> str:
    return _figure(None) if amount is None else f"{'-' if amount < 0 else ''}${amount.copy_abs():,}"


_templates.filters |= {
    "figure": _figure,
    "money": _money,
    "text": printable,
    "moment": lambda instant: f"{instant[:10]} {instant[11:19]} UTC" if instant else "never",
}


def href(request: Request, path: str, **parameters: object) -> str:
    """Another page, on the as-of date that this one is on."""
    given = {"as_of": request.query_params.get("as_of")} | parameters
    query = urlencode({name: value for name, value in given.items() if value is not None})
    return f"{path}?{query}" if query else path


def _here(request: Request, **changes: object) -> str:
    kept = [(name, value) for name, value in request.query_params.multi_items() if name not in changes]
    query = urlencode([*kept, *((name, value) for name, value in changes.items() if value is not None)])
    return f"{request.url.path}?{query}" if query else request.url.path


def claim_link(request: Request, claim_id: str) -> str | None:
    """None for a claim that the caller may not open, such as a predecessor's."""
    try:
        request.state.caller.check_claim(claim_id)
    except OutOfScope:
        return None
    return href(request, "/claim", claim_id=claim_id)


def _link(request: Request, row: Any, column: str) -> str | None:
    caller, value = request.state.caller, value_of(row, column)
    # A policy without a name is not registered, and has no page.
    if column == "policy_id" and getattr(row, "name", "") is not None and caller.selection.has(value):
        return href(request, "/policy", policy_id=value)
    if column == "group_id" and caller.sees_group(value):
        return href(request, "/group", group_id=value, year=getattr(row, "policy_year", None))
    if column == "claim_id":
        return claim_link(request, value)
    return href(request, "/invoice", number=value) if column == "number" else None


def render(request: Request, template: str, status: int = 200, **context: Any) -> Response:
    caller: Caller | None = getattr(request.state, "caller", None)
    common: dict[str, Any] = {
        "caller": caller,
        "token": caller.token if caller else None,
        "csrf": csrf_value(request.cookies.get(COOKIE, "")),
        "href": partial(href, request),
        "here": partial(_here, request),
        "path": request.url.path,
        "query": request.query_params,
        "problems": [],
        "warnings": [],
    }
    common |= context
    common["warnings"] = list(dict.fromkeys([*common["warnings"], *(caller.warnings if caller else ())]))
    return HTMLResponse(_templates.get_template(f"{template}.html").render(common), status)


def page(request: Request, template: str, *tables: Table, status: int = 200, **context: Any) -> Response:
    parameters = request.query_params
    if (wanted := parameters.get("download")) and status == 200:
        name, _, suffix = wanted.rpartition(".")
        for table in tables:
            if table.name == name and suffix in ("csv", "xlsx"):
                about = (parameters.get(key, "") for key in ("policy_id", "claim_id", "group_id", "year", "month"))
                rows, columns = table.sorted_by(table.asked_sort(parameters)), f"{table.columns} {table.downloaded}"
                return table_download(rows, columns.split(), " ".join([name, *about]), suffix)
        raise NotFound(f"This page has no table {wanted!r} to download")
    views = {one.name: shown(one, parameters, partial(_here, request), partial(_link, request)) for one in tables}
    return render(request, template, status, tables=views, **context)


def error_page(request: Request, failure: Failure) -> Response:
    if failure.status == 401:
        going_to = _here(request) if request.method == "GET" else "/"
        return RedirectResponse("/sign-in" + (f"?{urlencode({'next': going_to})}" if going_to != "/" else ""), 303)
    titles = {403: "Not allowed", 404: "Not found", 409: "Refused", 422: "That cannot be used"}
    title = titles.get(failure.status, HTTPStatus(failure.status).phrase)
    response = render(request, "error", failure.status, title=title, detail=failure.detail)
    response.headers.update(failure.headers)
    return response

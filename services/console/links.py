"""The addresses that pages link to. A link is offered only where the caller may follow it."""

from collections.abc import Iterable
from typing import Any
from urllib.parse import urlencode

from fastapi import Request

from compledger.projections.reads.confinement import OutOfScope
from compledger.services.console.tables import value_of
from compledger.services.web.caller import Caller


def href(request: Request, path: str, **parameters: object) -> str:
    """Another page, on the as-of date that this one is on. A parameter that is None is left out."""
    dated_parameters = {"as_of": request.query_params.get("as_of")} | parameters
    return _address(path, dated_parameters.items())


def here(request: Request, **changes: object) -> str:
    """This page, with some parameters changed. One that is changed to None is left out."""
    unchanged = [(name, value) for name, value in request.query_params.multi_items() if name not in changes]
    return _address(request.url.path, [*unchanged, *changes.items()])


def _address(path: str, parameters: Iterable[tuple[str, object]]) -> str:
    query = urlencode([(name, value) for name, value in parameters if value is not None])
    return f"{path}?{query}" if query else path


def claim_link(request: Request, claim_id: str | None) -> str | None:
    """A claim's page. It is None for a claim that the caller may not open, such as a predecessor's."""
    if not claim_id:
        return None
    caller: Caller = request.state.caller
    try:
        caller.check_claim(claim_id)
    except OutOfScope:
        return None
    return href(request, "/claim", claim_id=claim_id)


def usual_link(request: Request, row: Any, column: str) -> str | None:
    """The page of the policy, group, claim or invoice that a table's cell names."""
    caller: Caller = request.state.caller
    value = value_of(row, column)
    if column == "policy_id":
        # A policy whose name is None is not registered, and has no page.
        is_registered = getattr(row, "name", "") is not None
        if is_registered and caller.selection.has(value):
            return href(request, "/policy", policy_id=value)
    if column == "group_id" and caller.sees_group(value):
        return href(request, "/group", group_id=value, year=getattr(row, "policy_year", None))
    if column == "claim_id":
        return claim_link(request, value)
    if column == "number":
        return href(request, "/invoice", number=value)
    return None

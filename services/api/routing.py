"""What the API's routes share: bearer tokens, problem+json, JSON as the command line writes it, and pages."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from http import HTTPStatus
from typing import Annotated, Any, TypeVar
from urllib.parse import quote

from fastapi import APIRouter, Depends, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.security import HTTPBearer
from pydantic import TypeAdapter
from starlette.exceptions import HTTPException

from compledger.events.errors import UsageError
from compledger.events.fields import Id, excerpt
from compledger.projections.reads.selection import Selection
from compledger.services.operations.tokens import Token
from compledger.services.output.formats import dumps
from compledger.services.web.guard import GuardedRoute, RequiredRole
from compledger.services.web.parameters import CurrentCaller, query
from compledger.services.web.problems import Failure

DESCRIPTION = """\
Decimals are strings, and an unknown figure is null. A report is an array, as on the command line. When it has more
rows, a `Link` header with `rel="next"` gives the next page. Warnings come in `Ledger-Warning` headers, percent-encoded.
Errors are `application/problem+json`.
"""
USUAL_PAGE, LARGEST_PAGE = 1_000, 10_000
_MOST_WARNINGS = 10
_T = TypeVar("_T")


@dataclass(frozen=True)
class Problem:
    type: str
    title: str
    status: int
    detail: str


def _problem(status: int, detail: str) -> dict[str, Any]:
    return vars(Problem("about:blank", HTTPStatus(status).phrase, status, detail))


def problem(failure: Failure, **more: object) -> Response:
    body = _problem(failure.status, failure.detail.encode(errors="backslashreplace").decode()) | more
    return Response(dumps(body), failure.status, failure.headers, "application/problem+json")


def bearer_token(request: Request) -> Token:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    token: Token | None = request.app.state.ledger.tokens.of_secret(secret.strip()) if secret else None
    if scheme.lower() != "bearer" or token is None:
        why = "The token is unknown or revoked" if scheme.lower() == "bearer" else "Send Authorization: Bearer TOKEN"
        raise HTTPException(401, why, {"WWW-Authenticate": "Bearer"})
    return token


def _parameters(dependant: Dependant) -> Iterator[tuple[str, bool]]:
    """Each name, and whether it can be repeated."""
    yield from ((field.alias, isinstance(field.default, tuple)) for field in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _parameters(inner)


class _ApiRoute(GuardedRoute):
    def token_of(self, request: Request) -> Token:
        return bearer_token(request)

    async def check_request(self, request: Request) -> None:
        # Ignoring `policy=` would answer for the whole book.
        known = dict(_parameters(self.dependant))
        for name in request.query_params:
            if name not in known:
                raise UsageError(
                    f"{excerpt(name)} is not a parameter of this route. It has {', '.join(known) or 'none'}"
                )
            if len(request.query_params.getlist(name)) > 1 and not known[name]:
                raise UsageError(f"{name} is given more than once")


def router(tag: str, role: RequiredRole, *, whole_book: bool = False, prefix: str = "/api/v1") -> APIRouter:
    def described(status: int, description: str, detail: str) -> dict[str, Any]:
        content = {"schema": TypeAdapter(Problem).json_schema(), "example": _problem(status, detail)}
        return {"description": description, "content": {"application/problem+json": content}}

    needs = f"The token needs the {role} role" + (", and must not be confined" if whole_book else "")
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=_ApiRoute.needing(role, whole_book=whole_book),
        # Only so that OpenAPI names the scheme.
        dependencies=[Depends(HTTPBearer(auto_error=False))],
        generate_unique_id_function=lambda route: route.name,
        responses={
            401: described(401, "No valid token", "The token is unknown or revoked"),
            403: described(403, needs, "This token is confined to policy CITY"),
            "4XX": described(422, "The request is wrong, or is refused", "year: is required"),
            503: described(503, "Try again", "The database is not available. The same request can be made again"),
        },
    )


def example(value: object) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {"application/json": {"example": value}}}}


def answer(caller: CurrentCaller, value: object) -> Response:
    response = Response(dumps(value), media_type="application/json")
    for message in list(dict.fromkeys(caller.warnings))[:_MOST_WARNINGS]:
        response.headers.append("Ledger-Warning", quote(message[:300].strip(), safe=" :;'`()/", errors="replace"))
    return response


Limit = Annotated[int, query("The most rows in a page.", 100, ge=1, le=LARGEST_PAGE)]


def paged(request: Request, rows: Sequence[object], limit: int, **next_page: object) -> Response:
    """`rows` holds one more than the limit if there is another page."""
    response = answer(request.state.caller, rows[:limit])
    if len(rows) > limit:
        response.headers["Link"] = f'<{request.url.include_query_params(**next_page)}>; rel="next"'
    return response


class _ByOffset:
    def __init__(
        self, request: Request, limit: Limit = USUAL_PAGE, offset: Annotated[int, query("Rows to skip.", 0, ge=0)] = 0
    ) -> None:
        self._request, self._limit, self._offset = request, limit, offset

    def of(self, rows: Sequence[object]) -> Response:
        end = self._offset + self._limit
        return paged(self._request, rows[self._offset : end + 1], self._limit, offset=end)


class _ByKey:
    """For the lists that are as long as the book. A page costs the same wherever it is, and new rows shift none."""

    def __init__(
        self,
        request: Request,
        limit: Limit = USUAL_PAGE,
        after: Annotated[Id | None, query("The id of the last row of the page before.", "A")] = None,
    ) -> None:
        self._request, self._limit, self._after = request, limit, after

    @property
    def selection(self) -> Selection:
        scope: Selection = self._request.state.caller.selection
        return replace(scope, after=self._after, limit=self._limit + 1)

    def of(self, selected: Iterable[_T], key: Callable[[_T], object]) -> Response:
        rows = list(selected)
        return paged(self._request, rows, self._limit, after=key(rows[: self._limit][-1]) if rows else None)


OffsetPage = Annotated[_ByOffset, Depends()]
KeyedPage = Annotated[_ByKey, Depends()]


def check_policy_is_named(policy_id: str | None, **given: object) -> None:
    for name, value in given.items():
        if value and policy_id is None:
            raise UsageError(f"{name} needs a policy_id")

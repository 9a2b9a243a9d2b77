"""How the API answers: JSON as the command line writes it, a page at a time, or problem+json."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from http import HTTPStatus
from typing import Annotated, Any, TypeVar
from urllib.parse import quote

from fastapi import Depends, Request, Response

from compledger.projections.reads.selection import Selection
from compledger.services.output.formats import dumps
from compledger.services.web.caller import Caller
from compledger.services.web.parameters import USUAL_PAGE, AfterId, Limit, Offset
from compledger.services.web.problems import Failure

_MOST_WARNINGS = 10
_LONGEST_WARNING = 300
_Row = TypeVar("_Row")


# The body of an error, as RFC 9457 has it. A docstring would appear in the OpenAPI document.
@dataclass(frozen=True)
class Problem:
    type: str
    title: str
    status: int
    detail: str


def problem_body(status: int, detail: str) -> dict[str, Any]:
    return vars(Problem(type="about:blank", title=HTTPStatus(status).phrase, status=status, detail=detail))


def problem(failure: Failure, **more_fields: object) -> Response:
    # The detail can quote a caller's text, which may hold a lone surrogate.
    detail = failure.detail.encode(errors="backslashreplace").decode()
    body = problem_body(failure.status, detail) | more_fields
    return Response(dumps(body), failure.status, failure.headers, media_type="application/problem+json")


def answer(caller: Caller, value: object) -> Response:
    """A value as JSON, with the warnings that the caller has gathered as headers."""
    response = Response(dumps(value), media_type="application/json")
    distinct_warnings = list(dict.fromkeys(caller.warnings))
    for warning in distinct_warnings[:_MOST_WARNINGS]:
        shortened = warning[:_LONGEST_WARNING].strip()
        response.headers.append("Ledger-Warning", quote(shortened, safe=" :;'`()/", errors="replace"))
    return response


def paged_answer(request: Request, rows: Sequence[object], limit: int, **next_page: object) -> Response:
    """One page. `rows` holds one more than the limit if there is another, and `next_page` is what asks for it."""
    response = answer(request.state.caller, rows[:limit])
    if len(rows) > limit:
        response.headers["Link"] = f'<{request.url.include_query_params(**next_page)}>; rel="next"'
    return response


class _PageByOffset:
    """The page that was asked for, of a list that is worked out whole."""

    def __init__(self, request: Request, limit: Limit = USUAL_PAGE, offset: Offset = 0) -> None:
        self._request = request
        self._limit = limit
        self._offset = offset

    def of(self, rows: Sequence[object]) -> Response:
        next_offset = self._offset + self._limit
        page_and_one_more = rows[self._offset : next_offset + 1]
        return paged_answer(self._request, page_and_one_more, self._limit, offset=next_offset)


class _PageByKey:
    """The page that was asked for, of a list that is as long as the book.

    It starts after an id, so a page costs the same wherever it is, and new rows shift none.
    """

    def __init__(self, request: Request, limit: Limit = USUAL_PAGE, after: AfterId = None) -> None:
        self._request = request
        self._limit = limit
        self._after = after

    @property
    def selection(self) -> Selection:
        """What to ask the ledger for: this page and one row more, of what the caller may see."""
        caller: Caller = self._request.state.caller
        return replace(caller.selection, after=self._after, limit=self._limit + 1)

    def of(self, selected: Iterable[_Row], id_of: Callable[[_Row], object]) -> Response:
        rows = list(selected)
        page_rows = rows[: self._limit]
        last_id = id_of(page_rows[-1]) if page_rows else None
        return paged_answer(self._request, rows, self._limit, after=last_id)


OffsetPage = Annotated[_PageByOffset, Depends()]
KeyedPage = Annotated[_PageByKey, Depends()]

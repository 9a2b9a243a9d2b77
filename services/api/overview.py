"""Routes about the book as a whole."""

from operator import attrgetter
from typing import Annotated

from fastapi import Request, Response
from fastapi.responses import JSONResponse

from compledger.projections.reads.experience import Registration
from compledger.projections.reports.book.exceptions import LedgerException
from compledger.projections.reports.book.overview import Match, Mover
from compledger.services.api.routing import PAGE, KeyedPage, Limit, Page, answer, paged, router
from compledger.services.operations.rejected import RejectedMessage
from compledger.services.operations.status import Freshness, Status
from compledger.services.web.parameters import AnyPolicyId, Asker, AsOf, SearchText, query

ROUTERS = book, operations, describing = (
    router("Book", "viewer"),
    router("Operations", "viewer", whole_book=True),
    router("Operations", "any", prefix=""),
)
_REJECTED_BYTES_PER_PAGE = 10_000_000


@book.get("/policies", response_model=list[Registration])
def policies(caller: Asker, page: KeyedPage, policy_id: AnyPolicyId) -> Response:
    """The registered policies."""
    found = caller.ledger.policies(page.selection.only(policy_id))
    return page.of(map(Registration.of, found), attrgetter("policy_id"))


@book.get("/search", response_model=list[Match])
def search(caller: Asker, page: Page, q: SearchText = None) -> Response:
    """Policies, groups and claims. It gives the first 500 policies and claims that match."""
    return page.of(caller.ledger.search(q or "", caller.selection))


@book.get("/movers", response_model=list[Mover])
def movers(caller: Asker, page: Page) -> Response:
    """The hundred largest changes from one year's modifier to the first projected one."""
    return page.of(caller.ledger.movers(caller.selection))


@book.get("/exceptions", response_model=list[LedgerException])
def exceptions(caller: Asker, page: Page, as_of: AsOf = None) -> Response:
    """What a person should look at, each with what to do about it."""
    return page.of(caller.ledger.exceptions(as_of=as_of))


@book.get("/freshness", response_model=Freshness)
def freshness(caller: Asker) -> Response:
    """When the last event came, and whether the views have caught up."""
    return answer(caller, caller.ledger.freshness())


@operations.get("/rejections", response_model=list[RejectedMessage])
def rejections(
    caller: Asker,
    request: Request,
    limit: Limit = PAGE,
    after: Annotated[int, query("Only those numbered above this.", 0, ge=0, le=2**62)] = 0,
) -> Response:
    """Refused messages with their bytes, oldest first. A page ends early once it holds 10 MB of them."""
    rows: list[RejectedMessage] = []
    size = 0
    for one in caller.ledger.rejections(after, limit + 1):
        rows.append(RejectedMessage.of(*one))
        if size > _REJECTED_BYTES_PER_PAGE:
            limit = len(rows) - 1
            break
        size += len(one[2].raw or b"")
    return paged(request, rows, limit, after=rows[:limit][-1].number if rows else None)


@operations.get("/status", response_model=Status)
def status(
    caller: Asker, with_kafka: Annotated[bool, query("Also ask the brokers for lag and faults.", False)] = False
) -> Response:
    """As `compledger status`."""
    return answer(caller, caller.ledger.status(with_kafka=with_kafka))


@describing.get("/openapi.json", include_in_schema=False)
@describing.get("/api/v1/openapi.json", include_in_schema=False)
def openapi(request: Request) -> Response:
    return JSONResponse(request.app.openapi())

"""Routes about how the ledger is doing, and the OpenAPI document."""

from typing import Annotated

from fastapi import Request, Response
from fastapi.responses import JSONResponse

from compledger.services.api.routing import answer, router
from compledger.services.operations.status import Freshness, Status
from compledger.services.web.parameters import CurrentCaller, query

ROUTERS = book, operations, describing = (
    router("Book", "viewer"),
    router("Operations", "viewer", whole_book=True),
    router("Operations", "any", prefix=""),
)


@book.get("/freshness", response_model=Freshness)
def freshness(caller: CurrentCaller) -> Response:
    """When the last event came, and whether the views have caught up."""
    return answer(caller, caller.ledger.freshness())


@operations.get("/status", response_model=Status)
def status(
    caller: CurrentCaller, with_kafka: Annotated[bool, query("Also ask the brokers for lag and faults.", False)] = False
) -> Response:
    """As `compledger status`."""
    return answer(caller, caller.ledger.status(with_kafka=with_kafka))


@describing.get("/openapi.json", include_in_schema=False)
@describing.get("/api/v1/openapi.json", include_in_schema=False)
def openapi(request: Request) -> Response:
    return JSONResponse(request.app.openapi())

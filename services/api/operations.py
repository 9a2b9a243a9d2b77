"""Routes about how the ledger is doing, and the OpenAPI document."""

from fastapi import Request, Response
from fastapi.responses import JSONResponse

from compledger.services.api.answers import answer
from compledger.services.api.routing import router
from compledger.services.operations.status import Freshness, Status
from compledger.services.web.parameters import CurrentCaller, WithKafka

viewing = router("Book", "viewer")
whole_book = router("Operations", "viewer", whole_book=True)
any_token = router("Operations", "any", prefix="")
ROUTERS = [viewing, whole_book, any_token]


@viewing.get("/freshness", response_model=Freshness)
def freshness(caller: CurrentCaller) -> Response:
    """When the last event came, and whether the views have caught up."""
    return answer(caller, caller.ledger.freshness())


@whole_book.get("/status", response_model=Status)
def status(caller: CurrentCaller, with_kafka: WithKafka = False) -> Response:
    """As `compledger status`."""
    return answer(caller, caller.ledger.status(with_kafka=with_kafka))


@any_token.get("/openapi.json", include_in_schema=False)
@any_token.get("/api/v1/openapi.json", include_in_schema=False)
def openapi(request: Request) -> Response:
    return JSONResponse(request.app.openapi())

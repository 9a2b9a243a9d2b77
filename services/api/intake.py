"""Routes that take in events and spreadsheets, and list what was refused."""

from dataclasses import replace
from typing import Annotated

from fastapi import Form, Request, Response
from starlette.concurrency import run_in_threadpool

from compledger.events.envelope import CONTENT_TYPE
from compledger.services.api import examples
from compledger.services.api.cloud_events import BATCH_TYPE, LARGEST_BATCH, _messages
from compledger.services.api.routing import USUAL_PAGE, Limit, OffsetPage, answer, example, paged, problem, router
from compledger.services.imports.report import ImportReport
from compledger.services.imports.revisions import Import
from compledger.services.imports.run import Undoing
from compledger.services.operations.intake import Intake
from compledger.services.operations.rejected import RejectedMessage
from compledger.services.web.caller import Caller
from compledger.services.web.parameters import CurrentCaller, query
from compledger.services.web.problems import Failure
from compledger.services.web.uploads import UploadForm

ROUTERS = publishing, viewing, importing, operations = (
    router("Events", "publisher"),
    router("Imports", "viewer", whole_book=True),
    router("Imports", "admin"),
    router("Operations", "viewer", whole_book=True),
)


@viewing.get("/imports", response_model=list[Import])
def imports(caller: CurrentCaller, page: OffsetPage) -> Response:
    """Every import, with who made it and whether it was undone."""
    return page.of(caller.ledger.imports())


@importing.post("/imports", response_model=ImportReport)
def import_file(
    caller: CurrentCaller,
    upload: UploadForm,
    dry_run: Annotated[bool, Form()] = False,
    good_rows: Annotated[bool, Form(description="If some rows have errors, import the rest.")] = False,
) -> Response:
    """As `compledger import`. A file with errors is still a 200: read `rejected` and `outcome`."""
    return answer(caller, upload.import_into(caller.ledger, dry_run=dry_run, good_rows=good_rows))


@importing.post("/imports/undo", response_model=Undoing)
def undo_import(caller: CurrentCaller, number: Annotated[int, query("An import's number.", 1)]) -> Response:
    """Retracts an import's events, and brings back what it replaced."""
    return answer(caller, caller.ledger.undo_import(number))


_BODIES = {
    CONTENT_TYPE: {"schema": {"type": "object"}, "example": examples.EVENT},
    BATCH_TYPE: {"schema": {"type": "array", "items": {"type": "object"}}, "example": [examples.EVENT]},
    "application/json": {"schema": {"type": "object"}, "example": examples.EVENT["data"]},
}


_HEADERS = [
    {
        "name": f"ce-{name}",
        "in": "header",
        "description": "Binary mode.",
        "schema": {"type": "string"},
        "example": value,
    }
    for name, value in examples.EVENT.items()
    if name != "data"
]


def _take(caller: Caller, request: Request, body: bytes) -> Response:
    messages, readable = _messages(request, body)
    sender = f"{caller.token.actor}, "
    placed = [message._replace(place=sender + message.place) for message in messages]
    intake = caller.ledger.ingest_messages(placed, "http", listed=LARGEST_BATCH)
    intake.rejections = [replace(one, place=one.place.removeprefix(sender)) for one in intake.rejections]
    if not readable and intake.rejections:
        return problem(Failure(400, str(intake.rejections[0])), **vars(intake))
    return answer(caller, intake)


@publishing.post(
    "/events",
    response_model=Intake,
    responses=example(examples.INTAKE),
    openapi_extra={"parameters": _HEADERS, "requestBody": {"required": True, "content": _BODIES}},
)
async def publish(caller: CurrentCaller, request: Request) -> Response:
    """Answers once the events are committed and the views include them. Sending them again is harmless.

    Good events are kept when others are rejected, and the status is still 200: read `rejected`.
    """
    return await run_in_threadpool(_take, caller, request, await request.body())


_REJECTED_BYTES_PER_PAGE = 10_000_000


@operations.get("/rejections", response_model=list[RejectedMessage])
def rejections(
    caller: CurrentCaller,
    request: Request,
    limit: Limit = USUAL_PAGE,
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

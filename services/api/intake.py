"""Routes that take in events and spreadsheets, and list what was refused."""

from dataclasses import replace
from typing import Annotated

from fastapi import Form, Request, Response
from starlette.concurrency import run_in_threadpool

from compledger.events.envelope import CONTENT_TYPE
from compledger.services.api import examples
from compledger.services.api.answers import OffsetPage, answer, paged_answer, problem
from compledger.services.api.cloud_events import BATCH_TYPE, LARGEST_BATCH, read_messages
from compledger.services.api.routing import example, router
from compledger.services.imports.report import ImportReport
from compledger.services.imports.revisions import Import
from compledger.services.imports.run import Undoing
from compledger.services.operations.intake import Intake
from compledger.services.operations.rejected import RejectedMessage
from compledger.services.web.caller import Caller
from compledger.services.web.parameters import USUAL_PAGE, AfterRejection, CurrentCaller, ImportNumber, Limit
from compledger.services.web.problems import Failure
from compledger.services.web.uploads import UploadForm

publishing = router("Events", "publisher")
viewing_imports = router("Imports", "viewer", whole_book=True)
importing = router("Imports", "admin")
viewing_rejections = router("Operations", "viewer", whole_book=True)
ROUTERS = [publishing, viewing_imports, importing, viewing_rejections]

_REJECTED_BYTES_PER_PAGE = 10_000_000

# `publish` reads its request itself, so FastAPI cannot work these out for the OpenAPI document.
_EVENT_BODIES = {
    CONTENT_TYPE: {"schema": {"type": "object"}, "example": examples.EVENT},
    BATCH_TYPE: {"schema": {"type": "array", "items": {"type": "object"}}, "example": [examples.EVENT]},
    "application/json": {"schema": {"type": "object"}, "example": examples.EVENT["data"]},
}
_EVENT_HEADERS = [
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


@publishing.post(
    "/events",
    response_model=Intake,
    responses=example(examples.INTAKE),
    openapi_extra={"parameters": _EVENT_HEADERS, "requestBody": {"required": True, "content": _EVENT_BODIES}},
)
async def publish(caller: CurrentCaller, request: Request) -> Response:
    """Answers once the events are committed and the views include them. Sending them again is harmless.

    Good events are kept when others are rejected, and the status is still 200: read `rejected`.
    """
    body = await request.body()
    return await run_in_threadpool(_take_in, caller, request, body)


def _take_in(caller: Caller, request: Request, body: bytes) -> Response:
    sent = read_messages(request, body)
    # A rejected message is stored with its sender in front of its place. The sender's own answer leaves that out.
    sender = f"{caller.token.actor}, "
    messages = [message._replace(place=sender + message.place) for message in sent.messages]
    intake = caller.ledger.ingest_messages(messages, "http", listed=LARGEST_BATCH)
    intake.rejections = [
        replace(rejection, place=rejection.place.removeprefix(sender)) for rejection in intake.rejections
    ]
    if not sent.is_readable and intake.rejections:
        return problem(Failure(400, str(intake.rejections[0])), **vars(intake))
    return answer(caller, intake)


@viewing_imports.get("/imports", response_model=list[Import])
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
    report = upload.import_into(caller.ledger, dry_run=dry_run, good_rows=good_rows)
    return answer(caller, report)


@importing.post("/imports/undo", response_model=Undoing)
def undo_import(caller: CurrentCaller, number: ImportNumber) -> Response:
    """Retracts an import's events, and brings back what it replaced."""
    return answer(caller, caller.ledger.undo_import(number))


@viewing_rejections.get("/rejections", response_model=list[RejectedMessage])
def rejections(
    caller: CurrentCaller, request: Request, limit: Limit = USUAL_PAGE, after: AfterRejection = 0
) -> Response:
    """Refused messages with their bytes, oldest first. A page ends early once it holds 10 MB of them."""
    messages: list[RejectedMessage] = []
    page_bytes = 0
    for number, recorded_at, rejection in caller.ledger.rejections(after, limit + 1):
        messages.append(RejectedMessage.of(number, recorded_at, rejection))
        if page_bytes > _REJECTED_BYTES_PER_PAGE:
            # The page was full without this message, which only shows that there is another page.
            limit = len(messages) - 1
            break
        page_bytes += len(rejection.raw or b"")
    page_messages = messages[:limit]
    last_number = page_messages[-1].number if page_messages else None
    return paged_answer(request, messages, limit, after=last_number)

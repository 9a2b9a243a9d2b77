"""Puts the API and the console together as one ASGI app."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from anyio.to_thread import current_default_thread_limiter
from fastapi import FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from compledger.journal.database import DatabaseUnavailable
from compledger.services.api import billing as billing_routes
from compledger.services.api import book as book_routes
from compledger.services.api import experience, intake, operations, pricing, reserving
from compledger.services.api import routing as api
from compledger.services.console import billing, book, home, pages, sign_in
from compledger.services.console import experience as experience_pages
from compledger.services.console import intake as intake_pages
from compledger.services.console import pricing as pricing_pages
from compledger.services.console import reserving as reserving_pages
from compledger.services.console.recent import RecentAnswers
from compledger.services.ledger import Ledger
from compledger.services.probe import Probe
from compledger.services.settings import Settings
from compledger.services.web.problems import EXPECTED_ERRORS, Failure
from compledger.services.web.uploads import KeptUploads

ROUTERS = [
    *(
        router
        for module in (intake, experience, pricing, billing_routes, reserving, book_routes, operations)
        for router in module.ROUTERS
    ),
    *(
        router
        for module in (sign_in, home, intake_pages, experience_pages, pricing_pages, billing, reserving_pages, book)
        for router in module.ROUTERS
    ),
]
# Fewer than the database's pool has connections, so that no request waits for one.
_THREADS = 12
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class _SafeHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, receive, with_headers)


@asynccontextmanager
async def _lifespan(_: FastAPI) -> AsyncIterator[None]:
    current_default_thread_limiter().total_tokens = _THREADS
    yield


def _failed(request: Request, error: Exception) -> Response:
    failure = Failure.of(error)
    if not request.url.path.startswith(("/api/", "/readyz", "/openapi.json")):
        return pages.error_page(request, failure)
    if failure.status in (404, 405):
        # Not even which routes exist is told without a token.
        try:
            api.bearer_token(request)
        except (HTTPException, DatabaseUnavailable) as refusal:
            failure = Failure.of(refusal)
    return api.problem(failure)


def create_app(ledger: Ledger, settings: Settings) -> FastAPI:
    app = FastAPI(
        title="compledger",
        version=version("compledger"),
        description=api.DESCRIPTION,
        # FastAPI's own would be open to all, and its pages fetch scripts from the internet.
        openapi_url=None,
        redirect_slashes=False,
        lifespan=_lifespan,
    )
    app.state.ledger, app.state.settings, app.state.recent = ledger, settings, RecentAnswers()
    app.state.uploads = KeptUploads()
    app.add_middleware(_SafeHeaders)
    for kind in (*EXPECTED_ERRORS, Exception):
        app.add_exception_handler(kind, _failed)
    for router in ROUTERS:
        app.include_router(router)

    @app.get("/healthz", response_class=PlainTextResponse, tags=["Operations"], operation_id="healthz")
    async def healthz() -> str:
        """The process is alive."""
        return "ok\n"

    database = Probe(ledger.freshness)

    @app.get("/readyz", response_class=PlainTextResponse, tags=["Operations"], operation_id="readyz")
    async def readyz() -> Response:
        """The database answers within three seconds. If not, this is a 503."""
        # A hung database holds all of the requests' threads, and an exception's handler would need one too.
        if await asyncio.to_thread(database.answer) is None:
            return api.problem(Failure.of(DatabaseUnavailable("Not ready: the database does not answer")))
        return PlainTextResponse("ok\n")

    return app

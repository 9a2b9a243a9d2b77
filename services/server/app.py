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
from compledger.services.api import subjects as api
from compledger.services.api.answers import problem
from compledger.services.api.routing import DESCRIPTION, bearer_token
from compledger.services.console import subjects as console
from compledger.services.console.pages import error_page
from compledger.services.console.recent import RecentAnswers
from compledger.services.ledger import Ledger
from compledger.services.probe import Probe
from compledger.services.settings import Settings
from compledger.services.web.problems import EXPECTED_ERRORS, Failure
from compledger.services.web.uploads import KeptUploads

ROUTERS = [*api.ROUTERS, *console.ROUTERS]

# Fewer than the database's pool has connections, so that no request waits for one.
_THREADS = 12
# An error on these paths is answered as problem+json, and on any other as a page.
_PATHS_FOR_PROGRAMS = ("/api/", "/readyz", "/openapi.json")
_SAFE_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def create_app(ledger: Ledger, settings: Settings) -> FastAPI:
    """The app for an open ledger. What its requests share is on `app.state`."""
    app = FastAPI(
        title="compledger",
        version=version("compledger"),
        description=DESCRIPTION,
        # FastAPI's own would be open to all, and its pages fetch scripts from the internet.
        openapi_url=None,
        redirect_slashes=False,
        lifespan=_lifespan,
    )
    app.state.ledger = ledger
    app.state.settings = settings
    app.state.recent = RecentAnswers()
    app.state.uploads = KeptUploads()
    app.add_middleware(_SafeHeaders)
    for error_class in (*EXPECTED_ERRORS, Exception):
        app.add_exception_handler(error_class, _error_response)
    for router in ROUTERS:
        app.include_router(router)
    _add_health_checks(app, ledger)
    return app


def _add_health_checks(app: FastAPI, ledger: Ledger) -> None:
    """The two routes for a load balancer or an orchestrator. They need no token."""
    database_probe = Probe(ledger.freshness)

    @app.get("/healthz", response_class=PlainTextResponse, tags=["Operations"], operation_id="healthz")
    async def healthz() -> str:
        """The process is alive."""
        return "ok\n"

    @app.get("/readyz", response_class=PlainTextResponse, tags=["Operations"], operation_id="readyz")
    async def readyz() -> Response:
        """The database answers within three seconds. If not, this is a 503."""
        # A hung database holds all of the requests' threads, and an exception's handler would need one too.
        if await asyncio.to_thread(database_probe.answer) is None:
            return problem(Failure.of(DatabaseUnavailable("Not ready: the database does not answer")))
        return PlainTextResponse("ok\n")


class _SafeHeaders:
    """Middleware that gives a response each of the safe headers that it has not set itself."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _SAFE_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, receive, send_with_headers)


@asynccontextmanager
async def _lifespan(_: FastAPI) -> AsyncIterator[None]:
    current_default_thread_limiter().total_tokens = _THREADS
    yield


def _error_response(request: Request, error: Exception) -> Response:
    failure = Failure.of(error)
    if not request.url.path.startswith(_PATHS_FOR_PROGRAMS):
        return error_page(request, failure)
    if failure.status in (404, 405):
        # Not even which routes exist is told without a token.
        try:
            bearer_token(request)
        except (HTTPException, DatabaseUnavailable) as refusal:
            failure = Failure.of(refusal)
    return problem(failure)

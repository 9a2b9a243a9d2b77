"""What happens before any route's own code, and before its body is read: the token, its role, and the size limit."""

from collections.abc import Callable, Coroutine
from typing import Any, ClassVar, Literal
from urllib.parse import parse_qsl, urlencode

import jiter
from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.types import Message

from compledger.services.operations.tokens import Role, Token
from compledger.services.settings import Settings
from compledger.services.web.caller import Caller

# A role; "any" for every valid token; None for a route that is open.
RequiredRole = Role | Literal["any"] | None

# Enough to exceed any limit. Python refuses to convert a number of thousands of digits.
_LENGTH_DIGITS_READ = 30


class GuardedRoute(APIRoute):
    """A route that checks its caller first. The API and the console each say where a request keeps its token.

    `whole_book` keeps confined tokens out.
    """

    role: ClassVar[RequiredRole] = None
    whole_book: ClassVar[bool] = False

    @classmethod
    def needing(cls, role: RequiredRole, *, whole_book: bool = False) -> type["GuardedRoute"]:
        """The class for one router's routes. FastAPI builds routes itself, so their terms must be on the class."""
        return type(cls.__name__, (cls,), {"role": role, "whole_book": whole_book})

    def token_of(self, request: Request) -> Token:
        """The request's token. It raises if there is no valid one."""
        raise NotImplementedError

    async def check_request(self, request: Request) -> None:
        """Whatever else a request must pass, once its caller has been let in."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            _drop_empty_parameters(request)
            request = _with_body_limit(request, self._body_limit(request))
            await self._admit_caller(request)
            try:
                await self.check_request(request)
                return await handler(request)
            finally:
                await request.close()

        return guarded

    def _body_limit(self, request: Request) -> int:
        settings: Settings = request.app.state.settings
        if self.path.endswith("/imports"):
            return settings.max_upload_bytes
        return settings.max_body_bytes

    async def _admit_caller(self, request: Request) -> None:
        """Checks the token, then its role, then its confinement."""
        if self.role is None:
            return
        token = await run_in_threadpool(self.token_of, request)
        caller = Caller(request.app.state.ledger, token)
        # Set before any refusal, since the console's error page shows who is signed in.
        request.state.caller = caller
        if self.role != "any" and not token.may(self.role):
            raise HTTPException(403, f"This needs the {self.role} role, and the token has {token.role}")
        if self.whole_book:
            caller.check_whole_book()


def _drop_empty_parameters(request: Request) -> None:
    """A form sends its empty fields, and they mean the same as none."""
    query = request.scope["query_string"].decode(errors="replace")
    filled_in = parse_qsl(query, keep_blank_values=False)
    request.scope["query_string"] = urlencode(filled_in).encode()


class _ExactRequest(Request):
    async def json(self) -> Any:
        """The body with its fractions as decimals, so that money never passes through a float."""
        return jiter.from_json(await self.body(), allow_inf_nan=False, float_mode="decimal")


def _with_body_limit(request: Request, most_bytes: int) -> Request:
    """The same request, which refuses its body once that is declared or seen to be too large."""
    too_large = HTTPException(413, f"The body is larger than the limit of {most_bytes:,} bytes")
    received_bytes = 0

    async def receive() -> Message:
        nonlocal received_bytes
        declared_length = request.headers.get("content-length", "")
        if declared_length.isdecimal() and int(declared_length[:_LENGTH_DIGITS_READ]) > most_bytes:
            raise too_large
        message = await request.receive()
        received_bytes += len(message.get("body", b""))
        if received_bytes > most_bytes:
            raise too_large
        return message

    return _ExactRequest(request.scope, receive)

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
from compledger.services.web.caller import Caller

# A role; "any" for every valid token; None for a route that is open.
RequiredRole = Role | Literal["any"] | None


class _ExactRequest(Request):
    async def json(self) -> Any:
        """Money never passes through a float."""
        return jiter.from_json(await self.body(), allow_inf_nan=False, float_mode="decimal")


def _limited(request: Request, most: int) -> Request:
    too_large = HTTPException(413, f"The body is larger than the limit of {most:,} bytes")
    received = 0

    async def receive() -> Message:
        nonlocal received
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared[:30]) > most:
            raise too_large
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > most:
            raise too_large
        return message

    return _ExactRequest(request.scope, receive)


class GuardedRoute(APIRoute):
    """`whole_book` keeps confined tokens out."""

    role: ClassVar[RequiredRole] = None
    whole_book: ClassVar[bool] = False

    @classmethod
    def needing(cls, role: RequiredRole, *, whole_book: bool = False) -> type["GuardedRoute"]:
        return type(cls.__name__, (cls,), {"role": role, "whole_book": whole_book})

    def token_of(self, request: Request) -> Token:
        """Raises if there is no valid one."""
        raise NotImplementedError

    async def check(self, request: Request) -> None:
        """Whatever else a request must pass."""

    def body_limit(self, request: Request) -> int:
        settings = request.app.state.settings
        return int(settings.max_upload_bytes if self.path.endswith("/imports") else settings.max_body_bytes)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            # A form sends its empty fields, and they mean the same as none.
            given = parse_qsl(request.scope["query_string"].decode(errors="replace"))
            request.scope["query_string"] = urlencode(given).encode()
            request = _limited(request, self.body_limit(request))
            if self.role is not None:
                token = await run_in_threadpool(self.token_of, request)
                caller = request.state.caller = Caller(request.app.state.ledger, token)
                if self.role != "any" and not token.may(self.role):
                    raise HTTPException(403, f"This needs the {self.role} role, and the token has {token.role}")
                if self.whole_book:
                    caller.check_whole_book()
            try:
                await self.check(request)
                return await handler(request)
            finally:
                await request.close()

        return guarded

"""The console's routes need a sign-in cookie, and its forms a value that another site cannot know."""

import hmac

from fastapi import APIRouter, Request
from starlette.exceptions import HTTPException

from compledger.services.operations.tokens import Token
from compledger.services.web.guard import GuardedRoute, RequiredRole

COOKIE = "compledger"


def csrf_value(cookie: str) -> str:
    return hmac.new(cookie.encode(errors="replace"), b"csrf", "sha256").hexdigest()


class ConsoleRoute(GuardedRoute):
    def token_of(self, request: Request) -> Token:
        token: Token | None = request.app.state.ledger.tokens.of_cookie(request.cookies.get(COOKIE, ""))
        if token is None:
            raise HTTPException(401, "Sign in first")
        return token

    async def check_request(self, request: Request) -> None:
        if request.method == "POST":
            cookie, sent = request.cookies.get(COOKIE), str((await request.form()).get("csrf"))
            # A page on another port of this host is "same-site", and could even have set the cookie.
            ours = request.headers.get("sec-fetch-site", "same-origin") == "same-origin"
            if not (
                ours and cookie and hmac.compare_digest(sent.encode(errors="replace"), csrf_value(cookie).encode())
            ):
                raise HTTPException(403, "This form has expired, or came from another site. Load it again")


def router(role: RequiredRole, *, whole_book: bool = False) -> APIRouter:
    return APIRouter(route_class=ConsoleRoute.needing(role, whole_book=whole_book), include_in_schema=False)

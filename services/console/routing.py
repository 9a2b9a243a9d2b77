"""The console's routes need a sign-in cookie, and its forms a value that another site cannot know."""

import hmac

from fastapi import APIRouter, Request
from starlette.exceptions import HTTPException

from compledger.services.operations.tokens import Token, Tokens
from compledger.services.web.guard import GuardedRoute, RequiredRole

COOKIE = "compledger"


def csrf_value(cookie: str) -> str:
    """What a form must send back. It is derived from the cookie, which another site cannot read."""
    return hmac.new(cookie.encode(errors="replace"), b"csrf", "sha256").hexdigest()


def signed_in_token(request: Request) -> Token | None:
    """The token that the request's cookie was signed in with, if that sign-in still holds."""
    tokens: Tokens = request.app.state.ledger.tokens
    return tokens.of_cookie(request.cookies.get(COOKIE, ""))


class _ConsoleRoute(GuardedRoute):
    def token_of(self, request: Request) -> Token:
        token = signed_in_token(request)
        if token is None:
            raise HTTPException(401, "Sign in first")
        return token

    async def check_request(self, request: Request) -> None:
        if request.method == "POST" and not await _is_our_own_form(request):
            raise HTTPException(403, "This form has expired, or came from another site. Load it again")


async def _is_our_own_form(request: Request) -> bool:
    form = await request.form()
    # A page on another port of this host is "same-site", and could even have set the cookie.
    if request.headers.get("sec-fetch-site", "same-origin") != "same-origin":
        return False
    cookie = request.cookies.get(COOKIE)
    if not cookie:
        return False
    sent_value = str(form.get("csrf"))
    return hmac.compare_digest(sent_value.encode(errors="replace"), csrf_value(cookie).encode())


def router(role: RequiredRole, *, whole_book: bool = False) -> APIRouter:
    """A router for pages that need one role."""
    return APIRouter(route_class=_ConsoleRoute.needing(role, whole_book=whole_book), include_in_schema=False)

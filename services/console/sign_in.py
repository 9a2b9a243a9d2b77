"""Signing in with a token or a one-time link, signing out, and the files that the sign-in page needs."""

import re
import secrets
from importlib.resources import files
from typing import Annotated, Literal

from fastapi import Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from compledger.services.console.pages import render
from compledger.services.console.routing import COOKIE, csrf_value, router
from compledger.services.operations.tokens import Token, Tokens

ROUTERS = anyone, signed_in = router(None), router("viewer")

_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def _tokens(request: Request) -> Tokens:
    tokens: Tokens = request.app.state.ledger.tokens
    return tokens


def _with_cookie(request: Request, response: Response, value: str) -> Response:
    response.set_cookie(COOKIE, value, httponly=True, samesite="lax", secure=request.url.scheme == "https")
    return response


def _form(request: Request, going_to: str, error: str | None = None) -> Response:
    # Until there is a sign-in, the cookie holds a random value whose only use is to check this form.
    cookie = request.cookies.get(COOKIE) or secrets.token_urlsafe(32)
    page = render(request, "sign_in", 403 if error else 200, going_to=going_to, error=error, csrf=csrf_value(cookie))
    return page if request.cookies.get(COOKIE) else _with_cookie(request, page, cookie)


def _enter(request: Request, token: Token, going_to: str) -> Response:
    # A browser takes //host and /\host for another site.
    here = going_to if re.fullmatch(r"/(?![/\\])[!-~]*", going_to) else "/"
    return _with_cookie(request, RedirectResponse(here, 303), _tokens(request).sign_in(token, "cookie"))


@anyone.get("/sign-in")
def form(request: Request, going_to: Annotated[str, Query(alias="next")] = "/") -> Response:
    return _form(request, going_to)


@anyone.post("/sign-in")
def sign_in(request: Request, token: Annotated[str, Form()] = "", going_to: Annotated[str, Form()] = "/") -> Response:
    found = _tokens(request).of_secret(token.strip())
    if found is None:
        return _form(request, going_to, "That token is unknown or revoked.")
    if not found.may("viewer"):
        return _form(request, going_to, "A publisher's token can only send events. Use one that can view.")
    return _enter(request, found, going_to)


@anyone.get("/sign-in/link")
def link(request: Request, code: str = "") -> Response:
    found = _tokens(request).end_sign_in(code, "link")
    if found is None:
        if _tokens(request).of_cookie(request.cookies.get(COOKIE, "")):
            return RedirectResponse("/", 303)
        return _form(request, "/", "That link has been used, or has expired. `compledger serve --open` makes another.")
    return _enter(request, found, "/")


@signed_in.post("/sign-out")
def sign_out(request: Request) -> Response:
    _tokens(request).end_sign_in(request.cookies[COOKIE], "cookie")
    response = RedirectResponse("/sign-in", 303)
    response.delete_cookie(COOKIE)
    return response


@anyone.get("/static/{name}")
def static(name: Literal["console.css", "console.js", "icon.svg"]) -> Response:
    content = (files(__package__) / "static" / name).read_bytes()
    return Response(content, media_type=_MEDIA_TYPES[name.partition(".")[2]], headers={"Cache-Control": "max-age=300"})

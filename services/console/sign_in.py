"""Signing in with a token or a one-time link, signing out, and the files that the sign-in page needs."""

import re
import secrets
from importlib.resources import files
from typing import Annotated, Literal

from fastapi import Form, Request, Response
from fastapi.responses import RedirectResponse

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.services.console.pages import render
from compledger.services.console.routing import COOKIE, csrf_value, router, signed_in_token
from compledger.services.operations.tokens import Token, Tokens
from compledger.services.web.parameters import PageAfterSignIn, SignInCode

anyone = router(None)
signed_in = router("viewer")
ROUTERS = [anyone, signed_in]

_MEDIA_TYPES = {"console.css": "text/css", "console.js": "text/javascript", "icon.svg": "image/svg+xml"}
# A browser takes //host and /\host for another site.
_ADDRESS_ON_THIS_SITE = re.compile(r"/(?![/\\])[!-~]*")

_UNKNOWN_TOKEN = Notice(Code.SIGN_IN_REFUSED, "That token is unknown or revoked.")
_CANNOT_VIEW = Notice(Code.SIGN_IN_REFUSED, "A publisher's token can only send events. Use one that can view.")
_SPENT_LINK = Notice(
    Code.SIGN_IN_REFUSED, "That link has been used, or has expired. `compledger serve --open` makes another."
)


@anyone.get("/sign-in")
def form(request: Request, going_to: PageAfterSignIn = "/") -> Response:
    return _form_page(request, going_to)


@anyone.post("/sign-in")
def sign_in(
    request: Request,
    secret: Annotated[str, Form(alias="token")] = "",
    going_to: Annotated[str, Form()] = "/",
) -> Response:
    token = _tokens(request).of_secret(secret.strip())
    if token is None:
        return _form_page(request, going_to, _UNKNOWN_TOKEN)
    if not token.may("viewer"):
        return _form_page(request, going_to, _CANNOT_VIEW)
    return _let_in(request, token, going_to)


@anyone.get("/sign-in/link")
def link(request: Request, code: SignInCode = "") -> Response:
    """Signs in by the link that `compledger serve --open` prints. Following it uses it up."""
    token = _tokens(request).end_sign_in(code, "link")
    if token is not None:
        return _let_in(request, token, "/")
    if signed_in_token(request):
        return RedirectResponse("/", 303)
    return _form_page(request, "/", _SPENT_LINK)


@signed_in.post("/sign-out")
def sign_out(request: Request) -> Response:
    _tokens(request).end_sign_in(request.cookies[COOKIE], "cookie")
    response = RedirectResponse("/sign-in", 303)
    response.delete_cookie(COOKIE)
    return response


@anyone.get("/static/{name}")
def static(name: Literal["console.css", "console.js", "icon.svg"]) -> Response:
    content = (files(__package__) / "static" / name).read_bytes()
    return Response(content, media_type=_MEDIA_TYPES[name], headers={"Cache-Control": "max-age=300"})


def _tokens(request: Request) -> Tokens:
    tokens: Tokens = request.app.state.ledger.tokens
    return tokens


def _form_page(request: Request, going_to: str, refusal: Notice | None = None) -> Response:
    sent_cookie = request.cookies.get(COOKIE)
    # Until there is a sign-in, the cookie holds a random value whose only use is to check this form.
    cookie = sent_cookie or secrets.token_urlsafe(32)
    status = 403 if refusal else 200
    response = render(request, "sign_in", status, going_to=going_to, refusal=refusal, csrf=csrf_value(cookie))
    if not sent_cookie:
        _set_cookie(request, response, cookie)
    return response


def _let_in(request: Request, token: Token, going_to: str) -> Response:
    if not _ADDRESS_ON_THIS_SITE.fullmatch(going_to):
        going_to = "/"
    response = RedirectResponse(going_to, 303)
    _set_cookie(request, response, _tokens(request).sign_in(token, "cookie"))
    return response


def _set_cookie(request: Request, response: Response, value: str) -> None:
    response.set_cookie(COOKIE, value, httponly=True, samesite="lax", secure=request.url.scheme == "https")

"""What a request to the API must pass, a bearer token and known parameters, and how its routes are documented."""

from typing import Any

from fastapi import APIRouter, Depends, Request
from fastapi.dependencies.models import Dependant
from fastapi.security import HTTPBearer
from pydantic import TypeAdapter
from starlette.exceptions import HTTPException

from compledger.events.errors import UsageError
from compledger.events.fields import excerpt
from compledger.services.api.answers import Problem, problem_body
from compledger.services.operations.tokens import Token, Tokens
from compledger.services.web.guard import GuardedRoute, RequiredRole

DESCRIPTION = """\
Decimals are strings, and an unknown figure is null. A report is an array, as on the command line. When it has more
rows, a `Link` header with `rel="next"` gives the next page. Warnings come in `Ledger-Warning` headers, percent-encoded.
Errors are `application/problem+json`.
"""


def bearer_token(request: Request) -> Token:
    """The valid token in a request's Authorization header. Without one it raises a 401."""
    tokens: Tokens = request.app.state.ledger.tokens
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    token = tokens.of_secret(secret.strip()) if secret else None
    if scheme.lower() != "bearer":
        raise _unauthorized("Send Authorization: Bearer TOKEN")
    if token is None:
        raise _unauthorized("The token is unknown or revoked")
    return token


def _unauthorized(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


class _ApiRoute(GuardedRoute):
    def token_of(self, request: Request) -> Token:
        return bearer_token(request)

    async def check_request(self, request: Request) -> None:
        """Refuses a parameter that is unknown or repeated. Ignoring `policy=` would answer for the whole book."""
        may_repeat = _declared_parameters(self.dependant)
        for name in request.query_params:
            if name not in may_repeat:
                declared_names = ", ".join(may_repeat) or "none"
                raise UsageError(f"{excerpt(name)} is not a parameter of this route. It has {declared_names}")
            if len(request.query_params.getlist(name)) > 1 and not may_repeat[name]:
                raise UsageError(f"{name} is given more than once")


def _declared_parameters(dependant: Dependant) -> dict[str, bool]:
    """The name of each query parameter of a route and of its dependencies, and whether it can be repeated."""
    may_repeat = {field.alias: isinstance(field.default, tuple) for field in dependant.query_params}
    for dependency in dependant.dependencies:
        may_repeat |= _declared_parameters(dependency)
    return may_repeat


def check_policy_is_named(policy_id: str | None, **one_policy_parameters: object) -> None:
    """Refuses a parameter that applies only to one policy, when the request is about all of them."""
    if policy_id is not None:
        return
    for name, value in one_policy_parameters.items():
        if value:
            raise UsageError(f"{name} needs a policy_id")


def router(tag: str, role: RequiredRole, *, whole_book: bool = False, prefix: str = "/api/v1") -> APIRouter:
    """A router for routes that need one role. `tag` is their heading in the OpenAPI document."""
    requirement = f"The token needs the {role} role"
    if whole_book:
        requirement += ", and must not be confined"
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=_ApiRoute.needing(role, whole_book=whole_book),
        # Only so that OpenAPI names the scheme.
        dependencies=[Depends(HTTPBearer(auto_error=False))],
        generate_unique_id_function=lambda route: route.name,
        responses={
            401: _documented_error(401, "No valid token", "The token is unknown or revoked"),
            403: _documented_error(403, requirement, "This token is confined to policy CITY"),
            "4XX": _documented_error(422, "The request is wrong, or is refused", "year: is required"),
            503: _documented_error(
                503, "Try again", "The database is not available. The same request can be made again"
            ),
        },
    )


def _documented_error(status: int, description: str, example_detail: str) -> dict[str, Any]:
    content = {"schema": TypeAdapter(Problem).json_schema(), "example": problem_body(status, example_detail)}
    return {"description": description, "content": {"application/problem+json": content}}


def example(value: object) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`, to show this value as its answer in the OpenAPI document."""
    return {200: {"content": {"application/json": {"example": value}}}}

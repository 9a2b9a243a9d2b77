"""The query parameters that routes share. An id is always one of these, so any character can be in it."""

from typing import Annotated, Any

from fastapi import Depends, Query, Request
from pydantic import AfterValidator, StringConstraints, WithJsonSchema

from compledger.events.errors import UsageError
from compledger.events.fields import Category, ClaimKind, Day, EmployerType, Id
from compledger.events.limits import FIRST_YEAR, LAST_YEAR
from compledger.projections.reports.reserving.triangles import Segment
from compledger.rules.dates import month_end
from compledger.rules.reserving.triangle import Period
from compledger.services.settings import Settings
from compledger.services.web.caller import Caller


def query(description: str, example: object, **constraints: Any) -> Any:
    return Query(description=description, examples=[example], **constraints)


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


CurrentCaller = Annotated[Caller, Depends(_caller)]
ServerSettings = Annotated[Settings, Depends(_settings)]


def _month(text: str) -> str:
    try:
        month_end(text)
    except UsageError as error:
        raise ValueError(str(error)) from None
    return text


MonthText = Annotated[str, AfterValidator(_month), WithJsonSchema({"type": "string", "pattern": "^[0-9]{4}-[0-9]{2}$"})]
_MONTH = query("A billing month.", "2011-03")
_YEAR = query("A policy year.", 2011, ge=FIRST_YEAR, le=LAST_YEAR)

AsOf = Annotated[Day | None, query("Defaults to the business date.", "2011-06-30")]
Since = Annotated[Day | None, query("Compare with this date, and not with the year before.", "2009-12-31")]
Year = Annotated[int, _YEAR]
OptionalYear = Annotated[int | None, _YEAR]
Month = Annotated[MonthText, _MONTH]
OptionalMonth = Annotated[MonthText | None, _MONTH]
InvoiceNumber = Annotated[Id, query("An invoice's number.", "000003")]
AgeMonths = Annotated[int, query("From the start of the policy year.", 21, ge=1, le=1200)]
PlanName = Annotated[Id, query("A plan that is built in or loaded.", "ohio-public-2011")]
SearchText = Annotated[Id | None, query("Words of a name or an id, or the start of a claim's id.", "city")]


def _policy(caller: CurrentCaller, policy_id: Annotated[Id, query("A policy.", "CITY")]) -> str:
    caller.check_policy(policy_id)
    return policy_id


def _any_policy(
    caller: CurrentCaller, policy_id: Annotated[Id | None, query("Only this policy.", "CITY")] = None
) -> str | None:
    return None if policy_id is None else _policy(caller, policy_id)


def _claim(caller: CurrentCaller, claim_id: Annotated[Id, query("A claim.", "C1")]) -> str:
    caller.check_claim(claim_id)
    return claim_id


def _group(caller: CurrentCaller, group_id: Annotated[Id, query("A group.", "TOWNSHIPS")]) -> str:
    caller.check_group(group_id)
    return group_id


def _any_group(
    caller: CurrentCaller, group_id: Annotated[Id | None, query("A group.", "TOWNSHIPS")] = None
) -> str | None:
    return None if group_id is None else _group(caller, group_id)


# Each of these has been checked against the caller's token.
PolicyId = Annotated[str, Depends(_policy)]
OptionalPolicyId = Annotated[str | None, Depends(_any_policy)]
ClaimId = Annotated[str, Depends(_claim)]
GroupId = Annotated[str, Depends(_group)]
OptionalGroupId = Annotated[str | None, Depends(_any_group)]

Diagonals = Annotated[int, query("How many to hold out.", 3, ge=1, le=400)]
# A date, or a saved study's number.
DateOrStudyNumber = Annotated[str, StringConstraints(pattern=r"^[0-9-]{1,10}$")]


def _part(
    policy_id: OptionalPolicyId,
    group_id: OptionalGroupId,
    period: Period = "accident-year",
    employer_type: EmployerType | None = None,
    kind: ClaimKind | None = None,
    category: Category | None = None,
    net: Annotated[bool, query("Net of deductibles.", False)] = False,
    diagonal_month: Annotated[
        int | None, query("Value at this month's ends, and then on the as-of date.", 6, ge=1, le=12)
    ] = None,
) -> Segment:
    return Segment.of(locals())


BookSegment = Annotated[Segment, Depends(_part)]


KnownAt = Annotated[
    Id | None, query("For one policy: use only the events recorded by this moment.", "2030-01-01T00:00:00Z")
]

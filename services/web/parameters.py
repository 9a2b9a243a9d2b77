"""Every query parameter that a route of the API or the console takes, declared once.

A route names the argument, and takes its type from here: `year: Year`. An id is always a query parameter and never
part of a path, so any character can be in it.
"""

from typing import Annotated, Any

from fastapi import Depends, Query, Request
from pydantic import AfterValidator, StringConstraints, WithJsonSchema

from compledger.events.errors import UsageError
from compledger.events.fields import Balance, Category, ClaimKind, Day, EmployerType, Id, Program
from compledger.events.limits import FIRST_YEAR, LAST_YEAR
from compledger.projections.reports.pricing.loss_ratios import Segmenting
from compledger.projections.reports.reserving.triangles import Segment
from compledger.rules.dates import month_end
from compledger.rules.reserving.assumptions import Method
from compledger.rules.reserving.triangle import Measure, Period
from compledger.services.settings import Settings
from compledger.services.web.caller import Caller


def _query(description: str, example: object, **constraints: Any) -> Any:
    """A parameter with the description and the example that the OpenAPI document shows."""
    return Query(description=description, examples=[example], **constraints)


# What a route is handed beside its parameters. These are async only so that FastAPI spends no thread on them.


async def _current_caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


async def _server_settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


CurrentCaller = Annotated[Caller, Depends(_current_caller)]
ServerSettings = Annotated[Settings, Depends(_server_settings)]

# Ids that are checked against the caller's token before the route runs.


def _checked_policy_id(caller: CurrentCaller, policy_id: Annotated[Id, _query("A policy.", "CITY")]) -> str:
    caller.check_policy(policy_id)
    return policy_id


def _checked_optional_policy_id(
    caller: CurrentCaller, policy_id: Annotated[Id | None, _query("Only this policy.", "CITY")] = None
) -> str | None:
    if policy_id is not None:
        caller.check_policy(policy_id)
    return policy_id


def _checked_claim_id(caller: CurrentCaller, claim_id: Annotated[Id, _query("A claim.", "C1")]) -> str:
    caller.check_claim(claim_id)
    return claim_id


_GROUP = _query("A group.", "TOWNSHIPS")


def _checked_group_id(caller: CurrentCaller, group_id: Annotated[Id, _GROUP]) -> str:
    caller.check_group(group_id)
    return group_id


def _checked_optional_group_id(caller: CurrentCaller, group_id: Annotated[Id | None, _GROUP] = None) -> str | None:
    if group_id is not None:
        caller.check_group(group_id)
    return group_id


PolicyId = Annotated[str, Depends(_checked_policy_id)]
OptionalPolicyId = Annotated[str | None, Depends(_checked_optional_policy_id)]
ClaimId = Annotated[str, Depends(_checked_claim_id)]
GroupId = Annotated[str, Depends(_checked_group_id)]
OptionalGroupId = Annotated[str | None, Depends(_checked_optional_group_id)]

# Dates and years.

_YEAR = _query("A policy year.", 2011, ge=FIRST_YEAR, le=LAST_YEAR)
Year = Annotated[int, _YEAR]
OptionalYear = Annotated[int | None, _YEAR]
AsOf = Annotated[Day | None, _query("Defaults to the business date.", "2011-06-30")]
KnownAt = Annotated[
    Id | None, _query("For one policy: use only the events recorded by this moment.", "2030-01-01T00:00:00Z")
]

# Pages of the API's lists.

USUAL_PAGE = 1_000
LARGEST_PAGE = 10_000
Limit = Annotated[int, _query("The most rows in a page.", 100, ge=1, le=LARGEST_PAGE)]
Offset = Annotated[int, _query("Rows to skip.", 0, ge=0)]
AfterId = Annotated[Id | None, _query("The id of the last row of the page before.", "A")]

# Experience.

Since = Annotated[Day | None, _query("Compare with this date, and not with the year before.", "2009-12-31")]
ClaimsLeftOut = Annotated[tuple[Id, ...], _query("For one policy: leave these claims out.", ["C1"])]

# Pricing.

AgeMonths = Annotated[int, _query("From the start of the policy year.", 21, ge=1, le=1200)]
SegmentedBy = Annotated[Segmenting, Query()]
PlanName = Annotated[Id, _query("A plan that is built in or loaded.", "ohio-public-2011")]
PerClaimDeductible = Annotated[Balance, _query("The deductible. 0 is none.", "50000")]
WithStopLoss = Annotated[bool, Query()]
AggregateLimit = Annotated[Balance | None, _query("For each policy year.", "100000")]
GroupProgram = Annotated[Program | None, Query()]
# Policy ids, one to a line. `Caller.roster_check` checks each against the token.
TypedMembers = Annotated[str | None, Query()]

# Billing.


def _valid_month(text: str) -> str:
    try:
        month_end(text)
    except UsageError as error:
        raise ValueError(str(error)) from None
    return text


MonthText = Annotated[
    str,
    AfterValidator(_valid_month),
    WithJsonSchema({"type": "string", "pattern": "^[0-9]{4}-[0-9]{2}$"}),
]
_MONTH = _query("A billing month.", "2011-03")
Month = Annotated[MonthText, _MONTH]
OptionalMonth = Annotated[MonthText | None, _MONTH]
InvoiceDate = Annotated[Day | None, Query()]
# `Caller.invoice` checks it against the token.
InvoiceNumber = Annotated[Id, _query("An invoice's number.", "000003")]
# The fingerprint of the invoices that a clerk has read.
PreviewFingerprint = Annotated[Id | None, Query()]

# Reserving.

USUAL_METHOD: Method = "paid-development"
USUAL_DIAGONALS = 3
ReserveMethod = Annotated[Method, Query()]
TriangleMeasure = Annotated[Measure, Query()]
Diagonals = Annotated[int, _query("How many to hold out.", USUAL_DIAGONALS, ge=1, le=400)]
StudyName = Annotated[Id, _query("What to call it.", "June")]
StudyNumber = Annotated[int | None, _query("Reproduce this one.", 1)]
DateOrStudyNumber = Annotated[str, StringConstraints(pattern=r"^[0-9-]{1,10}$")]


def _book_segment(
    policy_id: OptionalPolicyId,
    group_id: OptionalGroupId,
    period: Period = "accident-year",
    employer_type: EmployerType | None = None,
    kind: ClaimKind | None = None,
    category: Category | None = None,
    net: Annotated[bool, _query("Net of deductibles.", False)] = False,
    diagonal_month: Annotated[
        int | None, _query("Value at this month's ends, and then on the as-of date.", 6, ge=1, le=12)
    ] = None,
) -> Segment:
    return Segment.of(
        {
            "policy_id": policy_id,
            "group_id": group_id,
            "period": period,
            "employer_type": employer_type,
            "kind": kind,
            "category": category,
            "net": net,
            "diagonal_month": diagonal_month,
        }
    )


BookSegment = Annotated[Segment, Depends(_book_segment)]

# The book.

SearchText = Annotated[Id | None, _query("Words of a name or an id, or the start of a claim's id.", "city")]
# `Caller.events` checks these three against the token.
EventsOfClaim = Annotated[Id | None, _query("A claim's events.", "C1")]
EventsOfPolicy = Annotated[Id | None, _query("Or a policy's own.", "CITY")]
EventsOfGroup = Annotated[Id | None, _query("Or a group's rosters.", "TOWNSHIPS")]

# Intake.

# Well within the database's 64-bit integers.
_LARGEST_REJECTION_NUMBER = 2**62
RejectionNumber = Annotated[int, Query(ge=1, le=_LARGEST_REJECTION_NUMBER)]
AfterRejection = Annotated[int, _query("Only those numbered above this.", 0, ge=0, le=_LARGEST_REJECTION_NUMBER)]
ImportNumber = Annotated[int, _query("An import's number.", 1)]
UploadId = Annotated[Id, Query()]
WantsMapping = Annotated[bool, Query()]

# Operations, and signing in.

WithKafka = Annotated[bool, _query("Also ask the brokers for lag and faults.", False)]
PageAfterSignIn = Annotated[str, Query(alias="next")]
SignInCode = Annotated[str, Query()]

"""Reads what people type into a what-if form.

These fields are not declared parameters: some are named after a claim or a class, and a mistake in one must bring the
form back with the reason, and not an error page.
"""

from fastapi import Request

from compledger.events.errors import UsageError
from compledger.projections.reports.experience.what_if import WhatIf
from compledger.services.files.small_tables import plain_number


def typed_number(request: Request, name: str) -> str | None:
    """A field's number as plain digits, since people type $12,500 or +10%. It is None if the field is empty."""
    text = request.query_params.get(name, "").strip()
    if not text:
        return None
    return plain_number(text.removeprefix("+").removesuffix("%"))


def typed_what_if(request: Request) -> WhatIf:
    """The suppositions in the form of a policy's what-if page."""
    query = request.query_params
    claim_values = _numbers_by_id(request, "value:")
    without_claims = query.getlist("without_claim")
    # The form lists only the largest claims. Any other is named in one field, and valued in a second.
    if other_claim_id := query.get("other_claim"):
        other_value = typed_number(request, "other_value")
        if other_value is None:
            without_claims.append(other_claim_id)
        else:
            claim_values[other_claim_id] = other_value
    elif "other_value" in query:
        raise UsageError("Give the id of the claim whose value you changed")
    return WhatIf.of(
        without_claims=without_claims,
        claim_values=claim_values,
        new_claims=list(_numbers_by_id(request, "new:").values()),
        payroll_percent=typed_number(request, "payroll_percent"),
        payroll=_numbers_by_id(request, "payroll:"),
        join_group=query.get("join_group"),
        leave_group="leave_group" in query,
    )


def _numbers_by_id(request: Request, prefix: str) -> dict[str, str]:
    """The numbers in the fields that are named by a prefix and an id, such as `value:C1`."""
    numbers = {}
    for name in request.query_params:
        if not name.startswith(prefix):
            continue
        number = typed_number(request, name)
        if number is not None:
            numbers[name.removeprefix(prefix)] = number
    return numbers

"""What people type into a form."""

from fastapi import Request

from compledger.events.errors import UsageError
from compledger.projections.reports.experience.what_if import WhatIf
from compledger.services.files.small_tables import plain_number


def typed_number(request: Request, name: str) -> str | None:
    """People type $12,500."""
    text = request.query_params.get(name, "").strip()
    return plain_number(text.removeprefix("+").removesuffix("%")) if text else None


def typed_what_if(request: Request) -> WhatIf:
    asked = request.query_params

    def by_id(prefix: str) -> dict[str, str]:
        typed = ((name, typed_number(request, name)) for name in asked if name.startswith(prefix))
        return {name.removeprefix(prefix): amount for name, amount in typed if amount is not None}

    values, without = by_id("value:"), asked.getlist("without_claim")
    if other := asked.get("other_claim"):
        if (value := typed_number(request, "other_value")) is None:
            without.append(other)
        else:
            values[other] = value
    elif "other_value" in asked:
        raise UsageError("Give the id of the claim whose value you changed")
    return WhatIf.of(
        without_claims=without,
        claim_values=values,
        new_claims=list(by_id("new:").values()),
        payroll_percent=typed_number(request, "payroll_percent"),
        payroll=by_id("payroll:"),
        join_group=asked.get("join_group"),
        leave_group="leave_group" in asked,
    )

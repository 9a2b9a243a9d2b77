"""An oddity that a rule returns beside its result."""

from datetime import date
from typing import NamedTuple

from compledger.rules.dates import ALWAYS, NEVER


class Finding(NamedTuple):
    """Something a person should look at. It is listed under `exceptions` from `first_day` until `until`."""

    # The `Code` of its cause.
    kind: str
    message: str
    policy_id: str | None = None
    claim_id: str | None = None
    group_id: str | None = None
    policy_year: int | None = None
    first_day: date = ALWAYS
    until: date = NEVER

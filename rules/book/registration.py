"""A registered policy."""

from datetime import UTC, date, datetime
from typing import NamedTuple

from compledger.events.limits import FIRST_YEAR

# An import makes up a registration for a policy that has none, and times it before this moment, in nanoseconds.
STAND_INS_UNTIL = int(datetime(FIRST_YEAR, 1, 5, tzinfo=UTC).timestamp()) * 10**9


class Policy(NamedTuple):
    """An employer's policy, as its latest registration gives it."""

    policy_id: str
    name: str
    employer_type: str
    effective_on: date
    # Its claims' figures are unknown before this day, when its history starts.
    known_from: date

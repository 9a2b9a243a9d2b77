"""A registered policy."""

from datetime import date
from typing import NamedTuple


class Policy(NamedTuple):
    """An employer's policy, as its latest registration gives it."""

    policy_id: str
    name: str
    employer_type: str
    effective_on: date
    # Its claims' figures are unknown before this day, when its history starts.
    known_from: date

"""The facts that a range is drawn from: some of the book's policies, as they stood on the as-of date."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from compledger.rules.book.payroll import Stretch
from compledger.rules.book.registration import Policy
from compledger.rules.money import Cents

# How far back a sample's injuries and payroll go. The oldest claim in an EM is five years old on its survey date.
YEARS_SAMPLED = 6


class SampledClaim(NamedTuple):
    """A claim of a sampled policy. Its dates are day numbers."""

    claim_id: str
    policy_id: str
    injured: int
    claim_kind: str


class ClaimChange(NamedTuple):
    """How a claim's status code and its incurred moved on one day, which is given as a day number."""

    claim_id: str
    day: int
    status: int
    incurred: Cents


class Sample(NamedTuple):
    """Some policies with their payroll and claims from `first_day` on. Nothing in it is dated after `as_of`."""

    first_day: date
    as_of: date
    policies: Sequence[Policy]
    payroll: Mapping[str, Sequence[Stretch]]
    # In order of id, so that the draws do not depend on the order in which events came.
    claims: Sequence[SampledClaim]
    changes: Sequence[ClaimChange]


class ClaimState(NamedTuple):
    """What a draw needs to know of one of the rated claims, beyond its incurred."""

    is_open: bool
    # Whether it has had a cost at any time. Until then it is one of the claims that are still to come.
    has_emerged: bool

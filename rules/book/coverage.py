"""Which policy an injury is billed to, going by its date."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from compledger.rules.book.conditions import NONE_SAID, Conditions
from compledger.rules.book.registration import Policy
from compledger.rules.book.succession import Lineage


class Coverage(NamedTuple):
    """Some registered policies and all that they have taken over. The mappings are by policy."""

    policies: Mapping[str, Policy]
    conditions: Mapping[str, Conditions]
    lineage: Lineage

    def conditions_of(self, policy_id: str) -> Conditions:
        """What has been said of one of the policies."""
        return self.conditions.get(policy_id, NONE_SAID)

    def policy_covering(self, reported_against: str, injury_date: date) -> Policy | None:
        """The policy that had the employees on the day, if it is one of these and its coverage was running.

        A lapse makes no difference: the fund pays such a claim all the same.
        """
        policy = self.policies.get(self.lineage.employer_on(reported_against, injury_date))
        if policy and policy.covered_from <= injury_date < self.conditions_of(policy.policy_id).ends_on:
            return policy
        return None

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
    # No earlier injury is covered. It is `effective_on`, unless that is only an import's guess.
    covered_from: Mapping[str, date]
    conditions: Mapping[str, Conditions]
    lineage: Lineage

    def policy_covering(self, reported_against: str, injury_date: date) -> Policy | None:
        """The policy that had the employees on the day, if it is one of these and its coverage was running.

        A lapse makes no difference: the fund pays such a claim all the same.
        """
        policy = self.policies.get(self.lineage.employer_on(reported_against, injury_date))
        if policy is None or injury_date < self.covered_from[policy.policy_id]:
            return None
        return policy if injury_date < self.conditions.get(policy.policy_id, NONE_SAID).ends_on else None

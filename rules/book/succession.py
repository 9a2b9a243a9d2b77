"""Who has taken over whose experience and liabilities (4123-17-72(L), -73(S))."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from typing import NamedTuple

from compledger.rules.dates import NEVER, policy_year_end, policy_year_start


class Succession(NamedTuple):
    """The takeover of one policy, the predecessor, by another."""

    policy_id: str
    successor_id: str
    effective_on: date
    debtor_in_possession: bool


class Lineage:
    """Successions, linked into chains from each policy to its last successor. One that closes a circle is left out."""

    def __init__(self, successions: Iterable[Succession] = ()) -> None:
        by_predecessor = {succession.policy_id: succession for succession in successions}
        # By the id of the policy that was taken over.
        self.successions = {
            policy_id: succession
            for policy_id, succession in by_predecessor.items()
            if not _closes_a_circle(succession, by_predecessor)
        }
        self._by_successor: dict[str, list[Succession]] = defaultdict(list)
        for succession in sorted(self.successions.values()):
            self._by_successor[succession.successor_id].append(succession)

    @classmethod
    def among(cls, successions: Iterable[Succession], employer_types: Mapping[str, str]) -> "Lineage":
        """The lineage of the successions that have effect: those between registered policies of one employer type.

        `employer_types` has an entry for each registered policy.
        """
        effective = []
        for succession in successions:
            employer_type = employer_types.get(succession.policy_id)
            if employer_type is not None and employer_type == employer_types.get(succession.successor_id):
                effective.append(succession)
        return cls(effective)

    def by(self, day: date) -> "Lineage":
        """The lineage of the successions that have taken effect by a day."""
        return Lineage(succession for succession in self.successions.values() if succession.effective_on <= day)

    def rating(self, year: int, employer_type: str, as_of: date) -> "Lineage":
        """The lineage for a year's EM. Experience moves for the year in which a succession falls, and later ones."""
        if not self.successions:
            return self
        return self.by(min(as_of, policy_year_end(year, employer_type)))

    def pooling(self, year: int, employer_type: str) -> "Lineage":
        """The lineage for a year's groups. A pool is as it stood on the year's first day, whatever happens after."""
        if not self.successions:
            return self
        return self.by(policy_year_start(year, employer_type))

    def with_successors(self, policy_id: str) -> list[str]:
        """A policy's id, followed by those of its successors in turn."""
        policy_ids = [policy_id]
        while policy_id in self.successions:
            policy_id = self.successions[policy_id].successor_id
            policy_ids.append(policy_id)
        return policy_ids

    def employer_on(self, policy_id: str, day: date) -> str:
        """The policy that has this one's employees on a day: itself, or a successor (4123-17-73(S)(2) to (4))."""
        while policy_id in self.successions and self.successions[policy_id].effective_on <= day:
            policy_id = self.successions[policy_id].successor_id
        return policy_id

    def family(self, policy_id: str) -> list[str]:
        """A policy's last successor, followed by all that that one has taken over."""
        return self.with_predecessors([self.heir(policy_id)])

    def heir(self, policy_id: str) -> str:
        """A policy's last successor, or the policy itself if nobody has taken it over."""
        return self.employer_on(policy_id, NEVER)

    def predecessors(self, policy_id: str) -> list[Succession]:
        """The successions by which a policy took over others, and by which those had, nearest first."""
        takeovers = list(self._by_successor.get(policy_id, ()))
        # The loop also visits what it appends, and so reaches every generation.
        for takeover in takeovers:
            takeovers.extend(self._by_successor.get(takeover.policy_id, ()))
        return takeovers

    def with_predecessors(self, policy_ids: Iterable[str]) -> list[str]:
        """The ids of some policies, followed by those of all the policies that they have taken over."""
        own_ids = list(policy_ids)
        if not self.successions:
            return own_ids
        predecessor_ids = [takeover.policy_id for own_id in own_ids for takeover in self.predecessors(own_id)]
        return own_ids + predecessor_ids


def _closes_a_circle(succession: Succession, by_predecessor: Mapping[str, Succession]) -> bool:
    """Whether following the successors leads back to the predecessor, by successions that are none of them later."""
    visited = set()
    reached = succession.policy_id
    while reached in by_predecessor and reached not in visited:
        if by_predecessor[reached].effective_on > succession.effective_on:
            return False
        visited.add(reached)
        reached = by_predecessor[reached].successor_id
    return reached == succession.policy_id

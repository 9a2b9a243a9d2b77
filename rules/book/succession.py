"""Who has taken over whose experience and liabilities (4123-17-72(L), -73(S))."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from typing import NamedTuple

from compledger.rules.dates import policy_year_end


class Succession(NamedTuple):
    policy_id: str
    successor_id: str
    effective_on: date
    debtor_in_possession: bool


class Lineage:
    """Of successions between registered policies of one employer type. Those that go in a circle have no effect."""

    def __init__(self, successions: Iterable[Succession] = ()) -> None:
        given = {one.policy_id: one for one in successions}

        def is_circular(start: str) -> bool:
            seen, key = set(), start
            while key in given and key not in seen:
                seen.add(key)
                key = given[key].successor_id
            return key == start

        self.successions = {key: one for key, one in given.items() if not is_circular(key)}
        self._direct: dict[str, list[Succession]] = defaultdict(list)
        for one in sorted(self.successions.values()):
            self._direct[one.successor_id].append(one)

    @classmethod
    def among(cls, successions: Iterable[Succession], employer_types: Mapping[str, str]) -> "Lineage":
        """`employer_types` are those of the registered policies."""
        kind = employer_types.get
        return cls(one for one in successions if kind(one.policy_id) == kind(one.successor_id) is not None)

    def by(self, day: date) -> "Lineage":
        return Lineage(one for one in self.successions.values() if one.effective_on <= day)

    def rating(self, year: int, employer_type: str, as_of: date) -> "Lineage":
        """Experience moves for the policy year in which a succession falls, and for later ones."""
        return self.by(min(as_of, policy_year_end(year, employer_type))) if self.successions else self

    def heir(self, policy_id: str) -> str:
        while policy_id in self.successions:
            policy_id = self.successions[policy_id].successor_id
        return policy_id

    def predecessors(self, policy_id: str) -> list[Succession]:
        """Its own, and theirs."""
        found = list(self._direct.get(policy_id, ()))
        for one in found:
            found += self._direct.get(one.policy_id, ())
        return found

    def with_predecessors(self, policy_ids: Iterable[str]) -> list[str]:
        keys = list(policy_ids)
        return keys + [one.policy_id for key in keys for one in self.predecessors(key)] if self.successions else keys

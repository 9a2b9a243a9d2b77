"""Which group a policy is in, given all the rosters that list it."""

from collections.abc import Collection, Mapping
from typing import NamedTuple


class RosterName(NamedTuple):
    """The two parts of a roster's key."""

    policy_year: int
    group_id: str


def roster_name(roster: str) -> RosterName:
    """Takes apart what `events.models.roster_key` makes."""
    policy_year, _, group_id = roster.partition(":")
    return RosterName(int(policy_year), group_id)


class Membership(NamedTuple):
    """A policy's place in a group, for one policy year."""

    roster: str
    group_id: str
    program: str
    # The group's id as an answer gives it to this reader.
    shown_id: str

    @property
    def pools_experience(self) -> bool:
        """Whether the members share one EM. Those of a retro group each keep their own."""
        return self.program == "experience"


class Listings:
    """The rosters of one policy year. A policy that is on two of them is in neither, until the employer chooses.

    It need not hold whole rosters, but it must hold every listing of each policy that it is asked about.
    """

    def __init__(self, listed_by_roster: Mapping[str, Collection[str]]) -> None:
        self._listed_by_roster = listed_by_roster
        self.contested: set[str] = set()
        seen: set[str] = set()
        for listed in listed_by_roster.values():
            self.contested |= seen.intersection(listed)
            seen.update(listed)

    def members(self, roster: str) -> set[str]:
        """The policies that are in a roster's group."""
        return set(self._listed_by_roster.get(roster, ())) - self.contested

    def roster_of(self, policy_id: str) -> str | None:
        """The roster of the group that a policy is in, if it is in one."""
        if policy_id in self.contested:
            return None
        return next((roster for roster, listed in self._listed_by_roster.items() if policy_id in listed), None)

    def roster_by_member(self) -> dict[str, str]:
        """For each policy that is in a group, that group's roster."""
        return {policy_id: roster for roster in self._listed_by_roster for policy_id in self.members(roster)}

    def rosters_by_contested(self) -> dict[str, list[str]]:
        """For each policy that is in no group for being listed twice, the rosters that list it."""
        rosters: dict[str, list[str]] = {policy_id: [] for policy_id in self.contested}
        for roster, listed in self._listed_by_roster.items():
            for policy_id in self.contested.intersection(listed):
                rosters[policy_id].append(roster)
        return rosters

"""Who is in which group (docs/rules.md, "Groups"; docs/billing.md, "Notices")."""

from dataclasses import dataclass, field
from datetime import date

from .arithmetic import optional_day, optional_number
from .facts import worked_once
from .notices import is_too_late, last_day_for_notice


@dataclass
class Roster:
    listed: set = field(default_factory=set)
    filings: list = field(default_factory=list)
    terms_dated: date | None = None  # of the filing that first stated its program, ratio and members

    @property
    def filing(self):
        return self.filings[-1] if self.filings else {}

    @property
    def program(self):
        return _program(self.filing)

    @property
    def maximum_ratio(self):
        """None unless it is a retro group that can be billed."""
        return _ratio(self.filing) if self.program == "retro" else None

    @property
    def has_dropped_its_terms(self):
        """It was filed again without the program or the ratio, and without saying that it is no retro group."""
        if self.maximum_ratio is not None or self.filing.get("program") == "experience":
            return False
        if self.program == "retro":
            return any(_ratio(earlier) for earlier in self.filings)
        return any(_program(earlier) == "retro" for earlier in self.filings)


def _program(filing):
    return filing.get("program") or "experience"


def _ratio(filing):
    return optional_number(filing.get("maximum_ratio"))


def _terms(filing):
    return set(filing["members"]), _program(filing), _ratio(filing)


@worked_once
def rosters(facts, year):
    """4123-17-61 to 68: for each policy, the latest filing, addition or removal decides."""
    found = {}
    for event in facts.standing:
        data = event["data"]
        if not event["type"].startswith("roster.") or data["policy_year"] != year:
            continue
        roster = found.setdefault(data["group_id"], Roster())
        if event["type"] == "roster.member_added":
            roster.listed.add(data["policy_id"])
        elif event["type"] == "roster.member_removed":
            roster.listed.discard(data["policy_id"])
        elif not _is_late_change(facts, roster, data, year):
            if not roster.filings or _terms(data) != _terms(roster.filing):
                roster.terms_dated = optional_day(data.get("filed_on"))
            roster.listed = set(data["members"])
            roster.filings.append(data)
    return found


def _is_late_change(facts, roster, filing, year):
    """4123-17-73(N): a retro group cannot end or alter its plan once the time to apply is over."""
    if roster.maximum_ratio is None:
        return False
    if _terms(filing) == (roster.listed, "retro", roster.maximum_ratio):
        return False
    deadline = _deadline(facts, [*roster.filing["members"], *filing["members"]], year)
    return is_too_late(optional_day(filing.get("filed_on")), deadline, roster.terms_dated)


def _deadline(facts, listed, year):
    """For retro groups: the latest among the employer types of the listed policies."""
    kinds = {facts.employer_type(one) for one in listed if one in facts.policies}
    return max((last_day_for_notice(facts, kind, "group_retro", year) for kind in kinds), default=date.max)


def was_filed_late(facts, roster, year):
    """Both when its terms were first stated and as it now stands."""
    deadline = _deadline(facts, roster.listed, year)
    dates = roster.terms_dated, optional_day(roster.filing.get("filed_on"))
    return all(is_too_late(dated, deadline, None) for dated in dates)


def groups_listing(facts, policy_id, year):
    return [group_id for group_id, roster in rosters(facts, year).items() if policy_id in roster.listed]


def group_of(facts, policy_id, year):
    """A policy on two rosters is in neither."""
    listing = groups_listing(facts, policy_id, year)
    return listing[0] if len(listing) == 1 else None


def roster_of(facts, policy_id, year):
    return rosters(facts, year).get(group_of(facts, policy_id, year))


def is_in_billed_retro_group(facts, policy_id, year):
    """One whose terms have gone missing still counts: that is no reason to bill its injuries another way."""
    roster = roster_of(facts, policy_id, year)
    return roster is not None and (roster.maximum_ratio is not None or roster.has_dropped_its_terms)


def members(facts, group_id, year, employer_type):
    """Private and public employers on one roster are rated apart."""
    return [
        policy_id
        for policy_id in sorted(facts.policies)
        if group_of(facts, policy_id, year) == group_id and facts.employer_type(policy_id) == employer_type
    ]

"""The One Claim Program (4123-17-71; docs/programs.md)."""

from datetime import date
from typing import NamedTuple

from .arithmetic import NEVER, ONE_DAY, between, day, first_day, last_day
from .claims import incurred, value
from .conditions import applied_late, enrolment, is_active, is_in_good_standing, left
from .coverage import predecessors
from .experience import claims_in_period, valued_on
from .facts import worked_once
from .groups import experience_group, own_rating, taken_over_by
from .notices import retro_plan_of
from .rosters import roster_of

YEARS_FOR_ONE_CLAIM = 4
MOST_MEDICAL_ONLY = 3


class Participation(NamedTuple):
    claim_id: str
    withdrawn_on: date


@worked_once
def participation(facts, policy_id, year, as_of):
    """None unless it is enrolled for the year, and qualifies. (B)(1), (2): it may withdraw at any time, and return."""
    application = enrolment(facts, policy_id, year, "one_claim")
    if application is None or facts.plan_of(policy_id, year).number("one_claim_discount") is None:
        return None
    claim_id = application["claim_id"]
    start = first_day(facts.employer_type(policy_id), year)
    reason, left_on = left(facts, policy_id, year, "one_claim", as_of)
    if reason == "removed" and left_on < start:
        return None
    if applied_late(facts, application, "one_claim") or _is_in_excluded_program(facts, policy_id, year, as_of):
        return None
    if not is_active(facts, policy_id, "one_claim", year, as_of):
        return None
    if not is_in_good_standing(facts, policy_id, "one_claim", year, as_of, start - ONE_DAY):
        return None
    if not _may_designate(facts, policy_id, claim_id, year, as_of):
        return None
    if not _passes_claim_tests(facts, policy_id, claim_id, year, as_of):
        return None
    return Participation(claim_id, left_on if reason == "withdrew" else NEVER)


def _is_in_excluded_program(facts, policy_id, year, as_of):
    """4123-17-74, appendix C."""
    roster = roster_of(facts, policy_id, year)
    is_in_retro_group = roster is not None and roster.program == "retro"
    is_in_group = experience_group(facts, policy_id, year, as_of) is not None
    return is_in_group or is_in_retro_group or retro_plan_of(facts, policy_id, year, as_of) is not None


def _may_designate(facts, policy_id, claim_id, year, as_of):
    """(A)(1), (B), (C), (D)(4), (D)(5), (F): a new claim out of a group, or the same claim again."""
    earlier = {
        one: found
        for one in range(year - YEARS_FOR_ONE_CLAIM + 1, year)
        if (found := participation(facts, policy_id, one, as_of))
    }
    if not earlier:
        report = facts.reports.get(claim_id)
        is_new = report is not None and day(report["injury_date"]).year == year - 2
        return is_new and experience_group(facts, policy_id, year - 1, as_of) is not None
    if any(found.claim_id != claim_id for found in earlier.values()):
        return False
    return not any(_was_removed(facts, policy_id, claim_id, one, as_of) for one in range(min(earlier), year))


def _was_removed(facts, policy_id, claim_id, year, as_of):
    """(C)(2) to (4), (F): for what happened in a year in the program, from the next year on."""
    application = enrolment(facts, policy_id, year, "one_claim")
    if application is None or application["claim_id"] != claim_id:
        return False
    reason, left_on = left(facts, policy_id, year, "one_claim", as_of)
    if reason == "removed" or not _passes_claim_tests(facts, policy_id, claim_id, year, as_of):
        return True
    if not participation(facts, policy_id, year, as_of):
        return False
    until = min(last_day(facts.employer_type(policy_id), year), (left_on or NEVER) - ONE_DAY)
    return not is_in_good_standing(facts, policy_id, "one_claim", year, as_of, until)


def _passes_claim_tests(facts, policy_id, claim_id, year, as_of):
    """(A)(2), (C)(1), (D)(2), (D)(3): one claim above the TLL, and up to three medical-only ones below it in all."""
    rating = own_rating(facts, policy_id, year, as_of)
    if rating.limited_expected_losses is None:
        return False
    rated = [policy_id, *predecessors(facts, policy_id, taken_over_by(facts, policy_id, year, as_of))]
    costs = {}
    for report in claims_in_period(facts, rated, year):
        on = valued_on(facts, report, year, as_of)
        found = value(facts, report["claim_id"], on)
        if found is not None and found.status != "denied":
            costs[report["claim_id"]] = between(0, incurred(facts, report["claim_id"], on), rating.max_claim_value)
    if costs.pop(claim_id, 0) <= rating.limited_expected_losses:
        return False
    if len(costs) > MOST_MEDICAL_ONLY or any(facts.reports[other]["kind"] != "medical_only" for other in costs):
        return False
    return sum(costs.values()) < rating.limited_expected_losses

"""Who covers an employer on a day, and who has taken over from whom (docs/billing.md, "Whose injury it is")."""

from datetime import date
from typing import NamedTuple

from .arithmetic import NEVER, day, days, first_day, last_day, policy_year
from .facts import worked_once


class Succession(NamedTuple):
    successor: str
    on: date
    debtor_in_possession: bool


@worked_once
def successions(facts):
    """Those with effect, by predecessor: between two registered policies of one type, and closing no circle."""
    stated = {
        one["policy_id"]: Succession(
            one["successor_id"], day(one["effective_on"]), bool(one.get("debtor_in_possession"))
        )
        for one in facts.latest("policy.succeeded", "policy_id")
        if {one["policy_id"], one["successor_id"]} <= set(facts.policies)
        if facts.employer_type(one["policy_id"]) == facts.employer_type(one["successor_id"])
    }
    # A link closes a circle if links dated no later than its own lead back to it.
    return {one: link for one, link in stated.items() if one not in _follow(stated, link.successor, link.on)}


def _follow(links, policy_id, by):
    line = [policy_id]
    while (link := links.get(line[-1])) and link.on <= by and link.successor not in line:
        line.append(link.successor)
    return line


def line_of_successors(facts, policy_id, by):
    """The policy, its successor by that day, that one's successor, and so on."""
    return _follow(successions(facts), policy_id, by)


def last_successor(facts, policy_id, by):
    """4123-17-72(L), -73(S): the policy that is liable. It is the policy itself if none has succeeded it."""
    return line_of_successors(facts, policy_id, by)[-1]


def predecessors(facts, policy_id, by):
    """All that it has taken over by that day, directly or not."""
    return [other for other in sorted(facts.policies) if policy_id in line_of_successors(facts, other, by)[1:]]


def has_idle_succession(facts, policy_id):
    return facts.last("policy.succeeded", policy_id=policy_id) is not None and policy_id not in successions(facts)


def succeeded_on(facts, policy_id):
    succession = successions(facts).get(policy_id)
    return succession.on if succession else NEVER


def cancelled_on(facts, policy_id):
    cancellation = facts.last("policy.cancelled", policy_id=policy_id)
    return day(cancellation["cancelled_on"]) if cancellation else NEVER


def begins_on(facts, policy_id):
    return day(facts.policies[policy_id]["effective_on"])


def ends_on(facts, policy_id):
    """The first day without coverage. A lapse does not end it."""
    return min(cancelled_on(facts, policy_id), succeeded_on(facts, policy_id))


def covered_days(facts, policy_id, year):
    kind = facts.employer_type(policy_id)
    begins, ends = begins_on(facts, policy_id), ends_on(facts, policy_id)
    return [today for today in days(first_day(kind, year), last_day(kind, year)) if begins <= today < ends]


def placed_in(facts, report):
    """4123-17-73(S)(2) to (4): the (policy, policy year) whose injury it is. None if nobody covered it."""
    injured = day(report["injury_date"])
    if report["policy_id"] not in facts.policies:
        return None
    policy_id = last_successor(facts, report["policy_id"], injured)
    if not begins_on(facts, policy_id) <= injured < cancelled_on(facts, policy_id):
        return None
    return policy_id, policy_year(facts.employer_type(policy_id), injured)


def injuries(facts, policy_id, year):
    return [report for report in facts.claims if placed_in(facts, report) == (policy_id, year)]

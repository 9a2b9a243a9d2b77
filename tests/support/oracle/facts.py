"""Which events stand (docs/events.md)."""

from collections import defaultdict
from datetime import date, datetime
from functools import wraps

from .arithmetic import day


class Facts:
    """The events that have arrived, each type in the order in which a later one replaces an earlier."""

    def __init__(self, events, plans):
        retracted = {(e["source"], e["data"]["event_id"]) for e in events if e["type"] == "event.retracted"}
        self.sent = sorted(events, key=lambda e: (datetime.fromisoformat(e["time"]), e["source"], e["id"]))
        self.standing = [e for e in self.sent if (e["source"], e["id"]) not in retracted]
        self.by_type = defaultdict(list)
        for event in self.standing:
            self.by_type[event["type"]].append(event["data"])
        self.plans = plans
        self.answers = {}
        self.policies = {p["policy_id"]: p for p in self.every("policy.registered")}
        self.reports = {c["claim_id"]: c for c in self.every("claim.reported")}
        self.claims = [c for c in self.reports.values() if c["policy_id"] in self.policies]

    def every(self, type_, **where):
        return [data for data in self.by_type[type_] if where.items() <= data.items()]

    def last(self, type_, **where):
        return next(reversed(self.every(type_, **where)), None)

    def latest(self, type_, *same, **where):
        """The last word on each fact. Two events state one fact when they are equal in the `same` fields."""
        return list({tuple(data[name] for name in same): data for data in self.every(type_, **where)}.values())

    def ever_sent(self, type_, **where):
        """Retracted events too."""
        return [e["data"] for e in self.sent if e["type"] == type_ and where.items() <= e["data"].items()]

    def employer_type(self, policy_id):
        return self.policies[policy_id]["employer_type"]

    def plan(self, employer_type, year):
        """A year with no plan of its own uses the latest earlier one."""
        earlier = [plan for plan in self.plans if plan.employer_type == employer_type and plan.year <= year]
        return max(earlier, key=lambda plan: plan.year, default=None)

    def plan_of(self, policy_id, year):
        return self.plan(self.employer_type(policy_id), year)

    def known_from(self, policy_id):
        return min((day(h["starts_on"]) for h in self.every("history.started", policy_id=policy_id)), default=date.min)

    def replaced(self):
        """(source, id) of each source's last word on a fact, where another source's is later."""
        watched = {
            "claim.reported": ("claim_id",),
            "payment.made": ("claim_id", "payment_id"),
            "recovery.received": ("claim_id", "recovery_id"),
        }
        said = defaultdict(list)
        for e in self.standing:
            if e["type"] in watched:
                said[e["type"], *(e["data"][name] for name in watched[e["type"]])].append(e)
        return sorted(
            (source, last["id"])
            for events in said.values()
            for source, last in {e["source"]: e for e in events}.items()
            if last is not events[-1]
        )


def worked_once(function):
    """Only saves time: one set of facts always gives the same answer."""

    @wraps(function)
    def remembered(facts, *arguments):
        if (function, arguments) not in facts.answers:
            facts.answers[function, arguments] = function(facts, *arguments)
        return facts.answers[function, arguments]

    return remembered

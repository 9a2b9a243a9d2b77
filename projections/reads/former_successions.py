"""Reads from the journal what a succession once moved, where the views no longer hold it."""

from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, exists, select

from compledger.events.models import ClaimReported, PayrollReported, PolicyRegistered, PolicySucceeded
from compledger.journal import entries
from compledger.journal.tables import journal
from compledger.projections.reads.scope import claims_naming
from compledger.rules.book.succession import Succession
from compledger.rules.dates import ALWAYS, NEVER, DateRange


def named_successors(connection: Connection, policy_id: str, but_for: Succession | None) -> dict[str, date]:
    """Each policy that an event has ever put in line after this one, with the first day that it would have followed."""
    first_days = {policy_id: ALWAYS}
    to_follow = [policy_id]
    while to_follow:
        [(seller_id, events, retracted)] = entries.read_streams(connection, "policy", [to_follow.pop()]).by_key()
        for sale in (event.data for event in events + retracted if isinstance(event.data, PolicySucceeded)):
            if but_for and seller_id == policy_id and sale.successor_id == but_for.successor_id:
                continue
            first_day = max(sale.effective_on, first_days[seller_id])
            if first_day < first_days.get(sale.successor_id, NEVER):
                first_days[sale.successor_id] = first_day
                to_follow.append(sale.successor_id)
    del first_days[policy_id]
    return first_days


def was_ever_registered(connection: Connection, policy_id: str) -> bool:
    """Whether a policy has a registration, retracted or not. Without one, no succession of it has had effect."""
    is_registration = journal.c.type == PolicyRegistered.event_type
    return bool(connection.scalar(select(exists().where(entries.in_streams("policy", [policy_id]), is_registration))))


class Activity(NamedTuple):
    """The days on which a policy has had injuries and payroll reported against it."""

    injuries: list[DateRange]
    payroll: list[DateRange]


def activity_of(connection: Connection, policy_id: str) -> Activity:
    """A policy's activity, whether or not it is registered."""
    activity = Activity(injuries=[], payroll=[])
    claims = entries.read_streams(connection, "claim", claims_naming(connection, {policy_id}))
    for event in claims.events() + entries.read_streams(connection, "policy", [policy_id]).events():
        fact = event.data
        if isinstance(fact, ClaimReported) and fact.policy_id == policy_id:
            activity.injuries.append(DateRange(fact.injury_date, fact.injury_date))
        elif isinstance(fact, PayrollReported):
            activity.payroll.append(DateRange(fact.period_start, fact.period_end))
    return activity

"""How one modifier moved as the ledger learned of each event, and which events moved it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.fields import format_instant
from compledger.events.marks import AsId, AsMoment, AsProse, AsSigned, AsWord
from compledger.events.models import Fact
from compledger.projections.reads.scope import entries_about
from compledger.projections.reports.experience.replayed_book import ReplayedBook
from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.experience.period import Status

# A summary gives a mapping with more entries than this as their number.
_MOST_ENTRIES_SHOWN = 3


@dataclass(frozen=True)
class Move:
    """An event after which the modifier, its status or its group was different."""

    policy_id: str
    policy_year: int
    recorded_at: AsMoment[str]
    time: AsMoment[str]
    source: AsId[str]
    event_id: str
    type: str
    summary: AsProse[str]
    status: AsWord[Status | None]
    group_id: str | None
    individual_em: Decimal | None
    em: Decimal | None
    change: AsSigned[Decimal | None]


class _Outcome(NamedTuple):
    """What a move is a change in. All of it is None until the policy is registered."""

    status: Status | None = None
    group_id: str | None = None
    individual_em: Decimal | None = None
    em: Decimal | None = None


def history(connection: Connection, policy_id: str, policy_year: int, as_of: date) -> Iterator[Move]:
    """A modifier's moves. The as-of date is held still, so that each is the work of an event and none of time."""
    book = ReplayedBook(policy_id, policy_year, as_of)
    before = _Outcome()
    for recorded in entries_about(connection, policy_id, policy_year):
        event = recorded.entry.event()
        book.learn(recorded.entry, event)
        now = _outcome(book.calculation())
        if now == before:
            continue
        change = None
        if now.em is not None and before.em is not None:
            change = now.em - before.em
        yield Move(
            policy_id=policy_id,
            policy_year=policy_year,
            recorded_at=format_instant(recorded.recorded_at),
            time=format_instant(event.time),
            source=event.source,
            event_id=event.id,
            type=recorded.entry.type,
            summary=summary(event.data),
            status=now.status,
            group_id=now.group_id,
            individual_em=now.individual_em,
            em=now.em,
            change=change,
        )
        before = now


def _outcome(calculation: EmCalculation | None) -> _Outcome:
    if calculation is None:
        return _Outcome()
    membership = calculation.inputs.pooled_in
    group_id = membership.group_id if membership else None
    return _Outcome(calculation.status, group_id, calculation.own.em, calculation.em)


def summary(fact: Fact, *without: str) -> str:
    """What a fact states, on one line, leaving out the fields that are named."""
    stated = (
        f"{name} {_in_brief(value)}"
        for name, value in fact.meaning().items()
        if name not in without and value not in (None, {})
    )
    return ", ".join(stated)


def _in_brief(value: object) -> str:
    if isinstance(value, dict) and len(value) <= _MOST_ENTRIES_SHOWN:
        return " ".join(f"{name} {entry}" for name, entry in value.items())
    if isinstance(value, dict | list | set):
        return str(len(value))
    return str(value)

"""Remembers which outbox rows were refused, what waits behind them, and when to try them again."""

import time
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, select

from compledger.journal.sql import chunks
from compledger.journal.tables import outbox

_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 15.0
_MOST_EXPLAINED = 3
_NUMBERS_IN_A_QUERY = 1000

# A row of the table `outbox`, whose columns are read by name.
OutboxRow = Row[Any]


class Refusal(NamedTuple):
    """Why Kafka would not take an outbox row."""

    # The topic's full name, as an operator knows it.
    topic_name: str
    # The cause and the remedy.
    reason: str
    # Whether every row of the topic would meet the same. If not, only the row's own key waits.
    whole_topic: bool


class Paused(NamedTuple):
    """The topics, and the keys of other topics, whose rows must wait."""

    topics: list[str]
    # Each is a topic and a key.
    keys: set[tuple[str, str]]


class _Hold(NamedTuple):
    topic: str
    key: str
    refusal: Refusal
    pause: float
    retry_at: float


class Holds:
    """The refused rows of one outbox, by number. It is false when there are none."""

    def __init__(self) -> None:
        self._by_number: dict[int, _Hold] = {}

    def __bool__(self) -> bool:
        return bool(self._by_number)

    def hold(self, row: OutboxRow, refusal: Refusal) -> None:
        """Holds a refused row back for a pause. Each refusal of the same row doubles the pause."""
        pause = _FIRST_PAUSE
        if earlier_hold := self._by_number.get(row.number):
            pause = min(earlier_hold.pause * 2, _LONGEST_PAUSE)
        self._by_number[row.number] = _Hold(
            topic=row.topic, key=row.key, refusal=refusal, pause=pause, retry_at=time.monotonic() + pause
        )

    def forget_sent(self, connection: Connection) -> None:
        """Ends the hold of each row that has left the outbox, by this process or by another."""
        remaining = {}
        for numbers in chunks(self._by_number, _NUMBERS_IN_A_QUERY):
            is_held = outbox.c.number.in_(numbers)
            for row in connection.execute(select(outbox.c.number, outbox.c.topic, outbox.c.key).where(is_held)):
                hold = self._by_number[row.number]
                # SQLite may have given the number to a new row.
                if hold.topic == row.topic and hold.key == row.key:
                    remaining[row.number] = hold
        self._by_number = remaining

    def paused(self, now: float) -> Paused:
        """What must still wait at a moment of the monotonic clock."""
        holds = [hold for hold in self._by_number.values() if hold.retry_at > now]
        return Paused(
            topics=sorted({hold.topic for hold in holds if hold.refusal.whole_topic}),
            keys={(hold.topic, hold.key) for hold in holds if not hold.refusal.whole_topic},
        )

    def explanation(self) -> str:
        """Names the oldest refused row of each topic, and a few more."""
        lines: list[str] = []
        explained_topics = set()
        for number, hold in sorted(self._by_number.items()):
            if len(lines) < _MOST_EXPLAINED or hold.topic not in explained_topics:
                explained_topics.add(hold.topic)
                refusal = hold.refusal
                lines.append(
                    f"Outbox row {number} (key {hold.key!r}) cannot be sent to {refusal.topic_name}: {refusal.reason}"
                )
        unexplained = len(self._by_number) - len(lines)
        if unexplained:
            lines.append(f"So it is with {unexplained:,} more")
        lines.append("Nothing is lost: a refused row is kept, and is sent once that is mended")
        return ". ".join(lines)

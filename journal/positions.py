"""How far each Kafka partition has been journaled, and the gaps that an operator chose to go on without.

A position moves only from the very value that its reader started at, in the transaction that journals what lay
between. So whatever a database holds, even one that has gone back in time, no unread message lies behind a position.
"""

import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select, tuple_

from compledger.journal.sql import insert_into
from compledger.journal.tables import gaps, positions


class Partition(NamedTuple):
    """One partition of a Kafka topic, by the topic's full name."""

    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.partition}]"


class Position(NamedTuple):
    """A place in one partition's log, with what shows that the log is still the one that was read."""

    next_offset: int
    # None in a position that schema 0001 stored, and empty if the brokers give topics no id.
    topic_id: str | None
    # The last message before this place, and a digest of it.
    last_offset: int | None = None
    last_digest: str | None = None
    # The leader epoch in which the offset before this place was written.
    last_epoch: int | None = None


class Gap(NamedTuple):
    """Offsets, from the first up to the end, of which some or all were gone before the ledger read them."""

    topic: str
    partition: int
    topic_id: str | None
    first_offset: int
    end_offset: int
    cause: str


class Advance(NamedTuple):
    """A move of one partition's position. `start` is None for a partition that has none yet."""

    partition: Partition
    start: Position | None
    end: Position
    gap: Gap | None = None


class AcceptedGap(NamedTuple):
    """A gap, and when an operator chose to go on without it, in nanoseconds since 1970."""

    accepted_at: int
    gap: Gap


_PARTITION_COLUMNS = positions.c.topic, positions.c.partition
_POSITION_COLUMNS = [positions.c[name] for name in Position._fields]
_GAP_COLUMNS = [gaps.c[name] for name in Gap._fields]


def read(connection: Connection, only: Iterable[Partition] | None = None) -> dict[Partition, Position]:
    """Every stored position. Those named in `only` are locked until the transaction ends."""
    query = select(*_PARTITION_COLUMNS, *_POSITION_COLUMNS).order_by(*_PARTITION_COLUMNS)
    if only is not None:
        query = query.where(tuple_(*_PARTITION_COLUMNS).in_(list(only))).with_for_update()
    rows = connection.execute(query)
    return {Partition(topic, number): Position(*position_fields) for topic, number, *position_fields in rows}


def stored(connection: Connection) -> dict[Partition, int]:
    """The next offset of each partition."""
    return {partition: position.next_offset for partition, position in read(connection).items()}


def advance(connection: Connection, advances: Sequence[Advance]) -> set[Partition]:
    """Makes each move whose start is still the stored position. Returns the partitions where it is not."""
    if not advances:
        return set()
    current = read(connection, [move.partition for move in advances])
    refused = set()
    moves = []
    for move in sorted(advances, key=lambda move: move.partition):
        position = current.get(move.partition)
        # It is at the end already if a commit went through and its answer was lost.
        if position == move.end:
            continue
        may_move = position == move.start
        if may_move and position is None:
            may_move = _claim(connection, move)
        if may_move:
            moves.append(move)
        else:
            refused.add(move.partition)
    if moves:
        _write(connection, moves)
    return refused


def _row(move: Advance) -> dict[str, object]:
    return move.partition._asdict() | move.end._asdict()


def _claim(connection: Connection, move: Advance) -> bool:
    """Gives a partition its first position, unless another reader just has. There was no row to lock."""
    insert_if_first = insert_into(connection, positions).values(_row(move)).on_conflict_do_nothing()
    inserted = connection.execute(insert_if_first.returning(positions.c.topic)).first()
    return inserted is not None


def _write(connection: Connection, moves: Sequence[Advance]) -> None:
    insert = insert_into(connection, positions)
    new_position = {name: insert.excluded[name] for name in Position._fields}
    upsert = insert.on_conflict_do_update(index_elements=_PARTITION_COLUMNS, set_=new_position)
    connection.execute(upsert, [_row(move) for move in moves])
    for move in moves:
        if move.gap:
            connection.execute(gaps.insert().values(accepted_at=time.time_ns(), **move.gap._asdict()))


def accepted_gaps(connection: Connection) -> list[AcceptedGap]:
    """Each gap with the time that it was accepted, oldest first."""
    query = select(gaps.c.accepted_at, *_GAP_COLUMNS).order_by(gaps.c.accepted_at)
    return [AcceptedGap(accepted_at, Gap(*gap_fields)) for accepted_at, *gap_fields in connection.execute(query)]

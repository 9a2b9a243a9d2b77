"""How far each Kafka partition has been journaled."""

from collections.abc import Mapping

from sqlalchemy import Connection, select

from compledger.journal.sql import insert_into
from compledger.journal.tables import positions

Partition = tuple[str, int]


def stored(connection: Connection) -> dict[Partition, int]:
    return {(row.topic, row.partition): row.next_offset for row in connection.execute(select(positions))}


def store(connection: Connection, offsets: Mapping[Partition, int], *, rewind: bool = False) -> None:
    """Positions only move forward, so that reading a topic again never makes retention look like a loss."""
    if not offsets:
        return
    statement = insert_into(connection, positions)
    new = statement.excluded.next_offset
    connection.execute(
        statement.on_conflict_do_update(
            index_elements=["topic", "partition"],
            set_={"next_offset": new},
            where=None if rewind else new > positions.c.next_offset,
        ),
        [
            {"topic": topic, "partition": number, "next_offset": offsets[topic, number]}
            for topic, number in sorted(offsets)
        ],
    )

"""Keys whose views must be computed again. Processors follow these marks, never a sequence number."""

import secrets
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Connection, bindparam, delete, distinct, func, literal, select, true

from compledger.journal.sql import insert_into, insert_rows, one_of
from compledger.journal.tables import stale


def _own_mark(connection: Connection) -> int:
    # On PostgreSQL each call leaves its own rows. A processor deletes only those in its snapshot, so a key marked
    # again meanwhile stays stale, and no appender ever waits for a processor.
    return 0 if connection.dialect.name == "sqlite" else secrets.randbits(63)


def mark(connection: Connection, keys: Iterable[tuple[str, str]]) -> None:
    """Marks (kind, key) pairs."""
    own = _own_mark(connection)
    rows = [(kind, key, own) for kind, key in sorted(dict.fromkeys(keys))]
    if connection.dialect.name != "sqlite":
        insert_rows(connection, stale, rows)
    elif rows:
        connection.exec_driver_sql("INSERT OR IGNORE INTO stale VALUES (?, ?, ?)", rows)


def mark_all(connection: Connection, kind: str | ColumnElement[str], key: ColumnElement[str], *where: Any) -> None:
    """Marks every key that a query finds, without bringing them into memory."""
    found = select(literal(kind) if isinstance(kind, str) else kind, key, literal(_own_mark(connection), BigInteger))
    statement = insert_into(connection, stale).from_select(stale.c.keys(), found.where(true(), *where).distinct())
    connection.execute(statement.on_conflict_do_nothing())


_next_marks = (stale.c.kind == bindparam("of_kind")) & (stale.c.key > bindparam("after"))
_FIND = select(stale.c.key).where(_next_marks).order_by(stale.c.key).limit(bindparam("most"))
_REMOVE = delete(stale).where(_next_marks, stale.c.key <= bindparam("last"))


def take(connection: Connection, kind: str, most: int) -> Iterator[list[str]]:
    """The marked keys of one kind, some at a time. Their marks are removed, and come back if the transaction fails."""
    place = {"of_kind": kind, "after": ""}
    while marks := connection.scalars(_FIND, place | {"most": most}).all():
        connection.execute(_REMOVE, place | {"last": marks[-1]})
        yield list(dict.fromkeys(marks))
        if len(marks) < most:
            return
        place["after"] = marks[-1]


def counts(connection: Connection) -> dict[str, int]:
    by_kind = select(stale.c.kind, func.count(distinct(stale.c.key))).group_by(stale.c.kind)
    return dict(connection.execute(by_kind).all())


def any_marked(connection: Connection, kinds: Collection[str]) -> bool:
    return connection.scalar(select(stale.c.key).where(one_of(stale.c.kind, kinds)).limit(1)) is not None

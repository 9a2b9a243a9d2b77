"""Keys whose views must be computed again. Processors follow these marks, never a sequence number.

A key's `kind` names the processor that computes it: a stream such as "claim", or a later stage such as "rating".
"""

import secrets
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Connection, bindparam, delete, distinct, func, literal, select, true

from compledger.journal.sql import insert_into, insert_rows, one_of
from compledger.journal.tables import stale


def _own_mark(connection: Connection) -> int:
    # On PostgreSQL each call leaves its own rows. A processor deletes only those in its snapshot, so a key marked
    # again meanwhile stays stale, and no appender ever waits for a processor.
    if connection.dialect.name == "sqlite":
        return 0
    return secrets.randbits(63)


def mark(connection: Connection, keys: Iterable[tuple[str, str]]) -> None:
    """Marks keys stale. Each is given as its kind and then the key itself."""
    own_mark = _own_mark(connection)
    rows = [(kind, key, own_mark) for kind, key in sorted(dict.fromkeys(keys))]
    if connection.dialect.name != "sqlite":
        insert_rows(connection, stale, rows)
    elif rows:
        connection.exec_driver_sql("INSERT OR IGNORE INTO stale VALUES (?, ?, ?)", rows)


def mark_all(connection: Connection, kind: str | ColumnElement[str], key: ColumnElement[str], *where: Any) -> None:
    """Marks every key that a query finds, without bringing them into memory."""
    kind_column = literal(kind) if isinstance(kind, str) else kind
    own_mark = literal(_own_mark(connection), BigInteger)
    # SQLite needs some WHERE before ON CONFLICT, which it would otherwise read as part of a join.
    marks = select(kind_column, key, own_mark).where(true(), *where).distinct()
    insert = insert_into(connection, stale).from_select(stale.c.keys(), marks)
    connection.execute(insert.on_conflict_do_nothing())


_next_marks = (stale.c.kind == bindparam("of_kind")) & (stale.c.key > bindparam("after"))
_FIND = select(stale.c.key).where(_next_marks).order_by(stale.c.key).limit(bindparam("most"))
_REMOVE = delete(stale).where(_next_marks, stale.c.key <= bindparam("last"))


def take(connection: Connection, kind: str, most: int) -> Iterator[list[str]]:
    """The marked keys of one kind, some at a time. Their marks are removed, and come back if the transaction fails."""
    after = ""
    while True:
        marked_keys = connection.scalars(_FIND, {"of_kind": kind, "after": after, "most": most}).all()
        if not marked_keys:
            return
        last_key = marked_keys[-1]
        connection.execute(_REMOVE, {"of_kind": kind, "after": after, "last": last_key})
        # On PostgreSQL a key has a mark from each of its writers.
        yield list(dict.fromkeys(marked_keys))
        if len(marked_keys) < most:
            return
        after = last_key


def counts(connection: Connection) -> dict[str, int]:
    """The number of stale keys of each kind that has any."""
    by_kind = select(stale.c.kind, func.count(distinct(stale.c.key))).group_by(stale.c.kind)
    return dict(connection.execute(by_kind).all())


def any_marked(connection: Connection, kinds: Collection[str]) -> bool:
    """Whether any key of these kinds is stale."""
    first_marked = select(stale.c.key).where(one_of(stale.c.kind, kinds)).limit(1)
    return connection.scalar(first_marked) is not None

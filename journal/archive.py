"""The export format: every durable table as JSON Lines, between a header and a trailer that holds their hash."""

import json
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator
from hashlib import sha256
from itertools import groupby
from typing import IO, Any

from sqlalchemy import Connection, Integer, LargeBinary, Table, func, select

from compledger.events.errors import LedgerError
from compledger.events.jsonl import read_lines
from compledger.journal.sql import insert_rows
from compledger.journal.tables import announcements, batches, chain_end, gaps, journal, outbox, positions, rejections

_HEADER = {"format": "compledger-export", "version": 2}
_TABLES = {
    table.name: table for table in (batches, chain_end, journal, rejections, outbox, announcements, positions, gaps)
}
# For each version that can be read, the columns that its rows lack.
_NOT_YET_KEPT: dict[int, dict[str, None]] = {
    1: dict.fromkeys(("topic_id", "last_offset", "last_epoch", "last_digest")),
    2: {},
}
# A row is read whole whatever its length, since whatever a ledger holds must restore. Other lines are short.
_ROW_START = '{"table":'
_CHUNK_BYTES = 16_000_000


def write(connection: Connection, out: IO[bytes], advance: Callable[[int], None]) -> dict[str, int]:
    """Writes one snapshot, and returns the number of rows of each table."""
    digest, counts = sha256(), dict.fromkeys(_TABLES, 0)

    def put(record: dict[str, Any]) -> None:
        line = json.dumps(record, separators=(",", ":"), default=lambda raw: b64encode(raw).decode()).encode()
        digest.update(line)
        out.write(line + b"\n")

    put(_HEADER)
    for name, table in _TABLES.items():
        columns = ["table", *table.c.keys()]
        rows = select(table).order_by(*table.primary_key).execution_options(yield_per=200)
        for some in connection.execute(rows).partitions():
            for row in some:
                put(dict(zip(columns, (name, *row), strict=True)))
            counts[name] += len(some)
            advance(len(some))
    put({"rows": counts, "sha256": digest.hexdigest()})
    return counts


def read_into(connection: Connection, stream: IO[bytes], name: str, advance: Callable[[int], None]) -> dict[str, int]:
    """Fills an empty ledger. It raises, and so nothing is kept, unless the export is whole and unaltered."""
    if any(connection.scalar(select(func.count()).select_from(table)) for table in (batches, journal, rejections)):
        raise LedgerError("This ledger is not empty. Restore into a new database")
    for table in _TABLES.values():
        connection.execute(table.delete())
    counts = dict.fromkeys(_TABLES, 0)
    for (table, _), records in groupby(_rows(stream, name), key=lambda item: item[0]):
        rows = [row for _, row in records]
        insert_rows(connection, table, rows)
        counts[table.name] += len(rows)
        advance(len(rows))
    if connection.dialect.name == "postgresql":
        for column in (batches.c.batch, rejections.c.number, outbox.c.number):
            sequence = func.pg_get_serial_sequence(column.table.name, column.name)
            connection.execute(select(func.setval(sequence, func.coalesce(func.max(column), 0) + 1, False)))
    return counts


def _rows(stream: IO[bytes], name: str) -> Iterator[tuple[tuple[Table, int], list[Any]]]:
    """Each row under its table and a number that changes often enough to bound memory."""
    digest, size, ended = sha256(), 0, False
    not_yet_kept: dict[str, None] = {}
    for line in read_lines(stream, name, whole=(_ROW_START,)):
        text = line.value or b""
        try:
            record = json.loads(text)
            if not size:
                not_yet_kept = _NOT_YET_KEPT[_version(record, name)]
            elif ended:
                raise ValueError("something follows the last line")
            elif "sha256" in record:
                if record["sha256"] != digest.hexdigest():
                    raise LedgerError(f"{name} was altered after it was written: its hash does not match")
                ended = True
            else:
                table = _TABLES[record["table"]]
                record |= not_yet_kept
                yield (table, size // _CHUNK_BYTES), [_value(column, record[column.name]) for column in table.c]
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)[:200]
            raise LedgerError(f"{line.place}: not a line of a compledger export: {cause}") from None
        digest.update(text)
        size += len(text)
    if not ended:
        raise LedgerError(f"{name} is cut short: the line that ends an export is missing")


def _version(record: Any, name: str) -> int:
    if not isinstance(record, dict) or record.get("format") != _HEADER["format"]:
        raise LedgerError(f"{name} is not a compledger export. For a file of events, use `compledger ingest`")
    for version in _NOT_YET_KEPT:
        if record == _HEADER | {"version": version}:
            return version
    raise LedgerError(f"{name} was written by a newer compledger (export version {record.get('version')})")


def _value(column: Any, value: Any) -> Any:
    if value is None and column.nullable:
        return None
    if isinstance(column.type, LargeBinary):
        return b64decode(value, validate=True)
    if isinstance(column.type, Integer):
        if type(value) is int and abs(value) < 2**63:
            return value
    elif isinstance(value, str) and b"\0" not in value.encode():
        return value
    raise ValueError(f"{column.name} holds the wrong kind of value")

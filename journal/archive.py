"""The export format: every durable table as JSON Lines, between a header and a trailer that holds their hash."""

import json
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator
from hashlib import sha256
from itertools import groupby
from typing import IO, Any, NamedTuple

from sqlalchemy import Column, Connection, Integer, LargeBinary, Table, func, select

from compledger.events.errors import LedgerError
from compledger.events.jsonl import read_lines
from compledger.journal.migrations import uncoded_rejections
from compledger.journal.sql import insert_rows
from compledger.journal.tables import announcements, batches, chain_end, gaps, journal, outbox, positions, rejections

_FORMAT = "compledger-export"
_VERSION = 3
_TABLES = {
    table.name: table for table in (batches, chain_end, journal, rejections, outbox, announcements, positions, gaps)
}
# For each version that can be read, the columns that its rows lack.
_COLUMNS_LACKED: dict[int, tuple[str, ...]] = {
    1: ("topic_id", "last_offset", "last_epoch", "last_digest", "code"),
    2: ("code",),
    3: (),
}
# A row is read whole whatever its length, since whatever a ledger holds must restore. Other lines are short.
_ROW_START = '{"table":'
_BYTES_IN_AN_INSERT = 16_000_000
_LONGEST_CAUSE = 200


class _Row(NamedTuple):
    table: Table
    values: list[Any]
    # Goes up with the bytes that have been read. Rows are inserted a chunk at a time, which bounds memory.
    chunk: int


def write(connection: Connection, out: IO[bytes], advance: Callable[[int], None]) -> dict[str, int]:
    """Writes one snapshot, and returns the number of rows of each table."""
    digest = sha256()
    counts = dict.fromkeys(_TABLES, 0)

    def write_line(record: dict[str, Any]) -> None:
        line = json.dumps(record, separators=(",", ":"), default=_as_base64).encode()
        digest.update(line)
        out.write(line + b"\n")

    write_line(_header(_VERSION))
    for table_name, table in _TABLES.items():
        field_names = ["table", *table.c.keys()]
        query = select(table).order_by(*table.primary_key).execution_options(yield_per=200)
        for rows in connection.execute(query).partitions():
            for row in rows:
                write_line(dict(zip(field_names, (table_name, *row), strict=True)))
            counts[table_name] += len(rows)
            advance(len(rows))
    write_line({"rows": counts, "sha256": digest.hexdigest()})
    return counts


def _header(version: int) -> dict[str, Any]:
    return {"format": _FORMAT, "version": version}


def _as_base64(raw: bytes) -> str:
    return b64encode(raw).decode()


def read_into(connection: Connection, stream: IO[bytes], name: str, advance: Callable[[int], None]) -> dict[str, int]:
    """Fills an empty ledger. It raises, and so nothing is kept, unless the export is whole and unaltered."""
    _check_is_empty(connection)
    # Even an empty ledger has some rows, such as the start of its chain.
    for table in _TABLES.values():
        connection.execute(table.delete())
    counts = dict.fromkeys(_TABLES, 0)
    for (table, _), chunk in groupby(_read_rows(stream, name), key=lambda row: (row.table, row.chunk)):
        rows = [row.values for row in chunk]
        insert_rows(connection, table, rows)
        counts[table.name] += len(rows)
        advance(len(rows))
    uncoded_rejections.give_codes(connection)
    if connection.dialect.name == "postgresql":
        _move_sequences_past_rows(connection)
    return counts


def _check_is_empty(connection: Connection) -> None:
    for table in (batches, journal, rejections):
        if connection.scalar(select(func.count()).select_from(table)):
            raise LedgerError("This ledger is not empty. Restore into a new database")


def _move_sequences_past_rows(connection: Connection) -> None:
    """Restored rows bring their own numbers, which PostgreSQL would otherwise give out again."""
    for column in (batches.c.batch, rejections.c.number, outbox.c.number):
        sequence = func.pg_get_serial_sequence(column.table.name, column.name)
        next_number = func.coalesce(func.max(column), 0) + 1
        connection.execute(select(func.setval(sequence, next_number, False)))


def _read_rows(stream: IO[bytes], name: str) -> Iterator[_Row]:
    """Each row of an export. Only when the last has been read is it known whether the export is whole."""
    digest = sha256()
    bytes_read = 0
    has_ended = False
    nulls_for_lacked_columns: dict[str, None] = {}
    for line in read_lines(stream, name, whole=(_ROW_START,)):
        text = line.value or b""
        try:
            record = json.loads(text)
            if bytes_read == 0:
                nulls_for_lacked_columns = dict.fromkeys(_COLUMNS_LACKED[_version(record, name)])
            elif has_ended:
                raise ValueError("something follows the last line")
            elif "sha256" in record:
                if record["sha256"] != digest.hexdigest():
                    raise LedgerError(f"{name} was altered after it was written: its hash does not match")
                has_ended = True
            else:
                table = _TABLES[record["table"]]
                record |= nulls_for_lacked_columns
                values = [_stored_value(column, record[column.name]) for column in table.c]
                yield _Row(table, values, bytes_read // _BYTES_IN_AN_INSERT)
        except KeyError as error:
            raise _not_an_export_line(line.place, f"{error} is missing or unknown") from None
        except (ValueError, TypeError, RecursionError) as error:
            raise _not_an_export_line(line.place, str(error)[:_LONGEST_CAUSE]) from None
        digest.update(text)
        bytes_read += len(text)
    if not has_ended:
        raise LedgerError(f"{name} is cut short: the line that ends an export is missing")


def _not_an_export_line(place: str, cause: str) -> LedgerError:
    return LedgerError(f"{place}: not a line of a compledger export: {cause}")


def _version(header: Any, name: str) -> int:
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise LedgerError(f"{name} is not a compledger export. For a file of events, use `compledger ingest`")
    for version in _COLUMNS_LACKED:
        if header == _header(version):
            return version
    raise LedgerError(f"{name} was written by a newer compledger (export version {header.get('version')})")


def _stored_value(column: Column[Any], value: Any) -> Any:
    """A value from JSON as its column stores it. Raises ValueError for one that either database would refuse."""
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

"""The few places where SQLite and PostgreSQL need different SQL to do the same thing in one statement."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date
from itertools import chain, islice, repeat
from typing import Any, TypeVar

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Dialect,
    Executable,
    Integer,
    Table,
    Text,
    TypeDecorator,
    cast,
    func,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

_T = TypeVar("_T")

# The most parameters that every build of SQLite takes in one statement.
_MOST_SQLITE_PARAMETERS = 999

# Text that both databases compare by code point, as Python does, so that ids sort alike everywhere.
Key = Text().with_variant(Text(collation="C"), "postgresql")
# SQLite numbers rows itself only in a column declared INTEGER, which holds 64 bits there.
Serial = BigInteger().with_variant(Integer(), "sqlite")


class Day(TypeDecorator[date]):
    """A date stored as its day number: a third of the size of SQLite's text, and quicker to compare."""

    impl = Integer
    cache_ok = True

    def process_bind_param(self, value: date | None, dialect: Dialect) -> int | None:
        return None if value is None else value.toordinal()

    def result_processor(self, dialect: Dialect, coltype: object) -> Any:
        return lambda value: None if value is None else date.fromordinal(value)


class _OneOf(FunctionElement[bool]):
    inherit_cache = True


@compiles(_OneOf, "sqlite")
def _one_of_sqlite(element: _OneOf, compiler: SQLCompiler, **options: Any) -> str:
    column, values = (compiler.process(clause, **options) for clause in element.clauses)
    return f"{column} IN (SELECT value FROM json_each({values}))"


@compiles(_OneOf, "postgresql")
def _one_of_postgresql(element: _OneOf, compiler: SQLCompiler, **options: Any) -> str:
    # The planner cannot see into this array, so it uses the index even on a table it has not analysed yet.
    column, values = (compiler.process(clause, **options) for clause in element.clauses)
    return f"{column} = ANY(ARRAY(SELECT json_array_elements_text(CAST({values} AS json))))"


def one_of(column: ColumnElement[Any], values: Iterable[str]) -> ColumnElement[bool]:
    """`column IN values` with one parameter, so that no list is too long and the statement is compiled once."""
    return _OneOf(column, json.dumps(list(values)))


def total(column: ColumnElement[Any]) -> ColumnElement[int]:
    """A sum of cents that is an integer on both databases, and 0 over no rows."""
    return cast(func.coalesce(func.sum(column), 0), BigInteger)


def stored_rows(connection: Connection, query: Executable) -> list[Any]:
    """Plain tuples as the driver gives them, with a `Day` as its number."""
    with connection.execute(query) as result:
        return list(result.cursor.fetchall())


def as_stored(table: Table, rows: Collection[Sequence[Any]]) -> list[tuple[Any, ...]]:
    """Rows in the table's column order, with each `Day` as its number."""
    if not rows:
        return []
    stored_columns: list[Iterable[Any]] = []
    for column, values in zip(table.c, zip(*rows, strict=True), strict=True):
        if isinstance(column.type, Day):
            stored_columns.append(map(date.toordinal, values))
        else:
            stored_columns.append(values)
    return list(zip(*stored_columns, strict=True))


def insert_rows(
    connection: Connection, table: Table, rows: Iterable[Sequence[Any]], *, columns: Sequence[str] | None = None
) -> None:
    """Inserts tuples in their stored form, by the quickest way that each database has."""
    if not rows:
        return
    columns = columns or table.c.keys()
    quoted_columns = ", ".join(f'"{name}"' for name in columns)
    target = f"{table.name} ({quoted_columns})"
    driver: Any = connection.connection.driver_connection
    if connection.dialect.name == "sqlite":
        _insert_on_sqlite(driver, target, rows, len(columns))
    else:
        with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)


def _insert_on_sqlite(driver: Any, target: str, rows: Iterable[Sequence[Any]], column_count: int) -> None:
    """Inserts many rows to a statement, since the driver's cost for each execution is large."""
    rows_per_statement = _MOST_SQLITE_PARAMETERS // column_count
    one_row = f"({_listed('?', column_count)})"
    for chunk in chunks(rows, rows_per_statement):
        if len(chunk) == rows_per_statement:
            # OR FAIL spares SQLite a journal for each statement: after an error the whole transaction or savepoint
            # is rolled back anyway.
            statement = f"INSERT OR FAIL INTO {target} VALUES {_listed(one_row, rows_per_statement)}"
            driver.execute(statement, list(chain.from_iterable(chunk)))
        else:
            driver.executemany(f"INSERT INTO {target} VALUES {one_row}", chunk)


def _listed(placeholder: str, count: int) -> str:
    return ", ".join(repeat(placeholder, count))


def add_to_rows(connection: Connection, table: Table, rows: list[tuple[int, ...]]) -> None:
    """Adds each tuple's figures to those of the row with its key, or inserts it. All columns must be integers."""
    columns = table.c.keys()
    key_columns = table.primary_key.columns.keys()
    sums = [f"{name} = {table.name}.{name} + excluded.{name}" for name in columns if name not in key_columns]
    upsert = f"ON CONFLICT ({', '.join(key_columns)}) DO UPDATE SET {', '.join(sums)}"
    if connection.dialect.name == "sqlite":
        placeholders = _listed("?", len(columns))
        connection.exec_driver_sql(f"INSERT INTO {table.name} VALUES ({placeholders}) {upsert}", rows)
    else:
        # One array for each column, so that any number of rows takes one statement.
        placeholders = _listed("CAST(%s AS bigint[])", len(columns))
        arrays = tuple(_array_literal(values) for values in zip(*rows, strict=True))
        connection.exec_driver_sql(f"INSERT INTO {table.name} SELECT * FROM unnest({placeholders}) {upsert}", arrays)


def _array_literal(numbers: Iterable[int]) -> str:
    return "{" + ",".join(map(str, numbers)) + "}"


def insert_into(connection: Connection, table: Table) -> Any:
    """An INSERT that has `on_conflict_do_update` and `on_conflict_do_nothing`."""
    if connection.dialect.name == "sqlite":
        from sqlalchemy.dialects import sqlite

        return sqlite.insert(table)
    from sqlalchemy.dialects import postgresql

    return postgresql.insert(table)


def storable(text: str) -> str:
    """Text from outside, a file's name for example, without the NULs and lone surrogates that a database refuses."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


def chunks(items: Iterable[_T], size: int) -> Iterator[list[_T]]:
    """The items in lists of `size`. The last may be shorter."""
    iterator = iter(items)
    while chunk := list(islice(iterator, size)):
        yield chunk

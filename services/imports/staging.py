"""A scratch database that holds one file's rows and facts, so that neither has to fit in memory."""

import json
import pickle
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import date
from hashlib import blake2b, sha256
from itertools import groupby, islice
from operator import itemgetter
from typing import Any, NamedTuple

from compledger.events.errors import LedgerError
from compledger.services.files.grids import Unreadable
from compledger.services.imports.kind import Statement, start_of
from compledger.services.imports.report import Record

MAX_ROWS_OF_ONE_THING = 50_000
_json = json.JSONEncoder(default=str, ensure_ascii=False, separators=(",", ":")).encode
_TABLES = """
CREATE TABLE records (unit BLOB, row INTEGER, record BLOB);
CREATE TABLE facts (scope, identity, day, time, type, data, row, PRIMARY KEY (scope, identity)) WITHOUT ROWID;
CREATE TABLE policies (policy_id PRIMARY KEY, first_day, name, employer_type, classes) WITHOUT ROWID;
CREATE TABLE claims (day, policy_id, claim_id, paid, outstanding, recovered, PRIMARY KEY (day, claim_id)) WITHOUT ROWID;
CREATE TABLE earlier (number, scope, identity, copy, live, PRIMARY KEY (scope, identity, number, copy)) WITHOUT ROWID;
CREATE TABLE valued (day, policy_id, claim_id, paid, outstanding, recovered, PRIMARY KEY (day, claim_id)) WITHOUT ROWID;
"""


class Named(NamedTuple):
    """What a file says of a policy in passing."""

    policy_id: str
    first_day: str | None
    name: str | None
    employer_type: str | None
    classes: str


def short_hash(text: str) -> str:
    return blake2b(text.encode(), digest_size=8).hexdigest()


class Staging:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.sql = connection

    def add_record(self, unit: tuple[object, ...], record: Record) -> None:
        key = "\0".join(map(str, unit)).encode()
        self.sql.execute("INSERT INTO records VALUES (?, ?, ?)", (key, record.row, pickle.dumps(record)))

    def units(self) -> Iterator[list[Record]]:
        for _, rows in groupby(self.sql.execute("SELECT unit, record FROM records ORDER BY unit, row"), itemgetter(0)):
            records = [pickle.loads(row[1]) for row in islice(rows, MAX_ROWS_OF_ONE_THING + 1)]
            if len(records) > MAX_ROWS_OF_ONE_THING:
                reason = f"more than {MAX_ROWS_OF_ONE_THING:,} rows have this row's ids. Check the mapping"
                raise Unreadable(reason, records[0].row)
            yield records

    def add_facts(self, statements: Iterable[Statement], row: int | None = None, time: int | None = None) -> None:
        self.sql.executemany(
            "INSERT INTO facts VALUES (?, ?, ?, ?, ?, ?, ?)",
            [
                (short_hash(scope), short_hash(identity), str(day), time or start_of(day), kind, _json(data), row)
                for scope, identity, day, kind, data in statements
            ],
        )

    def name_policy(self, values: dict[str, Any], first_day: date | None) -> None:
        self.sql.execute(
            "INSERT INTO policies VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE SET first_day = min(first_day, ?2),"
            " name = coalesce(min(name, ?3), name, ?3), employer_type = coalesce(employer_type, ?4),"
            " classes = classes || iif(instr(classes, ?5), '', ?5)",
            (
                values["policy_id"],
                first_day and str(first_day),
                values.get("name"),
                values.get("employer_type"),
                f"\n{values['class_code']}\n" if "class_code" in values else "",
            ),
        )

    def policies(self) -> Iterator[Named]:
        return map(Named._make, self.sql.execute("SELECT * FROM policies"))

    def count(self) -> int:
        return int(self.sql.execute("SELECT count(*) FROM facts").fetchone()[0])

    def digest(self, *more: object) -> str:
        """Of what the file means, and not of how it was written."""
        digest = sha256(repr(more).encode())
        for query in ("SELECT type, data FROM facts ORDER BY scope, identity", "SELECT * FROM policies"):
            for row in self.sql.execute(query):
                digest.update(_json(row).encode())
        return digest.hexdigest()


@contextmanager
def staging() -> Iterator[Staging]:
    # SQLite makes a nameless database a temporary file, which is gone even if the process is killed.
    with closing(sqlite3.connect("", isolation_level=None)) as connection:
        try:
            connection.executescript(f"PRAGMA journal_mode = OFF; PRAGMA cache_size = -60000; {_TABLES} BEGIN")
            yield Staging(connection)
        except sqlite3.OperationalError as error:
            raise LedgerError(f"Nothing was imported: its temporary file failed ({error}). Check TMPDIR") from None

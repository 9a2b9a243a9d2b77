"""A scratch database that holds one file's rows and facts, so that neither has to fit in memory."""

import json
import pickle
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import date
from hashlib import blake2b, sha256
from itertools import groupby, islice
from typing import Any, NamedTuple

from compledger.events.errors import LedgerError
from compledger.journal.sql import chunks
from compledger.services.files.grids import Unreadable
from compledger.services.imports.file_types import StatedFact, start_of
from compledger.services.imports.report import Record

MAX_ROWS_OF_ONE_UNIT = 50_000
_to_json = json.JSONEncoder(default=str, ensure_ascii=False, separators=(",", ":")).encode
_SCHEMA = """
-- The file's rows, each a pickled Record.
CREATE TABLE records (unit BLOB, row INTEGER, record BLOB);

-- What the file states or implies. `scope` and `identity` are hashes. An implied fact has no `row`.
CREATE TABLE facts (scope, identity, day, time, type, data, row, PRIMARY KEY (scope, identity)) WITHOUT ROWID;

-- The policies that the file names. `classes` has each class code between two newlines.
CREATE TABLE policies (policy_id PRIMARY KEY, first_day, name, employer_type, classes) WITHOUT ROWID;

-- The events of other imports. `live` is false for one that has been retracted.
CREATE TABLE other_events (
    number, scope, identity, copy, live, PRIMARY KEY (scope, identity, number, copy)
) WITHOUT ROWID;

-- A loss run's claims as the file has them, and as the ledger has them afterwards. Each row is a ValuedClaim.
CREATE TABLE file_claims (
    day, policy_id, claim_id, paid, outstanding, recovered, PRIMARY KEY (day, claim_id)
) WITHOUT ROWID;
CREATE TABLE ledger_claims (
    day, policy_id, claim_id, paid, outstanding, recovered, PRIMARY KEY (day, claim_id)
) WITHOUT ROWID;
"""


class NamedPolicy(NamedTuple):
    """What a file says of a policy in passing."""

    policy_id: str
    # The earliest day on which the file shows it to be in force.
    first_day: date | None
    name: str | None
    employer_type: str | None
    class_codes: set[str]


class ValuedClaim(NamedTuple):
    """A claim's losses on a valuation date, in cents."""

    day: str
    policy_id: str
    claim_id: str
    paid: int
    outstanding: int
    recovered: int


def _short_hash(text: str) -> str:
    return blake2b(text.encode(), digest_size=8).hexdigest()


class Staging:
    """One import's scratch database. The modules that set it against the ledger query it through `sql`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.sql = connection

    def add_record(self, unit_key: str, record: Record) -> None:
        """Keeps a row until the rest of its unit has been read."""
        self.sql.execute("INSERT INTO records VALUES (?, ?, ?)", (unit_key.encode(), record.row, pickle.dumps(record)))

    def units(self) -> Iterator[list[Record]]:
        """The records of each unit, in the order of the units' keys, and then of the file."""

        def unit_key(row: tuple[bytes, bytes]) -> bytes:
            key, _ = row
            return key

        in_order = self.sql.execute("SELECT unit, record FROM records ORDER BY unit, row")
        for _, rows in groupby(in_order, unit_key):
            records = [pickle.loads(pickled) for _, pickled in islice(rows, MAX_ROWS_OF_ONE_UNIT + 1)]
            if len(records) > MAX_ROWS_OF_ONE_UNIT:
                reason = f"more than {MAX_ROWS_OF_ONE_UNIT:,} rows have this row's ids. Check the mapping"
                raise Unreadable(reason, records[0].row)
            yield records

    def add_facts(self, facts: Iterable[StatedFact], row: int | None = None, time: int | None = None) -> None:
        """Stages facts to be sent. Each is timed at the start of its day, unless a `time` is given."""
        self.sql.executemany(
            "INSERT INTO facts (scope, identity, day, time, type, data, row) VALUES (?, ?, ?, ?, ?, ?, ?)",
            [
                (
                    _short_hash(fact.scope),
                    _short_hash(fact.identity),
                    str(fact.day),
                    time or start_of(fact.day),
                    fact.event_type,
                    _to_json(fact.data),
                    row,
                )
                for fact in facts
            ],
        )

    def count_facts(self) -> int:
        """How many events the import would send, apart from retractions."""
        [count] = self.sql.execute("SELECT count(*) FROM facts").fetchone()
        return int(count)

    def name_policy(self, values: dict[str, Any], day_in_force: date | None) -> None:
        """Adds what one row says of its policy to what the others have said."""
        first_day = str(day_in_force) if day_in_force else None
        classes = ""
        if "class_code" in values:
            classes = f"\n{values['class_code']}\n"
        self.sql.execute(
            """INSERT INTO policies (policy_id, first_day, name, employer_type, classes) VALUES (?, ?, ?, ?, ?)
            ON CONFLICT DO UPDATE SET
                first_day = min(first_day, excluded.first_day),
                name = coalesce(min(name, excluded.name), name, excluded.name),
                employer_type = coalesce(employer_type, excluded.employer_type),
                classes = classes || iif(instr(classes, excluded.classes), '', excluded.classes)""",
            (values["policy_id"], first_day, values.get("name"), values.get("employer_type"), classes),
        )

    def policies(self) -> Iterator[NamedPolicy]:
        """The policies that the file names, in order of id."""
        query = "SELECT policy_id, first_day, name, employer_type, classes FROM policies"
        for policy_id, first_day, name, employer_type, classes in self.sql.execute(query):
            yield NamedPolicy(
                policy_id=policy_id,
                first_day=date.fromisoformat(first_day) if first_day else None,
                name=name,
                employer_type=employer_type,
                class_codes={code for code in classes.split("\n") if code},
            )

    def policy_ids(self, at_once: int) -> Iterator[list[str]]:
        """The ids of the policies that the file names, in order, and so many at a time."""
        rows = self.sql.execute("SELECT policy_id FROM policies")
        return chunks((policy_id for (policy_id,) in rows), at_once)

    def add_file_claim(self, claim: ValuedClaim) -> None:
        """Keeps a claim's figures as the file has them."""
        self.sql.execute("INSERT INTO file_claims VALUES (?, ?, ?, ?, ?, ?)", claim)

    def add_ledger_claims(self, claims: Iterable[ValuedClaim]) -> None:
        """Keeps claims' figures as the ledger has them after the import."""
        self.sql.executemany("INSERT INTO ledger_claims VALUES (?, ?, ?, ?, ?, ?)", claims)

    def valuation_dates(self) -> list[str]:
        """A loss run's valuation dates, in order. Other files have none."""
        return [day for (day,) in self.sql.execute("SELECT DISTINCT day FROM file_claims ORDER BY day")]

    def digest(self, *, has_rows_left_out: bool) -> str:
        """A hash of what the file means, and not of how it was written.

        The journal keeps it, to know the same file when it comes again. So what goes into it must never change.
        """
        digest = sha256(repr((has_rows_left_out,)).encode())
        queries = (
            "SELECT type, data FROM facts ORDER BY scope, identity",
            "SELECT policy_id, first_day, name, employer_type, classes FROM policies",
        )
        for query in queries:
            for row in self.sql.execute(query):
                digest.update(_to_json(row).encode())
        return digest.hexdigest()


@contextmanager
def open_staging() -> Iterator[Staging]:
    """An empty scratch database."""
    # SQLite makes a nameless database a temporary file, which is gone even if the process is killed.
    with closing(sqlite3.connect("", isolation_level=None)) as connection:
        try:
            connection.executescript(f"PRAGMA journal_mode = OFF; PRAGMA cache_size = -60000; {_SCHEMA} BEGIN")
            yield Staging(connection)
        except sqlite3.OperationalError as error:
            raise LedgerError(f"Nothing was imported: its temporary file failed ({error}). Check TMPDIR") from None

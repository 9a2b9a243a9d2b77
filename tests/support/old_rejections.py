"""Rejections as the versions before schema 0003 stored them: in words, with no code."""

from pathlib import Path
from typing import NamedTuple

from alembic import command
from alembic.config import Config
from sqlalchemy import column, create_engine, table

from compledger import Code
from compledger.journal import migrations
from compledger.journal.addresses import read_address


class OldRejection(NamedTuple):
    field: str
    reason: str
    code: Code


OLD_REJECTIONS = [
    OldRejection(
        "data.amount",
        "conflict: event '8' of source 'example' was accepted with '1.00', and this one has '2.00'. "
        "Send a correction under a new id",
        Code.REJECTED_CONFLICT,
    ),
    OldRejection("", "not JSON but Avro: the ledger reads only JSON", Code.REJECTED_FOREIGN_FORMAT),
    OldRejection("data_base64", "not JSON but Protobuf: the ledger reads only JSON", Code.REJECTED_FOREIGN_FORMAT),
    OldRejection("data.amount", "'1.005' has more than two decimals", Code.REJECTED_FIELD),
    OldRejection("", "not valid JSON: expected value at column 1", Code.REJECTED_UNREADABLE),
    # The words count only at the start, and only in that case.
    OldRejection("type", "'conflict: x' is not a known event type", Code.REJECTED_FIELD),
    OldRejection("", "NOT JSON BUT a transport's own words", Code.REJECTED_UNREADABLE),
]


def old_rows():
    return [
        {
            "fingerprint": f"fingerprint-{line}",
            "recorded_at": line,
            "place": f"old.jsonl:{line}",
            "field": old.field,
            "reason": old.reason,
            "size": 0,
            "raw": None,
            "headers": "[]",
        }
        for line, old in enumerate(OLD_REJECTIONS, start=1)
    ]


def insert_old_rejections(connection):
    rows = old_rows()
    connection.execute(table("rejections", *map(column, rows[0])).insert(), rows)


def store_at_schema_0002(target):
    """Makes a ledger of schema 0002 that holds only the old rejections."""
    engine = create_engine(read_address(target).url)
    with engine.begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(Path(migrations.__file__).parent))
        command.upgrade(config, "0002")
        insert_old_rejections(connection)
    engine.dispose()

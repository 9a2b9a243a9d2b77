"""What the tests of PostgreSQL's and SQLite's own behaviour share."""

import io
import json
from base64 import b64decode
from pathlib import Path

import psycopg
from alembic import command
from alembic.config import Config
from sqlalchemy import LargeBinary, MetaData, create_engine

from compledger.journal import migrations
from compledger.journal.addresses import read_address
from compledger.projections import views
from tests.support.books import FIXTURES


def run_sql(url, statement):
    """As an administrator would, on a connection of their own. Returns the rows, if there are any."""
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def exported(ledger):
    out = io.BytesIO()
    ledger.export(out)
    return out.getvalue()


def store_at_schema_0001(url):
    """Fills an empty PostgreSQL database as version 0.1.0 would from ledger-0001.jsonl, but leaves its views empty."""
    engine = create_engine(read_address(url).url)
    with engine.begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(Path(migrations.__file__).parent))
        command.upgrade(config, "0001")
        stored = MetaData()
        stored.reflect(connection)
        connection.execute(stored.tables["chain_end"].delete())
        _, *lines, _ = (FIXTURES / "ledger-0001.jsonl").read_text().splitlines()
        for row in map(json.loads, lines):
            table = stored.tables[row.pop("table")]
            for column in table.columns:
                if isinstance(column.type, LargeBinary) and row[column.name] is not None:
                    row[column.name] = b64decode(row[column.name])
            connection.execute(table.insert(), row)
        for table, column in (("batches", "batch"), ("rejections", "number"), ("outbox", "number")):
            connection.exec_driver_sql(f"SELECT setval('{table}_{column}_seq', max({column})) FROM {table}")
        views.metadata.create_all(connection)
        connection.exec_driver_sql(
            "DROP INDEX view_claims_by_policy_id; "
            "CREATE INDEX view_claims_by_policy_id ON view_claims (policy_id, injury_date, claim_id, accident_id); "
            "UPDATE view_state SET version = 3, as_of = DATE '2012-06-15' - DATE '0001-01-01' + 1"
        )
    engine.dispose()

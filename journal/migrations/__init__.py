"""Alembic migrations for the tables in `journal.tables`. Views need none: they are rebuilt."""

from pathlib import Path

from sqlalchemy import Connection

VERSION_TABLE = "compledger_version"
# Oldest first. Listed here so that opening a current ledger does not have to import Alembic.
REVISIONS = ("0001", "0002", "0003")
LATEST_REVISION = REVISIONS[-1]


def upgrade(connection: Connection) -> None:
    """Runs every migration that the database has not had, in the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    command.upgrade(config, "head")

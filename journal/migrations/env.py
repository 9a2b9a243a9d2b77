"""Runs migrations in the caller's transaction, so that a crash leaves the old schema or the new one."""

from alembic import context

from compledger.journal.migrations import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()

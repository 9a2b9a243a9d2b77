"""Gives the views' tables the shape that this version needs."""

from sqlalchemy import Connection, Inspector, Table, inspect

from compledger.journal import grants
from compledger.projections import views


def make_empty(connection: Connection) -> None:
    """Leaves every view's table empty and in its current shape.

    A table whose columns are unchanged is kept, and with it the rights, publications and SQL views that name it. One
    that is made again keeps its rights, and a new one gets those of the findings.
    """
    stored = inspect(connection)
    usual_rights = grants.grants_on(connection, views.findings.name)
    for table in views.metadata.sorted_tables:
        if stored.has_table(table.name) and _has_shape(stored, table):
            _empty(connection, table)
        else:
            rights = grants.grants_on(connection, table.name) or usual_rights
            table.drop(connection, checkfirst=True)
            table.create(connection)
            grants.grant_again(connection, table.name, rights)


def _has_shape(stored: Inspector, table: Table) -> bool:
    dialect = stored.dialect
    found = [(column["name"], column["type"].compile(dialect)) for column in stored.get_columns(table.name)]
    wanted = [(column.name, column.type.compile(dialect)) for column in table.columns]
    key = stored.get_pk_constraint(table.name)["constrained_columns"]
    return found == wanted and key == table.primary_key.columns.keys()


def _empty(connection: Connection, table: Table) -> None:
    """Its indexes are made again, since their columns may have changed."""
    command = "TRUNCATE" if connection.dialect.name == "postgresql" else "DELETE FROM"
    connection.exec_driver_sql(f"{command} {table.name}")
    for name in {index.name for index in table.indexes}:
        connection.exec_driver_sql(f"DROP INDEX IF EXISTS {name}")
    for index in table.indexes:
        index.create(connection)

"""Gives the views' tables the shape that this version needs."""

from sqlalchemy import Connection, Inspector, Table, inspect

from compledger.journal import grants
from compledger.projections import views


def make_empty(connection: Connection) -> None:
    """Leaves every view's table empty and in its current shape.

    A table whose columns are unchanged is kept, and with it the rights, publications and SQL views that name it. One
    that is made again keeps its rights, and a new one gets those of the findings.
    """
    inspector = inspect(connection)
    usual_rights = grants.grants_on(connection, views.findings.name)
    for table in views.metadata.sorted_tables:
        if inspector.has_table(table.name) and _has_shape(inspector, table):
            _empty(connection, table)
        else:
            rights = grants.grants_on(connection, table.name) or usual_rights
            table.drop(connection, checkfirst=True)
            table.create(connection)
            grants.grant_again(connection, table.name, rights)


def _has_shape(inspector: Inspector, table: Table) -> bool:
    """Whether the stored table has the columns, the types and the primary key that this version gives it."""
    dialect = inspector.dialect
    stored_columns = [(column["name"], column["type"].compile(dialect)) for column in inspector.get_columns(table.name)]
    wanted_columns = [(column.name, column.type.compile(dialect)) for column in table.columns]
    stored_key = inspector.get_pk_constraint(table.name)["constrained_columns"]
    wanted_key = table.primary_key.columns.keys()
    return stored_columns == wanted_columns and stored_key == wanted_key


def _empty(connection: Connection, table: Table) -> None:
    """Empties a table, and makes its indexes again, since their columns may have changed."""
    command = "TRUNCATE" if connection.dialect.name == "postgresql" else "DELETE FROM"
    connection.exec_driver_sql(f"{command} {table.name}")
    for index_name in {index.name for index in table.indexes}:
        connection.exec_driver_sql(f"DROP INDEX IF EXISTS {index_name}")
    for index in table.indexes:
        index.create(connection)

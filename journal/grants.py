"""Carries roles' rights over to the tables that an upgrade makes. SQLite has no rights, so there it does nothing."""

from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import Connection, text
from sqlalchemy.exc import ProgrammingError

# Roles' names come quoted for use in a statement. The role numbered 0 is PUBLIC.
_GRANTS = text("""
    SELECT CAST(CAST(relowner AS regrole) AS text) AS owner,
           CASE grantee WHEN 0 THEN 'PUBLIC' ELSE CAST(CAST(grantee AS regrole) AS text) END AS grantee,
           privilege_type AS privilege,
           is_grantable
    FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
    WHERE pg_class.oid = to_regclass(:table)
""")


class Grant(NamedTuple):
    """One role's one right on a table, and the table's owner."""

    owner: str
    grantee: str
    privilege: str
    is_grantable: bool


def grants_on(connection: Connection, table: str) -> list[Grant]:
    """Every right on a table. There are none if there is no such table."""
    if connection.dialect.name != "postgresql":
        return []
    rows = connection.execute(_GRANTS, {"table": table})
    return [Grant(**row) for row in rows.mappings()]


def grant_again(connection: Connection, table: str, grants: list[Grant]) -> None:
    """Gives a new table another's rights, and its owner where that is allowed, so that the owner can upgrade again."""
    for owner in {grant.owner for grant in grants}:
        with suppress(ProgrammingError), connection.begin_nested():
            _run(connection, f"ALTER TABLE {table} OWNER TO {owner}")
    for grant in grants:
        statement = f"GRANT {grant.privilege} ON {table} TO {grant.grantee}"
        if grant.is_grantable:
            statement += " WITH GRANT OPTION"
        _run(connection, statement)


def _run(connection: Connection, statement: str) -> None:
    # A role's name may hold a percent sign, which the driver would take for a parameter.
    connection.exec_driver_sql(statement, execution_options={"no_parameters": True})

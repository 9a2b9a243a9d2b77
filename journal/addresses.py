"""Reads the path or URL that names a ledger's database."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from compledger.events.errors import UsageError

# It never quotes the URL, which may hold a password.
_UNREADABLE = (
    "The database URL cannot be read. It looks like postgresql://user@host:5432/name, or with several servers "
    "postgresql://user@host1:5432,host2:5432/name?target_session_attrs=read-write. In a password, write @ as %40"
)
# The user and password end where SQLAlchemy takes them to, so a password may hold a comma or a slash.
_POSTGRESQL_URL = re.compile(
    r"(?P<start>postgres(?:ql)?(?:\+\w+)?://(?:[^:/]*(?::[^@]*)?@)?)(?P<hosts>[^/?]*)(?P<end>.*)", re.DOTALL
)


class Address(NamedTuple):
    """What to connect to, and what to call it in a message. `name` has no password."""

    url: URL
    name: str

    @property
    def is_sqlite(self) -> bool:
        return self.url.get_backend_name() == "sqlite"

    @property
    def file(self) -> Path | None:
        """A SQLite database's file. None for PostgreSQL, and for a database in memory."""
        if self.is_sqlite and self.name != ":memory:":
            return Path(self.name)
        return None


def read_address(target: str) -> Address:
    """The database that a path or a URL names. Raises UsageError."""
    if not target:
        raise UsageError("The database is empty text: give a path for SQLite, or a postgresql:// URL")
    if "://" not in target:
        path = os.path.expanduser(target)
        return Address(URL.create("sqlite", database=path), path)
    try:
        if parts := _POSTGRESQL_URL.fullmatch(target):
            return _postgresql_address(parts)
        url = make_url(target)
    except (ArgumentError, ValueError):
        raise UsageError(_UNREADABLE) from None
    if url.get_backend_name() != "sqlite":
        raise UsageError(f"{url.get_backend_name()} databases are not supported: use SQLite or PostgreSQL")
    return Address(url, url.database or ":memory:")


def _postgresql_address(parts: re.Match[str]) -> Address:
    hosts = parts["hosts"]
    if "@" in hosts:
        # The rest of a password, which every later message would show as the host.
        raise UsageError(_UNREADABLE)
    if "," not in hosts:
        url = make_url(parts.string).set(drivername="postgresql+psycopg")
        return Address(url, name=url.set(query={}).render_as_string())
    # SQLAlchemy cannot read a list of hosts in a URL, so they are taken out and given as parameters.
    url = make_url(parts["start"] + parts["end"]).set(drivername="postgresql+psycopg")
    scheme_and_user = URL.create(url.drivername, url.username, url.password).render_as_string()
    database_name = url.database or ""
    name = f"{scheme_and_user}{hosts}/{database_name}"
    return Address(url.update_query_dict(_hosts_and_ports(hosts)), name)


def _hosts_and_ports(hosts: str) -> dict[str, str]:
    """libpq's list `h1:p1,h2:p2` as the two parameters that SQLAlchemy understands."""
    from psycopg import ProgrammingError
    from psycopg.conninfo import conninfo_to_dict

    try:
        parameters = conninfo_to_dict(f"postgresql://{hosts}")
    except ProgrammingError:
        raise UsageError(_UNREADABLE) from None
    if not re.fullmatch("[0-9,]*", str(parameters.get("port", ""))):
        raise UsageError(_UNREADABLE)
    return {name: str(value) for name, value in parameters.items()}

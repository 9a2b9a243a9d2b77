"""A real PostgreSQL streaming standby on loopback, for tests of failover and for the fault simulation."""

import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

import psycopg
from psycopg import sql

from infra.local_servers import HOST, LocalPostgres

_PATIENCE_SECONDS = 120


class LocalStandby(LocalPostgres):
    """A copy of a running LocalPostgres that follows it, with the same users and passwords.

    Once promoted it is a primary like any other, and can be given a standby of its own. `port` may be one that a
    stopped server has left.
    """

    def __init__(self, primary: LocalPostgres, port: int | None = None) -> None:
        super().__init__()
        self.primary = primary
        self.port = port or self.port
        self.url = on_servers(primary.url, self)
        self._password = primary._password

    def _prepare(self) -> None:
        # So that a standby that has lagged still finds the log that it missed.
        _configure(self.primary, "wal_keep_size", "1GB")
        options = ["--pgdata=data", "--checkpoint=fast", "--no-sync", "--no-manifest", "--write-recovery-conf"]
        self._run([str(self._bin / "pg_basebackup"), f"--dbname={self.primary.url}", *options], **self._user)

    def stop_receiving(self) -> None:
        """Returns once the standby is cut off. What the primary commits from then on is lost in a failover."""
        _configure(self, "primary_conninfo", "")
        # The receiver may not have started yet, so the setting must be in force before its absence means anything.
        _wait_until(lambda: _ask(self, "SHOW primary_conninfo") == "", "take its new setting")
        _wait_until(lambda: _ask(self, "SELECT count(*) FROM pg_stat_wal_receiver") == 0, "stop receiving")

    def resume_receiving(self) -> None:
        _configure(self, "primary_conninfo", self.primary.url)

    def wait_until_caught_up(self) -> None:
        """Returns once the standby shows all that the primary had committed before the call."""
        written = _ask(self.primary, "SELECT pg_current_wal_flush_lsn()")
        _wait_until(lambda: _ask(self, "SELECT pg_last_wal_replay_lsn() >= %s", written), "catch up")

    def promote(self) -> None:
        """Makes the standby a primary, with the log that it has received. The old primary is left as it is."""
        if not _ask(self, "SELECT pg_promote(true, %s)", _PATIENCE_SECONDS):
            raise RuntimeError("The standby was not promoted")

    def move_to(self, port: int) -> None:
        """Restarts on another port, as when the primary's address is handed to the server that takes over."""
        self.stop()
        self.port = port
        self.url = on_servers(self.url, self)
        self.start()


def on_servers(url: str, *servers: Any) -> str:
    """The URL of the same user and database on other local servers. With several, it finds the one that can write."""
    parts = urlsplit(url)
    user, _, _host = parts.netloc.rpartition("@")
    hosts = ",".join(f"{HOST}:{server.port}" for server in servers)
    query = "target_session_attrs=read-write" if len(servers) > 1 else ""
    return parts._replace(netloc=f"{user}@{hosts}", query=query).geturl()


def _ask(server: LocalPostgres, query: str, *parameters: object) -> Any:
    with psycopg.connect(server.url, autocommit=True) as connection:
        [(answer,)] = connection.execute(query, parameters).fetchall()
    return answer


def _configure(server: LocalPostgres, name: str, value: str) -> None:
    with psycopg.connect(server.url, autocommit=True) as connection:
        connection.execute(sql.SQL("ALTER SYSTEM SET {} = {}").format(sql.Identifier(name), value))
        connection.execute("SELECT pg_reload_conf()")


def _wait_until(is_done: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not is_done():
        if time.monotonic() > deadline:
            raise RuntimeError(f"The standby did not {what}")
        time.sleep(0.05)

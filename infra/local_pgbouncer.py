"""A real PgBouncer on loopback, which pools by transaction in front of a PostgreSQL server."""

import os
import shutil
from urllib.parse import unquote, urlsplit

from infra.local_replicas import on_servers
from infra.local_servers import HOST, Unavailable, _Server, accepts_connections


class LocalPgBouncer(_Server):
    """Serves the user and database of `server_url` at `url`. Its clients share `pool_size` server connections."""

    def __init__(self, server_url: str, pool_size: int = 5) -> None:
        program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
        if not program:
            raise Unavailable("PgBouncer is not installed: there is no pgbouncer on the PATH or in /usr/sbin")
        super().__init__("compledger-pgbouncer-")
        self._server = urlsplit(server_url)
        self._pool_size = pool_size
        self.url = on_servers(server_url, self)
        self._command = [program, "pgbouncer.ini"]
        if os.geteuid() == 0:
            # PgBouncer refuses to run as root.
            self._command.insert(1, "--user=nobody")
            shutil.chown(self.folder, "nobody")

    def _prepare(self) -> None:
        user = unquote(self._server.username or "")
        password = unquote(self._server.password or "")
        (self.folder / "users.txt").write_text(f'"{user}" "{password}"\n')
        configuration = [
            "[databases]",
            f"* = host={self._server.hostname} port={self._server.port or 5432}",
            "[pgbouncer]",
            f"listen_addr = {HOST}",
            f"listen_port = {self.port}",
            "unix_socket_dir =",
            "auth_type = scram-sha-256",
            "auth_file = users.txt",
            "pool_mode = transaction",
            f"default_pool_size = {self._pool_size}",
        ]
        (self.folder / "pgbouncer.ini").write_text("\n".join(configuration) + "\n")

    def start(self) -> None:
        self._launch(self._command)

    def _is_ready(self) -> bool:
        return accepts_connections(self.url)

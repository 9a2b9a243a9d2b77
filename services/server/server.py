"""Runs the app, and keeps the views current where no worker does."""

import ipaddress
import logging
import os
import signal
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import uvicorn

from compledger.events.errors import LedgerError, UsageError
from compledger.projections.processing import engine
from compledger.services.json_log import log_as_json
from compledger.services.ledger import Ledger
from compledger.services.server.app import create_app
from compledger.services.settings import Settings

log = logging.getLogger(__name__)

_LOOK_EVERY_SECONDS = 5
# For the whole process. Each of a dozen connections would otherwise grow a cache of its own.
_SQLITE_CACHE_BYTES = 300_000_000


def run(
    settings: Settings,
    host: str,
    port: int,
    certificate: Path | None,
    key: Path | None,
    *,
    sign_in: bool,
    tell: Callable[[str], None],
) -> None:
    """Until SIGTERM or SIGINT, after which requests under way are finished."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    log_as_json()
    with ExitStack() as running:
        listener = running.enter_context(_listen(host, port))
        ledger = running.enter_context(Ledger(settings.db, create=True, on_warning=log.warning))
        if ledger.database.is_sqlite:
            with ledger.database.read() as connection:
                connection.exec_driver_sql(f"PRAGMA soft_heap_limit = {_SQLITE_CACHE_BYTES}")
        config = uvicorn.Config(
            create_app(ledger, settings),
            ssl_certfile=certificate,
            ssl_keyfile=key,
            log_config=None,
            server_header=False,
            timeout_graceful_shutdown=10,
        )
        try:
            config.load()
        except OSError as error:
            raise UsageError(f"The TLS certificate or its key cannot be used: {error.strerror or error}") from None
        address, port = listener.getsockname()[:2]
        url = f"http{'s' if certificate else ''}://{f'[{host}]' if ':' in host else host}:{port}"
        tell(f"Serving {ledger.database.name} at {url}")
        if not certificate and not ipaddress.ip_address(address).is_loopback:
            tell("Warning: this is plain HTTP beyond loopback. Use --tls-cert, or put a TLS proxy in front.")
        if sign_in:
            link = f"{url}/sign-in/link?code={running.enter_context(_admin_link(ledger))}"
            tell(f"This link signs you in, once: {link}")
            # With no desktop, Python would start a text browser on this terminal.
            if sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}:
                threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()
        elif all(token.revoked_at for token in ledger.tokens.all()):
            tell("Nobody can get in yet. Run `compledger token create --role admin`, or serve with --open.")
        running.enter_context(_keeping_current(ledger))
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    if not host:
        raise UsageError("--host is empty. To listen on every address, give 0.0.0.0")
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "there is no such address"
        raise UsageError(f"Cannot serve on {host}:{port}: {cause}") from None
    # Connections inherit this. Without it each answer waits 40 ms between its headers and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def _admin_link(ledger: Ledger) -> Iterator[str]:
    """Whoever can start the server could make any token. This one's secret is never shown, and it ends with the run."""
    _, token = ledger.tokens.create("admin", name=ledger.actor)
    try:
        yield ledger.tokens.sign_in(token, "link")
    finally:
        with suppress(LedgerError):
            ledger.tokens.revoke(token.id)


@contextmanager
def _keeping_current(ledger: Ledger) -> Iterator[None]:
    stopping = threading.Event()

    def keep() -> None:
        while not stopping.is_set():
            try:
                if not ledger.freshness().current:
                    engine.catch_up(ledger.database, ledger.today, stopped=stopping.is_set)
            except LedgerError as error:
                log.warning("The views could not be updated: %s", error)
            stopping.wait(_LOOK_EVERY_SECONDS)

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        stopping.set()
        keeper.join(10)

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

from compledger.events.codes import Code
from compledger.events.errors import LedgerError, UsageError
from compledger.events.notices import Notice
from compledger.projections.processing import engine
from compledger.services.json_log import log_as_json
from compledger.services.ledger import Ledger
from compledger.services.server.app import create_app
from compledger.services.settings import Settings

log = logging.getLogger(__name__)

_LOOK_EVERY_SECONDS = 5
_SECONDS_TO_FINISH = 10
# For the whole process. Each of a dozen connections would otherwise grow a cache of its own.
_SQLITE_CACHE_BYTES = 300_000_000
_DESKTOP_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")

_PLAIN_HTTP = Notice(
    Code.PLAIN_HTTP, "Warning: this is plain HTTP beyond loopback. Use --tls-cert, or put a TLS proxy in front."
)
_NO_TOKEN = Notice(
    Code.NO_TOKEN_IN_FORCE, "Nobody can get in yet. Run `compledger token create --role admin`, or serve with --open."
)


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
    """Serves until SIGTERM or SIGINT, after which requests under way are finished.

    `sign_in` opens the console as an admin. `tell` is given the lines for the person who started the server.
    """
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(signal_number, lambda *_: sys.exit(0))
    log_as_json()
    with ExitStack() as running:
        listener = running.enter_context(_listen(host, port))
        ledger = running.enter_context(Ledger(settings.db, create=True, on_warning=log.warning))
        _limit_sqlite_cache(ledger)
        config = _loaded_config(ledger, settings, certificate, key)
        bound_address, bound_port, *_ = listener.getsockname()
        url = _url(host, bound_port, is_secure=certificate is not None)
        tell(f"Serving {ledger.database.name} at {url}")
        if certificate is None and not ipaddress.ip_address(bound_address).is_loopback:
            tell(_PLAIN_HTTP)
        if sign_in:
            code = running.enter_context(_admin_sign_in_code(ledger))
            link = f"{url}/sign-in/link?code={code}"
            tell(f"This link signs you in, once: {link}")
            _open_in_browser(link)
        elif all(token.revoked_at for token in ledger.tokens.all()):
            tell(_NO_TOKEN)
        running.enter_context(_keeping_views_current(ledger))
        uvicorn.Server(config).run([listener])


def _is_ipv6(host: str) -> bool:
    return ":" in host


def _listen(host: str, port: int) -> socket.socket:
    if not host:
        raise UsageError("--host is empty. To listen on every address, give 0.0.0.0")
    family = socket.AF_INET6 if _is_ipv6(host) else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        # A failure to look up the host has a negative number, which `strerror` does not know.
        cause = "there is no such address"
        if error.errno and error.errno > 0:
            cause = os.strerror(error.errno)
        raise UsageError(f"Cannot serve on {host}:{port}: {cause}") from None
    # Connections inherit this. Without it each answer waits 40 ms between its headers and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _limit_sqlite_cache(ledger: Ledger) -> None:
    if ledger.database.is_sqlite:
        with ledger.database.read() as connection:
            connection.exec_driver_sql(f"PRAGMA soft_heap_limit = {_SQLITE_CACHE_BYTES}")


def _loaded_config(ledger: Ledger, settings: Settings, certificate: Path | None, key: Path | None) -> uvicorn.Config:
    """Uvicorn's settings, loaded at once so that a bad certificate is refused before any address is announced."""
    config = uvicorn.Config(
        create_app(ledger, settings),
        ssl_certfile=certificate,
        ssl_keyfile=key,
        log_config=None,
        server_header=False,
        timeout_graceful_shutdown=_SECONDS_TO_FINISH,
    )
    try:
        config.load()
    except OSError as error:
        raise UsageError(f"The TLS certificate or its key cannot be used: {error.strerror or error}") from None
    return config


def _url(host: str, port: int, *, is_secure: bool) -> str:
    scheme = "https" if is_secure else "http"
    if _is_ipv6(host):
        return f"{scheme}://[{host}]:{port}"
    return f"{scheme}://{host}:{port}"


def _open_in_browser(link: str) -> None:
    # With no desktop, Python would start a text browser on this terminal.
    has_desktop = sys.platform != "linux" or any(name in os.environ for name in _DESKTOP_VARIABLES)
    if has_desktop:
        threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()


@contextmanager
def _admin_sign_in_code(ledger: Ledger) -> Iterator[str]:
    """A code that signs in once as an admin, which is safe since whoever can start the server could make any token.

    Its token's secret is never shown, and the token ends with the run.
    """
    _, token = ledger.tokens.create("admin", name=ledger.actor)
    try:
        yield ledger.tokens.sign_in(token, "link")
    finally:
        with suppress(LedgerError):
            ledger.tokens.revoke(token.id)


@contextmanager
def _keeping_views_current(ledger: Ledger) -> Iterator[None]:
    """Runs a thread that catches the views up whenever they are behind, as they are on each new day."""
    stopping = threading.Event()

    def keep_current() -> None:
        while not stopping.is_set():
            try:
                if not ledger.freshness().current:
                    engine.catch_up(ledger.database, ledger.today, stopped=stopping.is_set)
            except LedgerError as error:
                log.warning("The views could not be updated: %s", error)
            stopping.wait(_LOOK_EVERY_SECONDS)

    keeper = threading.Thread(target=keep_current, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        stopping.set()
        keeper.join(_SECONDS_TO_FINISH)

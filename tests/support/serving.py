"""A real server on loopback, in a thread, and clients of it."""

import re
import socket
import threading
from contextlib import ExitStack, contextmanager

import httpx
import uvicorn

from compledger import Settings
from compledger.services.server.app import create_app
from tests.support.processes import PATIENCE, wait_until


def hidden(page, name):
    return re.search(f'name="{name}" value="([^"]*)"', page.text)[1]


class Server:
    def __init__(self, ledger, url, clients):
        self.ledger, self.url, self._clients = ledger, url, clients

    def client(self, **headers):
        # Without verify=False each client would load the system's certificates, for plain HTTP.
        made = httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=False, verify=False)
        self._clients.callback(made.close)
        return made

    def secret(self, role="admin", **terms):
        return self.ledger.tokens.create(role, **terms)[0]

    def api(self, role="admin", **terms):
        return self.client(authorization=f"Bearer {self.secret(role, **terms)}")

    def console(self, role="admin", **terms):
        """Signed in through the form."""
        client = self.client()
        form = {"csrf": hidden(client.get("/sign-in"), "csrf"), "token": self.secret(role, **terms)}
        assert client.post("/sign-in", data=form).status_code == 303
        return client


@contextmanager
def serving(ledger):
    server = uvicorn.Server(uvicorn.Config(create_app(ledger, Settings.load()), log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            wait_until(lambda: server.started, "the server has started")
            with ExitStack() as clients:
                yield Server(ledger, url, clients)
        finally:
            server.should_exit = True
            thread.join()

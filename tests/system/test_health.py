"""Health checks answer while a server hangs, and a fatal error's log line says what it was."""

import json
import os
import signal
import socket
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import psycopg
import pydantic
import pytest
import sqlalchemy

from compledger import Ledger
from compledger.services import probe
from compledger.services.json_log import reason
from compledger.services.probe import Probe
from infra.local_servers import LocalPostgres, free_port, new_database
from tests.conftest import needing_a_server
from tests.support.alerting import samples
from tests.support.books import Book
from tests.support.processes import PATIENCE, Process, get, send, wait_until


@contextmanager
def frozen(postgres):
    """Stops each of the server's processes where it stands. Its connections stay open, and nothing is answered."""
    postmaster = int((postgres.folder / "data" / "postmaster.pid").read_text().partition("\n")[0])
    with ExitStack() as thawing:

        def freeze(pid):
            os.kill(pid, signal.SIGSTOP)
            thawing.callback(os.kill, pid, signal.SIGCONT)

        with psycopg.connect(postgres.url) as connection:
            freeze(postmaster)
            for (pid,) in connection.execute("SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()"):
                freeze(pid)
        yield


def ask(port, path):
    """Unlike `get`, this fails on a server that never answers."""
    return httpx.get(f"http://127.0.0.1:{port}{path}", timeout=PATIENCE, trust_env=False, verify=False)


def lag(port):
    return sum(sample.value for sample in samples(ask(port, "/metrics").text) if sample.name == "compledger_lag")


def test_a_hung_database_makes_the_worker_and_the_server_unready(kafka):
    worker_port = free_port()
    api_port = free_port()
    with ExitStack() as running:
        with needing_a_server():
            postgres = running.enter_context(LocalPostgres())
        db = new_database(postgres.url)
        with Ledger(db, create=True) as ledger:
            secret, _ = ledger.tokens.create("viewer")
        worker = running.enter_context(Process("worker", "--metrics-port", worker_port, db=db))
        server = running.enter_context(Process("serve", "--port", api_port, db=db))

        def both_are_ready():
            return get(worker_port, "/readyz")[0] == get(api_port, "/readyz")[0] == 200

        wait_until(both_are_ready, "both are ready")
        with frozen(postgres), ExitStack() as callers:
            # More requests than the server has threads.
            request = f"GET /api/v1/claims HTTP/1.1\r\nHost: ledger\r\nAuthorization: Bearer {secret}\r\n\r\n"
            for _ in range(13):
                callers.enter_context(socket.create_connection(("127.0.0.1", api_port))).sendall(request.encode())
            assert ask(worker_port, "/readyz").status_code == 503
            assert "database" in ask(worker_port, "/readyz").text
            assert "compledger_database_up 0.0" in ask(worker_port, "/metrics").text
            assert ask(api_port, "/readyz").status_code == 503
            assert ask(worker_port, "/healthz").status_code == ask(api_port, "/healthz").status_code == 200
            send(kafka, "payments", Book().pay("1", "2011-03-04").pay("2", "2011-03-05").pay("3", "2011-03-06"))
            wait_until(lambda: lag(worker_port) == 3, "the lag counts what could not be journaled")
        wait_until(both_are_ready, "both are ready again")
        wait_until(lambda: lag(worker_port) == 0, "the payments are journaled")
        assert "compledger_database_up 1.0" in ask(worker_port, "/metrics").text
        assert worker.stop() == server.stop() == 0


def test_a_hung_question_is_asked_once_however_many_wait(monkeypatch):
    monkeypatch.setattr(probe, "PATIENCE_SECONDS", 0.01)
    released = threading.Event()
    asked = []

    def question():
        asked.append(True)
        released.wait(PATIENCE)
        return "well"

    health = Probe(question)
    assert [health.answer() for _ in range(20)] == [None] * 20
    wait_until(lambda: asked, "the question is asked")
    assert len(asked) == 1
    released.set()
    wait_until(lambda: health.answer() == "well", "it answers again")


def test_a_server_that_is_always_slow_is_not_called_down(monkeypatch):
    monkeypatch.setattr(probe, "PATIENCE_SECONDS", 0)
    health = Probe(lambda: threading.Event().wait(0.5) or "well")
    wait_until(lambda: health.answer() == "well", "its last answer stands in for the one under way")


@pytest.mark.parametrize("library", ["faust", "prometheus_client", "sqlalchemy"])
def test_a_broken_install_is_one_log_line_with_its_message(library, monkeypatch):
    Path("broken").mkdir()
    Path(f"broken/{library}.py").write_text("from json import a_function_that_was_removed")
    monkeypatch.setenv("PYTHONPATH", str(Path("broken").absolute()), prepend=os.pathsep)
    with Process("worker") as worker:
        assert worker.wait() == 1
        [line] = map(json.loads, worker.output.splitlines())
    assert (line["level"], line["error"]) == ("critical", "ImportError")
    assert "cannot import name 'a_function_that_was_removed' from 'json'" in line["message"]


def test_an_error_while_the_worker_runs_is_logged_with_its_message(kafka, monkeypatch):
    """Faust imports its Kafka driver only once it is started, which is how aiokafka 0.15 stops it."""
    Path("broken").mkdir()
    Path("broken/aiokafka.py").write_text("from json import parse_kafka_version")
    monkeypatch.setenv("PYTHONPATH", str(Path("broken").absolute()), prepend=os.pathsep)
    with Process("worker", "--until-idle") as worker:
        assert worker.wait() == 1
        *_, last = map(json.loads, worker.output.splitlines())
    assert "ImportError: cannot import name 'parse_kafka_version'" in last["message"]


def raised(failing):
    with pytest.raises(Exception) as caught:  # noqa: PT011
        failing()
    return caught.value


def bad_statement():
    with sqlalchemy.create_engine("sqlite://").connect() as connection:
        connection.exec_driver_sql("INSERT INTO nowhere VALUES (?)", ("Jane Roe",))


@pytest.mark.parametrize(
    ("error", "kept"),
    [
        (raised(lambda: int("Jane Roe")), "invalid literal for int() with base 10: [hidden]"),
        (raised(lambda: int(b"Jane Roe's")), "invalid literal for int() with base 10: [hidden]"),
        (raised(lambda: int("Jane Roe" * 100)), "invalid literal for int() with base 10: [hidden]"),
        (raised(lambda: {}["Jane Roe"]), "[hidden]"),
        (raised(lambda: pydantic.TypeAdapter(int).validate_python("Jane Roe")), "1 validation error for int"),
        (raised(bad_statement), "(sqlite3.OperationalError) no such table: nowhere"),
        (TypeError('cannot store {"name": "Jane Roe"}'), "cannot store [hidden]"),
        (RuntimeError("the broker can't be used, and won't be"), "the broker can't be used, and won't be"),
        (OSError("no route to postgresql://app:p@ss@db/ledger"), "no route to postgresql://app:[hidden]@db/ledger"),
        (OSError("host=db password=letmein port=1"), "host=db password=[hidden] port=1"),
        (RuntimeError("login with kafka-secret or db/secret failed"), "login with [hidden] or [hidden] failed"),
    ],
)
def test_a_logged_reason_holds_no_event_and_no_password(error, kept, monkeypatch):
    monkeypatch.setenv("COMPLEDGER_KAFKA_PASSWORD", "kafka-secret")
    monkeypatch.setenv("COMPLEDGER_DB", "postgresql://app:db%2Fsecret@db/ledger")
    assert reason(error) == kept

"""Real servers for the tests: from the environment, else testcontainers, else started on this machine."""

import json
import os
import uuid
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings

from compledger import Ledger, Settings
from compledger.services.cli.main import main
from compledger.services.console import recent
from infra.local_servers import LocalKafka, LocalPostgres, Unavailable, drop_database, new_database
from tests.support import marked_book
from tests.support.books import FIRST_BOOK
from tests.support.processes import PATIENCE
from tests.support.serving import serving

hypothesis_settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
hypothesis_settings.load_profile("seeded")

TODAY = "2012-06-15"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "brokers" in item.fixturenames:
            # The tests that share a broker run in one process, so that only one broker is started for them.
            item.add_marker(pytest.mark.xdist_group("kafka"))
        if _starts_a_server(item):
            item.add_marker(pytest.mark.needs_server)


def _starts_a_server(item):
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
    on_postgres = any(isinstance(value, str) and value == "postgres" for value in parameters)
    return on_postgres or not {"brokers", "new_cluster", "postgres_server"}.isdisjoint(item.fixturenames)


@contextmanager
def needing_a_server():
    try:
        yield
    except Unavailable as reason:
        if os.environ.get("CI"):
            pytest.fail(f"In CI a server is required. {reason}")
        pytest.skip(str(reason))


def _docker_answers():
    import docker

    try:
        return docker.from_env(timeout=3).ping()
    except docker.errors.DockerException:
        return False


@pytest.fixture(scope="session")
def postgres_server():
    with ExitStack() as running, needing_a_server():
        if url := os.environ.get("COMPLEDGER_TEST_POSTGRES"):
            yield url
        elif _docker_answers():
            from testcontainers.postgres import PostgresContainer

            yield running.enter_context(PostgresContainer("postgres:17", driver=None)).get_connection_url()
        else:
            yield running.enter_context(LocalPostgres()).url


@pytest.fixture(scope="session")
def brokers():
    with ExitStack() as running, needing_a_server():
        if address := os.environ.get("COMPLEDGER_TEST_KAFKA"):
            yield address
        elif _docker_answers():
            from testcontainers.kafka import KafkaContainer

            container = KafkaContainer().with_kraft()
            for name in ("REPLICATION_FACTOR", "MIN_ISR"):
                container.with_env(f"KAFKA_TRANSACTION_STATE_LOG_{name}", "1")
            yield running.enter_context(container).get_bootstrap_server()
        else:
            yield running.enter_context(LocalKafka()).address


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith("COMPLEDGER_") and not name.startswith("COMPLEDGER_TEST_"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("COMPLEDGER_TODAY", TODAY)
    # Importing readline sets this, and tables would then be fitted to it.
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def new_db(request, tmp_path):
    """Makes the name of an empty database of either kind."""

    def make(kind):
        if kind == "sqlite":
            return str(tmp_path / f"{uuid.uuid4().hex}.db")
        server = request.getfixturevalue("postgres_server")
        url = new_database(server)
        made.callback(drop_database, server, url)
        return url

    with ExitStack() as made:
        yield make


@pytest.fixture
def postgres(postgres_server, new_db, monkeypatch):
    """The URL of an empty PostgreSQL database. It is in the environment too."""
    url = new_db("postgres")
    monkeypatch.setenv("COMPLEDGER_DB", url)
    return url


@pytest.fixture(params=["sqlite", "postgres"])
def db(request, new_db, monkeypatch):
    target = new_db(request.param)
    monkeypatch.setenv("COMPLEDGER_DB", target)
    return target


@pytest.fixture
def warned():
    return []


@pytest.fixture
def live(kafka, warned):
    with Ledger("live.db", create=True, on_warning=warned.append) as ledger:
        yield ledger


@pytest.fixture
def ledger(db, warned):
    with Ledger(db, create=True, on_warning=warned.append) as opened:
        yield opened


@pytest.fixture
def memory(warned):
    """For a rule's arithmetic, which the choice of database cannot affect."""
    with Ledger(":memory:", create=True, on_warning=warned.append) as opened:
        yield opened


@pytest.fixture
def patient_console(monkeypatch):
    """No page is shown before its figures are ready, however slow the machine."""
    monkeypatch.setattr(recent, "PATIENCE_SECONDS", PATIENCE)


@pytest.fixture
def server(request, new_db, monkeypatch, patient_console):
    """Serves the first book, billed for January. It is on SQLite, unless the test asks for `db` too."""
    target = request.getfixturevalue("db") if "db" in request.fixturenames else new_db("sqlite")
    monkeypatch.setenv("COMPLEDGER_DB", target)
    with Ledger(target, create=True, actor="tests") as opened:
        opened.ingest_files(FIRST_BOOK)
        opened.bill("2011-01", invoice_date="2011-02-01")
        with serving(opened) as served:
            yield served


class Marked(NamedTuple):
    server: object
    before_corrections: str


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    """Serves the marked book."""
    folder = tmp_path_factory.mktemp("marked")
    actor = marked_book.NEVER_SHOWN["actor"]
    opening = {"create": True, "today": TODAY, "actor": actor, "kafka": "", "on_warning": [].append}
    with pytest.MonkeyPatch.context() as patch, Ledger(folder / "book.db", **opening) as ledger:
        patch.setattr(recent, "PATIENCE_SECONDS", PATIENCE)
        before_corrections = marked_book.write_into(ledger, folder)
        with serving(ledger) as server:
            yield Marked(server, before_corrections)


@pytest.fixture
def kafka(brokers, monkeypatch):
    """Settings for topics that no other test uses. They are in the environment too."""
    monkeypatch.setenv("COMPLEDGER_KAFKA", brokers)
    monkeypatch.setenv("COMPLEDGER_TOPIC_PREFIX", f"test-{uuid.uuid4().hex[:10]}")
    monkeypatch.setenv("COMPLEDGER_PARTITIONS", "2")
    return Settings.load()


@pytest.fixture
def new_cluster(monkeypatch):
    """A broker that nothing has used, and that the test may stop. It is in the environment too."""
    with needing_a_server(), LocalKafka() as cluster:
        monkeypatch.setenv("COMPLEDGER_KAFKA", cluster.address)
        monkeypatch.setenv("COMPLEDGER_PARTITIONS", "1")
        yield cluster


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    """Runs a command in this process, and checks its exit status."""

    def run(*arguments, status=0):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        ran = Ran(stopped.value.code or 0, *capfd.readouterr())
        assert ran.status == status, ran
        return ran

    return run

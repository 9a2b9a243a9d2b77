"""Real Apache Kafka and PostgreSQL on loopback, without Docker, for tests, benchmarks and the demo."""

import base64
import fcntl
import hashlib
import os
import pwd
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import psycopg

from infra.kafka_log import cut_log

_POM = Path(__file__).parent / "kafka" / "pom.xml"
HOST = "127.0.0.1"


class Unavailable(Exception):
    """This machine lacks something that the server needs."""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        _host, port = probe.getsockname()
        return int(port)


class _Server:
    """A server process with a temporary folder. It keeps its port and its data from `stop` to the next `start`."""

    def __init__(self, prefix: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix=prefix))
        self.port = free_port()
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        try:
            self._prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _prepare(self) -> None:
        raise NotImplementedError

    def start(self) -> None:
        raise NotImplementedError

    def _is_ready(self) -> bool:
        raise NotImplementedError

    def _run(self, command: list[str], **options: Any) -> None:
        done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=self.folder, **options)
        if done.returncode:
            program, *_ = command
            raise RuntimeError(f"{Path(program).name} failed:\n{done.stdout}{done.stderr}")

    def _launch(self, command: list[str], **options: Any) -> None:
        log = self.folder / "server.log"
        with log.open("wb") as output:
            self._process = subprocess.Popen(command, stdout=output, stderr=output, cwd=self.folder, **options)
        deadline = time.monotonic() + 120
        while not self._is_ready():
            if self._process.poll() is not None or time.monotonic() > deadline:
                end_of_log = log.read_text()[-3000:]
                raise RuntimeError(f"{type(self).__name__} did not start:\n{end_of_log}")
            time.sleep(0.1)

    def _signal(self, number: int) -> None:
        if self._process is not None:
            self._process.send_signal(number)
            self._process.wait()
            self._process = None

    def stop(self) -> None:
        """Stops as a crash would."""
        self._signal(signal.SIGKILL)


def _kafka_jars() -> Path:
    """The folder of Kafka's jars. They are fetched once for each version of the POM, and kept in the user's cache."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "compledger"
    pom_digest = hashlib.sha256(_POM.read_bytes()).hexdigest()
    jars = cache / f"kafka-{pom_digest[:12]}"
    if jars.is_dir():
        return jars
    if not shutil.which("mvn"):
        raise Unavailable("Kafka's jars are fetched with Maven, and there is no mvn on the PATH")
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        # Another process may have fetched them while this one waited.
        if not jars.is_dir():
            _fetch_jars(jars)
    return jars


def _fetch_jars(jars: Path) -> None:
    """Makes the folder only once all of them have come."""
    partial = jars.with_suffix(".partial")
    fetch = ["mvn", "-q", "-B", "-f", str(_POM), "dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
    done = subprocess.run(fetch, capture_output=True, text=True, check=False)
    if done.returncode:
        end_of_output = done.stdout[-1000:]
        raise Unavailable(f"Maven could not fetch Kafka:\n{end_of_output}")
    partial.rename(jars)


def _java_version() -> int:
    """The major version of the Java on the PATH, or 0 if there is none."""
    if not shutil.which("java"):
        return 0
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(?P<major>\d+)', banner)
    return int(version["major"]) if version else 0


def _listener_list(ports: Mapping[str, int]) -> str:
    return ",".join(f"{name}://{HOST}:{port}" for name, port in ports.items())


class LocalKafka(_Server):
    """One node that is both broker and controller. `listeners` and `properties` add to its configuration.

    `advertised` gives the listeners that tell clients another port than their own.
    """

    def __init__(
        self,
        listeners: Mapping[str, int] | None = None,
        properties: Mapping[str, str] | None = None,
        advertised: Mapping[str, int] | None = None,
    ) -> None:
        if _java_version() < 17:
            raise Unavailable("Kafka needs Java 17 or later, and there is none on the PATH")
        self._java = ["java", "-Xmx700m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{_kafka_jars()}/*"]
        super().__init__("compledger-kafka-")
        self.address = f"{HOST}:{self.port}"
        self._cluster_id = base64.urlsafe_b64encode(b"\0" + os.urandom(15)).decode().rstrip("=")
        self._controller = f"{HOST}:{free_port()}"
        ports = {"PLAINTEXT": self.port, **(listeners or {})}
        self._properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{self._controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{_listener_list(ports)},CONTROLLER://{self._controller}",
            "advertised.listeners": _listener_list({**ports, **(advertised or {})}),
            "listener.security.protocol.map": (
                "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,SASL_PLAINTEXT:SASL_PLAINTEXT"
            ),
            "log.dirs": str(self.folder / "data"),
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": "1",
            "offsets.topic.num.partitions": "1",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.num.partitions": "1",
            "transaction.state.log.min.isr": "1",
            "group.initial.rebalance.delay.ms": "0",
            "broker.session.timeout.ms": "4000",
            "broker.heartbeat.interval.ms": "500",
            "log.cleaner.dedupe.buffer.size": "8000000",
            **(properties or {}),
        }

    def _prepare(self) -> None:
        lines = [f"{name}={value}\n" for name, value in self._properties.items()]
        (self.folder / "server.properties").write_text("".join(lines))
        self._run([*self._java, "kafka.tools.StorageTool", "format", "-t", self._cluster_id, "-c", "server.properties"])

    def start(self) -> None:
        self._launch([*self._java, "kafka.Kafka", "server.properties"])

    def _is_ready(self) -> bool:
        with (self.folder / "server.log").open(errors="replace") as log:
            return any("Kafka Server started" in line for line in log)

    def lose_tail(self, topic: str, partition: int, from_offset: int) -> None:
        """Cuts a stopped broker's log so that it ends at `from_offset`, as a power cut before a flush would."""
        if self._process is not None:
            raise RuntimeError("Stop the broker before cutting its log")
        cut_log(self.folder / "data" / f"{topic}-{partition}", from_offset)


def _postgres_binaries() -> Path:
    """The folder of PostgreSQL's programs: that of the initdb on the PATH, or else of Debian's newest version."""
    if on_path := shutil.which("initdb"):
        return Path(on_path).resolve().parent
    installed = [initdb.parent for initdb in Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    if not installed:
        raise Unavailable(
            "PostgreSQL's server is not installed: there is no initdb on the PATH or in /usr/lib/postgresql"
        )
    return max(installed, key=lambda folder: float(folder.parent.name))


class LocalPostgres(_Server):
    """A new cluster with PostgreSQL's own durability settings, and a password made for this run."""

    def __init__(self) -> None:
        self._bin = _postgres_binaries()
        super().__init__("compledger-postgres-")
        self._password = uuid.uuid4().hex
        self.url = f"postgresql://compledger:{self._password}@{HOST}:{self.port}/postgres"
        self._user: dict[str, Any] = {}
        if os.geteuid() == 0:
            # PostgreSQL refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            self._user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)

    def _prepare(self) -> None:
        (self.folder / "password").write_text(self._password)
        (self.folder / "password").chmod(0o644)
        options = [
            "--username=compledger",
            "--pwfile=password",
            "--auth=scram-sha-256",
            "--encoding=UTF8",
            "--locale=C",
        ]
        self._run([str(self._bin / "initdb"), "--pgdata=data", "--no-sync", *options], **self._user)

    def start(self) -> None:
        settings = {
            "listen_addresses": HOST,
            "port": self.port,
            "unix_socket_directories": "",
            "shared_buffers": "2GB",
            "max_wal_size": "4GB",
        }
        command = [
            str(self._bin / "postgres"),
            "-D",
            "data",
            *(f"--{name}={value}" for name, value in settings.items()),
        ]
        self._launch(command, **self._user)

    def _is_ready(self) -> bool:
        return accepts_connections(self.url)

    def stop(self) -> None:
        """An immediate shutdown: open transactions are lost, and the next start recovers from the log."""
        self._signal(signal.SIGQUIT)


def accepts_connections(url: str) -> bool:
    """Whether a PostgreSQL client can connect to this URL."""
    try:
        psycopg.connect(url).close()
    except psycopg.OperationalError:
        return False
    return True


def new_database(server_url: str) -> str:
    """Creates an empty database on a PostgreSQL server, and returns its URL."""
    name = f"compledger_{uuid.uuid4().hex[:12]}"
    with psycopg.connect(server_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} ENCODING 'UTF8' TEMPLATE template0")
    return urlsplit(server_url)._replace(path=f"/{name}").geturl()


def drop_database(server_url: str, url: str) -> None:
    """Drops the database at `url`, even while it has clients."""
    name = urlsplit(url).path.removeprefix("/")
    with psycopg.connect(server_url, autocommit=True) as connection:
        connection.execute(f"DROP DATABASE {name} WITH (FORCE)")

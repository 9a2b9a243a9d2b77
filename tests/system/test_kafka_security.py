import shutil
import socket
import ssl
import subprocess
import threading
from contextlib import closing

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from compledger import BrokerError, Publisher
from infra.local_servers import HOST, LocalKafka, Unavailable, free_port
from tests.conftest import needing_a_server
from tests.support.books import FIRST_BOOK
from tests.support.processes import Process, drain

PASSWORD = "made-up-for-this-test"
WRONG_PASSWORD = "not-the-password"
pytestmark = pytest.mark.xdist_group("kafka")

# Each of the broker's listeners, with its protocol. The last two present the certificate of their own name.
LISTENERS = {
    "SASL_SSL": "SASL_SSL",
    "SSL": "SSL",
    "SASL_PLAINTEXT": "SASL_PLAINTEXT",
    "MISADVERTISED": "PLAINTEXT",
    "EXPIRED": "SSL",
    "ELSEWHERE": "SSL",
}


def make_certificates(folder):
    """Two private CAs, made as most guides say. They have no key usage, which Python 3.13 requires by default."""

    def openssl(arguments):
        subprocess.run(["openssl", *arguments.split()], cwd=folder, check=True, capture_output=True)

    def issue(name, ca, days, address):
        (folder / "names").write_text(f"subjectAltName=IP:{address}")
        openssl(f"req -newkey rsa:2048 -nodes -subj /CN={name} -keyout {name}.key -out request")
        openssl(
            f"x509 -req -in request -CA {ca}.crt -CAkey {ca}.key -CAcreateserial -days {days} -extfile names "
            f"-out {name}.crt"
        )
        (folder / f"{name}.pem").write_text("".join((folder / f"{name}.{part}").read_text() for part in ("key", "crt")))

    for ca in ("our-ca", "their-ca"):
        openssl(f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={ca} -keyout {ca}.key -out {ca}.crt")
    issue("expired", "our-ca", 0, HOST)
    issue("ours", "our-ca", 2, HOST)
    issue("elsewhere", "our-ca", 2, "127.0.0.2")
    issue("theirs", "their-ca", 2, HOST)


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The folder of the certificates, and each listener's port."""
    with needing_a_server():
        if not shutil.which("openssl"):
            raise Unavailable("The test certificates are made with openssl, and there is none on the PATH")
    folder = tmp_path_factory.mktemp("tls")
    make_certificates(folder)
    ports = {name: free_port() for name in LISTENERS}
    plain = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_ledger="{PASSWORD}";'
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    protocols = {"CONTROLLER": "PLAINTEXT", "PLAINTEXT": "PLAINTEXT", **LISTENERS}
    properties = {
        "listener.security.protocol.map": ",".join(f"{name}:{protocol}" for name, protocol in protocols.items()),
        "num.network.threads": 1,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "ours.pem",
        "listener.name.expired.ssl.keystore.location": folder / "expired.pem",
        "listener.name.elsewhere.ssl.keystore.location": folder / "elsewhere.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "our-ca.crt",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
    }
    for listener in ("sasl_ssl", "sasl_plaintext"):
        properties[f"listener.name.{listener}.plain.sasl.jaas.config"] = plain
        properties[f"listener.name.{listener}.scram-sha-512.sasl.jaas.config"] = scram
    # Bound and not listening, so that it refuses connections and nothing else can take it.
    with needing_a_server(), socket.socket() as closed:
        closed.bind((HOST, 0))
        ports_given = {"MISADVERTISED": closed.getsockname()[1]}
        with LocalKafka(ports, properties, advertised=ports_given) as server:
            with closing(KafkaAdminClient(bootstrap_servers=server.address)) as admin:
                user = UserScramCredentialUpsertion("ledger", ScramMechanism.SCRAM_SHA_512, PASSWORD)
                admin.alter_user_scram_credentials([user])
            yield folder, ports | {"PLAINTEXT": server.port, "CLOSED": ports_given["MISADVERTISED"]}


@pytest.fixture
def connect(secured, monkeypatch):
    """Sets the right settings for a protocol, on its own listener unless another is named. None unsets one."""
    folder, ports = secured

    def with_settings(protocol, listener=None, **changes):
        settings = {"security_protocol": protocol}
        if protocol.endswith("SSL"):
            settings["ca_file"] = "our-ca.crt"
        if protocol == "SSL":
            settings |= {"cert_file": "ours.crt", "key_file": "ours.key"}
        if protocol.startswith("SASL"):
            settings |= {"username": "ledger", "password": PASSWORD}
        for name, value in (settings | changes).items():
            if value is not None:
                text = str(folder / value if name.endswith("_file") else value)
                monkeypatch.setenv(f"COMPLEDGER_KAFKA_{name.upper()}", text)
        monkeypatch.setenv("COMPLEDGER_KAFKA", f"{HOST}:{ports[listener or protocol]}")
        monkeypatch.setenv("COMPLEDGER_TOPIC_PREFIX", protocol)
        monkeypatch.setenv("COMPLEDGER_PARTITIONS", "1")

    return with_settings


@pytest.mark.parametrize(("protocol", "changes"), [("SASL_SSL", {"sasl_mechanism": "SCRAM-SHA-512"}), ("SSL", {})])
def test_one_set_of_settings_serves_every_client(connect, cli, protocol, changes):
    connect(protocol, **changes)
    cli("publish", FIRST_BOOK)
    assert PASSWORD not in drain()
    assert cli("replay", "--check", "--format", "json").json["messages"] == 57
    assert cli("status", "--format", "json").json["events"] == 57


def test_a_private_ca_is_accepted_under_the_defaults_of_python_3_13(secured, connect, monkeypatch):
    folder, ports = secured
    create_default_context = ssl.create_default_context

    def create_strict_context(**options):
        context = create_default_context(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    strict = create_strict_context(cafile=folder / "our-ca.crt")
    with socket.create_connection((HOST, ports["SASL_SSL"])) as plain, pytest.raises(ssl.SSLCertVerificationError):
        strict.wrap_socket(plain, server_hostname=HOST)
    monkeypatch.setattr(ssl, "create_default_context", create_strict_context)
    connect("SASL_SSL")
    Publisher().close()


NO_CERTIFICATE = {"cert_file": None, "key_file": None}
# The protocol, the listener, the settings that differ, and what the error must say.
MISTAKES = {
    "password": ("SASL_SSL", None, {"password": WRONG_PASSWORD}, "wrong user or password"),
    "user": ("SASL_PLAINTEXT", None, {"username": "nobody"}, "Check COMPLEDGER_KAFKA_USERNAME"),
    "SCRAM password": (
        "SASL_SSL",
        None,
        {"password": WRONG_PASSWORD, "sasl_mechanism": "SCRAM-SHA-512"},
        "wrong user or password",
    ),
    "mechanism": ("SASL_SSL", None, {"sasl_mechanism": "SCRAM-SHA-256"}, "offers PLAIN, SCRAM-SHA-512, and not"),
    "another CA": ("SASL_SSL", None, {"ca_file": "their-ca.crt"}, "unknown CA. Set COMPLEDGER_KAFKA_CA_FILE"),
    "no CA": ("SASL_SSL", None, {"ca_file": None}, "unknown CA. Set COMPLEDGER_KAFKA_CA_FILE"),
    "host name": ("SSL", "ELSEWHERE", {}, "certificate is not for 127.0.0.1"),
    "expired": ("SSL", "EXPIRED", {}, "has expired. Renew it"),
    "no client certificate": ("SSL", None, NO_CERTIFICATE, "requires a client certificate"),
    "another CA's client certificate": (
        "SSL",
        None,
        {"cert_file": "theirs.crt", "key_file": "theirs.key"},
        "does not accept the client certificate",
    ),
    "expired client certificate": (
        "SSL",
        None,
        {"cert_file": "expired.crt", "key_file": "expired.key"},
        "COMPLEDGER_KAFKA_CERT_FILE has not expired",
    ),
    "TLS on a plain port": ("SSL", "PLAINTEXT", {}, "this port does not use TLS"),
    "TLS on a plain SASL port": ("SASL_SSL", "SASL_PLAINTEXT", {}, "SECURITY_PROTOCOL to SASL_PLAINTEXT"),
    "no TLS": ("PLAINTEXT", "SSL", {}, "this port uses TLS"),
    "no TLS with SASL": ("SASL_PLAINTEXT", "SASL_SSL", {}, "SECURITY_PROTOCOL to SASL_SSL"),
    "no login": ("PLAINTEXT", "SASL_PLAINTEXT", {}, "requires a SASL login"),
    "no login over TLS": ("SSL", "SASL_SSL", NO_CERTIFICATE, "requires a SASL login"),
    "needless login": ("SASL_PLAINTEXT", "PLAINTEXT", {}, "takes no SASL login"),
    "closed port": ("PLAINTEXT", "CLOSED", {}, "connection refused"),
    "advertised address": ("PLAINTEXT", "MISADVERTISED", {}, "(advertised.listeners): connection refused"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_failure_to_connect_names_its_cause(connect, cli, mistake):
    protocol, listener, changes, expected = MISTAKES[mistake]
    connect(protocol, listener, timeout=1, **changes)
    error = " ".join(cli("publish", FIRST_BOOK, status=1).err.split())
    assert expected in error
    assert "Kafka at 127.0.0.1" in error
    assert PASSWORD not in error
    assert WRONG_PASSWORD not in error


def test_every_command_and_the_log_name_a_wrong_password_and_never_print_it(connect, cli):
    cli("ingest", FIRST_BOOK)
    # A wrong password is not waited out, so this long timeout costs nothing.
    connect("SASL_SSL", password=WRONG_PASSWORD, timeout=600)
    with Process("worker") as worker:
        said = [drain(status=1), cli("replay", "--check", status=1).err, cli("status", status=1).err]
        worker.wait_for_log("trying again")
    for text in [*said, worker.output]:
        assert "wrong user or password" in " ".join(text.split())
        assert WRONG_PASSWORD not in text


def test_an_unknown_host_is_named(monkeypatch):
    def know_no_name(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", know_no_name)
    monkeypatch.setenv("COMPLEDGER_KAFKA_TIMEOUT", "1")
    with pytest.raises(BrokerError, match=r"broker\.invalid:9092: no such host"):
        Publisher("broker.invalid:9092")


@pytest.mark.parametrize("protocol", ["PLAINTEXT", "SSL"])
def test_a_silent_server_is_given_up_on_and_leaves_no_thread(monkeypatch, protocol):
    monkeypatch.setenv("COMPLEDGER_KAFKA_TIMEOUT", "1")
    monkeypatch.setenv("COMPLEDGER_KAFKA_SECURITY_PROTOCOL", protocol)
    threads = set(threading.enumerate())
    with socket.create_server((HOST, 0)) as silent, pytest.raises(BrokerError, match="no answer in 1 s"):
        Publisher(f"{HOST}:{silent.getsockname()[1]}")
    assert set(threading.enumerate()) <= threads

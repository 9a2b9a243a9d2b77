import shutil
import subprocess

import pytest

from infra.local_servers import LocalKafka, Unavailable, free_port
from tests.books import FIRST_BOOK
from tests.conftest import needing_a_server
from tests.processes import drain

PASSWORD = "made-up-for-this-test"
pytestmark = pytest.mark.xdist_group("kafka")


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker with SASL over TLS on one port and client certificates on another."""
    with needing_a_server():
        if not shutil.which("openssl"):
            raise Unavailable("The test certificates are made with openssl, and there is none on the PATH")
    folder, ports = tmp_path_factory.mktemp("tls"), {"SASL_SSL": free_port(), "SSL": free_port()}
    for name in ("ours", "theirs"):
        request = f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
        files = ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
        subprocess.run(["openssl", *request.split(), *files], cwd=folder, check=True, capture_output=True)
    (folder / "keystore.pem").write_text((folder / "ours.key").read_text() + (folder / "ours.crt").read_text())
    login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_ledger="{PASSWORD}";'
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ours.crt",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
    }
    with needing_a_server(), LocalKafka(ports, properties):
        yield folder, ports


@pytest.fixture
def connect(secured, monkeypatch):
    folder, ports = secured

    def with_settings(protocol, **changes):
        sasl = {"username": "ledger", "password": PASSWORD}
        certificate = {"cert_file": folder / "ours.crt", "key_file": folder / "ours.key"}
        settings = {"security_protocol": protocol, "ca_file": folder / "ours.crt"}
        for name, value in (settings | (sasl if protocol == "SASL_SSL" else certificate) | changes).items():
            monkeypatch.setenv(f"COMPLEDGER_KAFKA_{name.upper()}", str(value))
        monkeypatch.setenv("COMPLEDGER_KAFKA", f"127.0.0.1:{ports[protocol]}")
        monkeypatch.setenv("COMPLEDGER_TOPIC_PREFIX", protocol)
        monkeypatch.setenv("COMPLEDGER_PARTITIONS", "1")

    return with_settings


@pytest.mark.parametrize("protocol", ["SASL_SSL", "SSL"])
def test_one_set_of_settings_serves_every_client(connect, cli, protocol):
    connect(protocol)
    cli("publish", FIRST_BOOK)
    assert PASSWORD not in drain()
    assert cli("replay", "--check", "--format", "json").json["messages"] == 57
    assert cli("status", "--format", "json").json["events"] == 57


def test_a_wrong_password_is_refused_without_being_printed(connect, cli):
    connect("SASL_SSL", password="not-the-password", timeout=3)
    assert "not-the-password" not in cli("publish", FIRST_BOOK, status=1).err + drain(status=1)


def test_a_broker_with_an_unknown_certificate_is_refused(secured, connect, cli):
    connect("SASL_SSL", ca_file=secured[0] / "theirs.crt", timeout=3)
    assert "Kafka at 127.0.0.1" in cli("publish", FIRST_BOOK, status=1).err

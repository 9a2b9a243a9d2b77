"""Finds out why Kafka cannot be reached, by connecting one step at a time.

kafka-python retries every failure until its time is up, and then says only that it was unable to bootstrap.
"""

import socket
import ssl
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple, Self

from kafka.cluster import get_ip_port_afi
from kafka.errors import IllegalSaslStateError, KafkaError, UnsupportedSaslMechanismError
from kafka.net.sasl import get_sasl_mechanism
from kafka.protocol.metadata import ApiVersionsRequest, MetadataRequest
from kafka.protocol.parser import KafkaProtocol
from kafka.protocol.sasl import SaslAuthenticateRequest, SaslHandshakeRequest

_PROTOCOL = "COMPLEDGER_KAFKA_SECURITY_PROTOCOL"
# OpenSSL's X509_V_ERR_ numbers.
_NOT_YET_VALID = 9
_EXPIRED = 10
_UNKNOWN_AUTHORITY = (2, 18, 19, 20, 21)
_OTHER_HOST = (62, 64)


class Address(NamedTuple):
    """Where a broker listens."""

    host: str
    port: int

    def __str__(self) -> str:
        is_ipv6 = ":" in self.host
        if is_ipv6:
            return f"[{self.host}]:{self.port}"
        return f"{self.host}:{self.port}"


class Obstacle(Exception):
    """Why one broker cannot be used, and the remedy."""


class WrongSettings(Obstacle):
    """The broker answers, and it and the client do not agree on security. Waiting will not help."""


def obstacles(options: Mapping[str, Any], *, has_certificate: bool, patience: float) -> dict[str, Obstacle]:
    """What stands in the way of a client with these options, by broker. It is empty if every broker lets it in."""
    configured = [_address_of(server) for server in options["bootstrap_servers"]]
    visits = _visit_all(configured, options, has_certificate, patience)
    by_address = {str(visit.address): visit.obstacle for visit in visits if visit.obstacle}
    # After the first answer a client turns to the addresses that the cluster advertises, which can differ.
    advertised = {address for visit in visits for address in visit.advertised} - set(configured)
    for visit in _visit_all(sorted(advertised), options, has_certificate, patience):
        if visit.obstacle:
            address = f"{visit.address}, which the cluster gives as a broker's address (advertised.listeners)"
            by_address[address] = visit.obstacle
    return by_address


def _address_of(server: str) -> Address:
    host, port, _address_family = get_ip_port_afi(server)
    return Address(host, port)


def _visit_all(
    addresses: Sequence[Address], options: Mapping[str, Any], has_certificate: bool, patience: float
) -> list["_Visit"]:
    visits = [_Visit(address, options, has_certificate, patience) for address in addresses]
    with ThreadPoolExecutor(8) as threads:
        return list(threads.map(_Visit.make, visits))


def _ask(connection: socket.socket, request: Any) -> Any:
    """The response to one request.

    Raises OSError if the other end hangs up or is silent, and KafkaError if its answer is not Kafka's.
    """
    protocol = KafkaProtocol(client_id="compledger")
    protocol.send_request(request)
    connection.sendall(protocol.send_bytes())
    while received := connection.recv(65536):
        for _, response in protocol.receive_bytes(received):
            return response
    raise ConnectionResetError("the connection was closed")


def _greet(connection: socket.socket) -> None:
    """Sends the request that Kafka answers before any login."""
    _ask(connection, ApiVersionsRequest(version=0))


class _Visit:
    """One connection to one broker, which ends with its `obstacle` or with the brokers that it `advertised`."""

    def __init__(self, address: Address, options: Mapping[str, Any], has_certificate: bool, patience: float) -> None:
        self.address = address
        self.obstacle: Obstacle | None = None
        self.advertised: list[Address] = []
        self._options = options
        self._has_certificate = has_certificate
        self._patience = patience
        self._uses_sasl = "sasl_mechanism" in options
        self._uses_tls = "ssl_context" in options
        self._open = ExitStack()

    def make(self) -> Self:
        with self._open:
            try:
                connection = self._reach_over_tls() if self._uses_tls else self._reach_in_plain_text()
                if self._uses_sasl:
                    self._log_in(connection)
                self.advertised = self._list_brokers(connection)
            except Obstacle as obstacle:
                self.obstacle = obstacle
            except TimeoutError:
                self.obstacle = Obstacle(
                    f"no answer in {self._patience:g} s. Check that the broker is running and not overloaded, "
                    "that this is its port, and that no firewall is in the way"
                )
            except (OSError, KafkaError, ValueError):
                self.obstacle = Obstacle(
                    "it accepts a connection and does not answer as Kafka does. Check that this is a broker's port, "
                    "and that the broker has finished starting"
                )
        return self

    def _connect(self) -> socket.socket:
        try:
            return self._open.enter_context(socket.create_connection(self.address, self._patience))
        except (socket.gaierror, UnicodeError):
            raise Obstacle("no such host. Check the name, and that this machine's DNS knows it") from None
        except ConnectionRefusedError:
            raise Obstacle("connection refused. Check that the broker is running, and that this is its port") from None
        except TimeoutError:
            raise
        except OSError as error:
            raise Obstacle(f"cannot connect ({error.strerror}). Check the address and the network") from None

    def _start_tls(self, context: ssl.SSLContext) -> socket.socket:
        secured = context.wrap_socket(self._connect(), server_hostname=self.address.host.rstrip("."))
        return self._open.enter_context(secured)

    def _reach_in_plain_text(self) -> socket.socket:
        connection = self._connect()
        try:
            _greet(connection)
        except (OSError, KafkaError):
            if self._speaks_tls():
                remedy = "SASL_SSL" if self._uses_sasl else "SSL, or to SASL_SSL if it also needs a login"
                raise WrongSettings(
                    f"this port uses TLS, and the client does not. Set {_PROTOCOL} to {remedy}"
                ) from None
            raise
        return connection

    def _reach_over_tls(self) -> socket.socket:
        try:
            connection = self._start_tls(self._options["ssl_context"])
        except ssl.SSLCertVerificationError as error:
            raise WrongSettings(self._why_untrusted(error)) from None
        except OSError as error:
            if self._speaks_plain_text():
                remedy = "SASL_PLAINTEXT" if self._uses_sasl else "PLAINTEXT"
                raise WrongSettings(
                    f"this port does not use TLS, and the client does. Give the broker's TLS port, or set {_PROTOCOL} "
                    f"to {remedy}"
                ) from None
            if _alert(error):
                raise WrongSettings(self._why_turned_away(error)) from None
            raise
        try:
            _greet(connection)
        except (ssl.SSLError, ConnectionError) as error:
            # Under TLS 1.3 a broker judges the client's certificate after the handshake. Its alert can be lost as it
            # hangs up, and then the broker may only have been stopping.
            if _alert(error):
                raise WrongSettings(self._why_turned_away(error)) from None
            raise Obstacle(self._why_turned_away(error)) from None
        return connection

    def _speaks_tls(self) -> bool:
        try:
            self._start_tls(ssl.create_default_context())
        except OSError as error:
            return isinstance(error, ssl.SSLCertVerificationError) or bool(_alert(error))
        return True

    def _speaks_plain_text(self) -> bool:
        try:
            _greet(self._connect())
        except (OSError, KafkaError):
            return False
        return True

    def _why_untrusted(self, error: ssl.SSLCertVerificationError) -> str:
        if error.verify_code in _UNKNOWN_AUTHORITY:
            return (
                "the broker's certificate is from an unknown CA. Set COMPLEDGER_KAFKA_CA_FILE to a PEM file with the "
                "CA that signed it, and any intermediate CA that the broker does not send"
            )
        if error.verify_code in _OTHER_HOST:
            return (
                f"host name mismatch: the broker's certificate is not for {self.address.host}. Use a name that it "
                "lists, or have one issued with this name among its subject alternative names"
            )
        if error.verify_code == _EXPIRED:
            return "the broker's certificate, or its CA's, has expired. Renew it, or correct this machine's clock"
        if error.verify_code == _NOT_YET_VALID:
            return "the broker's certificate, or its CA's, is not valid yet. Check this machine's clock"
        return f"the broker's certificate is refused: {error.verify_message}. Have it, or its CA's, issued again"

    def _why_turned_away(self, error: OSError) -> str:
        alert = _alert(error)
        # OpenSSL's name for the alert is all that Python gives of it.
        if alert.endswith("PROTOCOL_VERSION"):
            return "the broker offers no version of TLS that this Python accepts. Enable TLS 1.2 or later on it"
        seen = f"the broker ended the TLS connection ({alert or 'with no reason'})"
        if self._has_certificate:
            return (
                f"{seen}, as it does when it does not accept the client certificate. Check that "
                "COMPLEDGER_KAFKA_CERT_FILE has not expired, and is from a CA in the broker's trust store"
            )
        return (
            f"{seen}, as it does when it requires a client certificate. Set COMPLEDGER_KAFKA_CERT_FILE and "
            "COMPLEDGER_KAFKA_KEY_FILE"
        )

    def _log_in(self, connection: socket.socket) -> None:
        name = self._options["sasl_mechanism"]
        offer = _ask(connection, SaslHandshakeRequest(mechanism=name, version=1))
        if offer.error_code == IllegalSaslStateError.errno:
            protocol = "SSL" if self._uses_tls else "PLAINTEXT"
            raise WrongSettings(
                f"this port takes no SASL login. Give the broker's SASL port, or set {_PROTOCOL} to "
                f"{protocol} and unset COMPLEDGER_KAFKA_USERNAME"
            )
        if offer.error_code == UnsupportedSaslMechanismError.errno:
            raise WrongSettings(
                f"wrong SASL mechanism: the broker offers {', '.join(sorted(offer.mechanisms))}, and not {name}. "
                "Set COMPLEDGER_KAFKA_SASL_MECHANISM"
            )
        mechanism = get_sasl_mechanism(name)(host=self.address.host, **self._options)
        while not mechanism.is_done():
            answer = _ask(connection, SaslAuthenticateRequest(auth_bytes=mechanism.auth_bytes(), version=0))
            if answer.error_code:
                # The broker's own words are left out: a custom login module could quote the password.
                raise WrongSettings(
                    f"wrong user or password: the broker refused the {name} login. Check COMPLEDGER_KAFKA_USERNAME "
                    "and COMPLEDGER_KAFKA_PASSWORD, and that the user was made for this mechanism"
                )
            mechanism.receive(answer.auth_bytes)

    def _list_brokers(self, connection: socket.socket) -> list[Address]:
        try:
            metadata = _ask(connection, MetadataRequest(topics=[], allow_auto_topic_creation=False, version=4))
        except (ConnectionError, ssl.SSLError):
            if self._uses_sasl:
                raise
            protocol = "SASL_SSL" if self._uses_tls else "SASL_PLAINTEXT"
            raise WrongSettings(
                f"the broker hung up, as it does when it requires a SASL login. Set {_PROTOCOL} to "
                f"{protocol}, with COMPLEDGER_KAFKA_USERNAME and COMPLEDGER_KAFKA_PASSWORD"
            ) from None
        return [Address(broker.host, broker.port) for broker in metadata.brokers]


def _alert(error: OSError) -> str:
    """The name of the TLS alert with which the other end gave up, or nothing."""
    reason = getattr(error, "reason", None) or ""
    return reason if "ALERT" in reason else ""

"""Real Kafka on loopback in two more shapes: a broker that checks rights, and a cluster of three."""

import time
import uuid
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any, Self

from kafka import KafkaAdminClient
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType
from kafka.errors import RetriableError

from infra.local_servers import HOST, LocalKafka, free_port

USER = "ledger"


class _Rights:
    """Changes one user's rights on a broker or a cluster.

    A client of `address` is a super user. One with `user_settings` is `ledger`, who starts with no right.
    """

    address: str
    user_settings: dict[str, str]

    def grant(self, resource: str, name: str, *operations: str) -> None:
        """Gives the user rights, as in `grant("topic", "compledger.claims", "read", "describe")`.

        A resource is a `topic`, `group`, `transactional_id` or `cluster`. A name that ends in `*` is a prefix.
        With no operations, all of them are given.
        """
        self._change(_acls(resource, name, operations, ACLPermissionType.ALLOW), present=True)

    def revoke(self, resource: str, name: str, *operations: str) -> None:
        """Takes back what `grant` gave with these same words."""
        self._change(_acls(resource, name, operations, ACLPermissionType.ALLOW), present=False)

    def deny(self, resource: str, name: str, *operations: str) -> None:
        """Forbids operations whatever is granted, such as on one topic under a granted prefix."""
        self._change(_acls(resource, name, operations, ACLPermissionType.DENY), present=True)

    def undeny(self, resource: str, name: str, *operations: str) -> None:
        """Takes back what `deny` forbade with these same words."""
        self._change(_acls(resource, name, operations, ACLPermissionType.DENY), present=False)

    def _change(self, acls: list[Any], *, present: bool) -> None:
        with closing(KafkaAdminClient(bootstrap_servers=self.address)) as admin:
            if present:
                admin.create_acls(acls)
            else:
                admin.delete_acls(acls)
            # The controller answers before the broker's authorizer has heard of the change.
            deadline = time.monotonic() + 60
            while any(_is_in_force(admin, acl) != present for acl in acls):
                if time.monotonic() > deadline:
                    raise RuntimeError(f"The broker did not apply the change of {acls}")
                time.sleep(0.02)


class AuthorizingKafka(LocalKafka, _Rights):
    """A broker with Kafka's StandardAuthorizer."""

    def __init__(self, properties: Mapping[str, str] | None = None, password: str | None = None) -> None:
        user_port = free_port()
        password = password or uuid.uuid4().hex
        login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{USER}="{password}";'
        authorizing = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_plaintext.plain.sasl.jaas.config": login,
        }
        super().__init__({"SASL_PLAINTEXT": user_port}, {**authorizing, **(properties or {})})
        self.user_settings = {
            "kafka": f"{HOST}:{user_port}",
            "kafka_security_protocol": "SASL_PLAINTEXT",
            "kafka_username": USER,
            "kafka_password": password,
        }


def _acls(resource: str, name: str, operations: tuple[str, ...], permission: Any) -> list[Any]:
    is_prefix = name.endswith("*") and name != "*"
    if is_prefix:
        pattern = ResourcePattern(ResourceType[resource.upper()], name.rstrip("*"), ACLResourcePatternType.PREFIXED)
    else:
        pattern = ResourcePattern(ResourceType[resource.upper()], name)
    return [
        ACL(f"User:{USER}", "*", ACLOperation[operation.upper()], permission, pattern)
        for operation in operations or ("all",)
    ]


def _is_in_force(admin: Any, acl: Any) -> bool:
    matching, _ = admin.describe_acls(acl)
    return bool(matching)


class _ClusterNode(AuthorizingKafka):
    def join(self, nodes: Mapping[int, "_ClusterNode"], node_id: int) -> None:
        voters = [f"{number}@{node._controller}" for number, node in nodes.items()]
        self._cluster_id = nodes[min(nodes)]._cluster_id
        self._properties |= {"node.id": str(node_id), "controller.quorum.voters": ",".join(voters)}

    def __enter__(self) -> Self:
        """Starts nothing. The cluster starts its nodes, since none of them is ready until most of them run."""
        return self


class LocalKafkaCluster(_Rights):
    """Three brokers, by id in `nodes`, that check rights. A partition has three replicas, and a write needs two."""

    def __init__(self, properties: Mapping[str, str] | None = None) -> None:
        replicated = {
            "default.replication.factor": "3",
            "min.insync.replicas": "2",
            "offsets.topic.replication.factor": "3",
            "transaction.state.log.replication.factor": "3",
            "transaction.state.log.min.isr": "2",
        }
        password = uuid.uuid4().hex
        self.nodes = {number: _ClusterNode({**replicated, **(properties or {})}, password) for number in (1, 2, 3)}
        user_addresses = ",".join(node.user_settings["kafka"] for node in self.nodes.values())
        any_node, *_ = self.nodes.values()
        self.user_settings = any_node.user_settings | {"kafka": user_addresses}
        self.address = ",".join(node.address for node in self.nodes.values())
        self._running = ExitStack()
        for node_id, node in self.nodes.items():
            node.join(self.nodes, node_id)

    def __enter__(self) -> Self:
        with ExitStack() as running:
            for node in self.nodes.values():
                running.enter_context(node)._prepare()
            self.start()
            self._running = running.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def start(self) -> None:
        """Starts every broker."""
        with ThreadPoolExecutor(len(self.nodes)) as threads:
            list(threads.map(LocalKafka.start, self.nodes.values()))

    def stop(self) -> None:
        """Stops every broker, as a crash would."""
        for node in self.nodes.values():
            node.stop()

    def lose_tail(self, topic: str, partition: int, from_offset: int) -> None:
        """Cuts every replica of a stopped cluster, as a power cut in their one room would."""
        for node in self.nodes.values():
            node.lose_tail(topic, partition, from_offset)

    def leader(self, topic: str, partition: int) -> LocalKafka | None:
        """The broker that leads a partition. Its `stop` kills it, and its `start` brings it back."""
        return self.nodes.get(self._partitions(topic)[partition]["leader_id"])

    def is_in_sync(self, topic: str) -> bool:
        """Whether all three replicas of each of a topic's partitions are up to date."""
        return all(len(partition["isr_nodes"]) == len(self.nodes) for partition in self._partitions(topic).values())

    def _partitions(self, topic: str) -> dict[int, dict[str, Any]]:
        running = [node.address for node in self.nodes.values() if node._process is not None]
        with closing(KafkaAdminClient(bootstrap_servers=running)) as admin:
            # The client asks any broker that is listed, and one that was killed stays listed for some seconds.
            deadline = time.monotonic() + 60
            while True:
                try:
                    [described] = admin.describe_topics([topic])
                    break
                except RetriableError:
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(0.1)
        return {partition["partition_index"]: partition for partition in described["partitions"]}

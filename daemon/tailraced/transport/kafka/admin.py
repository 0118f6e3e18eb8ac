"""Questions to the cluster, asked again while a broker is silent or a leader is being chosen."""

import threading
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from tailraced.errors import AccessDenied, LogError
from tailraced.transport.base import UnsafeTopic
from tailraced.transport.kafka.client import Connector
from tailraced.transport.kafka.failures import explain

RETRY_SECONDS = 0.2
_Answer = TypeVar("_Answer")


class TopicFacts(NamedTuple):
    """A topic as the cluster describes it. One that does not exist has no partitions."""

    id: str = ""
    partitions: int = 0
    replicas: int = 0
    writable: bool = True


class Admin:
    """Any thread may ask. After a failure the client is made anew, as it keeps stale routes."""

    def __init__(self, connector: Connector) -> None:
        self._connector, self._settings = connector, connector.settings
        self._lock = threading.Lock()
        self._closed = False
        self._client = self._connect()

    def topics(self, names: Collection[str], *, once: bool = False) -> dict[str, TopicFacts]:
        """Describe topics. With `once`, here and below, a failure is raised at the first try."""

        def describe(client: Any) -> dict[str, TopicFacts]:
            return {each["name"]: _facts(each) for each in client.describe_topics(list(names))}

        return self._ask(describe, once)

    def offsets(
        self, topic: str, partitions: Collection[int], which: str, *, once: bool = False
    ) -> dict[int, int]:
        """The `first` offsets, the `stable` ends before any open transaction, or the `last`."""
        spec = OffsetSpec.EARLIEST if which == "first" else OffsetSpec.LATEST
        specs = {TopicPartition(topic, each): spec for each in partitions}
        level = "read_committed" if which == "stable" else "read_uncommitted"
        found = self._ask(lambda client: client.list_partition_offsets(specs, level), once)
        return {place.partition: each.offset for place, each in found.items()}

    def committed(self, group: str, topic: str, partitions: Collection[int]) -> dict[int, int]:
        """A group's offsets; 0 where it has none."""
        places = [TopicPartition(topic, each) for each in partitions]
        found = self._ask(lambda client: client.list_group_offsets({group: places}))[group]
        return {each.partition: max(0, found[each].offset) for each in places}

    def has_members(self, group: str) -> bool | None:
        """Whether anyone is in a group. None if that cannot be told."""
        found = self._ask(lambda client: client.describe_groups([group]), once=True)[group]
        # Kafka 4 says the same of a group that is gone and of one under its newer protocol.
        if found["error"] and not ("NotFound" in found["error"] and "not found" in found["error"]):
            return None
        return bool(found["members"])

    def configs(self, names: Collection[str], *, once: bool = False) -> dict[str, dict[str, str]]:
        """Each topic's settings; none for a topic whose settings we may not read."""
        asked = [ConfigResource("topic", name) for name in names]
        found = self._ask(lambda client: client.describe_configs(asked, config_filter="all"), once)
        return {
            name: {key: each["value"] for key, each in found["topic"][name].items()}
            for name in names
        }

    def brokers(self) -> int:
        """How many brokers are up."""
        return len(self._ask(lambda client: client.describe_cluster())["brokers"])

    def create(self, wanted: Mapping[str, Mapping[str, Any]]) -> None:
        """Create topics, unless someone else just has."""
        reply = self._ask(lambda client: client.create_topics(wanted, raise_errors=False))
        for made in reply["topics"]:
            error = errors.for_code(made["error_code"])
            if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                kind = LogError if error.retriable else UnsafeTopic
                if issubclass(error, errors.AuthorizationError):
                    kind = AccessDenied
                raise kind(
                    f"Kafka at {self._settings.servers} would not create {made['name']} "
                    f"({made.get('error_message') or error.__name__}); create it beforehand"
                )

    def close(self) -> None:
        """Let go of the cluster, once a question that is under way has been answered."""
        self._closed = True
        with self._lock:
            self._disconnect()

    def _connect(self) -> Any:
        # These requests wait for no replica, so a slow answer means a broker in trouble.
        timeout_ms = round(1000 * self._settings.request_seconds / 2)
        return self._connector.connect(KafkaAdminClient, request_timeout_ms=timeout_ms)

    def _disconnect(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None

    def _ask(self, question: Callable[[Any], _Answer], once: bool = False) -> _Answer:
        deadline = time.monotonic() + (0 if once else self._connector.patience)
        while True:
            with self._lock:
                if self._closed:
                    raise LogError("the connection to Kafka is closed")
                self._client = self._client or self._connect()
                try:
                    return question(self._client)
                except errors.AuthorizationError as error:
                    raise explain(error, self._settings) from error
                except errors.KafkaError as error:
                    self._disconnect()
                    passing = error.retriable or isinstance(error, errors.UnknownBrokerIdError)
                    if not passing or time.monotonic() >= deadline:
                        raise explain(error, self._settings) from error
            time.sleep(RETRY_SECONDS)


def _facts(topic: Any) -> TopicFacts:
    if errors.for_code(topic["error_code"]) is errors.TopicAuthorizationFailedError:
        raise errors.TopicAuthorizationFailedError(topic["name"])
    if not (partitions := topic["partitions"]):
        return TopicFacts()
    allowed = topic.get("authorized_operations")
    return TopicFacts(
        str(topic.get("topic_id") or ""),  # brokers before 2.8 have none
        len(partitions),
        min(len(each["replica_nodes"]) for each in partitions),
        writable=not allowed or "WRITE" in allowed,
    )

"""The log on Apache Kafka."""

import threading
import time
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer, OffsetSpec, TopicPartition, errors
from kafka.partitioner import murmur2

from tailraced.errors import AccessDenied, LogError
from tailraced.transport.base import Record, Topic
from tailraced.transport.kafka.client import (
    REQUEST_SECONDS,
    connect,
    connect_reader,
    explain,
    explained,
)
from tailraced.transport.kafka.consumer import KafkaGroupConsumer
from tailraced.transport.kafka.settings import KafkaSettings

# The producer has no bound of its own. Past this one, `append` waits for the broker.
MAX_QUEUED_BYTES = 32 << 20
PROBE_SECONDS = 1.0
PROBES_BEFORE_FAILING = 4
GROUPS = {Topic.SAMPLES: "daemons", Topic.COMMANDS: "workers"}

_DAY_MS = 86_400_000
_COMPACTED = {"cleanup.policy": "compact", "segment.ms": str(_DAY_MS // 24)}
_TOPIC_CONFIGS = {
    Topic.COMMANDS: {"cleanup.policy": "delete", "retention.ms": str(_DAY_MS)},
    Topic.SAMPLES: {"cleanup.policy": "delete", "retention.ms": str(30 * _DAY_MS)},
    Topic.DEAD_LETTERS: {"cleanup.policy": "delete"},
    Topic.DECISIONS: _COMPACTED,
    Topic.STATUS: _COMPACTED,
}


class KafkaLog:
    """A connection to `topics`. It fails for good if the broker goes or a partition count moves."""

    def __init__(
        self, settings: KafkaSettings, topics: Iterable[Topic] = Topic, *, create: bool = False
    ) -> None:
        self.settings = settings
        self._topics = tuple(topics)
        self._producer: Any = None
        self._unconfirmed: deque[tuple[Any, int]] = deque()
        self._queued_bytes = 0
        self._writing = threading.RLock()
        self._failure: LogError | None = None
        self._closed = threading.Event()
        with ExitStack() as resources, explained(settings):
            self._admin = resources.enter_context(closing(connect(KafkaAdminClient, settings)))
            self._partitions = self._find_topics(create)
            self._resources = resources.pop_all()
        threading.Thread(target=self._probe, name="kafka-probe", daemon=True).start()

    def name(self, topic: Topic) -> str:
        return f"{self.settings.prefix}.{topic}"

    def partitions(self, topic: Topic) -> int:
        return self._partitions[topic]

    def partition_for(self, topic: Topic, key: bytes) -> int:
        # As the Java client does, so that most producers find the partition by themselves.
        return int(murmur2(key) & 0x7FFFFFFF) % self._partitions[topic]

    def append(self, topic: Topic, partition: int, value: bytes, key: bytes | None = None) -> None:
        with self._writing:
            self.check()
            try:
                with explained(self.settings):
                    self._producer = self._producer or self._connect_producer()
                    sent = self._producer.send(self.name(topic), value, key, partition=partition)
            except LogError as error:
                self._failure = error  # so that no later flush vouches for this record
                raise
            size = len(value) + 500  # the client's own objects
            self._unconfirmed.append((sent, size))
            self._queued_bytes += size
            full = self._queued_bytes > MAX_QUEUED_BYTES
        if full:
            self.flush()

    def flush(self) -> None:
        # The producer's own flush returns normally after a send has failed.
        with self._writing:
            waiting = [sent for sent, _ in self._unconfirmed]
        for sent in waiting:
            while not sent.is_done:
                self.check()
                with suppress(errors.KafkaError):
                    sent.get(timeout=0.2)
        self.check()

    def spans(self, topic: Topic, partitions: Collection[int]) -> dict[int, range]:
        places = [TopicPartition(self.name(topic), partition) for partition in partitions]
        with explained(self.settings):
            first, end = (
                self._admin.list_partition_offsets(dict.fromkeys(places, spec), "read_committed")
                for spec in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
            )
        return {each.partition: range(first[each].offset, end[each].offset) for each in places}

    def identity(self, topic: Topic) -> str:
        with explained(self.settings):
            return str(self._admin.describe_topics([self.name(topic)])[0].get("topic_id") or "")

    def ends(self, topic: Topic) -> tuple[int, ...]:
        places = [TopicPartition(self.name(topic), each) for each in range(self.partitions(topic))]
        with explained(self.settings):
            found = self._admin.list_partition_offsets(dict.fromkeys(places, OffsetSpec.LATEST))
        return tuple(found[each].offset for each in places)

    def read(self, topic: Topic, partition: int, start: int = 0) -> Iterator[Record]:
        span = self.spans(topic, [partition])[partition]
        place = TopicPartition(self.name(topic), partition)
        if max(start, span.start) >= span.stop:
            return
        with closing(connect_reader(self.settings)) as reader, explained(self.settings):
            reader.assign([place])
            reader.seek(place, max(start, span.start))
            while reader.position(place, timeout_ms=1000 * REQUEST_SECONDS) < span.stop:
                self.check()
                records = reader.poll(timeout_ms=200).get(place, ())
                yield from (record for record in records if record.offset < span.stop)

    def follow(self, topic: Topic) -> KafkaGroupConsumer:
        group = f"{self.settings.prefix}.{GROUPS[topic]}"
        return KafkaGroupConsumer(self.settings, self.name(topic), group, self._admin, self.check)

    def close(self) -> None:
        self._failure = self._failure or LogError("the connection to Kafka is closed")
        self._closed.set()
        with self._writing:
            if self._producer is not None:
                self._close_producer()
        self._resources.close()

    def check(self) -> None:
        """Raise if a write has failed or the broker has gone. A consumer would just go quiet."""
        with self._writing:
            while not self._failure and self._unconfirmed and self._unconfirmed[0][0].is_done:
                sent, size = self._unconfirmed.popleft()
                self._queued_bytes -= size
                if sent.failed():
                    self._failure = explain(sent.exception, self.settings)
        if self._failure:
            raise type(self._failure)(*self._failure.args)

    def _connect_producer(self) -> Any:
        return connect(
            KafkaProducer,
            self.settings,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            batch_size=1 << 17,
            max_block_ms=1000 * REQUEST_SECONDS,
            delivery_timeout_ms=2000 * REQUEST_SECONDS,
        )

    def _close_producer(self) -> None:
        try:
            self._producer.close(timeout=0)
        except errors.KafkaTimeoutError:
            # Its close starts with a flush, and gives up there while records are queued.
            self._producer._sender.force_close()

    def _count_partitions(self) -> dict[Topic, int]:
        """0 for a topic that does not exist."""
        names = {self.name(topic): topic for topic in self._topics}
        counts = {}
        for found in self._admin.describe_topics(list(names)):
            if errors.for_code(found["error_code"]) is errors.TopicAuthorizationFailedError:
                raise errors.TopicAuthorizationFailedError(found["name"])
            counts[names[found["name"]]] = len(found["partitions"])
        return counts

    def _find_topics(self, create: bool) -> dict[Topic, int]:
        deadline = time.monotonic() + REQUEST_SECONDS
        while True:
            counts = self._count_partitions()
            missing = [topic for topic in self._topics if not counts[topic]]
            if not missing:
                return counts
            if not create or time.monotonic() > deadline:
                raise LogError(
                    f"Kafka at {self.settings.servers} has no topic {self.name(missing[0])}; "
                    "check --prefix, or start `tailrace serve`, which creates it"
                )
            self._create(missing)
            time.sleep(0.1)

    def _create(self, topics: list[Topic]) -> None:
        partitions = {
            Topic.SAMPLES: self.settings.sample_partitions,
            Topic.COMMANDS: self.settings.command_partitions,
        }
        wanted = {
            self.name(topic): {
                "num_partitions": partitions.get(topic, 1),
                "replication_factor": self.settings.replication_factor or -1,
                "configs": _TOPIC_CONFIGS[topic],
            }
            for topic in topics
        }
        for made in self._admin.create_topics(wanted, raise_errors=False)["topics"]:
            error = errors.for_code(made["error_code"])
            if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                kind = AccessDenied if issubclass(error, errors.AuthorizationError) else LogError
                raise kind(
                    f"Kafka at {self.settings.servers} would not create {made['name']} "
                    f"({made.get('error_message') or error.__name__}); create it beforehand"
                )

    def _probe(self) -> None:
        misses = 0
        while not self._failure and not self._closed.wait(PROBE_SECONDS):
            try:
                counts = self._count_partitions()
            except Exception as error:
                # One broker of several may be restarting.
                misses += 1
                if misses == PROBES_BEFORE_FAILING:
                    self._failure = self._failure or explain(error, self.settings)
                continue
            misses = 0
            for topic, count in counts.items():
                if count != self._partitions[topic]:
                    self._failure = LogError(
                        f"the partition count of {self.name(topic)} changed from "
                        f"{self._partitions[topic]} to {count}"
                    )

"""Writing to Kafka, with a bounded queue and a flush that can be trusted."""

import threading
from collections import deque
from contextlib import suppress
from typing import Any

from kafka import KafkaProducer, errors

from tailraced.errors import LogError
from tailraced.transport.base import TooLarge
from tailraced.transport.kafka import internals
from tailraced.transport.kafka.client import Connector
from tailraced.transport.kafka.failures import explain
from tailraced.transport.kafka.topics import MESSAGE_BYTES

# The producer has no bound of its own. Past this one, `append` waits for the broker.
MAX_QUEUED_BYTES = 32 << 20
# About what the client's own objects take for each record.
RECORD_OVERHEAD_BYTES = 500
# Without a short linger, the first record of each burst would go in a request of its own.
WRITER_OPTIONS = {"metrics_enabled": False, "batch_size": 1 << 17, "linger_ms": 2}


class Writer:
    """Any thread may use it. After one failure, every call raises."""

    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._producer: Any = None
        self._unconfirmed: deque[tuple[Any, str, int]] = deque()
        self._queued_bytes = 0
        self._lock = threading.RLock()
        self._failure: LogError | None = None

    def append(self, topic: str, partition: int, value: bytes | None, key: bytes | None) -> None:
        """Start to write a record."""
        with self._lock:
            self.check()
            size = len(value or b"")
            try:
                self._producer = self._producer or self._connect()
                sent = self._producer.send(topic, value, key, partition=partition)
            except (errors.KafkaError, LogError) as error:
                self.fail(self._explained(error, topic, size))  # so no flush vouches for it
                self.check()
            self._unconfirmed.append((sent, topic, size))
            self._queued_bytes += size + RECORD_OVERHEAD_BYTES
            full = self._queued_bytes > MAX_QUEUED_BYTES
        if full:
            self.flush()

    def flush(self) -> None:
        """Wait for every record so far. The producer's own flush ignores a failed one."""
        with self._lock:
            waiting = [sent for sent, _, _ in self._unconfirmed]
        for sent in waiting:
            while not sent.is_done:
                self.check()
                with suppress(errors.KafkaError):
                    sent.get(timeout=0.2)
        self.check()

    def check(self) -> None:
        """Raise if a write has failed, or `fail` was called."""
        with self._lock:
            while not self._failure and self._unconfirmed and self._unconfirmed[0][0].is_done:
                sent, topic, size = self._unconfirmed.popleft()
                self._queued_bytes -= size + RECORD_OVERHEAD_BYTES
                if sent.failed():
                    self.fail(self._explained(sent.exception, topic, size))
        if self._failure:
            raise type(self._failure)(*self._failure.args)

    def fail(self, error: LogError) -> None:
        """Give the connection up, unless it has failed already."""
        self._failure = self._failure or error

    def close(self) -> None:
        """Stop, without a flush."""
        self.fail(LogError("the connection to Kafka is closed"))
        with self._lock:
            if self._producer is not None:
                internals.abandon(self._producer)

    def _explained(self, error: BaseException, topic: str, size: int) -> LogError:
        settings = self._connector.settings
        # The producer splits a batch that is too large, so this error is about one record.
        if isinstance(error, errors.MessageSizeTooLargeError):
            return TooLarge(
                f"Kafka at {settings.servers} refuses a record of {size:,} bytes as too large; "
                f"raise max.message.bytes of the topic {topic} to {MESSAGE_BYTES}",
                size,
            )
        return explain(error, settings)

    def _connect(self) -> Any:
        connector, compression = self._connector, self._connector.settings.compression
        return connector.connect(
            KafkaProducer,
            internals.abandon,
            **WRITER_OPTIONS,
            compression_type=None if compression == "none" else compression,
            max_block_ms=1000 * connector.patience / 2,
            delivery_timeout_ms=1000 * connector.patience,
        )

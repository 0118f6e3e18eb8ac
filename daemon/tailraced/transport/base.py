"""The log, which is the service's only state: on Kafka, or in a SQLite file on one machine.

Both raise `LogError` when they cannot go on. The cure is always to open the log again and replay.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple, Protocol, runtime_checkable

from tailraced.errors import LogError


class UnsafeTopic(LogError):
    """A topic cannot be made, or its settings would lose experiments. Waiting does not mend it."""


class TooLarge(LogError):
    """The log refuses a record for its size, and would again. The arguments: why, and that size."""

    def __str__(self) -> str:
        return str(self.args[0])


class Topic(StrEnum):
    """The topics, named without their prefix."""

    COMMANDS = "commands"
    SAMPLES = "samples"
    DECISIONS = "decisions"
    STATUS = "status"
    DEAD_LETTERS = "dead-letters"

    @property
    def compacted(self) -> bool:
        """Whether the log may drop all but the last record of each key."""
        return self in (Topic.DECISIONS, Topic.STATUS)


class Record(Protocol):
    """One record of a partition. Offsets rise, and may have gaps."""

    @property
    def offset(self) -> int: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...


class Consumer(Protocol):
    """A member of the group that shares a topic's partitions. One thread uses it."""

    def owned(self) -> frozenset[int] | None:
        """The partitions that the group has given this member; None until it has joined."""

    def committed(self, partitions: Collection[int]) -> dict[int, int]:
        """The offsets below which the group has dealt with every record; 0 at first."""

    def seek(self, partition: int, offset: int) -> None:
        """Read a partition from `offset` on."""

    def release(self, partition: int) -> None:
        """Stop reading a partition."""

    def poll(self, timeout: float) -> Mapping[int, Sequence[Record]]:
        """The next records by partition, waiting up to `timeout` seconds for some."""

    def position(self, partition: int) -> int:
        """The offset from which the next poll reads."""

    def lag(self) -> int:
        """How many records are known to be waiting."""

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Move the committed offsets. If that fails, some records are dealt with twice."""

    def close(self) -> None:
        """Leave the group."""


class Log(Protocol):
    """Topics of ordered partitions. Any thread may append."""

    def name(self, topic: Topic) -> str:
        """The topic's full name."""

    def partitions(self, topic: Topic) -> int:
        """How many partitions the topic has."""

    def partition_for(self, topic: Topic, key: bytes) -> int:
        """The partition to which a key hashes."""

    def append(self, topic: Topic, partition: int, value: bytes, key: bytes | None = None) -> None:
        """Start to write a record, after those appended before it."""

    def flush(self) -> None:
        """Return once every record appended so far is stored."""

    def spans(self, topic: Topic, partitions: Collection[int]) -> dict[int, range]:
        """For each partition, from the oldest offset kept to the next one to be written."""

    def identity(self, topic: Topic) -> str:
        """What tells the topic from an earlier one of its name. Empty if the log cannot tell."""

    def ends(self, topic: Topic) -> tuple[int, ...]:
        """Each partition's next offset, past open transactions too, once `identity` is checked."""

    def read(self, topic: Topic, partition: int, start: int = 0) -> Iterator[Record]:
        """The records kept from `start` to the present end."""

    def follow(self, topic: Topic) -> Consumer:
        """Join the group that reads the topic."""

    def close(self) -> None:
        """Let go of the log, without a flush."""


class CommandTopic(Protocol):
    """The commands of experiments that name one simulator."""

    @property
    def partitions(self) -> int:
        """How many queues there are; 0 if the topic is missing and could not be made."""

    @property
    def unserved(self) -> bool:
        """Whether it is known that no worker takes these commands."""

    def append(self, partition: int, value: bytes) -> None:
        """As `Log.append`."""


class Hazards(NamedTuple):
    """What can hold up or take away the records of the samples topic."""

    blocked_since: Mapping[int, float]
    """By partition, when an open transaction was first seen to hold readers back."""
    retention_seconds: float


@runtime_checkable
class SharedLog(Log, Protocol):
    """A log on a cluster, which other programs use and administer too."""

    def commands_for(self, simulator: str) -> CommandTopic:
        """The topic of a named simulator, which is made if it is missing."""

    def erase(self, topic: Topic, partition: int, key: bytes) -> None:
        """Append a record with no value, which removes a key from a compacted topic."""

    def hazards(self) -> Hazards:
        """As last seen. It asks no broker."""

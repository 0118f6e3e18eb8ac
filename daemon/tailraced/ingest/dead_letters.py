"""Records that no live race takes: they are passed on, or dead-lettered."""

from collections import Counter
from collections.abc import Callable

import structlog

from tailraced.ingest.repeats import FORWARDED
from tailraced.protocol import messages
from tailraced.protocol.catalog import current
from tailraced.protocol.fence import Fence
from tailraced.protocol.status import Listing
from tailraced.transport.base import Log, Record, Topic

DEAD_LETTER_BYTES = 64 * 1024
logger = structlog.get_logger()


class Strays:
    """Sends each stray record where it belongs."""

    def __init__(self, log: Log, rejected: Counter[str], clock: Callable[[], float]) -> None:
        self._log, self._rejected, self._clock = log, rejected, clock
        self._homes: dict[str, tuple[int, Fence | None]] = {}
        self._logged_at: dict[messages.Reason, float] = {}

    def learn_homes(self, listings: list[Listing]) -> None:
        """An experiment keeps its partition when the partition count, and so its hash, changes."""
        self._homes = {
            each.name: (each.partition, each.fence) for each in current(listings).values()
        }

    def forward(self, partition: int, record: Record, experiment: str) -> bool:
        """Copy a record to its experiment's partition. False if there is nowhere else to try."""
        home, fence = self._homes.get(experiment) or (self._hash(experiment), None)
        if home == partition or (record.key or b"").startswith(FORWARDED):
            return False
        same_topic = fence and fence.topic_id == self._log.identity(Topic.SAMPLES)
        if fence and same_topic and record.offset < fence.end(partition):
            return True  # it is from before the race, which would ignore it
        origin = FORWARDED + f"{partition}:{record.offset}".encode()
        self._log.append(Topic.SAMPLES, home, record.value or b"", origin)
        return True

    def reject(self, partition: int, record: Record, refusal: messages.Unusable) -> None:
        """Count a record, keep it in the dead-letter topic, and log one a second per reason."""
        reason, now = refusal.reason, self._clock()
        self._rejected[reason.value] += 1
        letter = messages.DeadLetter(
            v=messages.VERSION,
            reason=reason,
            detail=str(refusal),
            topic=self._log.name(Topic.SAMPLES),
            partition=partition,
            offset=record.offset,
            record=(record.value or b"")[:DEAD_LETTER_BYTES],
        )
        self._log.append(Topic.DEAD_LETTERS, 0, messages.encode(letter))
        if reason is messages.Reason.LATE_ANSWER:
            return
        if reason not in self._logged_at or now - self._logged_at[reason] >= 1:
            self._logged_at[reason] = now
            logger.warning(
                "record rejected",
                reason=reason.value,
                detail=letter.detail,
                partition=partition,
                offset=record.offset,
                so_far=self._rejected[reason.value],
            )

    def _hash(self, name: str) -> int:
        # No name is this long, and hashing a megabyte in Python would hold up the others.
        return self._log.partition_for(Topic.SAMPLES, name.encode()[:1000])

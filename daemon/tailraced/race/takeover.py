"""What a new owner finds of its partitions, and whether each race's records are still whole."""

from collections.abc import Collection
from dataclasses import dataclass

import msgspec

from tailrace.race.results import State
from tailraced.protocol import catalog
from tailraced.protocol.fence import Fence
from tailraced.protocol.monitors import MonitorReport
from tailraced.protocol.status import Listing, Progress
from tailraced.transport.base import Consumer, Log, Topic

REPLACED = "was deleted or cut short"
EXPIRED = "has lost records to retention"


@dataclass(frozen=True)
class Takeover:
    """One partition of the samples topic, as it was when we gained it."""

    partition: int
    topic: str
    topic_id: str
    span: range
    committed: int
    """Records below this offset have been forwarded or rejected already. 0 if that is not known."""
    listed_end: int
    """A submission below this offset is among `listings`, unless it has been purged."""
    listings: list[Listing]
    """Those of every partition."""

    def fence_end(self, fence: Fence | None) -> int | None:
        """Where a race's records can begin here. None if its fence does not say."""
        if fence is None or fence.topic_id != self.topic_id:
            return None
        return fence.end(self.partition)

    def damage(self, progress: Progress) -> str | None:
        """What has happened to a race's records since this report: REPLACED, EXPIRED or None."""
        # Reports of older releases have no id, and neither do the topics of older brokers.
        other_topic = (
            bool(progress.topic_id and self.topic_id) and progress.topic_id != self.topic_id
        )
        if other_topic or progress.partition != self.partition or progress.offset > self.span.stop:
            return REPLACED
        return EXPIRED if progress.start < self.span.start else None

    def first_report(self, fence: Fence) -> Progress:
        """What would have been reported of a race at its submission."""
        start = fence.end(self.partition)
        return Progress(
            partition=self.partition,
            start=start,
            offset=start,
            state=State.RUNNING,
            topic_id=fence.topic_id,
        )

    def moved(self, progress: Progress, start: int) -> Progress:
        """A report of a replaced partition, for a race that goes on from `start` of this one."""
        return msgspec.structs.replace(progress, partition=self.partition, start=start)

    def without_state(self, progress: Progress) -> Progress:
        """A report of a monitor whose stored state is gone. It goes on with what is unread."""
        assert progress.monitor
        read = progress.offset if self.damage(progress) == EXPIRED else 0
        moved = self.moved(progress, max(self.span.start, read))
        return msgspec.structs.replace(moved, monitor=MonitorReport(progress.monitor.readings))

    def lost_observations(self, cause: str) -> str:
        """The reason for which an observed race fails."""
        return (
            f"Partition {self.partition} of {self.topic} {cause}, and observations cannot be "
            f"asked for again. {'Raise retention.ms, and s' if cause == EXPIRED else 'S'}ubmit "
            "under a new name or seed."
        )


def survey(log: Log, consumer: Consumer, partitions: Collection[int]) -> list[Takeover]:
    """Look at partitions that we have gained, in order.

    Others write meanwhile, so the order of the four reads below matters. A race is listed before
    its submission is logged, so the list covers every submission in `before`. It is reported on
    before an offset past it is committed, so the list is no older than `committed`. A report names
    only offsets that exist, so `spans` covers every report.
    """
    committed = consumer.committed(partitions)
    before = log.spans(Topic.SAMPLES, partitions)
    listings = catalog.read_listings(log)
    spans = log.spans(Topic.SAMPLES, partitions)
    return [
        Takeover(
            each,
            log.name(Topic.SAMPLES),
            log.identity(Topic.SAMPLES),
            spans[each],
            # An offset past the end belongs to a topic that was deleted and made again.
            committed[each] if committed[each] <= spans[each].stop else 0,
            before[each].stop,
            listings,
        )
        for each in sorted(partitions)
    ]

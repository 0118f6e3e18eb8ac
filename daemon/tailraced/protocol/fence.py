"""The line between what was in the log before a run, and what may count for it."""

import time

import msgspec

from tailraced.transport.base import Log, Topic


class Fence(msgspec.Struct, frozen=True):
    """Where the samples topic ended when a run was first submitted.

    An observation names no run, so only its place tells whether it was written for this one.
    """

    topic_id: str
    ends: tuple[int, ...]
    at: float

    def end(self, partition: int) -> int:
        """The first offset that may count. A partition added later starts at 0."""
        return self.ends[partition] if partition < len(self.ends) else 0


def fence_now(log: Log) -> Fence:
    """The fence of a run that is submitted now."""
    return Fence(log.identity(Topic.SAMPLES), log.ends(Topic.SAMPLES), time.time())

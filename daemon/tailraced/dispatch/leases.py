"""The blocks that a farm owes, and when to ask for one again."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, islice

MAX_DOUBLINGS = 5
FIRST_RETRY_SECONDS = 0.25
# How many overdue blocks a farm that answers nothing is asked for at a time.
PROBES = 4

BlockId = tuple[int, int]
"""An arm's index and a block's number."""


@dataclass(slots=True)
class Lease:
    """One block, from the first time it is asked for until it is answered."""

    sequence: int
    opened_at: float
    asked_at: float = -math.inf
    counted_from: float = -math.inf
    attempts: int = 0
    expiries: int = 0
    hurried: bool = False
    queues: list[int] = field(default_factory=list)


class Leases:
    """Tells a lost block from a slow farm, so that neither causes a flood.

    1. A lease runs for `seconds`, or for twice the slowest recent answer if that is longer.
    2. It starts anew when a block asked for earlier is answered: the queue is moving.
    3. It doubles each time it runs out.
    4. While the farm answers nothing, only a few blocks are asked for again, ever more rarely.
    5. It ends early, once, for a worker that would otherwise leave for lack of work.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.open: dict[BlockId, Lease] = {}
        self._sequence = count()
        self._slowest = 0.0
        self._answered_at = -math.inf
        self._earliest_answered = math.inf
        self._probes = 0
        self._next_probe_at = -math.inf

    def grant(self, block: BlockId, now: float) -> Lease:
        """Note that a block is being asked for, for the first time or again."""
        lease = self.open.get(block) or self.open.setdefault(
            block, Lease(next(self._sequence), now)
        )
        lease.asked_at = lease.counted_from = now
        lease.attempts += 1
        return lease

    def close(self, block: BlockId, now: float) -> Lease:
        """Note that a block was answered, with values or with an error."""
        lease = self.open.pop(block)
        self._slowest = max(now - lease.asked_at, 0.95 * self._slowest)
        self._answered_at = now
        self._earliest_answered = min(self._earliest_answered, lease.sequence)
        self._probes, self._next_probe_at = 0, -math.inf
        return lease

    def hurry(self, idle_seconds: float, now: float) -> None:
        """End the leases that are older than the time for which some worker has had no work."""
        self._answered_at = now  # the farm is not silent
        for lease in self.open.values():
            if not lease.hurried and now - lease.asked_at >= idle_seconds:
                lease.hurried, lease.counted_from = True, -math.inf

    def expire(self, now: float) -> list[BlockId]:
        """The blocks to ask for again."""
        term = max(self.seconds, 2 * self._slowest)
        lost: list[BlockId] = []
        unanswered: list[BlockId] = []
        for block, lease in self._overdue(now, term):
            (lost if self._answered_at > lease.asked_at else unanswered).append(block)
        if unanswered and now >= self._next_probe_at:
            self._probes += 1
            self._next_probe_at = now + term * 2 ** min(self._probes, MAX_DOUBLINGS)
            lost += islice(sorted(unanswered, key=lambda block: self.open[block].expiries), PROBES)
        for block in lost:
            self.open[block].expiries += 1
        return lost

    def _overdue(self, now: float, term: float) -> Iterator[tuple[BlockId, Lease]]:
        moved, self._earliest_answered = self._earliest_answered, math.inf
        for block, lease in self.open.items():
            if lease.sequence > moved:
                lease.counted_from = now
            if now - lease.counted_from >= term * 2 ** min(lease.expiries, MAX_DOUBLINGS):
                yield block, lease


@dataclass(slots=True)
class Failure:
    """A block that has come back with an error, and not yet with values."""

    first_at: float
    error: str = ""
    attempts: set[int] = field(default_factory=set)
    retry_at: float = math.inf
    refusals: int = 0
    blameless: bool = False
    """Whether the latest error is a fault of the worker's machine, which is never charged."""

    def add(self, attempt: int | None, error: str, now: float, longest_wait: float) -> bool:
        """Count a failed attempt, unless this error is a copy of one that was counted."""
        if attempt is None or not 0 < attempt < 2**30:  # go by whether we have asked again
            if self.retry_at != math.inf:
                return False
            attempt = max(self.attempts, default=0) + 1
        if attempt in self.attempts:
            return False
        self.attempts.add(attempt)
        self.error = error
        self.wait(len(self.attempts), now, longest_wait)
        return True

    def wait(self, times: int, now: float, longest: float) -> None:
        """Put the next try off, twice as long with each of the `times` that it went wrong."""
        self.retry_at = now + min(FIRST_RETRY_SECONDS * 2 ** min(times - 1, 30), longest)

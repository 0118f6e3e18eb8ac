"""Checkpoints are solved off the polling thread, so that they hold up no poll and no scrape."""

import time
from bisect import bisect_left
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Protocol

from tailrace.problem.terms import Terms
from tailrace.race.results import Checkpoint
from tailrace.samples.batch import Matrix
from tailraced.errors import SolverLost
from tailraced.protocol.snapshot import CHECKPOINT_BUCKETS

Solving = Future[tuple[Checkpoint, float]]


class Referee(Protocol):
    """The library's referee, as far as the service uses it."""

    def opening(self) -> Checkpoint: ...
    def extend(self, arm: int, values: Matrix, /) -> None: ...
    def judge(self, previous: Checkpoint, /) -> Checkpoint: ...


class Solver:
    """Runs referees on an executor, and keeps the histogram of how long they take."""

    def __init__(
        self, referee_for: Callable[[Terms], Referee], executor: Executor, pid: int | None = None
    ) -> None:
        self.referee_for = referee_for
        self.pid = pid
        """The process in which the referees live, unless it is this one."""
        self.counts = [0] * (len(CHECKPOINT_BUCKETS) + 1)
        self.seconds = 0.0
        self.replaced = 0
        self._executor = executor
        self._busy: set[Solving] = set()

    def check(self) -> None:
        """Raise `SolverLost` if the referees are gone. In this process they never are."""

    def replace(self, loss: SolverLost, meanwhile: Callable[[], None]) -> None:
        """Get ready for new referees after a loss, calling `meanwhile` often; or else raise."""
        raise loss

    def start(self, referee: Referee, samples: Sequence[Matrix], previous: Checkpoint) -> Solving:
        """Start on the checkpoint after `previous`. `samples` are each arm's new ones."""
        solving = self._executor.submit(_judge, referee, list(samples), previous)
        self._busy.add(solving)
        return solving

    def finish(self, solving: Solving) -> Checkpoint:
        """The checkpoint of a job that is done. Raises what the referee raised."""
        self._busy.discard(solving)
        checkpoint, seconds = solving.result()
        self.counts[bisect_left(CHECKPOINT_BUCKETS, seconds)] += 1
        self.seconds += seconds
        return checkpoint

    def abandon(self, solving: Solving) -> None:
        """Forget a job."""
        self._busy.discard(solving)
        solving.cancel()

    @property
    def has_news(self) -> bool:
        """Whether some job is done."""
        return any(each.done() for each in self._busy)

    def wait(self, timeout: float) -> bool:
        """Wait up to `timeout` for a job to be done. False, at once, if there is none."""
        if not self._busy:
            return False
        wait(self._busy, timeout, FIRST_COMPLETED)
        return True


def _judge(
    referee: Referee, samples: list[Matrix], previous: Checkpoint
) -> tuple[Checkpoint, float]:
    started = time.perf_counter()
    while samples:  # none is kept here while the referee works, as a replay's are large
        referee.extend(len(samples) - 1, samples.pop())
    return referee.judge(previous), time.perf_counter() - started

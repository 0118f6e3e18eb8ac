"""Keep the farm busy: ask for what the next checkpoint needs, then for what later ones likely will.

Nothing here can change a decision. It only changes how soon it comes and how much is wasted.
"""

import heapq
import math
from collections.abc import Callable, Iterator

from tailrace.results import Checkpoint
from tailraced.dispatch.leases import Block, Failure, Leases
from tailraced.dispatch.queues import Farm
from tailraced.experiment.definition import Experiment
from tailraced.ingest.blocks import MAX_REORDER_BLOCKS, BlockStream
from tailraced.protocol import messages
from tailraced.protocol.snapshot import StalledBlock

MAX_STALLED = 20


def horizon(plan: Checkpoint, size: int, in_flight: int) -> float:
    """How many blocks of `size` to ask for beyond those of the next checkpoint.

    Too few, and the farm stands idle behind one slow block. Too many, and they go unused.
    """
    planned = sum(plan.targets) / size
    # Early weights are little more than guesses, so the first bound grows with the race.
    ahead = min(3 * planned + 8, planned / 4 + 8 * in_flight)
    if (remaining := plan.result.remaining) is not None:
        forecast = (plan.result.samples + remaining) / size - planned
        # The floor is about what goes unused if the next checkpoint is the last.
        ahead = min(ahead, max(0.75 * forecast, 0.12 * planned))
    return ahead


class Dispatcher:
    """Asks for one run's blocks. A late or failed block is asked for again, and never skipped."""

    def __init__(
        self,
        experiment: Experiment,
        run: str,
        streams: list[BlockStream],
        farm: Farm,
        reply_to: tuple[str, int],
        clock: Callable[[], float],
    ) -> None:
        self.retries = self.failures = 0
        self._experiment, self._run, self._streams = experiment, run, streams
        self._farm, self._reply_to, self._clock = farm, reply_to, clock
        self._leases = Leases(experiment.lease_seconds)
        self._failed: dict[Block, Failure] = {}
        self._unasked = [0] * len(streams)
        self._plan: Checkpoint | None = None
        self._shares: list[float] = []
        self._wanted: list[tuple[float, int]] = []
        self._horizon = self._limit = 0.0

    @property
    def in_flight(self) -> int:
        """How many blocks the farm owes."""
        return len(self._leases.open)

    def configure(self, experiment: Experiment) -> None:
        """Take new settings for the same run."""
        self._experiment, self._leases.seconds = experiment, experiment.lease_seconds

    def answered(self, block: Block) -> None:
        """Note that a block's values are in."""
        if block in self._leases.open:
            self._close(block)
        if self._failed:
            self._failed.pop(block, None)

    def failed(self, block: Block, attempt: int | None, error: str) -> bool:
        """Note an error. False if it is a copy of an earlier one."""
        now = self._clock()
        failure = self._failed.setdefault(block, Failure(now))
        error = error[: messages.MAX_ERROR_LENGTH]
        if not failure.add(attempt, error, now, self._experiment.lease_seconds):
            return False
        self.failures += 1
        if block in self._leases.open:
            self._close(block)
        return True

    def given_up(self) -> Iterator[StalledBlock]:
        """The blocks that have failed `max_attempts` times."""
        for block, failure in self._failed.items():
            if len(failure.attempts) >= self._experiment.max_attempts:
                yield self._describe(block)

    def stalled(self, plan: Checkpoint) -> tuple[StalledBlock, ...]:
        """The blocks that `plan` needs and that have gone wrong, those waiting longest first."""
        again = {block for block, lease in self._leases.open.items() if lease.attempts > 1}
        size = self._experiment.block
        needed = [
            each for each in again | set(self._failed) if each[1] * size < plan.targets[each[0]]
        ]
        needed.sort(key=lambda block: (self._since(block), block))
        return tuple(map(self._describe, needed[:MAX_STALLED]))

    def ask_again(self, limit: int) -> None:
        """Ask for the blocks that are overdue, and retry those that failed."""
        now = self._clock()
        for block in self._leases.expire(now):
            self._ask(block, now)
        for block, failure in self._failed.items():
            tries_left = len(failure.attempts) < self._experiment.max_attempts
            if tries_left and failure.retry_at <= now and self.in_flight < limit:
                failure.retry_at = math.inf
                self._ask(block, now)

    def ask_more(self, plan: Checkpoint, limit: int) -> None:
        """Ask for new blocks, the most pressing first, until `limit` are in flight."""
        if plan is not self._plan or limit != self._limit:
            self._follow(plan, limit)
        now = self._clock()
        if any(failure.retry_at <= now for failure in self._failed.values()):
            self.ask_again(limit)
        budget = (self._experiment.max_samples or math.inf) / self._experiment.block
        unspent = budget - sum(self._unasked)
        while self.in_flight < limit:
            beyond, arm = self._wanted[0]
            if beyond > (self._horizon if unspent >= 1 else 0):
                break
            unspent -= 1
            stream, number = self._streams[arm], self._unasked[arm]
            if number - stream.first_missing > MAX_REORDER_BLOCKS:
                break
            if not stream.has(number) and (arm, number) not in self._failed:
                self._ask((arm, number), now)
            self._unasked[arm] = number + 1
            heapq.heapreplace(self._wanted, self._urgency(plan, arm))

    def withdraw(self) -> None:
        """Stop waiting for anything."""
        for block in list(self._leases.open):
            self._close(block)
        self._failed.clear()

    def _follow(self, plan: Checkpoint, limit: int) -> None:
        self._plan, self._limit = plan, limit
        self._horizon = horizon(plan, self._experiment.block, limit)
        self._shares = [max(arm.weight, 1e-9) for arm in plan.result.arms.values()]
        self._wanted = sorted(self._urgency(plan, arm) for arm in range(len(self._streams)))

    def _urgency(self, plan: Checkpoint, arm: int) -> tuple[float, int]:
        """How many blocks past the next checkpoint the arm's next one falls; below 0 if within."""
        self._unasked[arm] = max(self._unasked[arm], self._streams[arm].first_missing)
        beyond = self._unasked[arm] + 0.5 - plan.targets[arm] / self._experiment.block
        return (beyond / self._shares[arm] if beyond > 0 else beyond), arm

    def _ask(self, block: Block, now: float) -> None:
        lease = self._leases.grant(block, now)
        if failure := self._failed.get(block):
            lease.attempts = max(lease.attempts, max(failure.attempts) + 1)
        self.retries += lease.attempts > 1
        experiment, arm = self._experiment, self._streams[block[0]].name
        command = messages.Command(
            v=messages.VERSION,
            experiment=experiment.name,
            run=self._run,
            arm=arm,
            block=block[1],
            count=experiment.block,
            seed=messages.block_seed(experiment.seed, arm, block[1]),
            params=experiment.arms[arm],
            reply_topic=self._reply_to[0],
            reply_partition=self._reply_to[1],
            attempt=lease.attempts,
            simulator=experiment.simulator,
        )
        lease.queues.append(self._farm.ask(command))

    def _close(self, block: Block) -> None:
        for queue in self._leases.close(block, self._clock()).queues:
            self._farm.settle(queue)

    def _since(self, block: Block) -> float:
        failure = self._failed.get(block)
        return failure.first_at if failure else self._leases.open[block].opened_at

    def _describe(self, block: Block) -> StalledBlock:
        arm, failure = self._streams[block[0]].name, self._failed.get(block)
        return StalledBlock(
            arm,
            block[1],
            messages.block_seed(self._experiment.seed, arm, block[1]),
            attempts=len(failure.attempts) if failure else self._leases.open[block].attempts,
            waiting_seconds=self._clock() - self._since(block),
            last_error=failure.error if failure else None,
        )

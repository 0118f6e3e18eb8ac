"""Keep the farm busy: ask for what the next checkpoint needs, then for what later ones likely will.

Nothing here can change a decision. It only changes how soon it comes and how much is wasted.
"""

import heapq
import math
from collections.abc import Callable, Iterable

from tailrace.race.results import Checkpoint
from tailrace.samples.batch import Batch
from tailraced.dispatch.commands import Commands
from tailraced.dispatch.leases import BlockId, Failure, Leases
from tailraced.dispatch.queues import Farm
from tailraced.experiment.definition import Experiment
from tailraced.ingest import side_blocks
from tailraced.ingest.blocks import MAX_REORDER_BLOCKS, BlockStream
from tailraced.ingest.side_blocks import SideBlock
from tailraced.protocol import messages
from tailraced.protocol.snapshot import StalledBlock

MAX_STALLED = 20
# What a simulator gets that has not yet answered any block, while someone waits for the race.
ATTENDED_ATTEMPTS = 2
# Once some worker has been fit, the next may be too. So a refused block's waits start this many
# doublings lower, or one old worker would hold up every checkpoint.
QUICK_REFUSALS = 6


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


def arm_horizons(plan: Checkpoint, size: int) -> list[float]:
    """For arms that keep step, how many blocks each may be asked for beyond the next checkpoint.

    An arm that is ruled out stops for good, and whatever was asked ahead for it goes unused.
    """
    horizons = []
    for arm, target in zip(plan.result.arms.values(), plan.targets, strict=True):
        ahead = math.inf if arm.remaining is None else arm.samples + arm.remaining - target
        horizons.append(max(1.0, min(max(0.5 * ahead, 0.12 * target), 0.5 * target) / size))
    return horizons


class Dispatcher:
    """Asks for one run's blocks. A late or failed block is asked for again, and never skipped."""

    def __init__(
        self,
        experiment: Experiment,
        streams: list[BlockStream],
        farm: Farm,
        reply_to: tuple[str, int],
        clock: Callable[[], float],
        *,
        attended: bool = False,
    ) -> None:
        self.retries = self.failures = self.recovered = 0
        self.aside: dict[BlockId, Batch] = {}
        """The first answer for each side block that is still of use."""
        self._experiment, self._streams, self._attended = experiment, streams, attended
        self._wanted_aside: dict[BlockId, None] = {}
        self._worked = False
        self._farm, self.commands, self._clock = farm, Commands(experiment, reply_to), clock
        self._leases = Leases(experiment.lease_seconds)
        self._failed: dict[BlockId, Failure] = {}
        self._unasked = [0] * len(streams)
        self._plan: Checkpoint | None = None
        self._shares: list[float] = []
        self._arm_horizons = [math.inf] * len(streams)
        self._wanted: list[tuple[float, int]] = []
        self._horizon = self._limit = 0.0

    @property
    def in_flight(self) -> int:
        """How many blocks the farm owes."""
        return len(self._leases.open)

    def configure(self, experiment: Experiment) -> None:
        """Take new settings for the same run."""
        self._experiment, self._leases.seconds = experiment, experiment.lease_seconds

    def answered(self, block: BlockId, *, charged: bool = False) -> None:
        """Note that a block's values are in, and whether some of its runs were charged."""
        self._worked = True
        self._close(block)
        if block not in self._failed:
            return
        failure = self._failed.pop(block)
        self.recovered += bool(failure.attempts) and not (charged or failure.blameless)
        if self._experiment.charges_single_runs:
            for each in [*self.aside, *self._failed, *self._leases.open, *self._wanted_aside]:
                if self._is_obsolete(each):
                    self._forget(each)

    def answered_aside(self, block: BlockId, runs: Batch) -> None:
        """Note that a side block's values are in."""
        if not self._is_obsolete(block):
            first = self.aside.get(block, runs)
            self._forget(block)
            self.aside[block] = first

    def failed(
        self, block: BlockId, attempt: int | None, error: str, blameless: bool = False
    ) -> bool:
        """Note an error. False if it is a copy of an earlier one, or comes too late."""
        asked = block in self._leases.open or block in self._failed
        if block in self.aside or self._is_obsolete(block) or (_is_check(block) and not asked):
            return False
        now = self._clock()
        failure = self._failed.setdefault(block, Failure(now))
        error = error[: messages.MAX_ERROR_LENGTH]
        if not failure.add(attempt, error, now, self._experiment.lease_seconds):
            return False
        self.failures += 1
        failure.blameless = blameless
        self._close(block)
        return True

    def owes(self, block: BlockId) -> bool:
        """Whether the farm has been asked for a block, and has yet to answer."""
        return block in self._leases.open

    def refused(self, block: BlockId, cause: str) -> int:
        """Ask again, at no cost in attempts, for an owed block whose worker could not do it.

        Gives how often that has happened to it.
        """
        now = self._clock()
        self._close(block)
        failure = self._failed.setdefault(block, Failure(now))
        failure.error = failure.error if failure.attempts else cause
        failure.refusals += 1
        quick = QUICK_REFUSALS * self._worked
        failure.wait(failure.refusals - quick, now, self._experiment.lease_seconds)
        return failure.refusals

    def hurry(self, idle_seconds: float) -> None:
        """Note that a worker is about to leave. A lost block must not outwait the last one."""
        self._leases.hurry(idle_seconds, self._clock())

    def given_up(self) -> set[BlockId]:
        """The blocks that have failed too often to be asked for again."""
        most = self._most_attempts()
        return {block for block, failure in self._failed.items() if len(failure.attempts) >= most}

    def is_blameless(self, block: BlockId) -> bool:
        """Whether a block that has failed did so last through no fault of the simulator."""
        return self._failed[block].blameless

    def identify(self, block: BlockId) -> tuple[str, int, int]:
        """The arm, the block of its stream, and the seed with which to repeat it."""
        command = self.commands.of(self._streams[block[0]].name, block[1])
        seed = command.seed if command.shared_seed is None else command.shared_seed
        return command.arm, _in_stream(block), seed

    def describe(self, block: BlockId) -> StalledBlock:
        """A block that has failed or is owed."""
        failure = self._failed.get(block)
        return StalledBlock(
            *self.identify(block),
            attempts=len(failure.attempts) if failure else self._leases.open[block].attempts,
            waiting_seconds=self._clock() - self._since(block),
            last_error=failure.error if failure else None,
        )

    def stalled(self, plan: Checkpoint) -> tuple[StalledBlock, ...]:
        """The blocks that `plan` needs and that have gone wrong, those waiting longest first."""
        again = {block for block, lease in self._leases.open.items() if lease.attempts > 1}
        size = self._experiment.block
        needed = [
            each
            for each in again | set(self._failed)
            if each[1] * size < plan.targets[each[0]] or _is_check(each)
        ]
        needed.sort(key=lambda block: (self._since(block), block))
        return tuple(map(self.describe, needed[:MAX_STALLED]))

    def ask_again(self, limit: int, *, checks_only: bool = False) -> None:
        """Ask for the blocks that are overdue, and retry those that failed."""
        now, most = self._clock(), self._most_attempts()
        for block in self._leases.expire(now):
            self._ask(block, now)
        for block, failure in self._failed.items():
            due = len(failure.attempts) < most and failure.retry_at <= now
            if due and self.in_flight < limit and (_is_check(block) or not checks_only):
                failure.retry_at = math.inf
                self._ask(block, now)

    def want_aside(self, blocks: Iterable[BlockId]) -> None:
        """Queue side blocks for `ask_aside`, but for those that have been asked for."""
        for block in blocks:
            if block not in self._leases.open and block not in self._failed:
                self._wanted_aside[block] = None

    def ask_aside(self, limit: int) -> None:
        """Ask for queued side blocks, until `limit` are in flight."""
        while self._wanted_aside and self.in_flight < limit:
            block = next(iter(self._wanted_aside))
            del self._wanted_aside[block]
            self._ask(block, self._clock())

    def ask_more(self, plan: Checkpoint, limit: int) -> None:
        """Ask for new blocks, the most pressing first, until `limit` are in flight."""
        if plan is not self._plan or limit != self._limit:
            self._follow(plan, limit)
        now = self._clock()
        if any(failure.retry_at <= now for failure in self._failed.values()):
            self.ask_again(limit)
        if self._failed and not self._worked and self._experiment.failure_loss is None:
            return  # the simulator may be broken, and every further block a waste
        budget = (self._experiment.max_samples or math.inf) / self._experiment.block
        unspent, owed = budget - sum(self._unasked), self._leases.open
        while len(owed) < limit:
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
        if self._experiment.terms().samples_in_step:
            self._arm_horizons = arm_horizons(plan, self._experiment.block)
        self._wanted = sorted(self._urgency(plan, arm) for arm in range(len(self._streams)))

    def _urgency(self, plan: Checkpoint, arm: int) -> tuple[float, int]:
        """How many blocks past the next checkpoint the arm's next one falls; below 0 if within."""
        self._unasked[arm] = max(self._unasked[arm], self._streams[arm].first_missing)
        beyond = self._unasked[arm] + 0.5 - plan.targets[arm] / self._experiment.block
        if beyond > self._arm_horizons[arm]:
            return math.inf, arm
        return (beyond / self._shares[arm] if beyond > 0 else beyond), arm

    def _ask(self, block: BlockId, now: float) -> None:
        lease = self._leases.grant(block, now)
        if failed := self._failed[block].attempts if block in self._failed else ():
            lease.attempts = max(lease.attempts, max(failed) + 1)
        self.retries += lease.attempts > 1
        command = self.commands.of(
            self._streams[block[0]].name,
            block[1],
            attempt=lease.attempts,
            last_attempt=len(failed) + 1 >= self._experiment.max_attempts,
        )
        lease.queues.append(self._farm.ask(command))

    def _close(self, block: BlockId) -> None:
        if self.owes(block):
            for queue in self._leases.close(block, self._clock()).queues:
                self._farm.settle(queue)

    def _since(self, block: BlockId) -> float:
        failure = self._failed.get(block)
        return failure.first_at if failure else self._leases.open[block].opened_at

    def _most_attempts(self) -> int:
        most = self._experiment.max_attempts
        if self._worked or not self._attended or self._experiment.failure_loss is not None:
            return most
        all_failed = self._leases.open.keys() <= self._failed.keys()
        return min(most, ATTENDED_ATTEMPTS) if all_failed else most

    def _is_obsolete(self, block: BlockId) -> bool:
        """Whether it is a single run for a block that has been answered."""
        single = block[1] >= side_blocks.FIRST and not _is_check(block)
        return single and self._streams[block[0]].has(_in_stream(block))

    def _forget(self, block: BlockId) -> None:
        self._close(block)
        self.aside.pop(block, None)
        self._failed.pop(block, None)
        self._wanted_aside.pop(block, None)


def _is_check(block: BlockId) -> bool:
    return block[1] >= side_blocks.FIRST and SideBlock.numbered(block[1]).is_check


def _in_stream(block: BlockId) -> int:
    return SideBlock.numbered(block[1]).block if block[1] >= side_blocks.FIRST else block[1]

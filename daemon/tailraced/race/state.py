"""One run of an experiment, from its submission to its end."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import structlog

from tailrace.results import Checkpoint, State
from tailraced.dispatch.dispatcher import Dispatcher
from tailraced.dispatch.queues import Farm
from tailraced.errors import LogError, SolverLost
from tailraced.experiment.definition import Experiment
from tailraced.ingest import ordering_for
from tailraced.ingest.blocks import Blocks
from tailraced.ingest.streams import CONFLICT, ERROR, NEW
from tailraced.protocol import messages
from tailraced.protocol.journal import Declared, Entry, Judged, Submitted
from tailraced.protocol.snapshot import ExperimentSnapshot, FarmStats, StalledBlock
from tailraced.protocol.status import Progress, blank_result
from tailraced.race.checkpoints import Chain
from tailraced.race.solver import Referee, Solver, Solving
from tailraced.transport.base import Log, Topic

logger = structlog.get_logger()


@dataclass(frozen=True)
class Surroundings:
    """What the races of one daemon share."""

    log: Log
    farm: Farm
    solver: Solver
    clock: Callable[[], float]


class LiveRace:
    """Its state changes only by reading the log. To change it, it writes a record and waits.

    So a daemon that was frozen and wakes beside its successor repeats work, and does no harm.
    """

    def __init__(self, experiment: Experiment, origin: Progress, around: Surroundings) -> None:
        self.experiment, self.run, self.terms = experiment, experiment.run, experiment.terms()
        self.partition, self.start = origin.partition, origin.start
        self.state, self._reason = origin.state, origin.reason
        self.stirred = True
        """Whether a record has come since `advance`."""
        self._around = around
        self._chain = Chain(self.terms.arms, origin.step)
        self._ordering = ordering_for(experiment)
        self._dispatcher: Dispatcher | None = None
        if isinstance(self._ordering, Blocks):
            reply_to = around.log.name(Topic.SAMPLES), self.partition
            streams = self._ordering.streams
            self._dispatcher = Dispatcher(
                experiment, self.run, streams, around.farm, reply_to, around.clock
            )
        self._referee: Referee | None = None
        self._solving: tuple[Solving, Checkpoint] | None = None
        self._failing = False
        self._charged: set[tuple[str, int]] = set()
        self._duplicates = self._conflicts = 0
        self._pace: deque[tuple[float, int]] = deque(maxlen=30)
        self._last_sample_at = around.clock()
        self._logger = logger.bind(experiment=experiment.name, run=self.run)

    @property
    def wants_farm(self) -> bool:
        """Whether it takes a share of the farm."""
        return self._dispatcher is not None and self.state is State.RUNNING

    @property
    def solved(self) -> bool:
        """Whether a checkpoint waits for `advance`."""
        return self._solving is not None and self._solving[0].done()

    def accept(self, answer: messages.Answer, key: bytes | None) -> None:
        """Take in a record of samples, or raise `Unusable` and change nothing."""
        arrival = self._ordering.accept(answer, key)
        self.stirred = True
        dispatcher = self._dispatcher
        if dispatcher and answer.block is not None and (arrival is NEW or arrival is ERROR):
            block = self._ordering.by_name[answer.arm].index, answer.block
            if arrival is NEW:
                dispatcher.answered(block)
            elif not dispatcher.failed(block, answer.attempt, answer.error or ""):
                self._duplicates += 1
            elif dispatcher.failures.bit_count() == 1:
                self._warn("block failed", answer, dispatcher.failures, error=answer.error)
        elif arrival is not NEW:
            self._duplicates += 1
            self._conflicts += arrival is CONFLICT
            if arrival is CONFLICT and self._conflicts.bit_count() == 1:
                event = "two different answers for one block; does the simulator ignore its seed?"
                self._warn(event, answer, self._conflicts)

    def read(self, entry: Entry) -> None:
        """Take in one of the service's own records. The first ending counts."""
        self.stirred = True
        if isinstance(entry, Submitted):
            self.experiment = entry.definition
            if self._dispatcher:
                self._dispatcher.configure(entry.definition)
        elif isinstance(entry, Declared):
            self.state, self._reason = entry.state, entry.reason
        elif self._chain.read(entry.step) and entry.step.state.ended:
            self.state, self._reason = entry.step.state, entry.step.reason

    def advance(self, share: int, *, check_leases: bool) -> None:
        """Judge and ask as far as is possible now, with at most `share` blocks in flight.

        With a share of 0 it only judges.
        """
        self.stirred = False
        try:
            if self.solved:
                self._collect()
            if self.state is State.RUNNING and not self._failing:
                self._go_on(min(share, self.experiment.max_in_flight), check_leases)
        except (LogError, SolverLost):
            raise
        except Exception as error:  # it must not take the other experiments with it
            self._logger.exception("experiment cannot go on")
            self.fail(f"The race could not go on: {type(error).__name__}: {error}"[:1000])

    def fail(self, reason: str) -> None:
        """End as failed, unless the log holds another ending first."""
        self._failing = True
        name = self.experiment.name
        self._write(Declared(experiment=name, run=self.run, state=State.FAILED, reason=reason))

    def release(self) -> None:
        """Give up the farm and the solver."""
        if self._dispatcher:
            self._dispatcher.withdraw()
        if self._solving:
            self._around.solver.abandon(self._solving[0])
        self._solving = None

    def snapshot(self) -> ExperimentSnapshot:
        """The race as the log has confirmed it."""
        confirmed, head, dispatcher = self._chain.confirmed, self._chain.head, self._dispatcher
        result = confirmed.result if confirmed else blank_result(self.terms)
        received = {stream.name: stream.received for stream in self._ordering.streams}
        rate = self._measure_pace(sum(received.values()))
        return ExperimentSnapshot(
            self.experiment.name,
            self.run,
            self.terms,
            replace(result, state=self.state, reason=self._reason),
            history=self._chain.history,
            observing=dispatcher is None,
            failure_loss=self.experiment.failure_loss,
            checkpoints=confirmed.index if confirmed else 0,
            params=self.experiment.arms,
            simulator=self.experiment.simulator,
            sketch=confirmed.sketch if confirmed else None,
            farm=FarmStats(
                received=received,
                in_flight=dispatcher.in_flight if dispatcher else 0,
                retries=dispatcher.retries if dispatcher else 0,
                duplicates=self._duplicates,
                conflicts=self._conflicts,
                failures=dispatcher.failures if dispatcher else 0,
                stalled=dispatcher.stalled(head) if dispatcher and head else (),
                samples_per_second=rate,
                idle_seconds=self._around.clock() - self._last_sample_at,
            ),
        )

    def progress(self, now: ExperimentSnapshot, offset: int) -> Progress:
        """What the status topic should hold, given the present snapshot."""
        return Progress(
            partition=self.partition,
            start=self.start,
            offset=offset,
            state=self.state,
            reason=self._reason,
            step=self._chain.step,
            received=tuple(now.received.values()),
            in_flight=now.in_flight,
            retries=now.retries,
            duplicates=now.duplicates,
            conflicts=now.conflicts,
            failures=now.failures,
            stalled=now.stalled,
            samples_per_second=now.samples_per_second,
            idle_seconds=now.idle_seconds,
            unserved=now.unserved,
        )

    def _go_on(self, limit: int, check_leases: bool) -> None:
        referee = self._referee = self._referee or self._around.solver.referee_for(self.terms)
        head = self._chain.head or self._propose(referee.opening())
        if head.result.state.ended:
            return
        if self._solving is None and (lengths := self._ordering.due(head)):
            each = zip(self._ordering.streams, lengths, strict=True)
            samples = [stream.take(length) for stream, length in each]
            self._solving = self._around.solver.start(referee, samples, head), head
        if limit and self._dispatcher and not self._deal_with_failures(self._dispatcher, head):
            if check_leases:
                self._dispatcher.ask_again(limit)
            self._dispatcher.ask_more(head, limit)

    def _collect(self) -> None:
        assert self._solving is not None
        (solving, previous), self._solving = self._solving, None
        checkpoint = self._around.solver.finish(solving)
        # If the head has moved, another daemon has logged this checkpoint meanwhile.
        if previous is self._chain.head:
            self._propose(checkpoint)

    def _propose(self, checkpoint: Checkpoint) -> Checkpoint:
        step, head = self._chain.propose(checkpoint)
        self._write(Judged(experiment=self.experiment.name, run=self.run, step=step))
        self._logger.debug("checkpoint", index=step.index, samples=checkpoint.result.samples)
        return head

    def _deal_with_failures(self, dispatcher: Dispatcher, head: Checkpoint) -> bool:
        """Charge the blocks that keep failing, or end the race. True if it ends."""
        loss, size = self.experiment.failure_loss, self.experiment.block
        charged, self._charged = self._charged, set()
        for lost in dispatcher.given_up():
            if loss is not None:
                self._charged.add((lost.arm, lost.block))
                if (lost.arm, lost.block) not in charged:
                    self._charge(lost, [float(loss)] * size)
            # A block that was only asked for ahead of need must not change the outcome.
            elif lost.block * size < head.targets[self._ordering.by_name[lost.arm].index]:
                self.fail(
                    f"Block {lost.block} of arm {lost.arm!r}, with seed {lost.seed}, failed "
                    f"{lost.attempts} times: {lost.last_error}. Mend the simulator, or set "
                    "failure_loss to charge a loss for runs that fail."
                )
                return True
        return False

    def _charge(self, lost: StalledBlock, values: list[float]) -> None:
        name, arm, block = self.experiment.name, lost.arm, lost.block
        self._write(
            messages.Answer(
                v=messages.VERSION,
                experiment=name,
                run=self.run,
                arm=arm,
                block=block,
                values=values,
            )
        )

    def _write(self, record: Entry | messages.Answer) -> None:
        self._around.log.append(Topic.SAMPLES, self.partition, messages.encode(record))

    def _warn(
        self, event: str, answer: messages.Answer, so_far: int, error: str | None = None
    ) -> None:
        """Callers warn at the 1st, 2nd, 4th, 8th time and so on, which cannot flood the log."""
        seed = messages.block_seed(self.experiment.seed, answer.arm, answer.block or 0)
        cause = {} if error is None else {"error": error[: messages.MAX_ERROR_LENGTH]}
        self._logger.warning(
            event, arm=answer.arm, block=answer.block, seed=seed, so_far=so_far, **cause
        )

    def _measure_pace(self, total: int) -> float | None:
        now = self._around.clock()
        if not self._pace or (total > self._pace[-1][1] and now - self._pace[-1][0] >= 0.5):
            self._pace.append((now, total))
            self._last_sample_at = now
        then, before = self._pace[0]
        return (total - before) / (now - then) if len(self._pace) > 1 else None

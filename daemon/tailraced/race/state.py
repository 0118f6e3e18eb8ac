"""One race, from its submission to its end."""

import sys
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from logging import INFO, WARNING

import structlog

from tailrace.race.results import Checkpoint, State
from tailrace.samples.batch import Batch
from tailraced.dispatch.dispatcher import Dispatcher
from tailraced.dispatch.leases import BlockId
from tailraced.dispatch.queues import Farm
from tailraced.errors import LogError, SolverLost
from tailraced.experiment.definition import Experiment
from tailraced.ingest import side_blocks
from tailraced.ingest.batches import batch_of
from tailraced.ingest.streams import ASIDE, CONFLICT, ERROR, NEW, REFUSED
from tailraced.protocol import messages
from tailraced.protocol.journal import Declared, Entry, Judged, Submitted
from tailraced.protocol.snapshot import ExperimentSnapshot, FarmStats
from tailraced.protocol.status import Progress
from tailraced.race.charges import Charges
from tailraced.race.ledger import Ledger
from tailraced.race.reruns import Reruns, SimulatorChanged
from tailraced.race.reuse import Reuse
from tailraced.race.solver import Referee, Solver, Solving
from tailraced.transport.base import Log, Topic

# A race that has no samples fails once one of its blocks has met this many unfit workers in a row.
MAX_REFUSALS = 6
logger = structlog.get_logger()


@dataclass(frozen=True)
class RaceContext:
    """What the races of one daemon share."""

    log: Log
    farm: Farm
    solver: Solver
    clock: Callable[[], float]
    attended: bool = False
    """Whether someone waits at a terminal, for a single race on this machine."""
    window: Callable[[], int] = lambda: sys.maxsize
    """The most blocks in flight that the farm has a use for at present."""
    environments: Callable[[], Iterable[str]] = tuple
    """See `Reruns`."""


class LiveRace:
    """A race under way. Its state changes only by reading the log.

    To change its state, it writes a record and waits to read it back.

    So a daemon that was frozen and wakes beside its successor repeats work, and does no harm.
    """

    def __init__(self, experiment: Experiment, origin: Progress, context: RaceContext) -> None:
        self.run, self.terms = experiment.run, experiment.terms()
        self.partition, self.start = origin.partition, origin.start
        self.has_new_records = True
        """Whether a record has come since `advance`."""
        self._context = context
        # This is not a bound method, as the reference cycle would keep an ended race's samples in
        # memory until a full garbage collection.
        self._write = partial(_append, context.log, self.partition)
        self._ledger = Ledger(experiment, origin)
        self._ordering, self._chain = self._ledger.ordering, self._ledger.chain
        self._dispatcher: Dispatcher | None = None
        if streams := self._ledger.blocks:
            reply_to = context.log.name(Topic.SAMPLES), self.partition
            self._dispatcher = Dispatcher(
                experiment,
                streams,
                context.farm,
                reply_to,
                context.clock,
                attended=context.attended,
            )
            self._charges = Charges(experiment, self._dispatcher, self._write)
        self._checking: Iterator[None] | None = None
        self._referee: Referee | None = None
        self._solving: tuple[Solving, Checkpoint] | None = None
        self._failing = False
        self._fault: str | None = None
        self._duplicates = self._conflicts = self._refusals = self._probes = 0
        self._doubted: int | None = None
        self._logged_notes: set[str] = set()
        self._pace: deque[tuple[float, int]] = deque(maxlen=30)
        self._last_sample_at = context.clock()
        self._logger = logger.bind(experiment=experiment.name, run=self.run)

    @property
    def experiment(self) -> Experiment:
        """The definition, with the settings that were submitted last."""
        return self._ledger.experiment

    @property
    def state(self) -> State:
        """As the log has confirmed it."""
        return self._ledger.state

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
        if answer.idle is not None and self._dispatcher:
            self._dispatcher.hurry(answer.idle)
            return
        arrival = self._ordering.accept(answer, key)
        self.has_new_records = True
        dispatcher = self._dispatcher
        if dispatcher is None or answer.block is None:
            self._duplicates += arrival is not NEW
            return
        block = self._ordering.by_name[answer.arm].index, answer.block
        if arrival is NEW:
            dispatcher.answered(block, charged=bool(answer.failed))
        elif arrival is ASIDE:
            dispatcher.answered_aside(block, batch_of(answer))
        elif arrival is REFUSED:
            self._refuse(dispatcher, block, answer.error or "")
        elif arrival is ERROR and answer.fatal and dispatcher.owes(block):
            self._fault = self._fault or (answer.error or "")[: messages.MAX_ERROR_LENGTH]
        elif arrival is ERROR and dispatcher.failed(
            block, answer.attempt, answer.error or "", answer.blameless
        ):
            cause = (answer.error or "")[: messages.MAX_ERROR_LENGTH]
            # At a terminal the verdict shows the whole error.
            cause = cause.partition("\n")[0] if self._context.attended else cause
            self._warn("block failed", block, dispatcher.failures, error=cause)
        else:
            self._duplicates += 1
            if arrival is CONFLICT:
                self._conflicts += 1
                event = "two different answers for one block; does the simulator ignore its seed?"
                self._warn(event, block, self._conflicts)

    def read(self, entry: Entry) -> None:
        """Take in one of the service's own records. The first ending counts."""
        self.has_new_records = True
        self._ledger.read(entry)
        if isinstance(entry, Submitted) and self._dispatcher:
            self._dispatcher.configure(entry.definition)
        if self.state is State.PAUSED:  # a pause is when workers get a new simulator
            self._checking = None

    def advance(self, share: int, *, check_leases: bool) -> None:
        """Judge and ask as far as is possible now, with at most `share` blocks in flight.

        With a share of 0 it only judges.
        """
        self.has_new_records = False
        try:
            if self.solved:
                self._collect()
            if self.state is State.RUNNING and not self._failing:
                limit = min(share, self.experiment.max_in_flight, self._context.window())
                self._go_on(limit, check_leases)
        except (LogError, SolverLost):
            raise
        except SimulatorChanged as changed:
            self.fail(str(changed))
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
            self._context.solver.abandon(self._solving[0])
        self._solving = self._checking = None

    def snapshot(self) -> ExperimentSnapshot:
        """The race as the log has confirmed it."""
        head, dispatcher = self._chain.head, self._dispatcher
        received = {stream.name: stream.received for stream in self._ordering.streams}
        farm = FarmStats(
            received=received,
            in_flight=dispatcher.in_flight if dispatcher else 0,
            retries=dispatcher.retries if dispatcher else 0,
            duplicates=self._duplicates,
            conflicts=self._conflicts,
            failures=dispatcher.failures if dispatcher else 0,
            recovered=dispatcher.recovered if dispatcher else 0,
            stalled=dispatcher.stalled(head) if dispatcher and head else (),
            samples_per_second=self._measure_pace(sum(received.values())),
            idle_seconds=self._context.clock() - self._last_sample_at,
        )
        return replace(self._ledger.snapshot(), farm=farm)

    def progress(self, now: ExperimentSnapshot, offset: int) -> Progress:
        """What the status topic should hold, given the present snapshot."""
        if not (self.state.ended or self._context.attended):  # too large to send every second
            now = replace(now, sketch=None)
        return Progress.of(now, self._chain.step, self.partition, range(self.start, offset))

    def _go_on(self, limit: int, check_leases: bool) -> None:
        referee = self._referee = self._referee or self._context.solver.referee_for(self.terms)
        head = self._chain.head or self._propose(referee.opening())
        if head.result.state.ended:
            return
        if fault := self._fault or self._ledger.workers.fault:
            self.fail(fault)
            return
        if self._solving is None and (samples := self._ledger.take(head)):
            self._solving = self._context.solver.start(referee, samples, head), head
        if limit and self._dispatcher:
            self._ask(self._dispatcher, head, limit, check_leases)

    def _refuse(self, dispatcher: Dispatcher, block: BlockId, cause: str) -> None:
        if block[1] >= side_blocks.PROBES:
            dispatcher.answered_aside(block, Batch([]))
        elif dispatcher.owes(block):
            times = dispatcher.refused(block, cause)
            if self._ledger.workers.undecided:
                return
            self._refusals += 1
            self._warn("answer refused", block, self._refusals, cause=cause)
            # Once some worker has been fit, another may come, as in a rolling upgrade.
            if times >= MAX_REFUSALS and not any(each.received for each in self._ledger.blocks):
                self._fault = f"No worker could run the experiment: {cause}. Then resume it."

    def _probe(self, dispatcher: Dispatcher) -> None:
        """Send probes to workers that do not say what they understand, and act on the findings.

        `ingest.workers` explains probes. They are sent only while such workers are answering.
        """
        workers, arms = self._ledger.workers, len(self.terms.arms)
        if self._doubted not in (None, workers.doubted):  # those of a replay may be long gone
            wanted = range(self._probes, workers.probes_wanted)
            dispatcher.want_aside((each % arms, side_blocks.PROBES + each) for each in wanted)
            self._probes += len(wanted)
        self._doubted = workers.doubted
        if workers.need_integers:
            dispatcher.commands.offer_integers()
        for note in workers.notes.keys() - self._logged_notes:
            self._logged_notes.add(note)
            self._logger.log(INFO if self._context.attended else WARNING, "note", note=note)

    def _ask(self, dispatcher: Dispatcher, head: Checkpoint, limit: int, overdue: bool) -> None:
        if reason := self._charges.settle(head):
            self.fail(reason)
            return
        self._probe(dispatcher)
        self._checking = self._checking or self._check(dispatcher)
        checked = next(self._checking, True)
        if overdue:
            dispatcher.ask_again(limit, checks_only=not checked)
        dispatcher.ask_aside(limit)
        if checked:
            dispatcher.ask_more(head, limit)

    def _check(self, dispatcher: Dispatcher) -> Iterator[None]:
        """What must be done before new blocks may join stored ones."""
        streams, context = self._ledger.blocks, self._context
        nonce = zlib.crc32(repr(context.clock()).encode())
        reruns = Reruns(streams, dispatcher, nonce, context.environments)
        copy = self.experiment.continuation is not None and not self._ledger.checked
        workers = self._ledger.workers
        reuse = Reuse(self.experiment, streams, workers, reruns, context.log, self._write)
        yield from reuse.work(copy=copy)
        self._pace.clear()  # copies say nothing of the farm's speed

    def _collect(self) -> None:
        assert self._solving is not None
        (solving, previous), self._solving = self._solving, None
        checkpoint = self._context.solver.finish(solving)
        # If the head has moved, another daemon has logged this checkpoint meanwhile.
        if previous is self._chain.head:
            self._propose(self._ledger.review(checkpoint))

    def _propose(self, checkpoint: Checkpoint) -> Checkpoint:
        step, head = self._chain.propose(checkpoint)
        self._write(Judged(experiment=self.experiment.name, run=self.run, step=step))
        self._logger.debug("checkpoint", index=step.index, samples=checkpoint.result.samples)
        return head

    def _warn(self, event: str, block: BlockId, so_far: int, **cause: str) -> None:
        """Warn at the 1st, 2nd, 4th, 8th time and so on, which cannot flood the log."""
        if self._dispatcher and so_far.bit_count() == 1:
            arm, number, seed = self._dispatcher.identify(block)
            self._logger.warning(event, arm=arm, block=number, seed=seed, so_far=so_far, **cause)

    def _measure_pace(self, total: int) -> float | None:
        now = self._context.clock()
        if not self._pace or (total > self._pace[-1][1] and now - self._pace[-1][0] >= 0.5):
            self._pace.append((now, total))
            self._last_sample_at = now
        then, before = self._pace[0]
        return (total - before) / (now - then) if len(self._pace) > 1 else None


def _append(log: Log, partition: int, record: Entry | messages.Answer) -> None:
    log.append(Topic.SAMPLES, partition, messages.encode(record))

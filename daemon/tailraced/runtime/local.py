"""One experiment on this machine: the same engine, on the embedded log, with a pool as its farm."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol

from tailrace.errors import InputError
from tailrace.race.results import Result, State
from tailraced.admin import control, saved, submission
from tailraced.dispatch.queues import Farm
from tailraced.experiment.definition import Experiment
from tailraced.notices import say, say_compiling
from tailraced.protocol import catalog, messages
from tailraced.protocol.snapshot import ExperimentSnapshot, Snapshot
from tailraced.race.reuse import has_changed
from tailraced.race.solver import Solver
from tailraced.race.state import RaceContext
from tailraced.runtime import resources
from tailraced.runtime.board import Board
from tailraced.runtime.engine import Engine
from tailraced.runtime.environments import Environments
from tailraced.runtime.stamps import restamp
from tailraced.runtime.vectorising import with_whole_blocks
from tailraced.transport.base import Log, Topic
from tailraced.transport.opening import open_log
from tailraced.worker.environment import Environment
from tailraced.worker.pool import Deliver
from tailraced.worker.simulators import Simulator
from tailraced.worker.simulators.scenarios import check_names

# A step of the engine costs as much as a few quick blocks. So above this many blocks a second it
# takes a step every 5 ms, and keeps 8 steps' blocks in flight. A kill loses one step's answers.
QUICK_RATE, STEP_SECONDS, STEPS_IN_FLIGHT = 500, 0.005, 8
RATE_SECONDS = 0.1
# One for each cause in `_starts_again`, and the first.
MAX_STARTS = 3
_ENDED_BEFORE = (
    "This is the stored result of a run that had ended, and the simulator was not called. If it "
    "was edited since, use another state folder or seed."
)
_UNWATCHED = (
    "The race ended before its page was opened. `tailrace report --state {} --output race.html` "
    "saves that page{}."
)
_NO_STATE = " of a race that was run with --state DIR, and so does --report race.html"


class Pool(Farm, Protocol):
    """A farm that answers straight to this process."""

    simulator: Simulator
    environment: Environment

    @property
    def size_argument(self) -> str | None:
        """The simulator's argument that would be given a block's size, if it has one."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of the simulator's scenarios."""

    @property
    def window(self) -> int:
        """How many blocks in flight keep it busy."""

    def use(self, environment: Environment) -> None:
        """Make later blocks in this environment."""

    def start(self, deliver: Deliver) -> None:
        """Start work. Any thread may call `deliver`."""

    def check(self) -> None:
        """Raise if no more blocks can be run."""


def open_and_race(
    experiment: Experiment,
    state: Path | None,
    listen: str | None,
    pool: AbstractContextManager[Pool],
    stop_test: AbstractContextManager[Callable[[], bool]],
    progress: Callable[[Callable[[], Snapshot]], AbstractContextManager[object]],
) -> ExperimentSnapshot | None:
    """Open what `race_locally` needs, and call it."""
    board = Board()
    with ExitStack() as stack:
        log = stack.enter_context(closing(open_log(state, create=True)))
        for listing in catalog.read_listings(log):
            if listing.name != experiment.name:
                raise InputError(
                    f"the state folder holds the study {listing.name!r}; use that name to "
                    "continue it, or give --state another folder"
                )
        # It starts beside the pool, and compiles nothing until the simulator has given samples.
        solver = stack.enter_context(resources.solving(say_compiling, warm_up=False))
        loaded = stack.enter_context(pool)
        if listen:
            advice = partial(say, _UNWATCHED.format(state or "DIR", "" if state else _NO_STATE))
            serving = resources.listening(listen, board.snapshot, lambda: board.health, advice)
            say(f"Watch at {stack.enter_context(serving)}")
        stopping = stack.enter_context(stop_test)
        with progress(board.snapshot):
            return race_locally(experiment, log, loaded, solver, board, stopping)


def race_locally(
    experiment: Experiment,
    log: Log,
    pool: Pool,
    solver: Solver,
    board: Board,
    stopping: Callable[[], bool],
) -> ExperimentSnapshot | None:
    """Run, resume or continue an experiment to its end. None if told to stop before that.

    `board` shows its progress meanwhile. A race that has ended is read back, unless the simulator
    looks edited: then it starts again, and reuses its blocks if they pass the check.
    """
    experiment = with_whole_blocks(_with_columns(experiment, pool.columns), pool.size_argument, log)
    pacer = _Pacer(log, pool)
    pool.start(pacer.deliver)
    context = RaceContext(
        log,
        pool,
        solver,
        time.monotonic,
        attended=True,
        window=pacer.window,
        environments=Environments(log, pool.environment, pool.use).others,
    )
    ended = None
    with closing(Engine(context, board, experiment.max_in_flight)) as engine:
        step = partial(pacer.step, engine)
        for _ in range(MAX_STARTS):
            (run,) = submission.resolve(log, [experiment])
            edited = restamp(log, run.run, pool.simulator)
            if (had_ended := submission.submit(log, [run], replace=True)) and edited:
                run = submission.restarted(run)
                restamp(log, run.run, pool.simulator)
                submission.submit(log, [run], replace=True)
            elif had_ended:
                ended = saved.read_snapshot(log, control.find(log, run.name, run.run))
                ended = replace(ended, notes=(*ended.notes, _ENDED_BEFORE))
                board.post([ended], None, 0, solver)
                break
            try:
                ended = _until_ended(run, step, board, stopping)
                engine.commit()
            finally:
                log.flush()  # blocks that came too late, or before a fault, may serve a later race
            if ended and ended.result.samples and not ended.sketch:  # it ended in a replay
                ended = saved.read_snapshot(log, control.find(log, run.name, run.run))
                board.post([ended], None, 0, solver)
            if ended is None or not _starts_again(ended.result):
                break
    return ended


def _with_columns(experiment: Experiment, columns: tuple[str, ...]) -> Experiment:
    """Check that scenarios fit it. Its arms then share them, unless it says or needs otherwise."""
    for params in experiment.arms.values():
        check_names(columns, params, experiment.severity)
    if columns and experiment.terms().paired is None:
        with suppress(InputError):
            return experiment.updated(paired=True)
    return experiment


class _Pacer:
    """Carries answers from the pool to the engine, one by one or in batches as their rate asks."""

    def __init__(self, log: Log, pool: Pool) -> None:
        self._log, self._pool = log, pool
        self._answers, self._since, self._rate = 0, time.monotonic(), 0.0

    def deliver(self, command: messages.Command, answer: messages.Answer) -> None:
        self._answers += 1  # a count lost between threads does no harm
        self._log.append(Topic.SAMPLES, 0, messages.encode(answer))

    def window(self) -> int:
        quick = self._rate > QUICK_RATE
        return max(self._pool.window, quick * int(self._rate * STEP_SECONDS * STEPS_IN_FLIGHT))

    def step(self, engine: Engine) -> None:
        self._pool.check()
        before, started = self._answers, time.monotonic()
        if started - self._since >= RATE_SECONDS:
            self._rate = before / (started - self._since)
            self._answers, self._since = 0, started
        engine.step()
        if self._rate > QUICK_RATE:
            time.sleep(max(0.0, started + STEP_SECONDS - time.monotonic()))


def _until_ended(
    run: Experiment, step: Callable[[], None], board: Board, stopping: Callable[[], bool]
) -> ExperimentSnapshot | None:
    while not stopping():
        step()
        for shown in board.snapshot().experiments:
            if shown.run == run.run and shown.result.state.ended:
                return shown
    return None


def _starts_again(result: Result) -> bool:
    """Whether the simulator was edited, or a command that was killed had replaced the race."""
    if result.state is State.FAILED:
        return has_changed(result.reason)
    return submission.was_cut_short(result.state, result.reason)

"""One experiment on this machine: the same engine, on the embedded log, with a pool as its farm."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from tailrace.errors import InputError
from tailrace.results import Result, State
from tailraced.admin import control, saved, submission
from tailraced.experiment.definition import Experiment
from tailraced.protocol import catalog, messages
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.race.reuse import CHANGED
from tailraced.race.solver import Solver
from tailraced.race.state import Surroundings
from tailraced.runtime.board import Board
from tailraced.runtime.engine import Engine
from tailraced.transport.base import Log, Topic
from tailraced.worker.pool import SimulatorPool

# Enough that no process waits for the engine between two blocks.
BLOCKS_PER_PROCESS = 4
# One for each cause in `_starts_again`, and the first.
MAX_STARTS = 3
_ENDED_BEFORE = "This is the stored result of a run that had ended. The simulator was not called."


def check_folder(log: Log, experiment: Experiment) -> None:
    """Refuse a state folder that belongs to another study."""
    for listing in catalog.read_runs(log):
        if listing.name != experiment.name:
            raise InputError(
                f"the state folder holds the study {listing.name!r}; use that name to continue "
                "it, or give --state another folder"
            )


def race_locally(
    experiment: Experiment,
    log: Log,
    pool: SimulatorPool,
    solver: Solver,
    board: Board,
    stopping: Callable[[], bool],
) -> ExperimentSnapshot | None:
    """Run, resume or continue an experiment to its end. None if told to stop before that.

    `board` shows its progress meanwhile. A run that has ended is read back, and not run again.
    """
    pool.start(lambda _, answer: log.append(Topic.SAMPLES, 0, messages.encode(answer)))
    around = Surroundings(log, pool, solver, time.monotonic, attended=True)
    ended = None
    with closing(Engine(around, board, BLOCKS_PER_PROCESS * pool.size)) as engine:
        for _ in range(MAX_STARTS):
            (run,) = submission.resolve(log, [experiment])
            if submission.submit(log, [run], replace=True):
                ended = saved.read_snapshot(log, control.find(log, run.name, run.run))
                return replace(ended, notes=(*ended.notes, _ENDED_BEFORE))
            ended = _until_ended(run, engine, board, stopping)
            engine.commit()
            log.flush()  # blocks that came too late may serve a later run
            if ended is None or not _starts_again(ended.result):
                break
    return ended


def _until_ended(
    run: Experiment, engine: Engine, board: Board, stopping: Callable[[], bool]
) -> ExperimentSnapshot | None:
    while not stopping():
        engine.step()
        for shown in board.snapshot().experiments:
            if shown.run == run.run and shown.result.state.ended:
                return shown
    return None


def _starts_again(result: Result) -> bool:
    """Whether the simulator was edited, or a command that was killed had replaced the run."""
    if result.state is State.FAILED:
        return result.reason == CHANGED
    return submission.was_cut_short(result.state, result.reason)

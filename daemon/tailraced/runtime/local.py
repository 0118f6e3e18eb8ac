"""One experiment on this machine: the same engine, on the embedded log, with a pool as its farm."""

import time
from collections.abc import Callable
from contextlib import closing

from tailrace.errors import InputError
from tailraced.admin import submission
from tailraced.experiment.definition import Experiment
from tailraced.protocol import catalog, messages
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.race.solver import Solver
from tailraced.race.state import Surroundings
from tailraced.runtime.board import Board
from tailraced.runtime.engine import Engine
from tailraced.transport.base import Log, Topic
from tailraced.worker.pool import SimulatorPool

# Enough that no process waits for the engine between two blocks.
BLOCKS_PER_PROCESS = 4


def check_folder(log: Log, experiment: Experiment) -> None:
    """Refuse a state folder that belongs to another run."""
    for listing in catalog.read_runs(log):
        if listing.run != experiment.run:
            raise InputError(
                f"the state folder holds {listing.name!r} with another definition (run "
                f"{listing.run}); undo the edit to resume it, or give --state another folder"
            )


def race_locally(
    experiment: Experiment,
    log: Log,
    pool: SimulatorPool,
    solver: Solver,
    board: Board,
    stopping: Callable[[], bool],
) -> ExperimentSnapshot | None:
    """Run or resume an experiment to its end. None if told to stop before that."""
    pool.start(lambda _, answer: log.append(Topic.SAMPLES, 0, messages.encode(answer)))
    submission.submit(log, [experiment])
    around = Surroundings(log, pool, solver, time.monotonic)
    with closing(Engine(around, board, BLOCKS_PER_PROCESS * pool.size)) as engine:
        while not stopping():
            engine.step()
            for shown in board.snapshot().experiments:
                if shown.result.state.ended:
                    engine.commit()
                    return shown
        engine.commit()
    return None

"""`tailrace run` with an instant simulator, against a process pool's map over the same blocks.

Starting the processes is left out on both sides.
The pool sends one block at a time, as a race must, and stores and judges nothing.
"""

import multiprocessing
import tempfile
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from tailraced.runtime import resources
from tailraced.runtime.board import Board
from tailraced.runtime.local import race_locally
from tailraced.transport.opening import open_log
from tailraced.worker.pool import local_pool
from tests.races import experiment, simulate

BLOCKS = 30_000


def draw(task: tuple[dict[str, float], int, int]) -> list[float]:
    params, seed, size = task
    return simulate(params, np.random.default_rng(seed), size).tolist()


def timed(work: Callable[[], object]) -> float:
    return timeit.timeit(work, "import gc; gc.enable()", number=1)


def mapped(size: int, workers: int) -> float:
    """The quicker of the standard library's two pools."""
    tasks = [({"shift": 0.0}, seed, size) for seed in range(BLOCKS)]
    with multiprocessing.Pool(workers) as pool:
        pool.map(draw, tasks[:100], chunksize=1)
        first = timed(lambda: pool.map(draw, tasks, chunksize=1))
    with ProcessPoolExecutor(workers) as executor:
        list(executor.map(draw, tasks[:100]))
        return min(first, timed(lambda: list(executor.map(draw, tasks))))


def raced(size: int, workers: int) -> float:
    """A tie that runs to its budget, with a state folder."""
    definition = experiment(gap=0.0, block=size, max_samples=BLOCKS * size)
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(open_log(Path(folder), create=True)) as log,
        local_pool("tests.races:simulate", workers) as pool,
        resources.solving(lambda: None) as solver,
    ):

        def work() -> None:
            ended = race_locally(definition, log, pool, solver, Board(), lambda: False)
            assert ended is not None
            assert ended.result.samples == BLOCKS * size, ended.result.reason

        return timed(work)


def microseconds(size: int, workers: int = 2, repeats: int = 3) -> tuple[float, float]:
    """The median time that a block takes in a race, and in a map."""
    pairs = [(raced(size, workers), mapped(size, workers)) for _ in range(repeats)]
    ours, theirs = 1e6 * np.median(pairs, axis=0) / BLOCKS
    return ours, theirs

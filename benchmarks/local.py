"""`tailrace run` with an instant simulator, against a process pool's map over the same blocks.

python -m benchmarks.local [--runs N] [--workers N]

Starting the processes is left out on both sides.
The pool sends one block at a time, as a race must, and stores and judges nothing.
"""

import multiprocessing
import os
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks import options
from benchmarks.tables import header, row
from tailraced.cli.events import Level, configure_logging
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


def processor_seconds() -> float:
    """Of this process and its living children, where /proc tells."""
    total = sum(resource.getrusage(resource.RUSAGE_SELF)[:2])
    for listing in Path("/proc/self/task").glob("*/children"):
        for child in listing.read_text().split():
            fields = Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split()
            total += (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return total


def timed(work) -> np.ndarray:
    before = np.array([time.perf_counter(), processor_seconds()])
    work()
    return np.array([time.perf_counter(), processor_seconds()]) - before


def mapped(size: int, workers: int) -> np.ndarray:
    """The quicker of the standard library's two pools."""
    tasks = [({"shift": 0.0}, seed, size) for seed in range(BLOCKS)]
    with multiprocessing.Pool(workers) as pool:
        pool.map(draw, tasks[:100], chunksize=1)
        first = timed(lambda: pool.map(draw, tasks, chunksize=1))
    with ProcessPoolExecutor(workers) as executor:
        list(executor.map(draw, tasks[:100]))
        return np.minimum(first, timed(lambda: list(executor.map(draw, tasks))))


def raced(size: int, workers: int) -> np.ndarray:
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


def main() -> None:
    arguments = options.parse(__doc__, runs=3)
    configure_logging(Level.WARNING)
    header("block", "run, blocks/s", "map, blocks/s", "ratio", "ratio by processor time")
    for size in 1, 50:
        pairs = [
            (raced(size, arguments.workers), mapped(size, arguments.workers))
            for _ in range(arguments.runs)
        ]
        ours, theirs = (BLOCKS / np.median(side, axis=0) for side in zip(*pairs, strict=True))
        row(size, f"{ours[0]:,.0f}", f"{theirs[0]:,.0f}", *(f"{x:.2f}" for x in ours / theirs))


if __name__ == "__main__":
    main()

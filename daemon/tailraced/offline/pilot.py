"""Run a simulator before a race, on seeds that the race cannot use."""

import json
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from typing import Any

import joblib
import numpy as np
from numpy.typing import NDArray

from tailrace.calibration import MIN_PILOT
from tailrace.errors import InputError
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.protocol.messages import block_seed
from tailraced.worker.simulators.function import draw, load_simulator

MAX_PILOT = 10_000_000
_BLOCKS_PER_ARM = 20

SamplesByArm = Mapping[str, NDArray[np.float64]]


def pilot_seed(seed: int, arm: str, block: int) -> int:
    """A seed above 2**53, where no race has any."""
    return 2**53 + block_seed(seed, arm, block)


def run_pilot(
    experiment: Experiment,
    simulator: str,
    size: int,
    workers: int = 1,
    progress: Callable[[int], object] = lambda count: None,
) -> SamplesByArm:
    """`size` samples of each arm from the simulator named, the same for any number of workers."""
    if size < MIN_PILOT:
        raise InputError(f"--samples is {size}; give at least {MIN_PILOT}, and better a thousand")
    if size * len(experiment.arms) > MAX_PILOT:
        raise InputError(f"--samples is {size:,}; the limit is {MAX_PILOT:,} over all arms")
    with redirect_stdout(sys.stderr):
        load_simulator(simulator)
    step = -(-size // _BLOCKS_PER_ARM)
    jobs = (
        joblib.delayed(_draw_block)(
            simulator, arm, params, pilot_seed(experiment.seed, arm, block), min(step, size - start)
        )
        for block, start in enumerate(range(0, size, step))
        for arm, params in experiment.arms.items()
    )
    blocks: dict[str, list[NDArray[np.float64]]] = {arm: [] for arm in experiment.arms}
    for arm, values in joblib.Parallel(workers, return_as="generator")(jobs):
        blocks[arm].append(values)
        progress(len(values))
    return {arm: np.concatenate(parts) for arm, parts in blocks.items()}


def as_json_lines(samples: SamplesByArm) -> str:
    """The samples as a table that reads back exactly, and in which no name can be a formula."""
    rows = ({"arm": arm, "value": value} for arm in samples for value in samples[arm].tolist())
    return "".join(f"{json.dumps(row)}\n" for row in rows)


def _draw_block(
    simulator: str, arm: str, params: Mapping[str, Any], seed: int, count: int
) -> tuple[str, NDArray[np.float64]]:
    try:
        # Standard output belongs to the command's result.
        with redirect_stdout(sys.stderr):
            return arm, draw(load_simulator(simulator), params, seed, count)
    except InputError as error:
        raise InputError(f"for arm {arm!r} and seed {seed}, {error}") from None
    except (Exception, SystemExit) as error:
        # Skipping a failed run would hide the very tail that a pilot looks for.
        raise ServiceError(
            f"the simulator raised {type(error).__name__} for arm {arm!r} and seed {seed}: {error}"
        ) from error

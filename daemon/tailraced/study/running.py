"""`run`: what `tailrace run` does, for a function and Python values."""

import atexit
import math
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from tailrace.errors import require_between, require_count
from tailrace.problem.given import Assumptions
from tailrace.problem.objectives import Objective
from tailraced.notices import say
from tailraced.offline.scenarios import with_scenarios
from tailraced.runtime import resources
from tailraced.runtime.local import Pool, open_and_race
from tailraced.study.arguments import experiment_of
from tailraced.study.progress import say_verdict, showing_progress, warnings_only
from tailraced.study.stored import Study
from tailraced.worker.executor import ExecutorFailed, ExecutorPool
from tailraced.worker.pool import TIMEOUT_SECONDS, local_pool
from tailraced.worker.simulators import as_simulator

Params = Mapping[str, Any]


def run(
    simulate: Callable[..., Any] | str,
    arms: Mapping[str, Params] | Iterable[Params] | None = None,
    objective: Objective | Mapping[str, Any] | None = None,
    assumption: Assumptions | Mapping[str, Any] = None,
    *,
    scenarios: Any = None,
    workers: int | None = None,
    executor: Executor | None = None,
    state: str | os.PathLike[str] | None = None,
    timeout: float = TIMEOUT_SECONDS,
    listen: str | None = None,
    progress: bool = True,
    **keys: Any,
) -> Study:
    """Race designs until one is shown to have the lowest risk.

    Args:
        simulate: A function that makes one run, such as `simulate(params, rng)` or
            `simulate(servers, seed)`, and returns a number or a mapping of named outputs. It may
            be a lambda, be defined in a notebook, or be named as `"FILE.py:FUNCTION"`.
        arms: The designs: `tr.grid(...)`, a mapping from name to params, a list of params, or a
            data frame with a row for each.
        objective: The risk to compare, such as `tr.CVaR(0.95)`, or a file's `[objective]` table.
        assumption: What is known of every arm's tail, or a mapping with one for each. With none,
            the claim is about capped losses, except for the VaR of one value a run.
        scenarios: A function `draw(rng, n)` that returns a mapping of arrays or a data frame, with
            a row for each of n scenarios; or a data frame or a table's path, whose rows are drawn
            with replacement. A scenario's columns join each arm's params.
        workers: How many processes run the simulator. The default is one for each core.
        executor: Where to make the runs instead: a `concurrent.futures.Executor` of processes, or
            a Dask client. It is left open. `workers` is then its size, if that cannot be read.
        state: A folder that keeps every run. The same call resumes from it, and one with other
            terms or arms reuses its runs. Without it, runs are kept until Python exits.
        timeout: The seconds after which a block of runs is killed, and counts as failed.
        listen: `HOST:PORT` for the live page and the metrics.
        progress: Whether to show the race as it goes, and its verdict.
        **keys: Any other key of an experiment file, such as `delta`, `tolerance`, `max_samples`,
            `top`, `constraints` or `severity`, and `output`, which names the objective's output.

    Returns:
        The study, however the race ended. `study.result.state` says how.

    Raises:
        InputError: An argument is wrong, or the simulator cannot be loaded. Nothing was run.
        KeyboardInterrupt: After Ctrl-C, with the finished runs stored. Its message says where.
        tailraced.errors.ServiceError: The folder is in use or damaged, or the executor broke.
            The finished runs are then stored, and the message says where.

    Example:
        >>> study = run(simulate, tr.grid(servers=[2, 3, 4]), tr.CVaR(0.95), state="shop-state")
        >>> study.best_params
        {'servers': 4}
    """
    experiment, simulator = experiment_of(arms, objective, assumption, keys), as_simulator(simulate)
    simulator = with_scenarios(simulator, scenarios)
    if workers is not None:
        require_count("workers", workers, 1)
    if timeout != math.inf:
        require_between("timeout", timeout, 0, math.inf, "give a positive number of seconds")

    given = None if executor is None else ExecutorPool(executor, simulator, workers, timeout)
    folder = Path(tempfile.mkdtemp(prefix="tailrace-") if state is None else state).absolute()
    discard = partial(_discard, folder, os.getpid())
    if state is None:
        atexit.register(discard)
    # What the simulator prints must outlast a temporary folder, as the user is told where it is.
    prints = None if state is None else folder
    pool: AbstractContextManager[Pool] = (
        closing(given)
        if given
        else local_pool(simulator, workers or resources.cores(), timeout, prints, say)
    )
    showing = showing_progress if progress else nullcontext
    try:
        with warnings_only():
            ended = open_and_race(experiment, folder, listen, pool, _deferred_interrupt(), showing)
        if ended is None:
            raise KeyboardInterrupt
    except (KeyboardInterrupt, ExecutorFailed) as error:
        atexit.unregister(discard)
        cause = error if isinstance(error, ExecutorFailed) else "stopped before the end"
        raise type(error)(
            f"{cause}. The finished runs are stored: run again with state={str(folder)!r} to "
            f"carry on, or load({str(folder)!r}) for the answer so far"
        ) from None
    say_verdict(ended, wanted=progress)
    return Study(ended, folder)


@contextmanager
def _deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Give a test of whether Ctrl-C has come, so that the engine can store what it holds.

    A second one raises at once. Unlike the command line, this never ends the caller's process,
    and leaves the caller's own handlers alone.
    """
    came = threading.Event()

    def note(*_: object) -> None:
        came.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield came.is_set
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if came.is_set():  # even if the race ended meanwhile, as a loop of studies must stop too
        raise KeyboardInterrupt


def _discard(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a fork inherits what is to be done at exit
        shutil.rmtree(folder, ignore_errors=True)

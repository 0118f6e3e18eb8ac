"""A solver whose process is replaced when it dies or hangs."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import structlog

from tailrace.problem.terms import Terms
from tailraced.errors import SolverLost
from tailraced.race.solver import Referee, Solver
from tailraced.race.solver.messages import Loading
from tailraced.race.solver.process import SolverProcess

# The daemon exits after this many losses in this time. A solver that keeps running out of memory
# needs an operator, and an exit alerts one.
MAX_LOSSES, LOSS_SECONDS = 3, 600.0
logger = structlog.get_logger()


class SupervisedSolver(Solver):
    """Solves up to `threads` checkpoints at once."""

    def __init__(self, threads: int, on_compiling: Callable[[], None], loading: Loading) -> None:
        # The extra lane is the engine's, which must not queue behind checkpoints for an opening.
        self._spawn = partial(SolverProcess, threads + 1, on_compiling, loading)
        self._process = self._spawn()
        self._losses: deque[float] = deque(maxlen=MAX_LOSSES)
        super().__init__(self._referee, ThreadPoolExecutor(threads, "solver"), self._process.pid)

    def wait_until_loaded(self) -> None:
        """Return once the kernels are ready."""
        self._process.wait_until_loaded()

    def check(self) -> None:
        self._process.check()

    def replace(self, loss: SolverLost, meanwhile: Callable[[], None]) -> None:
        self._losses.append(time.monotonic())
        if len(self._losses) == MAX_LOSSES and self._losses[-1] - self._losses[0] < LOSS_SECONDS:
            raise SolverLost(
                f"{loss}, and it was lost {MAX_LOSSES} times in {LOSS_SECONDS / 60:.0f} minutes; "
                "check that memory did not run out, and start again"
            ) from loss
        self._process.close()
        self._process = self._spawn()
        self.pid, self.replaced = self._process.pid, self.replaced + 1
        logger.warning("solver replaced", cause=str(loss))
        try:
            self._process.wait_until_loaded(meanwhile)
        except SolverLost as again:
            self.replace(again, meanwhile)

    def close(self) -> None:
        """End the process and the threads."""
        self._executor.shutdown(wait=False, cancel_futures=True)
        self._process.close()

    def _referee(self, terms: Terms) -> Referee:
        return self._process.referee_for(terms)

"""A process that compiles, on a second core, the kernels that a race will need last.

Numba compiles one kernel at a time, and the solver asks for them in the order of their first call.
This process works from the other end of that order, and the solver finds its results on disk. It
learns the order from a tiny race on the same terms, with the kernels interpreted.
"""

import gc
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numba
import numpy as np

from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailrace.samples.batch import Matrix
from tailraced.child_process import ChildProcess, Closed, connect

# Enough that a rule goes past its opening, and few enough to interpret in a moment.
TRIAL_RUNS = 32
# At Python's 700, collecting the compiler's objects takes a tenth of its time.
GC_THRESHOLD = 100_000

Call = tuple[Any, tuple[Any, ...]]
"""A kernel, and the Numba types of its arguments."""


class Precompiler:
    """In the solver: starts the process, which ends by itself or with the solver."""

    def __init__(self) -> None:
        self._race: tuple[Terms, Matrix] | None = None
        self._child: ChildProcess | None = None

    def note(self, terms: Terms, runs: Matrix) -> None:
        """Keep a few runs of the race that is about to be judged."""
        self._race = self._race or (terms, runs[:TRIAL_RUNS].copy())

    def start(self) -> None:
        """Call this when a kernel is not found on disk."""
        if self._race:
            with suppress(OSError, Closed):
                self._child = ChildProcess(__name__)
                self._child.channels[0].send(self._race)


def kernels_of(terms: Terms, runs: Matrix) -> list[Call]:
    """The calls that a race is likely to make, in order, given some runs of one arm."""
    calls: dict[Call, None] = {}
    depth = 0

    def interpreted(kernel: Any) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal depth
            if not depth:
                calls[kernel, tuple(map(numba.typeof, arguments))] = None
            depth += 1
            try:
                return kernel.py_func(*arguments)
            finally:
                depth -= 1

        return call

    modules = [vars(each) for name, each in sys.modules.items() if name.startswith("tailrace.")]
    found = [(names, *item) for names in modules for item in names.items() if _is_kernel(item[1])]
    for names, name, kernel in found:
        names[name] = interpreted(kernel)
    try:
        # A kernel that is missed costs only time: the solver compiles it.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            _try_race(terms, runs)
    finally:
        for names, name, kernel in found:
            names[name] = kernel
    return list(calls)


def _is_kernel(value: object) -> bool:
    return isinstance(value, numba.core.dispatcher.Dispatcher)


def _try_race(terms: Terms, runs: Matrix) -> None:
    arms, assumption = terms.arms[:2], terms.assumption
    if isinstance(assumption, Mapping):
        assumption = {arm: assumption[arm] for arm in arms}
    least = min(terms.winner_samples, TRIAL_RUNS)
    fewer: dict[str, Any] = {
        "arms": arms,
        "assumption": assumption,
        "baseline": terms.baseline and arms[0],
    }
    referee = Referee(replace(terms, top=1, min_samples=least, **fewer))
    opening, rng = referee.opening(), np.random.default_rng(0)
    for arm in range(len(arms)):
        referee.extend(arm, runs[rng.integers(len(runs), size=TRIAL_RUNS)])
    referee.judge(opening)


if __name__ == "__main__":
    (solver,) = connect()
    gc.set_threshold(GC_THRESHOLD)
    for kernel, signature in reversed(kernels_of(*solver.receive())):
        kernel.compile(signature)

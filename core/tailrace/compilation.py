"""Kernels compile at their first call. This says when they do, or compiles them all ahead."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event

from tailrace.measures import pair_statistic
from tailrace.problem.assumptions import Gaussian, MomentBound
from tailrace.problem.objectives import CVaR, VaR
from tailrace.race.race import Race


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], None]) -> None:
        self._pending = [callback]

    def on_start(self, _: object) -> None:
        if self._pending:  # Numba holds its compiler's lock here
            self._pending.pop()()

    def on_end(self, _: object) -> None:
        pass


def on_first_compile(callback: Callable[[], None]) -> None:
    """Have `callback` called once, when a kernel that is not on disk starts to compile."""
    event.register("numba:compile", _FirstCompile(callback))


def warm_up() -> None:
    """Compile every kernel, or load it from disk, by running small races of every kind."""
    cvar, bound = CVaR(0.5), MomentBound(2, 4)
    pair_statistic([0.0, 0.5], [1.0, 1.5], cvar, bound)
    kinds: list[dict[str, Any]] = [
        {"assumption": bound, "paired": False},
        {"assumption": bound, "paired": True},
        {"assumption": bound, "rule_version": 1},
        {"assumption": Gaussian(1), "paired": True},
        {"min_samples": 32},
        {"min_samples": 32, "pooled": True},
        {"min_samples": 32, "pooled": True, "objective": VaR(0.5)},
    ]
    draws = np.random.default_rng(0)
    for kind in kinds:
        race = Race("ab", kind.pop("objective", cvar), **kind, block=32, max_samples=128)
        while not race.done:
            for request in race.ask():
                runs = draws.random(request.count) + 0.25 * (request.arm == "b")
                if "pooled" in kind:
                    runs = np.outer(runs, [0.5, 1])
                race.tell(request.arm, request.start, runs)

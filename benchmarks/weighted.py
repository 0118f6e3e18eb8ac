"""Races on weighted runs: `python -m benchmarks.weighted [sweep | estimates] [RACES]`.

Every loss is a function of two standard normal factors, so a true risk is a sum over a fine grid,
which shares no code with the library.
"""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.stats import norm

import tailrace as tr
from benchmarks import tables
from benchmarks.rare_instances import INSTANCES
from benchmarks.severity import Population
from tailrace.problem.objectives import Objective

Loss = Callable[[np.ndarray, np.ndarray], np.ndarray]
Sampler = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]
"""Draws the first factor of n runs, and their weights."""

PAST = 1.05  # the worse arm's gap, in tolerances
BUDGET = 40_000


def tilted(centre: float, spread: float = 1.0) -> Sampler:
    """Unbounded weights. Under a spread of 0.707 their variance is infinite."""

    def draw(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
        z = rng.normal(centre, spread, n)
        return z, spread * np.exp((((z - centre) / spread) ** 2 - z**2) / 2)

    return draw


def thinned(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """A log that keeps every run past 2, and 1 in 40 of the rest. A weight is 1 over the rate."""
    past = rng.random(n) < norm.sf(2) / (norm.sf(2) + norm.cdf(2) / 40)
    chance = np.where(past, norm.sf(2) * rng.random(n), 1 - norm.cdf(2) * rng.random(n))
    return norm.isf(chance), np.where(past, 1.0, 40.0)


def true_risk(loss: Loss, objective: Objective) -> float:
    """By the midpoint rule, to three or four digits."""
    first, second = np.linspace(-7, 9, 4001)[:, None], np.linspace(-6, 7, 66)
    masses = (norm.pdf(first) * norm.pdf(second)).ravel()
    losses = (loss(first + 4e-3 * np.linspace(-0.5, 0.5, 66), second + 0 * first)).ravel()
    order = np.argsort(losses)
    losses, masses = losses[order], masses[order] / masses.sum()
    var = losses[np.cumsum(masses).searchsorted(objective.level)]
    if isinstance(objective, tr.VaR):
        return float(var)
    cvar = var + masses @ np.maximum(losses - var, 0) / (1 - objective.level)
    return float(objective.mean_weight * (masses @ losses) + objective.cvar_weight * cvar)


def _steady(z: np.ndarray, u: np.ndarray) -> np.ndarray:
    return np.exp(0.4 * z + 0.1 * u)


def _fragile(z: np.ndarray, u: np.ndarray) -> np.ndarray:
    return np.exp(0.7 * z)


@dataclass(frozen=True)
class Problem:
    """Two arms. The best is moved so that the other, with the longer tail, is just too far behind.

    So the worse arm looks the better one until enough of its tail has been seen.
    """

    objective: Objective
    tolerance: float
    sampler: Sampler
    best: Loss = _steady
    worse: Loss = _fragile
    settings: dict = field(default_factory=dict)

    @cached_property
    def truths(self) -> tuple[float, float, float]:
        """The risks of the best and the worse arm, and the amount by which the best is moved."""
        own, worse = (true_risk(loss, self.objective) for loss in (self.best, self.worse))
        best = worse - PAST * self.tolerance
        scale = getattr(self.objective, "mean_weight", 0) + getattr(
            self.objective, "cvar_weight", 1
        )
        return best, worse, (best - own) / scale

    def race(self, seed: int, **settings: object) -> tr.Result:
        """One race, to its end or to the budget."""
        settings = {"max_samples": BUDGET, **self.settings, **settings}
        race = tr.Race(
            ["best", "worse"], self.objective, tolerance=self.tolerance, weighted_by="w", **settings
        )
        runs = {arm: self._runs(arm, seed, settings) for arm in ("best", "worse")}
        while not race.done:
            for ask in race.ask():
                losses, weights = (each[ask.start :][: ask.count] for each in runs[ask.arm])
                race.tell(ask.arm, ask.start, {"loss": losses, "w": weights})
        return race.result

    def _runs(self, arm: str, seed: int, settings: dict) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng([seed, settings.get("paired") is False and arm == "best"])
        z, weights = self.sampler(rng, count := settings["max_samples"])
        if settings.get("pooled"):  # 20 losses share the first factor
            z, u = z[:, None], rng.normal(size=(count, 20))
        else:
            u = rng.normal(size=count)
        losses = self.best(z, u) + self.truths[2] if arm == "best" else self.worse(z, u) + 0 * u
        return losses, weights


def _two_causes(z: np.ndarray, u: np.ndarray) -> np.ndarray:
    return np.exp(0.55 * z + 0.3 * u)


def _costly(z: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Dear in the mild scenarios, which a tilt seldom draws."""
    return _steady(z, u) + 2.0 * (z < -0.3)


def _flood(height: float, scale: float) -> Loss:
    return lambda z, u: scale * np.maximum(z - height, 0) ** 2 * np.exp(0.5 * u)


_RARE = tr.CVaR(0.999)
PROBLEMS = {
    "a good tilt": Problem(_RARE, 0.2, tilted(3.2)),
    "too weak a tilt": Problem(_RARE, 1.5, tilted(1.2)),
    "too steep a tilt": Problem(_RARE, 0.6, tilted(5.0)),
    "weights of infinite variance": Problem(_RARE, 0.2, tilted(3.2, 0.5)),
    "a second cause that is not tilted": Problem(_RARE, 0.5, tilted(2.8), worse=_two_causes),
    "independent arms": Problem(_RARE, 0.4, tilted(3.2), settings={"paired": False}),
    "a percentile": Problem(tr.VaR(0.999), 0.3, tilted(3.0), worse=_two_causes),
    "the mean of a rare damage": Problem(
        tr.Mean(), 0.01, tilted(3.5), _flood(3, 100), _flood(3.6, 9e3)
    ),
    "mean and CVaR": Problem(tr.MeanCVaR(0.99), 0.3, tilted(1.5, 1.4)),
    "a mean under a tilt for the tail": Problem(
        tr.MeanCVaR(0.99), 0.3, tilted(2.0), worse=_costly
    ),
    "sampling rates": Problem(tr.CVaR(0.99), 0.25, thinned, settings={"relative_weights": True}),
    "pooled runs": Problem(
        tr.CVaR(0.99), 0.2, tilted(1.0, 1.4), worse=_two_causes,
        settings={"pooled": True, "max_samples": 6000},
    ),
    "vectorised blocks": Problem(
        _RARE, 0.2, tilted(3.2), settings={"vectorised": True, "block": 20}
    ),
}  # fmt: skip


def sweep(races: int = 100) -> None:
    """Wrong winners and intervals by the uncapped risk, at delta 0.05."""
    tables.header("problem", "objective", "runs", "wrong", "undecided", "an interval misses")
    for name, problem in PROBLEMS.items():
        results = [problem.race(seed) for seed in range(races)]
        winners = [result.winner for result in results]
        missed = sum(
            any(
                not arm.lower <= truth <= arm.upper
                for arm, truth in zip(result.arms.values(), problem.truths, strict=False)
            )
            for result in results
        )
        runs = f"{np.mean([result.samples for result in results]):,.0f}"
        counts = winners.count("worse"), winners.count(None), missed
        tables.row(name, problem.objective, runs, *(f"{each} of {races}" for each in counts))


def estimates(repeats: int = 200, runs: int = 10_000) -> None:
    """Estimates of a lognormal loss's tail from tilted runs, beside the closed forms."""
    tables.header("figure", "closed form", "weighted", "plain")
    sigma, z = 0.7, norm.ppf(level := 0.9999)
    cvar = math.exp(sigma**2 / 2) * norm.sf(z - sigma) / (1 - level)
    for name, objective, loss, truth in (
        ("VaR at 0.9999", tr.VaR(level), _fragile, math.exp(sigma * z)),
        ("CVaR at 0.9999", tr.CVaR(level), _fragile, cvar),
        ("failures in a million", tr.Mean(), lambda z, u: 1e6 * (z > 4), 1e6 * norm.sf(4)),
    ):
        cells = []
        for sampler in tilted(z), tilted(0):
            drawn = (sampler(np.random.default_rng(seed), runs) for seed in range(repeats))
            found = [tr.risk(loss(each, 0), objective, weights=w) for each, w in drawn]
            cells.append(f"{np.mean(found):.4g} ± {np.std(found):.2g}")
        tables.row(name, f"{truth:.4g}", *cells)


def race_milliseconds(races: int = 9) -> float:
    """A whole race on `treaties` by severity, at the default floor, on losses that are stored."""
    instance, times = INSTANCES["treaties"], []
    population = Population.of(instance)
    for seed in range(races + 1):  # the first loads the kernels
        start = time.process_time()
        population.race(seed, tolerance=instance.tolerance)
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times[1:]))


if __name__ == "__main__":
    _TABLES = {table.__name__: table for table in (sweep, estimates)}
    for _name in sys.argv[1:2] or _TABLES:
        _TABLES[_name](*map(int, sys.argv[2:]))

"""The default rule's samples over the heuristic's, on a seeded sweep of ordinary problems.

Each problem draws a law, a direction, an objective, a true assumption, units and a tolerance. Its
gap is set so that the lower bound's T* is near a drawn size. Both rules see the same streams.
"""

import argparse
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import tailrace as tr
from benchmarks import tables
from benchmarks.cases import Case

Population = NDArray[np.float64]

_LEVELS = (np.arange(20_000) + 0.5) / 20_000
# Each law's population, and the highest order of a moment bound that is tried on it.
LAWS: dict[str, tuple[Callable[[Population], Population], float]] = {
    "normal": (stats.norm(10, 2).ppf, 4),
    "uniform": (stats.uniform().ppf, 4),
    "exponential": (stats.expon().ppf, 4),
    "gamma": (stats.gamma(10).ppf, 4),
    "lognormal 1": (stats.lognorm(1).ppf, 3),
    "lognormal 2": (stats.lognorm(2).ppf, 1.5),
    "Pareto 2.5": (stats.pareto(2.5).ppf, 2),
    "Student 3": (stats.t(3).ppf, 2),
    "two modes": (lambda u: np.where(u < 0.7, u, 5 + 3 * u), 4),
    "counts": (lambda u: stats.poisson(3).ppf(u), 4),
    "mostly zero": (lambda u: stats.expon().ppf((u - 0.85).clip(min=0) / 0.15), 3),
    "timeouts": (lambda u: stats.lognorm(1).ppf(u).clip(max=8), 4),
}
ASSUMPTIONS = ("moment", "loose moment", "moment and limits", "bad limit", "limits", "far limits")
FAMILIES = ("Gaussian", "Bernoulli", "Poisson", "exponential")
_RECHECK_FROM, _RECHECK_RUNS = 2.5, 10


@dataclass(frozen=True)
class Problem:
    """A race among populations, and how it was drawn."""

    case: Case
    kind: str
    label: str
    time: float
    """T*."""

    def samples(self, runs: int, seed: int = 0, **terms: object) -> float:
        """The mean over these runs; infinite if one is still undecided at 200 T*."""
        # Blocks of a tenth of T* skip the early checkpoints, at which no rule could stop.
        block = max(1, round(self.time / 10 / len(self.case.arms)))
        budget = round(200 * self.time) + 2000
        outcome = self.case.replicate(
            runs, seed=seed, block=block, eta=0.2, max_samples=budget, **terms
        )
        decided = all(run.state == "decided" for run in outcome.runs)
        return float(outcome.stopping_times.mean()) if decided else math.inf


def problem(seed: int) -> Problem:
    """The problem with this number."""
    rng = np.random.default_rng([12, seed])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    kind = pick(*ASSUMPTIONS, *ASSUMPTIONS, "none (VaR)", "none (VaR)", "family", "family")
    law = pick(*FAMILIES) if kind == "family" else pick(*LAWS)
    level, direction = pick(0.5, 0.8, 0.9, 0.95, 0.99), pick("minimize", "maximize")
    objective = pick(tr.CVaR(level), tr.CVaR(level), tr.MeanCVaR(level, 1, pick(0.2, 1)), tr.Mean())
    objective = {"none (VaR)": tr.VaR(level), "bad limit": tr.CVaR(level)}.get(kind, objective)
    unit, offset = pick(1e-12, 1e-3, 1, 1, 1e4, 1e12), pick(0, 0, -30, 1e5)
    scaled, size, share = pick(False, True), pick(2, 2, 3), pick(0, 0, 0.3, 1)
    order, mean, wanted = pick(1.3, 1.5, 2, 2, 3, 4), pick(0.3, 3, 300), 10 ** rng.uniform(1.3, 3.7)

    base = None if kind == "family" else LAWS[law][0](_LEVELS)

    def build(step: float) -> Case:
        steps = step * np.arange(size) * (1 if direction == "minimize" else -1)
        if kind == "family":
            arms, assumption = _family(law, steps, mean, unit, offset)
        else:
            moved = (base * math.exp(at) if scaled else base + at * base.std() for at in steps)
            arms = [unit * (each + offset) for each in moved]
            assumption = _true_assumption(kind, arms, min(order, LAWS[law][1]), direction)
        risks = sorted(tr.risk(arm, objective, direction) for arm in arms)
        terms = {"direction": direction, "tolerance": share * min(np.diff(risks))}
        return Case(dict(zip("abc", arms, strict=False)), objective, assumption, terms)

    step = 0.2
    for _ in range(3):  # T* falls about as the square of the gap
        time = (case := build(step)).plan(**case.terms).characteristic_time
        step = min(step * min(math.sqrt(time / wanted), 5), 3)
    known = case.assumption or "no assumption"
    return Problem(case, kind, f"{law}, {direction} {objective}, {known}", time)


def _true_assumption(kind: str, arms: list[Population], order: float, direction: str) -> object:
    pooled = np.concatenate(arms)
    lower, upper, centre = pooled.min(), pooled.max(), np.median(pooled)
    bound = max(np.mean(np.abs(arm - centre) ** order) for arm in arms)
    far, bad = 1e6 * (upper - lower), "upper" if direction == "minimize" else "lower"
    limits = {"lower": lower - far, "upper": upper + far, bad: upper if bad == "upper" else lower}
    return {
        "moment": tr.MomentBound(order, 1.3 * bound, centre),
        "loose moment": tr.MomentBound(order, 10 * bound, centre),
        "moment and limits": tr.MomentBound(order, 2 * bound, centre, lower, upper),
        "bad limit": tr.Limits(**{bad: limits[bad]}),
        "limits": tr.Limits(lower, upper),
        "far limits": tr.Limits(**limits),
        "none (VaR)": None,
    }[kind]


def _family(
    law: str, steps: Population, mean: float, unit: float, offset: float
) -> tuple[list[Population], object]:
    if law == "Gaussian":
        return [unit * (stats.norm.ppf(_LEVELS) + at + offset) for at in steps], tr.Gaussian(
            unit**2
        )
    if law == "exponential":
        return [unit * math.exp(at) * stats.expon.ppf(_LEVELS) for at in steps], tr.Exponential()
    if law == "Poisson":
        return [stats.poisson(mean * math.exp(at)).ppf(_LEVELS) for at in steps], tr.Poisson()
    chances = 1 / (1 + mean * np.exp(-steps))
    return [1.0 * (chance > _LEVELS) for chance in chances], tr.Bernoulli()


def problems(count: int) -> Iterator[tuple[int, Problem]]:
    """The first problems that the heuristic could end: those with T* under 100,000."""
    seed = 0
    while count:
        if (drawn := problem(seed)).time < 1e5:
            count -= 1
            yield seed, drawn
        seed += 1


def ratio(drawn: Problem, runs: int, seed: int = 0) -> float:
    """The default rule's mean samples over the heuristic's."""
    return drawn.samples(runs, seed) / drawn.samples(runs, seed, rule="heuristic")


def main() -> None:
    """A ratio from a few runs is noisy, so a high one is measured again, on more and fresh runs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=200)
    parser.add_argument("--runs", type=int, default=2)
    given, ratios = parser.parse_args(), defaultdict(list)
    tables.header("problem", "what it is", "T*", f"ratio of {given.runs} runs", "measured again")
    for seed, drawn in problems(given.problems):
        found = first = ratio(drawn, given.runs)
        if not 0.2 < first < _RECHECK_FROM:
            found = ratio(drawn, _RECHECK_RUNS, seed=1)
            tables.row(seed, drawn.label, f"{drawn.time:,.0f}", f"{first:.2f}", f"{found:.2f}")
        ratios[drawn.kind].append(found)
        print(f"problem {seed}, {drawn.kind}: {found:.2f}", file=sys.stderr)
    ratios["all"] = [each for kind in ratios.values() for each in kind]
    tables.header("assumption", "problems", "least", "median", "worst")
    for kind, each in ratios.items():
        tables.row(kind, len(each), *(f"{at:.2f}" for at in np.quantile(each, [0, 0.5, 1])))


if __name__ == "__main__":
    main()

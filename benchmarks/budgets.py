"""What large grids cost, and what a small budget buys.

Each instance is a table of scenarios that is drawn once, so its true risks are exact. All methods
read the same scenarios in the same order.
"""

import argparse
import math
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import njit
from numpy.random import Generator

import tailrace as tr
from benchmarks import scenarios, tables
from benchmarks.ordinary_claims import OUTPUT, Problem, Stream, judge, true_risk
from tailrace.kernels import Floats


def dikes(rng: Generator, size: int) -> Floats:
    """The cost of building a dike of each of 8 heights, and of 50 years of floods over it."""
    surges, price = rng.gumbel(2, 0.45, (size, 50)), rng.lognormal(0, 0.15, size)
    heights = np.arange(3, 7, 0.5)
    floods = [((surges - height).clip(min=0) ** 1.5).sum(axis=1) for height in heights]
    return 30 * np.outer(heights**1.3, price) + 120 * np.array(floods)


def policies(rng: Generator, size: int) -> Floats:
    """The inventory of benchmarks/scenarios.py under 500 (s, S) policies, most of them poor."""
    reorder, extra = np.meshgrid(np.arange(0.0, 200, 8), np.arange(5.0, 205, 10), indexing="ij")
    demands, delays = rng.exponential(10, (size, 40)), rng.poisson(2, (size, 40))
    return _stock_costs(reorder.ravel(), (reorder + extra).ravel(), demands, delays)


@njit
def _stock_costs(reorder: Floats, full: Floats, demands: Floats, delays: Any) -> Floats:
    size, days = demands.shape
    costs, arriving = np.zeros((size, len(full))), np.zeros((days + 1, len(full)))
    for scenario in range(size):
        stock, position, arriving[:] = full.copy(), full.copy(), 0
        for day in range(days):
            demand, due = demands[scenario, day], min(day + 1 + delays[scenario, day], days)
            for arm in range(len(full)):
                stock[arm] += arriving[day, arm] - demand
                position[arm] -= demand
                costs[scenario, arm] += max(stock[arm], -9 * stock[arm])
                if position[arm] < reorder[arm]:
                    arriving[due, arm] += full[arm] - position[arm]
                    position[arm] = full[arm]
                    costs[scenario, arm] += 60
    return costs.T.copy() / days


# The draw, the scenarios to draw, the objective and the tolerance.
INSTANCES: dict[str, tuple[scenarios.Draw, int, Any, float]] = {
    "dikes": (dikes, 200_000, tr.CVaR(0.95), 0.0),
    "500 policies": (policies, 40_000, tr.CVaR(0.95), 3.0),
} | {
    name: (each.draw, 100_000, tr.CVaR(each.level), each.tolerance)
    for name, each in scenarios.PUBLISHED.items()
}
SMALL_BUDGETS = [("dikes", 200), ("dikes", 2000), ("inventory", 1000), ("500 policies", 10_000)]
SMALL_BUDGETS += [("queue", 400), ("mm1", 200)]  # no constant was chosen on these


@cache
def instance(name: str) -> Problem:
    """The instance with this name."""
    draw, size, objective, tolerance = INSTANCES[name]
    table = scenarios.Table(draw, seed=0).first(size)
    return Problem({OUTPUT: table}, objective, {"tolerance": tolerance})


def equal_shares(posed: Problem, seed: int, budget: int) -> int:
    """The arm that looks best after all have had the same scenarios."""
    return _survivor(posed, seed, budget, rounds=1)


def sequential_halving(posed: Problem, seed: int, budget: int) -> int:
    """Karnin, Koren and Somekh (2013), with earlier rounds' runs kept and no budget left over."""
    return _survivor(posed, seed, budget, rounds=math.ceil(math.log2(len(posed.arms))))


def _survivor(posed: Problem, seed: int, budget: int, rounds: int) -> int:
    table = posed.outputs[OUTPUT]
    stream, arms, runs = Stream(table.shape[1], seed), np.arange(len(table)), 0
    for left in range(rounds, 0, -1):
        more = max(budget // (left * len(arms)), 1)
        runs, budget = runs + more, budget - more * len(arms)
        seen = table[np.ix_(arms, stream.first(runs))]
        ranking = np.argsort([true_risk(row, posed.objective) for row in seen], kind="stable")
        arms = arms[ranking[: math.ceil(len(arms) / 2)]]
    return int(arms[0])


def _mean(values: Any, digits: int = 2) -> str:
    error = np.std(values, ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return f"{np.mean(values):,.{digits}f} ± {error:,.{digits}f}"


def grid(races: int, only: str, **terms: Any) -> None:
    """The runs to a verdict among the 500 policies."""
    posed = instance("500 policies")
    outcomes = [judge(posed, seed, **terms) for seed in range(races)]
    counts = np.array([[arm.samples for arm in each.last.arms.values()] for each in outcomes])
    tables.header("races", "mean runs", "the median arm's", "wrong")
    wrong = sum(bool(each.at_the_end) for each in outcomes)
    tables.row(races, _mean(counts.sum(axis=1), 0), f"{np.median(counts, axis=1).mean():g}", wrong)


def gaps(races: int, only: str, **terms: Any) -> None:
    """The leader's mean true gap when the budget is too small for a verdict."""
    tables.header("instance, budget", "Tailrace", "equal shares", "halving", "ours less halving's")
    for name, budget in SMALL_BUDGETS:
        if only not in (label := f"{name}, {budget:,}"):
            continue
        posed, leaders = instance(name), []
        for seed in range(races):
            *_, last = posed.results(seed, max_samples=budget, **terms)
            others = equal_shares(posed, seed, budget), sequential_halving(posed, seed, budget)
            leaders.append((int(last.leader), *others))
        found = posed.risks[np.transpose(leaders)] - posed.risks.min()
        tables.row(label, *map(_mean, found), _mean(found[0] - found[2]))


def scaling(races: int, only: str, **terms: Any) -> None:
    """Processor time with 200 arms and with 2,000, of which the same 10 are close."""
    rng, size = np.random.default_rng(0), 5000
    shock, seconds = rng.lognormal(0, 0.5, size), {}
    shifts = np.append(np.linspace(0, 0.45, 10), rng.uniform(5, 50, 1990))
    table = shifts[:, None] + shock * rng.lognormal(0, 0.2, (len(shifts), size))
    tables.header("arms", "mean runs", "processor seconds", "over 200 arms'")
    for arms in 10, 200, 2000:  # the first only warms up
        posed, runs = Problem({OUTPUT: table[:arms]}, tr.CVaR(0.95), {"tolerance": 0.05}), []
        started = time.process_time()
        for seed in range(races if arms > 10 else 1):
            for last in posed.results(seed, **terms):  # noqa: B007 (a list would keep them all)
                pass
            runs.append(last.samples)
        seconds[arms] = (time.process_time() - started) / races
        if arms > 10:
            ratio = seconds[arms] / seconds[200]
            tables.row(f"{arms:,}", _mean(runs, 0), f"{seconds[arms]:.2f}", f"{ratio:.1f}")


_PARTS: dict[str, tuple[Callable[..., None], int]] = {
    "grid": (grid, 20),
    "gaps": (gaps, 200),
    "scaling": (scaling, 5),
}


def main() -> None:
    """Print the table of one part."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=_PARTS)
    parser.add_argument("--races", type=int)
    parser.add_argument("--only", default="", help="the rows with this in their name")
    parser.add_argument("--rule-version", type=int)
    given = parser.parse_args()
    part, races = _PARTS[given.part]
    terms = {"rule_version": given.rule_version} if given.rule_version else {}
    part(given.races or races, given.only, **terms)
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()

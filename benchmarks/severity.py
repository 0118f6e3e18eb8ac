"""Drawing by severity: `python -m benchmarks.severity [runs | plain | validity | drawing] [RACES]`.

Races draw from a large table of scenarios, whose own risks are the truth. A row of it has the same
law as a pick among fresh candidates, at a thousandth of the cost.
"""

import sys
import time
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np

import tailrace as tr
from benchmarks import tables
from benchmarks.rare_instances import INSTANCES, Instance
from tailrace.problem.objectives import Objective
from tailrace.problem.terms import Terms
from tailraced.experiment import severity
from tailraced.worker.simulators import Block, Rows
from tailraced.worker.simulators.scenarios import FunctionScenarios, TableScenarios

FLOORS = {"default": None, "0": 0}
_AT_ONCE = 4096


class Population:
    """Every design's loss in each of many scenarios, and those scenarios' severities."""

    def __init__(self, losses: Any, severities: Any, objective: Objective) -> None:
        self._losses, self._objective = losses, objective
        rows = Rows.of({"row": np.arange(len(severities)), "severity": severities})
        self._scenarios = TableScenarios(rows)
        self.truths = np.array([tr.risk(each, objective) for each in losses])

    @classmethod
    def of(cls, instance: Instance) -> "Population":
        """With 4,000 scenarios in the tail."""
        rng, parts = np.random.default_rng(0), round(4000 / (1 - instance.level) / 50_000)
        drawn = (instance.draw(rng, 50_000) for _ in range(parts))
        table = np.hstack([[each["severity"], *instance.losses(each)] for each in drawn])
        return cls(table[1:], table[0], tr.CVaR(instance.level))

    def race(self, seed: int, by_severity: bool = True, **keys: Any) -> tr.Result:
        """As `run` would, but in this process."""
        arms, draw = tuple(map(str, range(len(self._losses)))), severity.Draw(seed)
        if by_severity:
            terms = severity.weighted(Terms(arms, self._objective, **keys))
            draw = severity.Draw(seed, 0, "severity", severity.candidates_for(terms))
            keys |= {"weighted_by": "w", "min_samples": terms.winner_samples}
        race = tr.Race(arms, self._objective, output="loss", paired=True, **keys)
        rows, weights = np.empty(0, int), np.empty(0)
        while not race.done:
            for ask in race.ask():
                runs = slice(ask.start, ask.start + ask.count)
                if (lacking := runs.stop - len(rows)) > 0:
                    size, more = max(lacking, _AT_ONCE), draw._replace(first=len(rows))
                    drawn = self._scenarios.filled(Block({}, 0, size, draw=more)).columns or {}
                    rows = np.append(rows, drawn["row"])
                    weights = np.append(weights, more.weights(size))
                told = {"loss": self._losses[int(ask.arm), rows[runs]], "w": weights[runs]}
                race.tell(ask.arm, ask.start, told)
        return race.result

    def wrong(self, results: list[tr.Result], tolerance: float) -> int:
        """How many winners are further than the tolerance from the best, by the uncapped risk."""
        winners = [int(result.winner) for result in results if result.winner]
        return int((self.truths[winners] > self.truths.min() + tolerance).sum())


def _cells(population: Population, results: list[tr.Result], tolerance: float) -> list[str]:
    counts = [result.samples for result in results]
    undecided = sum(result.winner is None for result in results)
    return [
        f"{np.mean(counts):,.0f} ± {np.std(counts, ddof=1) / np.sqrt(len(counts)):,.0f}",
        f"{population.wrong(results, tolerance)} of {len(results)}"
        + f", {undecided} undecided" * bool(undecided),
    ]


def runs(races: int = 40) -> None:
    """Mean runs to a verdict and wrong winners, under both floors."""
    tables.header("instance", "runs", "wrong", "with min_samples = 0", "wrong")
    for name, instance in INSTANCES.items():
        population, tolerance, cells = Population.of(instance), instance.tolerance, []
        for floor in FLOORS.values():
            keys = {"tolerance": tolerance, "min_samples": floor}
            results = [population.race(seed, **keys) for seed in range(races)]
            cells += _cells(population, results, tolerance)
        tables.row(f"`{name}`", *cells)


def plain(races: int = 5) -> None:
    """The same with no severity, within 3,000,000 runs."""
    tables.header("instance", "runs", "wrong")
    for name, instance in INSTANCES.items():
        population = Population.of(instance)
        keys = {"tolerance": instance.tolerance, "max_samples": 3_000_000}
        results = [population.race(seed, False, **keys) for seed in range(races)]
        tables.row(f"`{name}`", *_cells(population, results, instance.tolerance))


def _close_pairs(correlation: float, count: int) -> Iterator[tuple[Population, float]]:
    """Two designs, one with a fatter tail, and a tolerance that their gap passes by 2%.

    The severity has this correlation with the normal shock that drives both.
    """
    for number in range(count):
        rng = np.random.default_rng([1, number])
        shock, other, *own = rng.standard_normal((4, 200_000))
        spread, noise = rng.uniform(0.3, 0.8), rng.uniform(0.05, 0.3)
        losses = np.exp([spread * shock + noise * own[0], 1.3 * spread * shock + noise * own[1]])
        level = rng.choice([0.95, 0.98, 0.99])
        objective = (tr.CVaR(level), tr.VaR(level), tr.MeanCVaR(level, 0.5, 0.5))[number % 3]
        steady, fat = (tr.risk(each, objective) for each in losses)
        # Mostly the fat tail is the wrong choice, as it looks better until its tail has shown.
        gap = 0.1 * steady * (-1 if number % 4 == 3 else 1)
        losses[1] += steady + gap - fat
        ranked_by = correlation * shock + np.sqrt(1 - correlation**2) * other
        yield Population(losses, ranked_by, objective), abs(gap) / 1.02


def validity(races: int = 120) -> None:
    """Wrong winners among close pairs, as the severity gets worse. `min_samples` is 0."""
    tables.header("severity", "correlation", "runs", "wrong", "undecided")
    for name, correlation in ("good", 0.95), ("weak", 0.5), ("useless", 0.0), ("wrong way", -0.9):
        results, wrong = [], 0
        seeds = range(max(1, races // (12 if correlation > 0 else 60)))  # those races are long
        for population, tolerance in _close_pairs(correlation, 12):
            keys = {"tolerance": tolerance, "min_samples": 0, "max_samples": 400_000}
            own = [population.race(seed, **keys) for seed in seeds]
            results, wrong = results + own, wrong + population.wrong(own, tolerance)
        used, undecided = np.mean([r.samples for r in results]), sum(not r.winner for r in results)
        tables.row(name, correlation, f"{used:,.0f}", f"{wrong} of {len(results)}", undecided)


def drawing(count: int = 64) -> None:
    """CPU time to draw for five arms, over the function's for that many sets of candidates."""
    tables.header("instance", "candidates", "ms a scenario", "over the function's", "peak MB")
    rows = [(name, each, round(10 / (1 - each.level)), count) for name, each in INSTANCES.items()]
    for name, instance, candidates, size in [*rows, ("servers", INSTANCES["servers"], 10**5, 4)]:
        scenarios, rng, times = FunctionScenarios(instance.draw, name), np.random.default_rng(), []
        for seed in range(8):
            block = Block({}, 0, size, draw=severity.Draw(seed, 0, "severity", candidates))
            if seed == 7:  # not timed, as tracing is slow
                tracemalloc.start()
            started = time.process_time()
            for _ in range(5):
                scenarios.filled(block)
            between, peak = time.process_time(), tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            for _ in range(size):
                instance.draw(rng, candidates)
            times.append((between - started, time.process_time() - between))
        ours, theirs = np.median(times[:-1], axis=0)
        cells = f"{1e3 * ours / size:.2g}", f"{ours / theirs:.2f}", f"{peak / 1e6:.1f}"
        tables.row(f"`{name}`", f"{candidates:,}", *cells)


if __name__ == "__main__":
    _TABLES = {table.__name__: table for table in (runs, plain, validity, drawing)}
    for _name in sys.argv[1:2] or _TABLES:
        _TABLES[_name](*map(int, sys.argv[2:]))

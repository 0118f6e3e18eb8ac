"""Races on pooled runs: `python -m benchmarks.pooled [runs | validity | bad_days] [RACES]`."""

import sys
import time
import timeit
import tracemalloc
from collections.abc import Iterator

import numpy as np

import tailrace as tr
from benchmarks import kn, pooled_instances, tables
from benchmarks.pooled_instances import INSTANCES, Population, just_behind
from tailrace.problem.objectives import Objective
from tailrace.samples.summary import summarise


def _kn(population: Population, objective: Objective, zone: float, seed: int) -> tuple[int, int]:
    """The usual practice: KN on the runs' own tails, from 10 runs each, on the same scenarios."""
    tails = population.own_tails[objective][:, population.picks(seed)]
    return kn.select(lambda start, end: tails[:, start:end], zone, 0.05, 10)


def _mean(counts: list[int]) -> str:
    return f"{np.mean(counts):,.0f} ± {np.std(counts, ddof=1) / np.sqrt(len(counts)):,.0f}"


def runs(races: int = 100) -> None:
    """Mean runs to a verdict, and winners that are wrong by the pooled risk."""
    tables.header("instance", "objective", "runs", "wrong", "KN: runs", "KN: wrong")
    for name, instance in INSTANCES.items():
        population, tolerance = Population(instance.model, instance.level), instance.tolerance
        for objective in tr.VaR(instance.level), tr.CVaR(instance.level):
            results = [population.race(objective, n, tolerance=tolerance) for n in range(races)]
            ours = [(int(result.winner), result.samples) for result in results]
            cells = []
            for each in ours, [_kn(population, objective, tolerance, n) for n in range(races)]:
                wrong = sum(population.is_wrong(objective, arm, tolerance) for arm, _ in each)
                cells += _mean([used for _, used in each]), f"{wrong} of {races}"
            tables.row(f"`{name}`", objective, *cells)


def validity(races: int = 1000) -> None:
    """At delta 0.2, how often an arm wins that is just past a tolerance of almost 0.

    Such a win is wrong by the uncapped risk, which every false capped claim is too.
    """
    tables.header("runs", "objective", "wrong winners", "an interval misses at the end")
    for name, model, level in (
        ("coin days", pooled_instances.coin_days, 0.75),
        ("a bad day in 5", pooled_instances.bad_days(5), 0.99),
        ("all losses of a run equal", pooled_instances.all_alike, 0.8),
        ("heavy traffic, unequal sizes", pooled_instances.heavy_traffic, 0.9),
    ):
        for objective in tr.VaR(level), tr.CVaR(level):
            population, tolerance = just_behind(model, objective, 1e-3)
            settings = {"delta": 0.2, "min_samples": 30, "max_samples": 400, "eta": 0.3}
            wrong = missed = 0
            for seed in range(races):
                result = population.race(objective, seed, tolerance=tolerance, **settings)
                each = zip(result.arms.values(), population.truths[objective], strict=True)
                wrong += result.winner == "1"
                missed += any(not arm.lower <= truth <= arm.upper for arm, truth in each)
            tables.row(name, objective, f"{wrong} of {races:,}", f"{missed} of {races:,}")


def bad_days(races: int = 200) -> None:
    """Wrong winners by the uncapped CVaR, as bad days get rarer. The budget is 2,500 runs."""
    tables.header("a bad day in", "runs", "wrong", "undecided", "KN: wrong")
    objective = tr.CVaR(0.99)
    for one_in in 5, 10, 20, 50:
        population, tolerance = just_behind(pooled_instances.bad_days(one_in), objective, 0.2)
        settings = {"tolerance": tolerance, "max_samples": 2500}
        results = [population.race(objective, seed, **settings) for seed in range(races)]
        winners = [result.winner for result in results]
        usual = sum(_kn(population, objective, tolerance, seed)[0] for seed in range(races))
        counts = (f"{each} of {races}" for each in (winners.count("1"), winners.count(None), usual))
        tables.row(one_in, _mean([result.samples for result in results]), *counts)


def summarising(size: int) -> float:
    """Milliseconds to summarise a run."""
    run = np.random.default_rng(0).lognormal(0, 0.8, size)
    return 1e3 * float(np.median(timeit.repeat(lambda: summarise(run), number=1, repeat=15)))


def race_milliseconds(races: int = 10) -> Iterator[tuple[Objective, float]]:
    """A whole race on `speeds` through `Race.tell`, with its summaries but not its simulator."""
    instance, rng = INSTANCES["speeds"], np.random.default_rng(0)
    drawn = [instance.model(rng) for _ in range(500)]
    for objective in tr.VaR(instance.level), tr.CVaR(instance.level):
        times = []
        for _ in range(races + 1):  # the first loads the kernels
            picks, start = rng.integers(len(drawn), size=10_000), time.process_time()
            race = tr.Race("012345", objective, tolerance=instance.tolerance, pooled=True)
            while not race.done:
                for ask in race.ask():
                    scenarios = picks[ask.start : ask.start + ask.count]
                    race.tell(ask.arm, ask.start, [drawn[k][int(ask.arm)] for k in scenarios])
            times.append(time.process_time() - start)
        yield objective, 1e3 * float(np.median(times[1:]))


def megabytes_held(size: int) -> float:
    """What a race holds after 100 runs an arm of this size."""
    rng = np.random.default_rng(0)
    run = rng.exponential(1, size)
    race = tr.Race("ab", tr.CVaR(0.99), pooled=True, max_samples=200)
    tracemalloc.start()
    while not race.done:
        for ask in race.ask():
            race.tell(ask.arm, ask.start, (run + rng.random() for _ in range(ask.count)))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / 1e6


if __name__ == "__main__":
    _TABLES = {table.__name__: table for table in (runs, validity, bad_days)}
    for _name in sys.argv[1:2] or _TABLES:
        _TABLES[_name](*map(int, sys.argv[2:]))

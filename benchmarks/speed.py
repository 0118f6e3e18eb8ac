"""Each piece of work beside its baseline, measured in one run: `make bench`.

A row is the median of three measurements or more, but for memory and for the rows on clusters.
"""

import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import tailrace as tr
from benchmarks import (
    cases,
    clusters,
    conic,
    first_race,
    local,
    pooled,
    reading,
    scenarios,
    service,
    tables,
    vectorised,
    weighted,
)
from tailrace import compilation
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailraced.cli.events import Level, configure_logging
from tests.broker import running_broker

# Identical arms are never ruled out, so every checkpoint does all of its work.
_TIED = (tr.CVaR(0.95), tr.MomentBound(2, 14))
# NumPy takes its widest kernel, which on some processors is several times slower than the next.
_SORTS = "", "X86_V4 AVX512_ICL AVX512_SPR"
_TIME_A_SORT = """\
import statistics, sys, timeit, numpy
values = numpy.random.default_rng(0).lognormal(0, 0.8, int(sys.argv[1]))
print(1e3 * statistics.median(timeit.repeat(lambda: numpy.sort(values), number=1, repeat=9)))
"""


@dataclass(frozen=True)
class Row:
    """A measurement, its baseline, and the most that their ratio should be."""

    work: str
    value: float
    baseline: float
    target: float
    unit: str = "ms"


def _milliseconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return 1e3 * (time.perf_counter() - start)


def _median(work: Callable[[], object], repeats: int) -> float:
    return statistics.median(_milliseconds(work) for _ in range(repeats))


def _typical(measure: Callable[[], tuple[float, float]]) -> tuple[float, float]:
    """Of three measurements and their baselines, those with the median ratio."""
    return sorted((measure() for _ in range(3)), key=lambda pair: pair[0] / pair[1])[1]


def _fastest_sort(size: int) -> float:
    """The milliseconds of numpy.sort, with whichever of its kernels is fastest here."""
    command = sys.executable, "-W", "ignore", "-c", _TIME_A_SORT, str(size)
    each = (os.environ | {"NPY_DISABLE_CPU_FEATURES": without} for without in _SORTS)
    return min(float(subprocess.check_output(command, env=env)) for env in each)


def solving() -> Iterator[Row]:
    """The pair statistic and a whole race, against one conic solve."""
    case, ours, theirs = cases.paper(), [], []
    objective, bound = case.objective, case.assumption
    for seed in range(7):
        rng = np.random.default_rng(seed)
        pair = case.arms["mixed"](rng, 1000), case.arms["pareto"](rng, 1000)
        z = tr.risk(pair[1], tr.VaR(objective.level))
        theirs.append(1e3 * conic.solver_seconds(*pair, objective, (bound, bound), z, free=450))
        ours.append(_median(lambda pair=pair: tr.pair_statistic(*pair, objective, bound), 9))
    solve = statistics.median(theirs)
    yield Row("certified pair statistic / one conic solve", statistics.median(ours), solve, 1 / 100)
    case.replicate(1)
    race = _median(lambda: case.replicate(20), 3) / 20
    yield Row("a race on the paper's instance / one conic solve", race, solve, 3)
    queue = scenarios.PUBLISHED["queue"]
    drawn = [scenarios.Table(queue.draw, seed) for seed in range(20)]
    for table in drawn:
        table.first(20_000)
    race = _median(lambda: [scenarios.results(each, tr.CVaR(queue.level)) for each in drawn], 3)
    yield Row("a race on `queue`, no assumption / one conic solve", race / len(drawn), solve, 5)
    for objective, race in pooled.race_milliseconds():
        yield Row(f"a pooled race on `speeds`, {objective} / one conic solve", race, solve, 3)
    race = weighted.race_milliseconds()
    yield Row("a weighted race on `treaties` / one conic solve", race, solve, 3)


def pooling() -> Iterator[Row]:
    """Runs of many values, and blocks of many runs."""
    for size, target in (2000, 3), (10**6, 2):
        ours, theirs = 1e3 * pooled.summarising(size), 1e3 * _fastest_sort(size)
        yield Row(f"summarising a run of {size:,} / numpy.sort", ours, theirs, target, "µs")
    held = map(pooled.megabytes_held, (10**6, 10**4))
    yield Row("memory with runs of 1e6 values / 1e4", *held, 1.1, "MB")
    for block, *costs in vectorised.costs():
        yield Row(
            f"a vectorised sample, paired in blocks of {block:,} / unpaired", *costs, 1.5, "µs"
        )


def _checkpoint(samples: np.ndarray, known: float, setting: tuple = _TIED) -> float:
    """The time to take in and judge all of `samples`, of which a share is already known."""
    referee = Referee(Terms(tuple(map(str, range(len(samples)))), *setting))
    old = int(known * samples.shape[1])
    for arm, values in enumerate(samples):
        referee.extend(arm, values[:old])
    previous = referee.judge(referee.opening())

    def work() -> None:
        for arm, values in enumerate(samples):
            referee.extend(arm, values[old:])
        referee.judge(previous)

    return _milliseconds(work)


def _lognormal(*size: int) -> np.ndarray:
    return np.random.default_rng(0).lognormal(0, 0.8, size)


def checkpoints() -> Iterator[Row]:
    """One checkpoint, against sorting and against fewer arms."""

    # A shared processor's speed drifts within seconds, so each baseline follows its work at once.
    def beside_sort(samples: np.ndarray, known: float, setting: tuple) -> tuple[float, float]:
        return _typical(lambda: (_checkpoint(samples, known, setting), _fastest_sort(samples.size)))

    samples, usual = _lognormal(10, 10**6), 1 / 1.1
    times = beside_sort(samples, usual, _TIED)
    yield Row("a checkpoint, 10 arms, 1e7 samples / numpy.sort", *times, 1)
    times = beside_sort(samples, 0, _TIED)
    yield Row("the same with all 1e7 samples new / numpy.sort", *times, 1.5)
    many, few = _lognormal(1000, 1000), _lognormal(100, 1000)
    times = _typical(lambda: (_checkpoint(many, usual), _checkpoint(few, usual)))
    yield Row("a checkpoint, 1,000 arms / 100 arms", *times, 12)
    times = beside_sort(_lognormal(100, 10**5), usual, _TIED[:1])
    yield Row("a checkpoint, 100 paired arms, 1e5 scenarios / numpy.sort", *times, 2)


def _tied_race(total: int, setting: tuple = _TIED) -> float:
    """The time that a race of `total` samples spends outside its simulator."""
    rng, race, spent = np.random.default_rng(0), tr.Race("abc", *setting, max_samples=total), 0.0
    while not race.done:
        for request in race.ask():
            told = (request.arm, request.start, rng.lognormal(0, 0.8, request.count))
            spent += _milliseconds(lambda told=told: race.tell(*told))
    assert race.result.samples == total, "the tied arms were told apart"
    return spent


def _growth_in_megabytes(total: int, setting: tuple) -> float:
    compilation.warm_up()
    idle = int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    _tied_race(total, setting)
    status = Path("/proc/self/status").read_text()
    return (1024 * int(status.split("VmHWM:")[1].split()[0]) - idle) / 1e6


def long_races() -> Iterator[Row]:
    """Time and memory at ten million samples."""
    times = _typical(lambda: (_tied_race(10**7), _tied_race(10**6)))
    yield Row("a race of 1e7 samples / 1e6", *times, 11)
    for name, setting, target in ("", _TIED, 3), (", no assumption", _TIED[:1], 4):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            growth = pool.apply(_growth_in_megabytes, (10**7, setting))
        yield Row(f"peak memory at 1e7 samples{name} / 8 bytes a sample", growth, 80, target, "MB")


def tables_on_disk() -> Iterator[Row]:
    """`analyze`, against pandas.read_csv."""
    return (Row(*row) for row in reading.measurements())


def serving() -> Iterator[Row]:
    """The daemon on Kafka: the time a record takes, and the time a scrape takes."""
    with running_broker() as broker:
        for size, target in (1, 1 / 0.75), (1000, 1.5):
            rates = _typical(partial(service.throughput, size, broker))
            served, bare = (1e6 * size / rate for rate in rates)
            work = f"serve, a record of {size:,} / bare poll and decode"
            yield Row(work, served, bare, target, "µs")
        served, bare = (1e6 / rate for rate in _typical(partial(service.round_trips, broker)))
        yield Row("one command for each sample / bare send, echo and read", served, bare, 2, "µs")
        busy, idle = _typical(partial(service.scrape_latency, broker))
        yield Row("/metrics during checkpoints, p99 / idle", 1e3 * busy, 1e3 * idle, 5)


def running() -> Iterator[Row]:
    """`run` with an instant simulator, against a process pool."""
    for size in 1, 50:
        ours, theirs = local.microseconds(size)
        yield Row(f"run, a block of {size} / a process pool's map", ours, theirs, 2, "µs")


def on_clusters() -> Iterator[Row]:
    """Processes are to be 90% busy with runs of 50 ms."""
    for name, measure in (
        ("8 Dask workers", clusters.on_dask),
        ("Kafka workers of 8 and 1", clusters.on_kafka),
    ):
        usage = measure()
        yield Row(f"{name}, time held / time in runs", usage.available, usage.busy, 1 / 0.9, "s")


def first_races() -> Iterator[Row]:
    """Races with no kernel on disk, against the last release."""
    for kind in first_race.KINDS:
        times = _typical(partial(first_race.side_by_side, kind))
        yield Row(f"a first race, {kind} / release 0.3", *times, 0.5, "s")


def start_up() -> Iterator[Row]:
    """Whole commands, against imports."""

    def command(*words: str, repeats: int) -> float:
        return _median(lambda: subprocess.run(words, check=True, capture_output=True), repeats)

    tailrace, python = str(Path(sys.executable).with_name("tailrace")), (sys.executable, "-c")
    numpy = command(*python, "import numpy", repeats=15)
    yield Row("tailrace --help / import numpy", command(tailrace, "--help", repeats=15), numpy, 2)
    heavy = command(*python, "import numba, scipy.stats", repeats=5)
    demo = command(tailrace, "demo", repeats=5)
    yield Row("tailrace demo / import numba, scipy.stats", demo, heavy, 3)


def main() -> None:
    """Print the table; name groups on the command line to run only those."""
    every = solving, checkpoints, long_races, tables_on_disk, serving, running, start_up
    groups = {group.__name__: group for group in (*every, pooling, on_clusters, first_races)}
    configure_logging(Level.WARNING)
    compilation.warm_up()
    tables.header("work / baseline", "work", "baseline", "ratio", "target", "met")
    for name in sys.argv[1:] or groups:
        for row in groups[name]():
            ratio = row.value / row.baseline
            verdict = f"at most {row.target:.3g}", "yes" if ratio <= row.target else "**no**"
            values = (f"{value:,.1f} {row.unit}" for value in (row.value, row.baseline))
            tables.row(row.work, *values, f"{ratio:.3g}", *verdict)


if __name__ == "__main__":
    main()

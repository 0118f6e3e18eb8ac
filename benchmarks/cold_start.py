"""The race with no assumption: its samples beside KN's, and its errors on hidden tails.

python -m benchmarks.cold_start [samples] [hidden] [stated]
"""

import math
import statistics
import sys

import numpy as np

import tailrace as tr
from benchmarks import kn, tables
from benchmarks.scenarios import PUBLISHED, Instance, Table, hidden_tails, results

DELTA, BUDGET = 0.05, 10**6
# KN's batch and its number of first batches. The first is the usual choice.
KN_SETTINGS = ((20, 10), (20, 20), (20, 50), (40, 10), (40, 20), (100, 10), (100, 20))


def ours(instance: Instance, table: Table, assumption: object = None, **terms: object) -> tr.Result:
    """The end of a race under the defaults."""
    terms = {"max_samples": BUDGET, "tolerance": instance.tolerance} | terms
    return results(table, tr.CVaR(instance.level), assumption, **terms)[-1]


def theirs(instance: Instance, table: Table, setting: tuple[int, int]) -> tuple[int, int]:
    """KN's winner and samples."""
    return kn.race(table, instance.level, zone(instance), DELTA, *setting)


def zone(instance: Instance) -> float:
    """KN cannot run without a tolerance, so where there is none it is told the true gap."""
    best, second = np.sort(instance.risks)[:2]
    return instance.tolerance or second - best


def samples(runs: int = 100) -> None:
    """Both methods on the same scenarios. KN also gets the setting that is best in hindsight."""
    methods = "Tailrace", "told the gap", "KN, usual", "KN, best setting"
    tables.header("instance", *(f"{each} (wrong)" for each in methods), "races cheaper than that")
    for name, instance in PUBLISHED.items():
        own, told, other = [], [], {setting: [] for setting in KN_SETTINGS}
        for table in (Table(instance.draw, seed) for seed in range(runs)):
            result = ours(instance, table)
            own.append((int(result.winner), result.samples))
            if not instance.tolerance:
                result = ours(instance, table, tolerance=0.999 * zone(instance))
            told.append((int(result.winner), result.samples))
            for setting, found in other.items():
                found.append(theirs(instance, table, setting))

        def wrong(found: list[tuple[int, int]], instance: Instance = instance) -> int:
            return sum(instance.is_wrong(winner) for winner, _ in found)

        def cell(found: list[tuple[int, int]]) -> str:
            counts = [count for _, count in found]
            error = statistics.stdev(counts) / math.sqrt(runs)
            return f"{statistics.mean(counts):,.0f} ± {error:,.0f} ({wrong(found)})"

        sound = [each for each in other.values() if wrong(each) <= DELTA * runs]
        best = min(sound or other.values(), key=lambda each: sum(count for _, count in each))
        wins = sum(mine < its for (_, mine), (_, its) in zip(told, best, strict=True))
        tables.row(name, *map(cell, (own, told, other[KN_SETTINGS[0]], best)), wins)


def hidden(runs: int = 200) -> None:
    """How often the arm with the hidden tail wins, although its uncapped CVaR is too high."""
    titles = "wrong", "of them warned", "mean samples", "KN, usual", "KN, batches of 100"
    tables.header("the wrong arm's tail", *titles)
    for name, instance in hidden_tails().items():
        drawn = [Table(instance.draw, seed) for seed in range(runs)]
        ended = [ours(instance, table) for table in drawn]
        wrong = [result for result in ended if result.winner == "1"]
        warned = sum(any("too heavy" in text for text in each.warnings) for each in wrong)
        missed = (
            statistics.mean(theirs(instance, table, setting)[0] for table in drawn)
            for setting in (KN_SETTINGS[0], KN_SETTINGS[-1])
        )
        mean = statistics.mean(result.samples for result in ended)
        own = f"{len(wrong) / runs:.1%}", warned, f"{mean:,.0f}"
        tables.row(name, *own, *(f"{share:.1%}" for share in missed))


def stated(runs: int = 50) -> None:
    """The two cases that fail, with true bounds."""
    # E X^1.4 is 15 for the Pareto law, and E X^2 is 11 with the disaster.
    bounds = {"Pareto 1.5": tr.MomentBound(1.4, 15), "disaster 1 in 1,000": tr.MomentBound(2, 11)}
    tables.header("the wrong arm's tail", "its bound", "wrong", "undecided", "mean samples")
    for name, bound in bounds.items():
        instance = hidden_tails()[name]
        steady = tr.MomentBound(
            2, instance.tolerance**2, centre=instance.risks[0] - instance.tolerance
        )
        known = {"0": steady, "1": bound}
        ended = [ours(instance, Table(instance.draw, seed), known) for seed in range(runs)]
        wrong, undecided = (sum(each.winner == end for each in ended) / runs for end in ("1", None))
        mean = statistics.mean(result.samples for result in ended)
        tables.row(name, bound, f"{wrong:.1%}", f"{undecided:.1%}", f"{mean:,.0f}")


if __name__ == "__main__":
    for part in samples, hidden, stated:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

"""What shared scenarios save under each rule, and where the unpaired capped rule errs."""

import statistics
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import tailrace as tr
from benchmarks import options, tables
from benchmarks.scenarios import Table, hidden_tails, results
from tailrace.kernels import Floats

# Races among hidden tails are near ties, so they are cut off here. Wrong winners come early.
HIDDEN_BUDGET = 20_000


@dataclass(frozen=True)
class Case:
    """Three arms, of which the first is best, and the terms on which they race."""

    objective: Any
    assumption: Any
    laws: list[Any]

    def table(self, correlation: float, seed: int) -> Table:
        """Scenarios in which the arms' ranks are those of normals with this correlation."""

        def draw(rng: Generator, size: int) -> Floats:
            common, *own = rng.normal(size=(1 + len(self.laws), size))
            ranks = special.ndtr(
                correlation**0.5 * common + (1 - correlation) ** 0.5 * np.array(own)
            )
            return np.array([law.ppf(row) for law, row in zip(self.laws, ranks, strict=True)])

        return Table(draw, seed)


_LOGNORMAL = [stats.lognorm(0.5, 0, scale) for scale in (1, 1.2, 1.4)]
_UNIFORM = [stats.uniform(start, 0.9) for start in (0, 0.04, 0.08)]
_NORMAL = [stats.norm(mean) for mean in (0, 0.15, 0.3)]
CASES = {
    "CVaR, no assumption": Case(tr.CVaR(0.9), None, _LOGNORMAL),
    "VaR": Case(tr.VaR(0.9), None, _LOGNORMAL),
    "CVaR, limits": Case(tr.CVaR(0.5), tr.Limits(0, 1), _UNIFORM),
    "mean, limits": Case(tr.Mean(), tr.Limits(0, 1), _UNIFORM),
    "CVaR, moment of order 2": Case(tr.CVaR(0.9), tr.MomentBound(2, 2, 1.3, lower=0), _LOGNORMAL),
    "CVaR, moment of order 4": Case(tr.CVaR(0.9), tr.MomentBound(4, 12, 1.3, lower=0), _LOGNORMAL),
    "mean, moment of order 4": Case(tr.Mean(), tr.MomentBound(4, 6), _NORMAL),
    "Gaussian": Case(tr.Mean(), tr.Gaussian(1), _NORMAL),
    "exponential": Case(tr.CVaR(0.9), tr.Exponential(), [stats.expon(0, m) for m in (1, 1.2, 1.4)]),
    "Bernoulli": Case(tr.Mean(), tr.Bernoulli(), [stats.bernoulli(p) for p in (0.2, 0.26, 0.32)]),
}


def ending(table: Table, objective: Any, assumption: Any, **terms: Any) -> tuple[str | None, int]:
    """A race's winner and samples."""
    result = results(table, objective, assumption, **terms)[-1]
    return result.winner, result.samples


def savings(runs: int) -> None:
    """Print the mean samples of the unpaired rule, and of the paired one at three correlations."""
    tables.header("rule", "unpaired", "paired, independent", "at 0.9", "at 0.99", "wrong")
    for name, case in CASES.items():
        means, wrong = [], 0
        for paired, correlation in (False, 0.0), (True, 0.0), (True, 0.9), (True, 0.99):
            ends = [
                ending(
                    case.table(correlation, seed), case.objective, case.assumption, paired=paired
                )
                for seed in range(runs)
            ]
            means.append(f"{statistics.mean(samples for _, samples in ends):,.0f}")
            wrong += sum(winner != "0" for winner, _ in ends)
        tables.row(name, *means, f"{wrong} of {4 * runs}")


def percentiles(runs: int) -> None:
    """Print what pairing a p95 costs on independent arms, and saves on arms that move together."""
    tables.header("the rival's factor", "unpaired", "paired, independent", "paired, the same draws")
    for factor in 1.05, 1.3:
        means = []
        for paired, shared in (False, False), (True, False), (True, True):

            def draw(rng: Any, size: int, factor: float = factor, shared: bool = shared) -> Any:
                return rng.lognormal(0, 1, (1 if shared else 2, size)) * [[1], [factor]]

            drawn = (Table(draw, seed) for seed in range(runs))
            ends = [ending(table, tr.VaR(0.95), None, paired=paired)[1] for table in drawn]
            error = statistics.stdev(ends) / runs**0.5
            means.append(f"{statistics.mean(ends):,.0f} ± {error:,.0f}")
        tables.row(factor, *means)


def hidden(runs: int) -> None:
    """Print how often the unpaired capped rule picks an arm whose uncapped risk is too high."""
    tables.header("wrong arm", "wrong", "undecided")
    for name, case in hidden_tails().items():
        terms = {"paired": False, "tolerance": case.tolerance, "max_samples": HIDDEN_BUDGET}
        winners = [
            ending(Table(case.draw, seed), tr.CVaR(case.level), None, **terms)[0]
            for seed in range(runs)
        ]
        tables.row(name, *(f"{winners.count(winner) / runs:.1%}" for winner in ("1", None)))


if __name__ == "__main__":
    RUNS = options.parse(__doc__, runs=20).runs
    savings(RUNS)
    percentiles(10 * RUNS)
    hidden(5 * RUNS)

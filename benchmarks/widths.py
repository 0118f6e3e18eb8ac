"""Interval widths at delta 0.05 beside their baselines, and how they shrink with the samples."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

import tailrace as tr
from benchmarks import cases, options, tables

_DELTA = 0.05
VAR_LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99)


def truncation_width(case: cases.Case, count: int) -> float:
    """Twice the paper's radius for the truncated estimator: for one n, given the true VaR."""
    order, bound = case.assumption.order, case.assumption.bound
    shrink = (math.log(2 / _DELTA) / count) ** (1 - 1 / order)
    return 2 * 4 * bound ** (1 / order) / (1 - case.objective.level) * shrink


def beta_binomial_interval(ordered: NDArray[np.float64], level: float) -> tuple[float, float]:
    """The two-sided quantile bound of Howard and Ramdas (2022), tuned at 100 samples as confseq is.

    Its prior is Beta(r / (1 - p), r / p), with r = p (1 - p) (100 / (2 L + log(1 + 2 L)) - 1) and
    L = log(1 / delta).
    """
    nats, size = -math.log(_DELTA), len(ordered)
    r = level * (1 - level) * (100 / (2 * nats + math.log(1 + 2 * nats)) - 1)
    a, b, heads = r / (1 - level), r / level, np.arange(size + 1)
    mixed = special.betaln(a + heads, b + size - heads) - special.betaln(a, b)
    kept = heads[mixed - heads * math.log(level) - (size - heads) * math.log1p(-level) < nats]
    padded = np.concatenate([[-np.inf], ordered, [np.inf]])
    return padded[kept[0]], padded[kept[-1] + 1]


def var_widths() -> None:
    """Our VaR interval's width over the baseline's, on evenly spread quantiles of a normal law."""
    counts = 100, 1000, 10**4, 10**5, 10**6
    tables.header("level", *(f"{count:,} samples" for count in counts))
    ordered = {count: cases.population(stats.norm, count) for count in counts}
    for level in VAR_LEVELS:
        cells = []
        for samples in ordered.values():
            ours = tr.confidence_interval(samples, tr.VaR(level), delta=_DELTA)
            theirs = beta_binomial_interval(samples, level)
            same = "the same, open" if ours == theirs and math.isinf(ours[1]) else None
            cells.append(same or f"{np.ptp(ours) / np.ptp(theirs):.3f}")
        tables.row(level, *cells)


def shrinking() -> None:
    """The width on one stream of lognormal values, as it grows to ten million."""
    counts = [10**power for power in range(3, 8)]
    stream = np.random.default_rng(0).lognormal(0, 1, counts[-1])
    settings = {
        "CVaR 0.95, E X² ≤ 8": (tr.CVaR(0.95), tr.MomentBound(2, 8), "minimize"),
        "mean, E X^1.3 ≤ 3, at least 0": (tr.Mean(), tr.MomentBound(1.3, 3, lower=0), "minimize"),
        "CVaR 0.5 of rewards, at least 0": (tr.CVaR(0.5), tr.Limits(lower=0), "maximize"),
        "CVaR 0.99 of rewards, 0 to 1e9": (tr.CVaR(0.99), tr.Limits(0, 1e9), "maximize"),
        "VaR 0.99": (tr.VaR(0.99), None, "minimize"),
    }
    tables.header("risk and assumption", *(f"{count:,}" for count in counts))
    for name, (*setting, direction) in settings.items():
        ends = (tr.confidence_interval(stream[:n], *setting, direction=direction) for n in counts)
        tables.row(name, *(f"{np.ptp(each):.3g}" for each in ends))


def main() -> None:
    """Print the three tables."""
    against_the_paper(options.parse(__doc__, runs=20).runs)
    var_widths()
    shrinking()


def against_the_paper(runs: int) -> None:
    """Mean widths over samples of each instance's best arm."""
    instances = {"the paper's": cases.paper(), "lognormal": cases.lognormal()}
    instances["flights"] = cases.flights()
    tables.header("best arm of", "samples", "mixture", "paper", "truncation", "mixture / paper")
    for name, case in instances.items():
        arm = next(iter(case.arms.values()))
        for count in 10**3, 10**4, 10**5:
            widths = {"mixture": 0.0, "paper": 0.0}
            for seed in range(runs):
                rng = np.random.default_rng(seed)
                samples = arm(rng, count) if callable(arm) else rng.choice(arm, count)
                for rule in widths:
                    lower, upper = tr.confidence_interval(
                        samples, case.objective, case.assumption, _DELTA, rule=rule
                    )
                    widths[rule] += (upper - lower) / runs
            shown = [*widths.values(), truncation_width(case, count)]
            ratio = widths["mixture"] / widths["paper"]
            tables.row(name, f"{count:,}", *(f"{width:.3g}" for width in shown), f"{ratio:.2f}")


if __name__ == "__main__":
    main()

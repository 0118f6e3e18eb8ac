"""Each paired arm against the leader, on the scenarios that both have run. It is only for showing.

Arms stop at different counts, and a few scenarios seldom hold the worst ones, so their own
estimates cannot be set side by side. The range is a paired bootstrap, and has no guarantee.
"""

import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from tailrace.kernels import Floats
from tailrace.problem.objectives import Objective, VaR
from tailrace.race.results import Difference
from tailrace.rules.losses import Losses
from tailrace.rules.pooled.losses import PooledLosses
from tailrace.rules.pooled.runs import ABOUT
from tailrace.samples.empirical import sorted_risk

# Scenarios are dealt into this many groups, which are drawn whole, so a resample's cost is fixed.
_GROUPS, _RESAMPLES = 128, 200
# A range needs this many shared scenarios, and a tail that holds the weight of this many. It then
# reaches this many standard errors each way. They were chosen on the tuning kinds of
# benchmarks/shown.py: with less, an event not yet seen too often puts the truth out of range.
_LEAST_RUNS, _LEAST_IN_TAIL, _REACH = 100, 10.0, 3.0
_ROUNDING = 1e-12


class Differences:
    """Each arm's risk less the leader's. A pair's result is cached until they share more runs."""

    def __init__(self, losses: Losses, sign: float, unit: int) -> None:
        """Each of the runs in `losses` stands for `unit` of the user's, as a block does."""
        self._losses, self._sign, self._unit = losses, sign, unit
        self._prefixes: dict[tuple[int, int], _Prefix] = {}
        self._found: dict[tuple[int, int, int], Difference] = {}

    @np.errstate(all="ignore")  # a sum that overflows gives no range
    def to(self, leader: int) -> dict[int, Difference]:
        """For each arm that has an estimate, the leader too."""
        losses = self._losses
        known = filter(losses.knows, range(len(losses.counts))) if losses.knows(leader) else ()
        shared = {arm: min(losses.counts[arm], losses.counts[leader]) for arm in known}
        self._prefixes = {
            key: self._prefixes.get(key) or _Prefix(losses, *key)
            for arm, runs in shared.items()
            for key in ((arm, runs), (leader, runs))
        }
        pairs = [(arm, leader, runs) for arm, runs in shared.items()]
        self._found = {pair: self._found.get(pair) or self._between(*pair) for pair in pairs}
        return {pair[0]: one for pair, one in self._found.items() if math.isfinite(one.estimate)}

    def _between(self, arm: int, leader: int, runs: int) -> Difference:
        own, other = self._prefixes[arm, runs], self._prefixes[leader, runs]
        gap, shared = self._sign * (own.risk - other.risk) + 0.0, runs * self._unit
        if (
            arm == leader
            or shared < _LEAST_RUNS
            or own.resampled is None
            or other.resampled is None
        ):
            return Difference(shared, gap)
        reach = _REACH * float((own.resampled - other.resampled).std())
        if not _ROUNDING * (abs(own.risk) + abs(other.risk)) < reach < math.inf:
            return Difference(shared, gap, steady=reach < math.inf)
        return Difference(shared, gap, gap - reach, gap + reach)


class _Prefix:
    """An arm's first `runs` runs: their risk, and that risk in each resample."""

    def __init__(self, losses: Losses, arm: int, runs: int) -> None:
        self._losses, self._arm, self._runs = losses, arm, runs
        self._pooled = losses.arms[arm].runs if isinstance(losses, PooledLosses) else None
        (self.risk,) = self._risks(losses.objective)

    @cached_property
    def resampled(self) -> Floats | None:
        """The risk in each resample, to first order; None if the tail has too few runs."""
        objective, runs, pooled = self._losses.objective, self._runs, self._pooled
        tail, (var,) = 1 - objective.level, self._risks(VaR(objective.level))
        if pooled is None:
            totals = self._losses.by_scenario(self._arm)[:runs]
            at = np.flatnonzero(totals >= var)  # no other scenario adds to the tail
            excesses = totals[at] - var
            reached, passed = np.ones(len(at)), 1.0 * (excesses > 0)
            sizes = runs // _GROUPS + (np.arange(_GROUPS) < runs % _GROUPS) * 1.0
        else:
            at, totals = np.arange(runs), pooled.sums(runs, runs)
            ends = var, math.nextafter(var, math.inf)
            reached, passed = (pooled.counts(z, runs, ABOUT)[0] for z in ends)
            excesses = pooled.excesses(np.full(runs, var), most=False)[0]
            sizes = _by_group(at, pooled.sizes[:runs])
        # Losses that tie with the VaR fill the rest of the tail, in equal parts.
        due, tied = tail * sizes.sum(), reached - passed
        in_tail = passed + tied * ((due - passed.sum()) / (tied.sum() or 1.0))
        if not due or not due * due >= _LEAST_IN_TAIL * (in_tail * reached).sum() * (1 - 1e-9):
            return None
        size = _resampled_sum(sizes)
        if isinstance(objective, VaR):
            # A resample with more of its losses beyond the VaR has its own further out (Woodruff).
            tails = _by_group(at, in_tail)
            shares = np.nan_to_num(tail * tail * size / _resampled_sum(tails), nan=tail)
            shares = shares.clip(1e-12, 1 - 1e-12)
            knots = np.sort(shares)[[1, 30, 100, -30, -2]]
            risks: Floats = np.interp(shares, knots, self._risks(*map(VaR, 1 - knots)))
            return risks
        scores = objective.cvar_weight / tail * _by_group(at, excesses.clip(0))
        if objective.mean_weight:
            scores += objective.mean_weight * _by_group(np.arange(runs), totals)
        return _resampled_sum(scores) / size

    def _risks(self, *objectives: Objective) -> list[float]:
        losses, arm, runs = self._losses, self._arm, self._runs
        if self._pooled is not None:
            return [self._pooled.risk(each, runs) for each in objectives]
        whole = runs == losses.counts[arm]
        rising = losses.quantiles(arm) if whole else np.sort(losses.by_scenario(arm)[:runs])
        return [sorted_risk(rising, each) for each in objectives]


def _by_group(scenarios: NDArray[np.intp], numbers: Floats) -> Floats:
    """Each group's sum, given a number for each of some scenarios."""
    return np.asarray(np.bincount(scenarios % _GROUPS, numbers, _GROUPS), dtype=np.float64)


def _resampled_sum(groups: Floats) -> Floats:
    """The sum of the groups' numbers in each resample. All arms get the same resamples."""
    sums: Floats = (_weights() * groups).sum(axis=1)
    return sums


@cache
def _weights() -> Floats:
    """Rubin's Bayesian bootstrap, in which no weight is 0. NumPy never changes this stream."""
    return np.random.RandomState(0).standard_exponential((_RESAMPLES, _GROUPS))

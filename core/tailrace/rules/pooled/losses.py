"""What the pooled rule holds of each arm's runs."""

import math
from collections.abc import Sequence

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.objectives import Mean, Objective
from tailrace.rules.losses import Losses
from tailrace.rules.pooled.arm import Arm
from tailrace.rules.pooled.weighted import WeightedRuns
from tailrace.samples import summary
from tailrace.samples.kinds import RunKind

_LEAST_SHARE = 1e-9  # of a tail that is drawn


class PooledLosses(Losses):
    """Estimates are of all runs' losses put together. `samples` has one loss a run, to draw."""

    def __init__(self, arms: Sequence[Arm], kind: RunKind) -> None:
        super().__init__(arms[0].objective, len(arms), keep_order=True)
        self.arms, self._kind = arms, kind

    @np.errstate(all="ignore")  # here and below, a sum that overflows gives no evidence
    def extend(self, arm: int, losses: Floats) -> None:
        """Append runs, as `RunKind.losses` gives them."""
        self.arms[arm].extend(losses)
        cells = losses[:, : self._kind.width]
        own = _own_risks(cells, self.objective) if self._kind.many else cells.max(axis=1)
        super().extend(arm, own)

    def knows(self, arm: int) -> bool:
        return self.arms[arm].runs.least < math.inf

    def weights(self, arm: int) -> Floats:
        runs = self.arms[arm].runs
        return runs.weights if isinstance(runs, WeightedRuns) else super().weights(arm)

    def extremes(self, arm: int) -> tuple[float, float]:
        runs = self.arms[arm].runs
        return (runs.least, runs.worst) if self.knows(arm) else (0.0, 0.0)

    @np.errstate(all="ignore")
    def estimate(self, arm: int, runs: int | None = None) -> float:
        return self.arms[arm].estimate(runs)

    @np.errstate(all="ignore")
    def risk(self, arm: int, objective: Objective) -> float:
        """The arm's estimate under any objective, which `quantiles` gives only roughly."""
        return self.arms[arm].runs.risk(objective, self.counts[arm])

    @np.errstate(all="ignore")
    def quantiles(self, arm: int) -> Floats:
        return self.arms[arm].runs.sample()

    @np.errstate(all="ignore")
    def badness(self, arm: int) -> Floats:
        own = self.arms[arm]
        return np.sort(np.nan_to_num(own.scores())) if own.has_begun else np.zeros(1)

    @np.errstate(all="ignore")
    def tail(self, arm: int, points: int) -> tuple[Floats, Floats]:
        if not isinstance(runs := self.arms[arm].runs, WeightedRuns):
            return super().tail(arm, points)
        # Weights reach far beyond the least share that `quantiles` has.
        losses, shares = runs.shares()
        wanted = np.geomspace(shares[0], max(shares[-1], _LEAST_SHARE), points)
        values = np.unique(losses[(-shares).searchsorted(-wanted).clip(max=len(losses) - 1)])
        return values, shares[losses.searchsorted(values)].clip(min=_LEAST_SHARE)


def _own_risks(rows: Floats, objective: Objective) -> Floats:
    """One loss for each run, to draw: its mean for a mean, or else about its own VaR."""
    if isinstance(objective, Mean):
        return summary.means(rows)
    sizes = summary.sizes(rows)
    edges = (summary.ranks(sizes) + 1 < objective.level * sizes[:, None]).sum(axis=1)
    risks: Floats = rows[:, summary.EDGE_COLUMNS][np.arange(len(rows)), edges]
    return risks

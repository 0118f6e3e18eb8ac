"""What a rule holds of each arm's runs, and what can be read off them without any bet."""

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.objectives import Objective
from tailrace.rules import normal_approximation
from tailrace.samples.empirical import Empirical, sorted_risk


class Losses:
    """Each arm's losses, one for each run. Estimates, warnings and charts read these."""

    def __init__(self, objective: Objective, arms: int, *, keep_order: bool) -> None:
        self.objective = objective
        self.samples = [Empirical(keep_order=keep_order) for _ in range(arms)]
        self.counts = [0] * arms
        self._estimates: dict[int, float] = {}
        self._extremes: dict[int, tuple[float, float]] = {}
        self._spreads: dict[int, float] = {}
        self._prefix_estimates: dict[int, tuple[int, float]] = {}

    def extend(self, arm: int, losses: Floats) -> None:
        """Append to an arm's stream."""
        self.samples[arm].extend(losses)
        self.counts[arm] += len(losses)
        self._estimates.pop(arm, None)
        self._extremes.pop(arm, None)
        self._spreads.pop(arm, None)

    def knows(self, arm: int) -> bool:
        """Whether the arm has a loss. Every method below needs one."""
        return self.counts[arm] > 0

    def extremes(self, arm: int) -> tuple[float, float]:
        """The arm's least and greatest loss."""
        if arm not in self._extremes:
            values = self.samples[arm].values
            self._extremes[arm] = float(values[0]), float(values[-1])
        return self._extremes[arm]

    def by_scenario(self, arm: int) -> Floats:
        """For paired arms, one loss for each run, in order."""
        return self.samples[arm].in_order

    def median_run(self, arm: int) -> float:
        """The median of `by_scenario`, rounded up."""
        return float(self.samples[arm].values[self.counts[arm] // 2])

    def quantiles(self, arm: int) -> Floats:
        """Rising losses that stand for equal shares of the arm's law."""
        return self.samples[arm].values

    def badness(self, arm: int) -> Floats:
        """Sorted, the number that the bets read of each run. The check for heavy tails fits it."""
        return self.samples[arm].values

    def tail(self, arm: int, points: int) -> tuple[Floats, Floats]:
        """Rising losses to draw, and the share of runs that lose at least each.

        The points are evenly spaced in the log of that share.
        """
        losses = self.quantiles(arm)
        count = len(losses)
        from_the_top = np.rint(count ** np.linspace(1, 0, points)).astype(np.int64)
        values = np.unique(losses[count - from_the_top])
        return values, (count - losses.searchsorted(values)) / count

    def risk(self, arm: int, objective: Objective) -> float:
        """Any risk of the arm's losses."""
        return sorted_risk(self.samples[arm].values, objective)

    def estimate(self, arm: int, runs: int | None = None) -> float:
        """The objective's risk over all the arm's runs, or over its first `runs`."""
        if runs is None or runs == self.counts[arm]:
            if arm not in self._estimates:
                self._estimates[arm] = self.risk(arm, self.objective)
            return self._estimates[arm]
        if self._prefix_estimates.get(arm, (0,))[0] != runs:
            first = Empirical(self.samples[arm].in_order[:runs])
            self._prefix_estimates[arm] = runs, sorted_risk(first.values, self.objective)
        return self._prefix_estimates[arm][1]

    def weights(self, arm: int) -> Floats:
        """The weights of the arm's runs; empty if they have none."""
        return np.empty(0)

    def spread(self, arm: int) -> float:
        """About the variance of the arm's estimate, times its count."""
        if arm not in self._spreads:
            self._spreads[arm] = normal_approximation.spread(self.samples[arm], self.objective)
        return self._spreads[arm]

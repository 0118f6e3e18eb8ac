"""Bets on a pooled VaR. A run's score is its count beyond a threshold, less the count due."""

import math

import numpy as np

from tailrace.kernels import Floats
from tailrace.rules.capped.base import End
from tailrace.rules.pooled.arm import Arm, Leads, Search, likely_error
from tailrace.rules.pooled.ladder import Bets, Ladder, cap_beyond
from tailrace.rules.pooled.runs import ABOUT, AT_LEAST, AT_MOST

_PRECISION = 0.02  # of an end's distance from the estimate
_MAX_STEPS = 60


class QuantileArm(Arm):
    """Scores are in units of the count that is due in a run of the opening's size."""

    @property
    def step(self) -> float:
        return 1 / self.tail

    def scores(self) -> Floats:
        return -self._spread(len(self.runs))

    def upper_end(self, nats: float) -> End:
        start, runs, estimate = self.opening.runs, len(self.runs), self.var()
        ladder = Ladder.around(self._spread(start), self.fallback_scale())
        # The cap is set by how unevenly the runs share the tail at the estimate. Counts at the end
        # itself would not do: past the worst loss they are all 0, and would not show how many tail
        # losses one run can hold.
        weights, seen = self.weights(runs), self._spread(runs)
        bets = ladder.bets(max(cap_beyond(seen), self.least_cap()))
        end, low, high = math.inf, estimate, self.runs.worst
        for step in range(_MAX_STEPS):
            tried = min(low / 2 + high / 2, high) if step else high
            counts, below, above = self.runs.counts(_after(tried), runs, AT_MOST)
            if bets.nats((weights - counts * self._per_loss)[start:]) >= nats:
                end = high = max(below, estimate)
            else:
                low = above
            if not high - low > _PRECISION * (high - estimate):
                break
        return End(end)

    def lower_end(self, nats: float, largest: float) -> End:
        start, size, heaviest = self.runs.first_run(self.objective.level)
        runs, estimate = len(self.runs), self.var()
        bets = Ladder.above_one(self.step * heaviest / size).bets(largest / size)
        weights = self.runs.sizes[start:] / size
        end, low, high = -math.inf, self.runs.least, estimate
        for step in range(_MAX_STEPS):
            tried = max(low / 2 + high / 2, _after(low)) if step else low
            counts, below, above = self.runs.counts(tried, runs, AT_LEAST)
            if bets.nats(counts[start:] * (self.step / size) - weights) >= nats:
                end = low = min(above, estimate)
            else:
                high = below
            if not high - low > _PRECISION * (estimate - low):
                break
        return End(end)

    def likely_upper_end(self, runs: float, nats: float) -> float:
        count = len(self.runs)
        scores = self._spread(count) / self.weights(count).mean()
        # The count beyond the end shrinks with its share, and so does its noise.
        share = self.tail / (1 + likely_error(scores, runs, nats) + nats / runs)
        return self.runs.quantile(1 - share, count)

    def leads(self, rival: Arm, runs: int, tolerance: float) -> Leads:
        assert isinstance(rival, QuantileArm)
        z = rival.var(runs)
        own = -self._surplus(_before(z + tolerance), len(self.runs), AT_MOST)
        return Leads(rival._surplus(_after(z), runs, AT_LEAST) + own[:runs], own)

    def search(
        self,
        rival: Arm,
        runs: slice,
        tolerance: float,
        bets: Bets,
        risks: tuple[float, float],
        nats: float,
    ) -> Search:
        assert isinstance(rival, QuantileArm)

        def bound(low: float, high: float) -> float:
            """For z from `low` up to but not at `high`: both counts only fall as z rises."""
            theirs = rival._surplus(max(high, _after(low)), runs.stop, AT_LEAST)
            mine = self._surplus(_before(low + tolerance), runs.stop, AT_MOST)
            return bets.nats((theirs - mine)[runs])

        low, high = risks
        seed = min(max(rival.var(runs.stop), low), high)
        return Search(bound, sorted({low, seed, _after(high)}), seed)

    @property
    def _per_loss(self) -> float:
        return self.step / self.opening.size

    def _spread(self, runs: int) -> Floats:
        """For each of the first `runs` runs, its due count in the tail less its actual count.

        Losses that equal the VaR count in part, so that the differences sum to 0.
        """
        var = self.var(runs)
        above, tied = (self._surplus(z, runs, ABOUT) for z in (_after(var), var))
        if not self.runs.tail_has_ties(self.objective.level, runs):
            return -above
        tied -= above
        spread: Floats = tied * (above.sum() / (tied.sum() or 1.0)) - above
        return spread

    def _surplus(self, z: float, runs: int, side: float) -> Floats:
        """Each run's count from z up, less the count due."""
        counts = self.runs.counts(z, runs, side)[0]
        surplus: Floats = np.subtract(counts * self._per_loss, self.weights(runs))
        return surplus


def _after(value: float) -> float:
    """The next float: a count from there up is the count above `value`."""
    return math.nextafter(value, math.inf)


def _before(value: float) -> float:
    """The float below a rounded sum, so that a count from there up misses no loss."""
    return math.nextafter(value, -math.inf)

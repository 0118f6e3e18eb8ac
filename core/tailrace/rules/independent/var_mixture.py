"""The default rule for VaR: each arm bets on which side of the VaR a sample falls."""

import math
from functools import lru_cache

import numpy as np

from tailrace.kernels import Floats
from tailrace.models.quantile import QuantileSummary
from tailrace.numerics.certify import Indices, least_on_ranges
from tailrace.rules.independent.beta_binomial import var_interval
from tailrace.rules.independent.criterion import ROUNDING, Criterion, clamped
from tailrace.rules.independent.tilts import SHIFTS, JointPrior, joint

# The prior's centre over level x (1 - level): 5 nats from 60 samples in a thin tail.
_DIVERGENCE = 0.08
_MAX_TILT = 12.0  # in log odds; a bolder bet wins no more
# What the GLR statistic typically exceeds the evidence by (`benchmarks.overhead`); for forecasts.
_OVERHEAD = 2.3
# Howard and Ramdas's prior for 100 samples has concentration 11.6. This one is as tight there,
# and tighter from then on (`benchmarks.widths`).
CONCENTRATION = 16.0


class VarMixture(Criterion):
    """Stops on a mixture of likelihood ratios of two coins; its intervals are beta-binomial."""

    eliminates_arms = True

    def threshold(self, leader: float, rival: float, total: float) -> float:
        return self.confidence

    def needed(self, leader: float, rival: float, total: float) -> float:
        return self.confidence + _OVERHEAD

    def budgets(self, count: float) -> tuple[float, float]:
        budget = math.log(self.arms / self.delta)  # one e-process serves both ends
        return budget, budget

    def evidence(
        self, leader: QuantileSummary, rival: QuantileSummary, tolerance: float, total: float
    ) -> tuple[float, float]:
        level = leader.level
        prior = _prior(level)

        def bound(first: Indices, last: Indices) -> Floats:
            """A lower bound on the joint log wealth, for v from step `first` to `last`.

            The leader's wealth rises with v and the rival's falls, so each is read at its worst
            end.
            """
            up = _wealth(leader, leader.share_below(rival.step(first), tolerance), 1.0)
            down = _wealth(rival, rival.share_up_to(rival.step(last)), -1.0)
            return joint(prior.leader(up), prior.rival(down))

        least = least_on_ranges(bound, -1, len(rival.losses) - 1, 0.0)
        return clamped(least - ROUNDING), self.confidence

    def interval(self, arm: QuantileSummary) -> tuple[float, float]:
        budget = self.budgets(arm.count)[0] + ROUNDING
        return var_interval(arm.losses, arm.count, arm.level, budget, CONCENTRATION)


@lru_cache(maxsize=64)
def _prior(level: float) -> JointPrior:
    return JointPrior(_DIVERGENCE * level * (1 - level))


def _wealth(arm: QuantileSummary, shares: Floats, sign: float) -> Floats:
    """The log likelihood ratio of each tilted coin to the level, for each share of heads."""
    level = arm.level
    tilts = sign * np.append(0.0, np.minimum(SHIFTS / math.sqrt(level * (1 - level)), _MAX_TILT))
    return np.asarray(arm.count * (np.outer(shares, tilts) - np.log1p(level * np.expm1(tilts))))

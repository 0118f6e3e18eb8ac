"""The default rule for Gaussian, Bernoulli, Poisson and exponential arms, in version 2.

It computes the mixture of likelihood ratios that `exponential_family` only bounds.
"""

import math

import numpy as np

from tailrace.certify import Indices
from tailrace.kernels import Floats
from tailrace.models.parametric import ParametricSummary, Steps
from tailrace.rules.klinf.base import CERTAIN, ROUNDING, KlinfRule, clamped
from tailrace.rules.klinf.exponential_family import ExponentialFamily
from tailrace.rules.klinf.reserve import RESERVE, RESERVE_FROM
from tailrace.rules.klinf.tilts import SHIFTS, joint_prior

_DIVERGENCE = 0.012  # the prior's centre: 5 nats from 400 samples
# What the GLR statistic typically exceeds the evidence by (`benchmarks.overhead`); for forecasts.
_OVERHEAD = 2.4


class FamilyMixture(KlinfRule):
    """Stops when the joint wealth is large at every pair of means that makes the leader wrong."""

    eliminates_arms = True

    def threshold(self, leader: float, rival: float, total: float) -> float:
        return self.confidence - math.log1p(-RESERVE)

    def needed(self, leader: float, rival: float, total: float) -> float:
        return self.threshold(leader, rival, total) + _OVERHEAD

    def budgets(self, count: float) -> tuple[float, float]:
        return self.end_confidence, self.end_confidence

    @property
    def reserve(self) -> KlinfRule:
        """The test on the GLR statistic, at its share of delta."""
        return ExponentialFamily(RESERVE * self.delta, self.arms, self.pairs)

    def evidence(
        self, leader: ParametricSummary, rival: ParametricSummary, tolerance: float, total: float
    ) -> tuple[float, float]:
        evidence, threshold = self._weigh(leader, rival, leader.meetings(rival, tolerance))
        if evidence < threshold and leader.count + rival.count >= RESERVE_FROM:
            statistic, needed = self.reserve.evidence(leader, rival, tolerance, total)
            if statistic >= needed:
                return statistic, needed
        return evidence, threshold

    def strict_evidence(
        self, leader: ParametricSummary, rival: ParametricSummary, total: float
    ) -> tuple[float, float]:
        return self._weigh(leader, rival, leader.meetings(rival, 0.0, with_ties=True))

    def interval(self, arm: ParametricSummary) -> tuple[float, float]:
        ends, prior = [], joint_prior(_DIVERGENCE)
        for side, budget in zip((-1, 1), self.budgets(arm.count), strict=True):
            steps = arm.rising if side > 0 else arm.falling
            passed = np.flatnonzero(prior.single(_wealth(arm, steps)) >= budget + ROUNDING)
            ends.append(float(steps.risks[passed[0]]) if len(passed) else arm.model.span[side > 0])
        return ends[0], ends[1]

    def _weigh(
        self, leader: ParametricSummary, rival: ParametricSummary, meetings: Indices
    ) -> tuple[float, float]:
        up, down = _wealth(leader, leader.rising), _wealth(rival, rival.falling)
        wealth = joint_prior(_DIVERGENCE).pair(up[meetings[0]], down[meetings[1]])
        least = float(wealth.min(initial=math.inf))
        return clamped(least - ROUNDING), self.threshold(leader.count, rival.count, 0)


def _wealth(arm: ParametricSummary, steps: Steps) -> Floats:
    """Each bet's log wealth against each of the steps' means, by alternatives back along them."""
    family = arm.model.family
    others = family.shifted(steps.means[:, None], -steps.direction * SHIFTS)
    with np.errstate(invalid="ignore"):
        ratios = family.divergence(arm.mean, steps.means)[:, None] - family.divergence(
            arm.mean, others
        )
    wealth = np.nan_to_num(arm.count * ratios, nan=-np.inf, posinf=CERTAIN, neginf=-np.inf)
    wealth[0] = -np.inf  # the first step stands for all means before it
    return np.hstack([np.zeros((len(wealth), 1)), wealth])

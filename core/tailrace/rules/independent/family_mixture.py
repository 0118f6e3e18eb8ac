"""The default rule for Gaussian, Bernoulli, Poisson and exponential arms.

It computes the mixture of likelihood ratios that `exponential_family` only bounds.
"""

import math

import numpy as np

from tailrace.kernels import Floats
from tailrace.models.parametric import ParametricSummary, Steps
from tailrace.numerics.certify import Indices
from tailrace.rules.base import CERTAIN
from tailrace.rules.independent.criterion import ROUNDING, Criterion, clamped
from tailrace.rules.independent.exponential_family import ExponentialFamily
from tailrace.rules.independent.reserve import RESERVE, RESERVE_FROM
from tailrace.rules.independent.tilts import SHIFTS, JointPrior, LeaderWealth, RivalWealth, joint

_PRIOR = JointPrior(0.015)  # centred on 5 nats from 330 samples
# What the GLR statistic typically exceeds the evidence by (`benchmarks.overhead`); for forecasts.
_OVERHEAD = 2.4


class FamilyMixture(Criterion):
    """Stops when the joint wealth is large at every pair of means that makes the leader wrong."""

    eliminates_arms = True

    def threshold(self, leader: float, rival: float, total: float) -> float:
        return self.confidence - math.log1p(-RESERVE)

    def needed(self, leader: float, rival: float, total: float) -> float:
        return self.threshold(leader, rival, total) + _OVERHEAD

    def budgets(self, count: float) -> tuple[float, float]:
        return self.end_confidence, self.end_confidence

    @property
    def reserve(self) -> Criterion:
        """The test on the GLR statistic, at its share of delta."""
        return ExponentialFamily(RESERVE * self.delta, self.arms, self.pairs)

    def evidence(
        self, leader: ParametricSummary, rival: ParametricSummary, tolerance: float, total: float
    ) -> tuple[float, float]:
        evidence, threshold = self._weigh(leader, rival, leader.crossings(rival, tolerance))
        if evidence < threshold and leader.count + rival.count >= RESERVE_FROM:
            statistic, needed = self.reserve.evidence(leader, rival, tolerance, total)
            if statistic >= needed:
                return statistic, needed
        return evidence, threshold

    def strict_evidence(
        self, leader: ParametricSummary, rival: ParametricSummary, total: float
    ) -> tuple[float, float]:
        return self._weigh(leader, rival, leader.crossings(rival, 0.0, with_ties=True))

    def interval(self, arm: ParametricSummary) -> tuple[float, float]:
        ends = list(arm.model.span)
        sides = (
            (arm.falling, self._as_rival(arm).alone()),
            (arm.rising, self._as_leader(arm).alone()),
        )
        for end, (steps, wealth) in enumerate(sides):
            passed = np.flatnonzero(wealth >= self.budgets(arm.count)[end] + ROUNDING)
            if len(passed):
                ends[end] = float(steps.risks[passed[0]])
        return ends[0], ends[1]

    def _weigh(
        self, leader: ParametricSummary, rival: ParametricSummary, crossings: Indices
    ) -> tuple[float, float]:
        up, down = self._as_leader(leader).at(crossings[0]), self._as_rival(rival).at(crossings[1])
        least = float(joint(up, down).min(initial=math.inf))
        return clamped(least - ROUNDING), self.threshold(leader.count, rival.count, 0)

    def _as_leader(self, arm: ParametricSummary) -> LeaderWealth:
        return self.remember(arm, "leader", lambda: _PRIOR.leader(_wealth(arm, arm.rising)))

    def _as_rival(self, arm: ParametricSummary) -> RivalWealth:
        return self.remember(arm, "rival", lambda: _PRIOR.rival(_wealth(arm, arm.falling)))


def _wealth(arm: ParametricSummary, steps: Steps) -> Floats:
    """Each bet's log wealth against each of the means in `steps`, as a row for each mean.

    A bet is the likelihood ratio of another mean, which lies `SHIFTS` back towards the samples'
    side.
    """
    family = arm.model.family
    others = family.shifted(steps.means[:, None], -steps.direction * SHIFTS)
    wealth = np.zeros((len(others), 1 + len(SHIFTS)))
    with np.errstate(invalid="ignore"):
        own = family.divergence(arm.mean, steps.means)
        wealth[:, 1:] = arm.count * (own[:, None] - family.divergence(arm.mean, others))
    wealth[np.isnan(wealth)] = -np.inf  # both means are impossible
    wealth[0, 1:] = -np.inf  # the first step stands for all means before it
    return np.minimum(wealth, CERTAIN)

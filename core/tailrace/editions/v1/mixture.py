"""The default rule for CVaR, mean-CVaR and the mean, in version 1: a product of two e-processes."""

import math
from functools import partial

import numpy as np

from tailrace.editions.v1 import lattice
from tailrace.editions.v1.kernels import wealth
from tailrace.kernels import Floats
from tailrace.kernels.geometry import Shape, X
from tailrace.models.moment import MomentSummary
from tailrace.numerics.certify import Assess, Slack, certified_minimum
from tailrace.rules.base import CERTAIN
from tailrace.rules.independent.criterion import ROUNDING, Criterion, clamped, slack_near, upper_end
from tailrace.rules.independent.reserve import reserve_evidence, uniform_regret

# This share of delta goes to a second test, on the pair statistic, which is optimal as delta -> 0.
_RESERVE = 0.1
# What the pair statistic typically exceeds the mixture's evidence by; for forecasts only.
_OVERHEAD = 6.5


class LatticeMixture(Criterion):
    """Stops on the product of the leader's and the rival's wealth."""

    eliminates_arms = True

    def threshold(self, leader: float, rival: float, total: float) -> float:
        return self.confidence - math.log1p(-_RESERVE)

    def needed(self, leader: float, rival: float, total: float) -> float:
        return self.threshold(leader, rival, total) + _OVERHEAD

    def budgets(self, count: float) -> tuple[float, float]:
        return self.end_confidence, self.end_confidence

    def evidence(
        self, leader: MomentSummary, rival: MomentSummary, tolerance: float, total: float
    ) -> tuple[float, float]:
        threshold = self.threshold(leader.count, rival.count, total)
        charge = leader.misfit + rival.misfit + ROUNDING
        slack = slack_near(threshold, charge)
        evidence = pair_wealth(self._curve(leader), leader, rival, tolerance, slack) - charge
        if evidence < threshold:
            reserve = self.reserve_threshold(leader.count, rival.count)
            if passed := reserve_evidence(leader, rival, tolerance, reserve):
                return passed
        return clamped(evidence), threshold

    def interval(self, arm: MomentSummary) -> tuple[float, float]:
        lower, upper = (budget + arm.misfit + ROUNDING for budget in self.budgets(arm.count))
        risks, values = self._curve(arm)
        ends = _lower_end(arm, lower), upper_end(risks, values, upper)
        return arm.frame.in_risk_units(*ends)

    def reserve_threshold(self, leader: float, rival: float) -> float:
        """What the GLR statistic must reach in the reserve test."""
        return self.confidence - math.log(_RESERVE) + uniform_regret(leader, rival)

    def _curve(self, arm: MomentSummary) -> Floats:
        ceiling = self.end_confidence + arm.misfit + 14
        return self.remember(arm, "curve", lambda: leader_curve(arm, ceiling))


def leader_curve(arm: MomentSummary, ceiling: float) -> Floats:
    """A polyline under the log wealth against "risk >= v", tight up to `ceiling` nats."""
    shape, count = arm.frame.shape, float(arm.count)
    knots = _knots(arm)
    masses = np.log(lattice.z_masses(shape, knots))
    mixture = wealth.leader_mixture(
        arm.points, shape, count, lattice.rungs(shape, -1.0), knots, masses
    )
    curve = wealth.leader_curve(mixture, count, *_risk_range(arm), ceiling)
    if math.isinf(arm.frame.risk_range[0]):
        # The true risk may lie left of the curve, where only the idle share is sure to be left.
        curve[1, 0] = min(curve[1, 0], math.log(lattice.IDLE))
    return curve


def pair_wealth(
    curve: Floats, leader: MomentSummary, rival: MomentSummary, tolerance: float, slack: Slack
) -> float:
    """The log of inf over (v, z) of W_leader(v + tolerance) W_rival(v, z), from below or 0."""
    shift = leader.frame.origin - tolerance - rival.frame.origin
    risks = (leader.frame.unit * curve[0] + shift) / rival.frame.unit
    # A wrong leader's true risk is above v + tolerance and within the curve's range. So v cannot
    # pass the curve's right end, and left of the curve its first value still holds.
    low, high = _risk_range(rival)
    if risks[-1] < low - 1e-9 and math.isinf(rival.far_evidence):
        return CERTAIN
    high = max(min(high, risks[-1]), low + 1e-9)
    inside = np.concatenate([[low], risks[(low < risks) & (risks < high)], [high]])
    seen = np.array([inside, np.interp(inside, risks, curve[1])])
    evidence = _least_over_z(rival, partial(wealth.rival_cell, *_bets(rival), seen), slack, 0.0)
    return min(evidence, _far_wealth(rival) + float(curve[1, 0]))


def _lower_end(arm: MomentSummary, budget: float) -> float:
    if _far_wealth(arm) <= budget:
        return -math.inf
    estimate = arm.normalised_estimate
    risks = _risk_range(arm)
    assess = partial(wealth.lower_end_cell, *_bets(arm), risks, budget)
    return _least_over_z(arm, assess, lambda end: 0.01 * abs(estimate - end), risks[0])


def _bets(arm: MomentSummary) -> tuple[Floats, Shape, float, Floats]:
    """The first arguments of the kernels that bet against a low risk."""
    return arm.points, arm.frame.shape, float(arm.count), lattice.rungs(arm.frame.shape, 1.0)


def _least_over_z(arm: MomentSummary, assess: Assess, slack: Slack, least: float) -> float:
    return certified_minimum(assess, *arm.z_range, arm.var, arm.points[X], slack, least)


def _far_wealth(arm: MomentSummary) -> float:
    """The least log wealth against a VaR below the searched range, where nothing limits it.

    Each sample then multiplies a stake by (s + tail_slope (x - z)) / (s + v - z), which grows as
    z falls. So take the lowest sample, the highest risk and the highest such z.
    """
    if math.isinf(arm.far_evidence):
        return math.inf
    shape, z = arm.frame.shape, arm.z_range[0]
    _, s, prior = lattice.rungs(shape, 1.0)
    growth = (s + shape.tail_slope * (arm.points[X, 0] - z)) / (s + shape.high - z)
    return float(np.logaddexp.reduce(prior + arm.count * np.log(growth)))


def _risk_range(arm: MomentSummary) -> tuple[float, float]:
    low, high = arm.frame.risk_range
    return (low if math.isfinite(low) else arm.z_range[0]), high


def _knots(arm: MomentSummary) -> Floats:
    """Where to evaluate the integral over z: densely round the samples' VaR, where it peaks."""
    low, high = arm.z_range
    if low == high:
        return np.array([low, high])
    scale = 1.0 if math.isinf(arm.far_evidence) else (high - low) / 100
    centre = min(max(arm.var, low), high)
    offsets = [0.0]
    step = scale * 0.5 * arm.count**-0.6
    while offsets[-1] < high - low:
        offsets.append(offsets[-1] + step)
        step *= 1.4
    both = np.array([centre - offset for offset in offsets] + [centre + o for o in offsets])
    return np.unique(both.clip(low, high))

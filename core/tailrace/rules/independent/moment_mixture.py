"""The default rule for CVaR, mean-CVaR and the mean: an e-process for each pair of arms.

It mixes bets over the leader's and the rival's stakes together. The leader guesses its VaR from
earlier samples, and the rival's is searched for in a confidence sequence. See docs/proof.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from tailrace.kernels import Floats
from tailrace.kernels.betting.bets import PRIOR
from tailrace.kernels.betting.leader import leader_lines, mixed_curves
from tailrace.kernels.betting.rival import lower_end_cell, pair_cell
from tailrace.kernels.geometry import Shape, X
from tailrace.models.moment import MomentSummary
from tailrace.numerics.certify import Slack, certified_minimum
from tailrace.rules.independent import stakes
from tailrace.rules.independent.anchors import Anchors, anchors
from tailrace.rules.independent.beta_binomial import var_interval
from tailrace.rules.independent.criterion import ROUNDING, Criterion, clamped, slack_near, upper_end
from tailrace.rules.independent.reserve import (
    RESERVE,
    RESERVE_FROM,
    reserve_evidence,
    uniform_regret,
)

VAR_SHARE = 0.01  # of delta, for the VaRs' confidence sequences
# What the GLR statistic typically exceeds the evidence by (`benchmarks.overhead`); for forecasts.
_OVERHEAD = 4.5


@dataclass(frozen=True, eq=False)
class _Prepared:
    """What an arm brings to every comparison."""

    var: tuple[float, float]
    """The interval for its normalised VaR."""
    risks: Floats
    lines: Floats
    """Its bets as a leader: see `leader_lines`."""
    upper_end: float


class MomentMixture(Criterion):
    """Stops when the joint wealth of leader and rival is large under every contrary hypothesis."""

    eliminates_arms = True
    reads_order = True

    @property
    def var_confidence(self) -> float:
        """The threshold for each arm's VaR interval.

        Its union bound covers two arms for each pair, and separately all K arms for their
        intervals.
        """
        return math.log(max(2 * self.pairs, self.arms) / (VAR_SHARE * self.delta))

    def threshold(self, leader: float, rival: float, total: float) -> float:
        return self.confidence - math.log1p(-RESERVE - VAR_SHARE)

    def reserve_threshold(self, leader: float, rival: float) -> float:
        """What the GLR statistic must reach in the reserve test."""
        return self.confidence - math.log(RESERVE) + uniform_regret(leader, rival)

    def needed(self, leader: float, rival: float, total: float) -> float:
        return self.threshold(leader, rival, total) + _OVERHEAD

    def budgets(self, count: float) -> tuple[float, float]:
        budget = self.end_confidence - math.log1p(-VAR_SHARE)
        return budget, budget

    def evidence(
        self, leader: MomentSummary, rival: MomentSummary, tolerance: float, total: float
    ) -> tuple[float, float]:
        threshold = self.threshold(leader.count, rival.count, total)
        # Samples that break the moment bound are evidence against every risk, and not for a gap
        # between the arms. So both misfits are taken off.
        charge = leader.misfit + rival.misfit + ROUNDING
        evidence = (
            self.pair_wealth(leader, rival, tolerance, slack_near(threshold, charge)) - charge
        )
        if evidence < threshold and leader.count + rival.count >= RESERVE_FROM:
            reserve = self.reserve_threshold(leader.count, rival.count)
            if passed := reserve_evidence(leader, rival, tolerance, reserve):
                return passed
        return clamped(evidence), threshold

    def interval(self, arm: MomentSummary) -> tuple[float, float]:
        lower = self._lower_end(arm, self.budgets(arm.count)[0] + arm.misfit + ROUNDING)
        upper = self.prepared(arm).upper_end
        return arm.frame.in_risk_units(min(lower, upper), upper)

    def pair_wealth(
        self, leader: MomentSummary, rival: MomentSummary, tolerance: float, slack: Slack
    ) -> float:
        """The log of the least joint wealth with the leader's risk at v + tolerance; or 0."""
        own, var = self.prepared(leader), self.prepared(rival).var
        if math.isinf(var[0]):
            return 0.0
        shift = leader.frame.origin - rival.frame.origin - tolerance
        risks = (leader.frame.unit * own.risks + shift) / rival.frame.unit
        curves = mixed_curves(
            own.lines, stakes.leader_priors(leader.frame.shape, rival.frame.shape)
        )
        low, high = rival.frame.risk_range
        # A wrong leader's risk is at least v + tolerance, so v cannot pass the last of its risks.
        span = low, min(high, float(risks[-1]))
        guess = 0.5 * (
            rival.normalised_estimate
            + (leader.estimate - tolerance - rival.frame.origin) / rival.frame.unit
        )
        cell = partial(pair_cell, *_rival_bets(rival), risks, curves, span)
        return _least_over_z(rival, var, cell, guess, slack, 0.0)

    def prepared(self, arm: MomentSummary) -> _Prepared:
        """The arm's VaR interval and its bets as a leader, computed once."""

        def prepare() -> _Prepared:
            var = self._var(arm)
            tried = (self._lead(arm, var, each) for each in anchors(arm, var))
            return min(tried, key=lambda each: each.upper_end)

        return self.remember(arm, "bets", prepare)

    def _lead(self, arm: MomentSummary, var: tuple[float, float], at: Anchors) -> _Prepared:
        shape, rungs = arm.frame.shape, stakes.rungs(arm.frame.shape, -1.0)
        budget = self.budgets(arm.count)[1] + arm.misfit + ROUNDING
        # The grid of risks is fine until a little past the threshold. The leader may need that
        # much, as the rival's log wealth can be negative.
        goal = max(self.confidence + arm.misfit, budget) + 3 - math.log(at.share)
        ends = arm.normalised_estimate, arm.frame.risk_range[1]
        risks, lines = leader_lines(at.points, at.z, shape, rungs, *ends, goal)
        lines[:, 1:] += math.log(at.share)  # the idle bet is the same at every anchor
        upper = upper_end(risks, mixed_curves(lines, rungs[PRIOR:])[0], budget)
        return _Prepared(var, risks, lines, upper)

    def _var(self, arm: MomentSummary) -> tuple[float, float]:
        frame, shape = arm.frame, arm.frame.shape
        if not shape.cvar_weight:
            return shape.z_low, shape.z_high
        concentration = 1 / (shape.level * (1 - shape.level))  # suits ten samples in the tail
        ends = var_interval(arm.losses, arm.count, shape.level, self.var_confidence, concentration)
        lower, upper = ((end - frame.centre) / frame.scale for end in ends)
        return min(max(lower, shape.z_low), shape.z_high), max(
            min(upper, shape.z_high), shape.z_low
        )

    def _lower_end(self, arm: MomentSummary, budget: float) -> float:
        var, span, estimate = self.prepared(arm).var, arm.frame.risk_range, arm.normalised_estimate
        if math.isinf(var[0]):
            return -math.inf
        cell = partial(lower_end_cell, *_rival_bets(arm), budget, span)
        return _least_over_z(
            arm, var, cell, estimate, lambda end: 0.01 * abs(estimate - end), span[0]
        )


def _rival_bets(arm: MomentSummary) -> tuple[Floats, Shape, float, Floats]:
    return arm.points, arm.frame.shape, float(arm.count), stakes.rungs(arm.frame.shape, 1.0)


def _least_over_z(
    arm: MomentSummary,
    var: tuple[float, float],
    cell: Callable[[float, float, float], tuple[float, float, float]],
    risk: float,
    slack: Slack,
    least: float,
) -> float:
    """Branch and bound over the VaR. Each cell's search starts from the best risk so far."""
    best = math.inf

    def assess(start: float, end: float) -> tuple[float, float]:
        nonlocal best, risk
        bound, value, found = cell(risk, start, end)
        if value < best:
            best, risk = value, found
        return bound, value

    return certified_minimum(assess, *var, arm.var, arm.points[X], slack, least)

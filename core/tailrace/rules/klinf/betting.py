"""The default rule for CVaR, mean-CVaR and the mean, in version 2: an e-process for each pair.

It mixes bets over the leader's and the rival's stakes together. The leader guesses its VaR from
earlier samples, and the rival's is searched for in a confidence sequence. See docs/proof.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

from tailrace.certify import Slack, certified_minimum
from tailrace.kernels import Floats
from tailrace.kernels.betting.bets import PRIOR
from tailrace.kernels.betting.leader import leader_lines, mixed_curves
from tailrace.kernels.betting.rival import lower_end_cell, pair_cell
from tailrace.kernels.geometry import Shape, X
from tailrace.models.moment import MomentSummary
from tailrace.rules.klinf import stakes
from tailrace.rules.klinf.anchors import anchors
from tailrace.rules.klinf.base import ROUNDING, KlinfRule, clamped, slack_near, upper_end
from tailrace.rules.klinf.beta_binomial import var_interval
from tailrace.rules.klinf.reserve import RESERVE, RESERVE_FROM, reserve_evidence, uniform_regret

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


class Betting(KlinfRule):
    """Stops when the joint wealth of leader and rival is large under every contrary hypothesis."""

    eliminates_arms = True
    reads_order = True

    def __init__(self, delta: float, arms: int, pairs: int) -> None:
        super().__init__(delta, arms, pairs)
        self._prepared: WeakKeyDictionary[MomentSummary, _Prepared] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.delta, self.arms, self.pairs)  # without the cache

    @property
    def var_confidence(self) -> float:
        """The nats for each VaR: two arms share a pair's part of delta, and K the intervals'."""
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
        # Samples outside the class are evidence against every risk, and no sign of a gap.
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
        lower, upper = (budget + arm.misfit + ROUNDING for budget in self.budgets(arm.count))
        own, prior = self.prepared(arm), stakes.rungs(arm.frame.shape, -1.0)[PRIOR:]
        greatest = upper_end(own.risks, mixed_curves(own.lines, prior)[0], upper)
        return arm.frame.in_risk_units(min(self._lower_end(arm, lower), greatest), greatest)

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
        if arm not in self._prepared:
            shape, var = arm.frame.shape, self._var(arm)
            points, z, share = anchors(arm, var)
            goal = max(self.confidence, self.end_confidence) + arm.misfit + 3 - math.log(share)
            ends = arm.normalised_estimate, arm.frame.risk_range[1]
            risks, lines = leader_lines(points, z, shape, stakes.rungs(shape, -1.0), *ends, goal)
            lines[:, 1:] += math.log(share)  # the idle bet is the same at every anchor
            self._prepared[arm] = _Prepared(var, risks, lines)
        return self._prepared[arm]

    def _var(self, arm: MomentSummary) -> tuple[float, float]:
        frame, shape = arm.frame, arm.frame.shape
        if not shape.cvar_weight:
            return shape.z_low, shape.z_high
        # One law suits a few samples in the tail, and the other some hundreds.
        prior = (0.4, 3 / (1 - shape.level)), (0.6, 30 / (shape.level * (1 - shape.level)))
        ends = var_interval(arm.losses, arm.count, shape.level, self.var_confidence, prior)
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

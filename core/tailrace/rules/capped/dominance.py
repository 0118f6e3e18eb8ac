"""A rival that loses every scenario (docs/proof.md, "A rival that always loses").

A blend is subadditive, so risk(x) <= risk(y) + risk(x - y). Where x - y hardly varies this settles
a pair long before the bets on both tails do, as those also pay for not knowing either VaR.
"""

import math
from functools import cached_property

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.objectives import Blend
from tailrace.rules import ladders
from tailrace.rules.capped.intervals import outward, upper_of
from tailrace.rules.capped.one_arm import CappedArm
from tailrace.rules.independent.criterion import ROUNDING
from tailrace.samples.empirical import Empirical


class Dominance:
    """A leader's losses x less a rival's y, in the scenarios that both have."""

    def __init__(self, x: Empirical, y: Empirical, objective: Blend, nats: float) -> None:
        self.count = min(len(x), len(y))
        # A view of the runs, in place of the arms, would keep an outgrown array in memory.
        self._arms, self._objective, self._nats = (x, y), objective, nats
        self._weights, self._total = ladders.normalised(objective)
        # For most pairs, the first few scenarios already show that the leader does not always win.
        # That saves a pass over all of them.
        self._first_worst = float(self._first(32).max())

    def greatest_cap(self, tolerance: float, one_in: int) -> float:
        """The greatest cap on x - y under which the leader is within `tolerance`; or -inf.

        A difference beyond all that were seen is rarer than 1 in `one_in`. So each unit by which
        the cap rises past them adds at most the objective's steepest slope over `one_in`.
        """
        most = tolerance / self._total
        if not (self._first_worst < most and self._worst < most):
            return -math.inf
        risk, cap = self._capped_risk
        if not risk < most:
            return -math.inf
        slope = self._weights.mean + self._weights.tail_slope
        return cap + (1 - 1e-9) * (most - risk) * one_in / slope  # rounded down

    @np.errstate(all="ignore")
    def _first(self, count: int) -> Floats:
        x, y = (arm.in_order[: min(count, self.count)] for arm in self._arms)
        return x - y

    @cached_property
    def _worst(self) -> float:
        return float(self._first(self.count).max())

    @cached_property
    def _capped_risk(self) -> tuple[float, float]:
        """An upper bound on the risk of min(x - y, cap), and that cap.

        The risk is that of the objective with its weights scaled to sum to 1.
        """
        differences = self._first(self.count)
        if not np.isfinite(differences).all():
            return math.inf, math.inf
        samples = Empirical(differences, keep_order=True)
        rounding = 1e-15 * float(np.abs(differences).max())  # of each subtraction; it is added
        # No capped risk is above its cap, which needs no bet.
        risk = cap = self._worst
        if (bets := CappedArm.after_opening(samples, self._objective, robust=True)) is not None:
            upper = outward(bets, upper_of(bets, self._nats + ROUNDING), 1.0) / self._total
            if upper < risk:
                risk, cap = upper, bets.loss(bets.caps[0])
        return risk + rounding, cap

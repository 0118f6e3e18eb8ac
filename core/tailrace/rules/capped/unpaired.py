"""The rule for independent arms with no assumption (docs/proof.md, "Unpaired arms, capped")."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from tailrace.kernels import Floats
from tailrace.kernels.betting.mixtures import BetMixture, log_wealth, no_bets
from tailrace.kernels.betting.search import TailBets, least_over_z
from tailrace.models.allocation import optimal_allocation
from tailrace.models.base import CROSSING_SHARES, ArmSummary
from tailrace.rules import ladders, normal_approximation
from tailrace.rules.base import Evidence, Outlook, Question, Shares
from tailrace.rules.capped.base import CappedOutlook
from tailrace.rules.capped.intervals import SingleLosses
from tailrace.rules.capped.one_arm import ABOVE, CappedArm, all_above, is_constant
from tailrace.rules.independent.criterion import ROUNDING, clamped

_OVERHEAD = 4.0  # about what the two priors give up; for forecasts only


class CappedUnpaired(SingleLosses):
    """Multiplies the wealth of bets against the leader's high risk and the rival's low one.

    The claim is about min(the leader's loss, cap). Where the mean has weight, it also takes the
    rival's losses to be at least its `CappedArm.floor`.
    """

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._lower: dict[int, TailBets] = {}

    @property
    def outlook(self) -> Outlook[Any]:
        return UnpairedOutlook(self)

    def extend(self, arm: int, losses: Floats) -> None:
        super().extend(arm, losses)
        self._lower.pop(arm, None)

    def weigh(self, leader: int, rival: int, tolerance: float) -> Evidence:
        if any(self.coin(arm) and self.bets_on(arm) is None for arm in (leader, rival)):
            # A coin arm with no bets may have shown only one of its values. Only screening allows
            # for the other.
            return Evidence(0.0, self.nats)
        if (found := self._product(leader, rival, tolerance)).cap is None:
            return found
        runs = min(self.count(leader), self.count(rival if self.has_mean else leader))
        return found._replace(unseen=self.unseen(runs, True, self.has_mean))

    def _product(self, leader: int, rival: int, tolerance: float) -> Evidence:
        threshold, margin = self.nats, tolerance / self.total_weight
        if is_constant(self.losses.samples[leader], self.objective):
            return self._of_constant(float(self.losses.samples[leader].values[0]), rival, margin)
        arm = self.bets_on(leader)
        if arm is None:
            return Evidence(0.0, threshold)

        def at(rung: int) -> float:
            """The evidence from the bets whose caps are this rung or higher."""
            bets = arm.upper._replace(
                log_payoff=arm.upper.log_payoff[rung:], base_price=arm.upper.base_price[rung:]
            )
            cap = float(arm.caps[rung])
            return self._against(bets, arm.base - margin, arm.scale, cap, rival)

        value = at(0)
        if value < threshold:
            return Evidence(value, threshold)
        return Evidence(value, threshold, arm.loss(arm.caps[_last(len(arm.caps), at, threshold)]))

    def _lower_bets(self, rival: int, arm: CappedArm) -> TailBets:
        if rival not in self._lower:
            self._lower[rival] = arm.lower(capped=False)
        return self._lower[rival]

    def _against(
        self, bets: BetMixture, base: float, scale: float, cap: float, rival: int
    ) -> float:
        """The least log of the product of both arms' wealth, over the rival's risk and VaR.

        `bets` are the leader's. A risk of x in their units is compared with a rival's risk of
        `base` + `scale` x.
        """
        samples, other = self.losses.samples[rival], self.bets_on(rival)
        # With a VaR under all its samples, the rival's risk may be so low that no other bet pays.
        var_below_all = all_above(len(samples), self.objective) + bets.idle
        if is_constant(samples, self.objective):
            risk = (float(samples.values[0]) - base) / scale
            own = math.inf if risk > cap else log_wealth(bets, -risk)[0] + math.log1p(-ABOVE)
            return clamped(min(own, var_below_all) - ROUNDING)
        if other is None:
            return 0.0
        ratio, shift = scale / other.scale, (base - other.base) / other.scale
        if not 1 / ladders.MAX_RANGE < ratio < ladders.MAX_RANGE or math.isinf(shift):
            return 0.0
        log_payoff, base_price = (
            bets.log_payoff + bets.rounds * math.log(ratio),
            bets.base_price * ratio + shift,
        )
        leader, lower = (
            bets._replace(log_payoff=log_payoff, base_price=base_price),
            self._lower_bets(rival, other),
        )
        threshold = self.nats
        value = least_over_z(lower, leader, cap * ratio + shift, 0.0, False, threshold)
        return clamped((min(value, var_below_all) if other.weights.cvar else value) - ROUNDING)

    def _of_constant(self, loss: float, rival: int, margin: float) -> Evidence:
        """The evidence for a leader whose losses are all `loss`.

        Such a leader has no bets. It still wins, at any cap below a lower bound on the rival's
        risk.
        """
        threshold, other = self.nats, self.bets_on(rival)
        value = self._against(no_bets(), loss - margin, other.scale if other else 1.0, 0.0, rival)
        if value < threshold:
            return Evidence(value, threshold)
        if other is None:
            least = float(self.losses.samples[rival].values[0])
        else:
            bets = self._lower_bets(rival, other)
            high = float(other.caps[0])
            end = least_over_z(bets, no_bets(), high, threshold + ROUNDING, True, bets.z_high)
            least = other.loss(end)
        return Evidence(value, threshold, max(loss, math.nextafter(least + margin, -math.inf)))


def _last(size: int, evidence: Callable[[int], float], threshold: float) -> int:
    """A high rung at which the evidence is enough, by bisection. It must be enough at rung 0."""
    return bisect.bisect_left(range(1, size), True, key=lambda rung: evidence(rung) < threshold)


@dataclass(frozen=True)
class _Sketch:
    """What allocation reads of an `ArmSummary`, by the normal approximation. It is no evidence."""

    projected_rank: float
    variance: float
    height: float
    """The least price of a bet against a high risk, which the cap sets."""

    def divergence_curves(self, rivals: Sequence[Self], tolerance: float) -> tuple[Floats, Floats]:
        gaps = np.array(
            [[max(rival.projected_rank - self.projected_rank + tolerance, 0.0)] for rival in rivals]
        )
        variances = np.array([[rival.variance] for rival in rivals])
        upper = _growth(gaps * CROSSING_SHARES, self.variance, self.height)
        return upper, _growth(gaps * (1 - CROSSING_SHARES), variances, 0.0)


def _growth(gaps: Floats, variances: Floats | float, least_price: float) -> Floats:
    """To second order, the nats a sample of the best bet whose price is at least `least_price`."""
    with np.errstate(all="ignore"):
        best_price = variances / gaps + gaps
        price = np.maximum(best_price, least_price)
        return np.nan_to_num(gaps / price * (1 - best_price / price / 2))


class UnpairedOutlook(CappedOutlook[CappedUnpaired]):
    """Forecasts by the normal approximation, with the price that the cap sets."""

    def shares(self, arms: Sequence[int], tolerance: float) -> Shares:
        sketches = [cast(ArmSummary, self._sketch(arm)) for arm in arms]
        allocation = optimal_allocation(sketches, tolerance)
        total = allocation.time * self.nats_needed(arms[allocation.leader])
        return Shares(allocation.weights, allocation.time, total)

    def nats_needed(self, leader: int) -> float:
        return self.rule.nats + _OVERHEAD

    def nats_per_sample(self, leader: int, rival: int, tolerance: float) -> float:
        upper, lower = self._sketch(leader).divergence_curves([self._sketch(rival)], tolerance)
        return float((upper + lower).min())

    def _sketch(self, index: int) -> "_Sketch":
        arm, height = self.rule.bets_on(index), 0.0
        if arm is not None:
            slope = self.rule.total_weight * (arm.weights.mean + arm.weights.tail_slope)
            height = slope * (
                arm.loss(arm.caps[0]) - self.rule.estimate(index) / self.rule.total_weight
            )
        variance = normal_approximation.variance(self.losses.samples[index], self.rule.objective)
        return _Sketch(self.rule.estimate(index), variance, height)

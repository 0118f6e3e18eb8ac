"""The ends of a confidence sequence for one arm's risk, with no assumption and one loss a run."""

import math
from typing import cast

import numpy as np

from tailrace.kernels import Floats
from tailrace.kernels.betting.mixtures import crossing
from tailrace.kernels.betting.search import least_over_z
from tailrace.kernels.screening.bound import lower_bound
from tailrace.problem.objectives import Blend, CVaR, MeanCVaR
from tailrace.rules import ladders
from tailrace.rules.base import Question
from tailrace.rules.capped.base import CappedRule, End
from tailrace.rules.capped.one_arm import CappedArm, all_above, is_constant
from tailrace.rules.independent.criterion import ROUNDING
from tailrace.samples.empirical import sorted_risk

# A lower end is the better of two bounds. The early bound needs no opening, and gets this share of
# the end's error. It reads at most this many runs, as its cost grows with their square.
_EARLY_SHARE, _EARLY_RUNS = 0.5, 100


class SingleLosses(CappedRule):
    """Each arm's own bounds, where a run gives one loss."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self.objective = cast(Blend, question.objective)
        self.total_weight = ladders.normalised(self.objective)[1]
        self._arms: dict[int, CappedArm | None] = {}
        self._early: dict[tuple[int, float], tuple[int, float]] = {}

    def extend(self, arm: int, losses: Floats) -> None:
        super().extend(arm, losses)
        self._arms.pop(arm, None)

    def _faces(self, arm: int) -> set[float]:
        values = self.losses.samples[arm].values
        second = min(int(values.searchsorted(values[0], "right")), len(values) - 1)
        return {float(values[at]) for at in (0, second, -1)}

    def bets_on(self, arm: int) -> CappedArm | None:
        """The arm's own bets; None during its opening."""
        if arm not in self._arms:
            samples = self.losses.samples[arm]
            self._arms[arm] = CappedArm.after_opening(samples, self.objective, robust=True)
        return self._arms[arm]

    def upper_end(self, arm: int, nats: float) -> End:
        best, worst = self.losses.extremes(arm)
        if best == worst and self.coin(arm):
            return End(self._coin_risk(arm, nats, 1.0), worst)
        if is_constant(self.losses.samples[arm], self.objective):
            return End(self.total_weight * worst, worst)
        if (bets := self.bets_on(arm)) is None:
            return End(math.inf, worst)
        upper, cap = upper_of(bets, nats + ROUNDING), float(bets.caps[0])
        # A capped risk never exceeds its cap. So an end at the cap says nothing of the uncapped
        # risk, and is left open.
        return End(outward(bets, upper, 1.0) if upper < cap else math.inf, bets.loss(cap))

    def lower_end(self, arm: int, nats: float) -> End:
        early = self._early_bound(arm, nats - math.log(_EARLY_SHARE))
        samples, budget = self.losses.samples[arm], nats - math.log1p(-_EARLY_SHARE) + ROUNDING
        worst = self.losses.extremes(arm)[1]
        later, floor = -math.inf, None
        if self.has_mean and len(samples) < self.least_runs:
            # There are too few runs to have shown a rare gain, which would lower a mean.
            pass
        elif is_constant(samples, self.objective):
            if all_above(len(samples), self.objective) >= budget:
                later, floor = self.total_weight * worst, worst
                if self.has_mean and self.coin(arm):
                    later = self._coin_risk(arm, nats, -1.0)
        elif (bets := self.bets_on(arm)) is not None:
            later = outward(bets, lower_of(bets, budget), -1.0)
            floor = bets.loss(bets.floor or 0.0)
        return End(later, floor if self.has_mean else None) if later > early else End(early)

    def _early_bound(self, arm: int, nats: float) -> float:
        """The bound from the first runs. Stopping a bet early costs nothing in validity."""
        weights, least = ladders.normalised(self.objective)[0], self.least_losses[arm]
        if weights.mean and least == -math.inf:
            return -math.inf
        count = min(self.count(arm), _EARLY_RUNS if weights.cvar else self.least_runs) or 1
        if self._early.get((arm, nats), (0,))[0] != count:
            losses, least = (
                np.sort(self.losses.samples[arm].in_order[:count]),
                least if weights.mean else 0,
            )
            rises = weights.mean * np.maximum(losses - least, 0.0)
            levels = weights.cvar * losses + weights.mean * least
            tail = 1 - self.objective.level if weights.cvar else math.inf
            bound = lower_bound(rises, levels, tail, math.exp(min(nats + ROUNDING, 700)))
            rounding = 1e-15 * max(abs(levels[0]), abs(levels[-1])) if weights.mean else 0.0
            self._early[arm, nats] = count, self.total_weight * (bound - rounding)
        return self._early[arm, nats][1]

    def _coin_risk(self, arm: int, nats: float, side: float) -> float:
        """One end of the interval, for an arm of a `coin` race that has shown only one value.

        `side` is 1 for the upper end, and -1 for the lower.

        A value of chance p is missed by n runs with chance (1 - p)^n, which bounds p. The end lies
        outside the risk of the value that was seen, so it holds of the capped risk for certain.
        """
        low, size, objective = min(self.coin(arm), 0.0), abs(self.coin(arm)), self.objective
        bad_so_far, rare = self.losses.extremes(arm)[0] > low, -math.expm1(-nats / self.count(arm))
        chance = float(bad_so_far) + side * rare * (bad_so_far == (side < 0))
        risk = objective.mean_weight * chance * size + self.total_weight * low
        if isinstance(objective, CVaR | MeanCVaR):
            risk += objective.cvar_weight * min(chance / (1 - objective.level), 1.0) * size
        return risk


def upper_of(bets: CappedArm, budget: float) -> float:
    """The upper end at `budget` nats, in the opening's units."""
    least = (float(bets.samples.values[0]) - bets.base) / bets.scale
    return min(-crossing(bets.upper, budget, -least), float(bets.caps[0]))


def lower_of(bets: CappedArm, budget: float) -> float:
    """The lower end at `budget` nats, in the opening's units."""
    samples, objective, weights = bets.samples, bets.objective, bets.weights
    if objective.cvar_weight and all_above(len(samples), objective) < budget:
        return -math.inf  # the VaR may still lie under every loss
    total, cap = ladders.normalised(objective)[1], float(bets.caps[0])
    least = (float(samples.values[0]) - bets.base) / bets.scale
    estimate = (sorted_risk(samples.values, objective) / total - bets.base) / bets.scale
    lower = least_over_z(bets.capped_lower, bets.upper, cap, budget, True, estimate)
    return max(lower, weights.cvar * least + weights.mean * (bets.floor or 0.0))


def outward(bets: CappedArm, end: float, side: float) -> float:
    """An end in the opening's units as a risk, moved to cover the rounding of that change."""
    total = ladders.normalised(bets.objective)[1]
    return total * (bets.loss(end) + side * (1e-15 * abs(bets.base)))

"""Rule version 2 with no assumption: all of delta goes to the bets on pairs."""

import math
from dataclasses import replace
from typing import Any

from tailrace.editions.v3 import capped as later
from tailrace.kernels import Floats
from tailrace.kernels.paired.scenarios import Extremes
from tailrace.problem.objectives import Blend
from tailrace.rules import ladders
from tailrace.rules.base import Evidence, Interval, Outlook, Question
from tailrace.rules.capped import paired, unpaired
from tailrace.rules.capped.intervals import SingleLosses, lower_of, outward, upper_of
from tailrace.rules.capped.one_arm import CappedArm, all_above, is_constant
from tailrace.rules.capped.paired_prior import Prior
from tailrace.rules.independent.criterion import ROUNDING
from tailrace.samples.empirical import Empirical, root_mean_square

_RIVAL_MARGIN = 0.15  # the cap also lies this share of the rival's greatest lead beyond all seen


class _NoFloorOnRuns(SingleLosses):
    """No floors, screening, odds or coins."""

    def __init__(self, question: Question) -> None:
        super().__init__(replace(question, least_runs=0))
        self.nats = question.confidence

    def coin(self, arm: int) -> float:
        return 0.0

    def bets_on(self, arm: int) -> CappedArm | None:
        if arm not in self._arms:
            self._arms[arm] = CappedArm.after_opening(self.losses.samples[arm], self.objective)
        return self._arms[arm]

    def interval(self, arm: int) -> Interval:
        samples = self.losses.samples[arm]
        return capped_interval(samples, self.objective, self.question.end_confidence)

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        return self.weigh(leader, rival, tolerance)

    def unseen(self, runs: int, beyond_worst: bool, windfall: bool) -> None:
        return None


class CappedUnpaired(_NoFloorOnRuns, later.CappedUnpaired):
    """Each arm starts with its whole opening."""

    @property
    def outlook(self) -> Outlook[Any]:
        return _UnpairedOutlook(self)


class _UnpairedOutlook(unpaired.UnpairedOutlook):
    @property
    def opening_samples(self) -> int:
        return ladders.opening_size(self.rule.objective)


class CappedPaired(_NoFloorOnRuns, later.CappedPaired):
    """One huge loss of a rival may set the unit and the cap."""

    _prior, _shares_logs = Prior(1.0, 0.25, 0.4), False

    @property
    def outlook(self) -> Outlook[Any]:
        return _PairedOutlook(self)

    def _covering_cap(self, pair: paired._Pair, var: float) -> float:
        return math.inf

    def _least_cap(self, pair: paired._Pair, tolerance: float) -> float:
        seen = pair.extremes
        later = float(self.losses.samples[pair.leader].values[-1]) - seen.worst
        own = self._margin(pair.leader) * seen.greatest_lead
        margin = max(own, -_RIVAL_MARGIN * seen.least_lead)
        return max(max(seen.excess, 0.7 * later) + margin, 1.25 * tolerance, 0.0)

    def _greatest_lead(self, seen: Extremes, x: Floats, y: Floats) -> float:
        return seen.greatest_lead

    def _scale(self, differences: Floats) -> float:
        return root_mean_square(differences)


class _PairedOutlook(paired.PairedOutlook):
    @property
    def opening_samples(self) -> int:
        return 2 * self.rule._edges[0]


def capped_interval(samples: Empirical, objective: Blend, nats: float) -> Interval:
    """The interval for the risk of min(loss, cap), at any count of samples.

    Each end ever misses with chance at most exp(-nats), over all times and caps at once. The cap is
    at least the worst loss. Where the mean has weight, the lower end takes each loss to be at least
    a floor, which is at most the least loss.
    """
    budget = nats + ROUNDING
    total, worst = ladders.normalised(objective)[1], float(samples.values[-1])
    if is_constant(samples, objective):
        var_has_floor = all_above(len(samples), objective) >= budget
        return Interval(total * worst if var_has_floor else -math.inf, total * worst, worst)
    if (bets := CappedArm.after_opening(samples, objective)) is None:
        return Interval(-math.inf, math.inf, worst)
    upper = upper_of(bets, budget)
    lower = min(lower_of(bets, budget), upper)
    return Interval(outward(bets, lower, -1), outward(bets, upper, 1), bets.loss(bets.caps[0]))

"""Rule version 3 for pooled runs. Its verdicts can be wrong more often than delta.

A rival may fall on a few runs by a rule of thumb, equal sizes in a few runs are taken for a fixed
size, and a winner needs only `min_samples` runs, however few of them matter.
"""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.objectives import VaR
from tailrace.problem.unseen import Unseen
from tailrace.rules.base import Evidence, Outlook, Question
from tailrace.rules.capped.base import CappedRule, End
from tailrace.rules.pooled import blend, rule
from tailrace.rules.pooled.arm import Arm, Leads
from tailrace.rules.pooled.ladder import RUNGS

_MISSED = 4.0  # a kind of run that n scenarios have missed has a chance under about this over n
_TAIL_LOSSES = 0.5  # that a CVaR's claim needs for each of `least_runs`
_SIZE_MARGIN, _FIRST_RUNS = 1.5, 4


class _BlendArm(blend.BlendArm):
    def _opening_runs(self) -> int:
        return Arm._opening_runs(self)


class PooledRule(rule.PooledRule):
    """Today's bets, behind this version's floors."""

    _blend_arm = _BlendArm

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._size_growths = np.ones(question.arms)
        """Each arm's largest run over the largest of its first few."""
        self._longest_opening = 0

    @property
    def outlook(self) -> Outlook[Any]:
        return _Outlook(self)

    @np.errstate(all="ignore")
    def extend(self, arm: int, losses: Floats) -> None:
        super().extend(arm, losses)
        self._longest_opening = max(self._longest_opening, self._arms[arm].opening.runs)
        sizes, before = self._arms[arm].runs.sizes, self._size_growths.max()
        self._size_growths[arm] = max(sizes.max() / max(_first(sizes).max(initial=1), 1), 1)
        if self._size_growths.max() != before:  # every lower end reads it
            self._ends.clear()

    def coin(self, arm: int) -> float:
        runs = self._arms[arm].runs
        return float({abs(runs.least), abs(runs.worst)} <= {0.0, 1.0})

    def borrowed(self, arm: int) -> Hashable:
        return None

    def runs_needed(self, arm: int) -> float:
        return self.least_runs

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        found = CappedRule.evidence(self, leader, rival, tolerance)
        if not found.enough:
            return found
        shared = min(self.count(leader), self.count(rival))
        if found.unseen is None:  # the pair's bets rest on shared scenarios
            return found._replace(unseen=self.unseen(shared, False, self.has_mean))
        if any(np.ptp(self._arms[arm].runs.sizes) for arm in (leader, rival)):
            # Screening also rests on the rival's runs to show how large a run can be.
            return found._replace(unseen=self.unseen(shared, False, found.unseen.windfall))
        return found

    def upper_end(self, arm: int, nats: float) -> End:
        if self.count(arm) < self._runs_to_show_tail(arm):
            return End(math.inf)
        return self._any_upper_end(arm, nats)

    def unseen_by_end(self, arm: int, *, upper: bool) -> Unseen | None:
        return CappedRule.unseen_by_end(self, arm, upper=upper)

    def unseen(self, runs: int, beyond_worst: bool, windfall: bool) -> Unseen | None:
        question = self.question
        ladders = question.pairs + question.arms if question.compares else 2 * question.arms
        # Ville's inequality, for the bet that a rung's cap is never passed, and a union.
        nats = math.log(ladders * RUNGS / (self.unseen_share * question.delta))
        watched = runs - self._longest_opening
        return Unseen(runs, max(int(watched / nats), 1), beyond_worst, windfall)

    def _skew(self, leads: Leads) -> float:
        return 1.0

    def _shows_lower_end(self, arm: int) -> bool:
        return True

    def _zero_end(self, arm: int, nats: float, side: float) -> End | None:
        return None

    def _least_shared(self, leader: int, rival: int, pair: rule._Pair) -> float:
        """The shared scenarios that the pair's claim needs, whatever its evidence.

        Fewer than a winner's will do if the leader's most unusual run, in scenarios as rare as
        those could have missed, would not undo its lead. No error bound rests on this.
        """
        own, lead = pair.leads.own, float(pair.leads.scores.mean())
        enough = max(self.least_runs, *map(self._runs_to_show_tail, (leader, rival)))
        if self.count(leader) < self._runs_to_show_tail(leader) > self.least_runs or not lead > 0:
            return enough
        unusual = float(np.abs(own - np.median(own)).max())
        return max(min(enough, _MISSED * unusual / lead), self.rival_runs)

    def _runs_to_show_tail(self, arm: int) -> float:
        objective, sizes = self.question.objective, self._arms[arm].runs.sizes
        if isinstance(objective, VaR) or not objective.cvar_weight or not self.knows(arm):
            return 0.0
        return _TAIL_LOSSES * self.least_runs / (1 - objective.level) / float(sizes.mean()) - 1e-6

    def _largest_run(self, arm: int) -> float:
        """The size that a lower end allows for. With few runs, other arms show how sizes vary."""
        sizes = self._arms[arm].runs.sizes
        largest = float(sizes.max())
        if len(sizes) < self.least_runs:
            largest = max(largest, float(_first(sizes).max() * self._size_growths.max()))
        return largest if largest == sizes.min() else _SIZE_MARGIN * largest


class _Outlook(rule.PooledOutlook):
    def likely_upper_end(self, arm: int, count: float, nats: float) -> float:
        assert isinstance(self.rule, PooledRule)
        if count < self.rule._runs_to_show_tail(arm):
            return math.inf
        return super().likely_upper_end(arm, count, nats)


def _first(sizes: Floats) -> Floats:
    """The sizes of the first few runs that are not empty."""
    first: Floats = sizes[sizes > 0][:_FIRST_RUNS]
    return first

"""The rule for arms that share scenarios, with a stated assumption. Its claim needs no cap."""

import math
from typing import Any, cast

from tailrace.kernels import Floats
from tailrace.models.moment import MomentModel
from tailrace.models.parametric import ParametricModel, ParametricSummary
from tailrace.problem.assumptions import Bernoulli, Parametric, Poisson
from tailrace.problem.objectives import Mean, VaR
from tailrace.rules import normal_approximation
from tailrace.rules.base import Evidence, Outlook, Question
from tailrace.rules.independent.criteria import criterion_for
from tailrace.rules.independent.criterion import ROUNDING, clamped
from tailrace.rules.independent.exponential_family import ExponentialFamily
from tailrace.rules.paired.base import PairedRule
from tailrace.rules.paired.families import family_evidence, mean_ceiling
from tailrace.rules.paired.moment import MomentPair
from tailrace.samples.empirical import quantile_index

# Shares of a pair's error: the leader's upper end, the rival's lower end, and the bound that a
# paired bet needs: a floor on the rival's VaR, or a ceiling on a family's mean. The paired
# bets have the rest.
_END, _BOUND = 0.09, 0.02
_PAIRED = 1 - 2 * _END - _BOUND


class PairedStated(PairedRule):
    """Rules a rival out by bets on both arms' losses in each scenario, or by separate intervals.

    It serves CVaR, mean-CVaR and the mean with a moment bound or limits, and every objective with
    a family. docs/proof.md has a section on each.
    """

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        # With one arm, each end of an interval gets half of delta.
        delta = 2 * _END * question.delta / question.pairs
        model, version = self._models[0], question.version
        self._separate = criterion_for("mixture", model, delta, 1, version=version, pairs=1)
        self._means = ExponentialFamily(2 * _BOUND * question.delta / question.pairs, 1, 1)
        self._ends: dict[int, tuple[float, float]] = {}

    @property
    def outlook(self) -> Outlook[Any]:
        return _Outlook(self)

    def extend(self, arm: int, losses: Floats) -> None:
        super().extend(arm, losses)
        self._ends.pop(arm, None)

    def threshold(self, leader: int, rival: int) -> float:
        return self.question.confidence - math.log(_PAIRED)

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        threshold = self.threshold(leader, rival)
        if isinstance(self._models[0], ParametricModel):
            wealth = self._family_wealth(leader, rival, tolerance)
        else:
            nats = self.question.confidence - math.log(_BOUND) + ROUNDING, threshold
            shared, ranked = self.shared(leader, rival), self.losses.samples[rival].values
            wealth = self._pair(leader, rival).evidence(shared, ranked, tolerance, nats)
        # Samples that break the moment bound are evidence against every risk. Taking off both
        # misfits keeps that from passing for a gap between the arms.
        misfit = self._summary(leader).misfit + self._summary(rival).misfit
        value = clamped(wealth - misfit - ROUNDING)
        if value < threshold and self._are_apart(leader, rival, tolerance):
            value = threshold
        return Evidence(value, threshold)

    def shown_worse(self, leader: int, rival: int) -> Evidence:
        counts = isinstance(self.question.assumptions[leader], Bernoulli | Poisson)
        objective = self.question.objective
        if not counts or (not isinstance(objective, VaR) and objective.mean_weight):
            return self.evidence(leader, rival, 0.0)
        # The bets are on means, and a tail risk of counts can be the same at different means.
        threshold = self.threshold(leader, rival)
        return Evidence(threshold if self._are_apart(leader, rival, 0.0) else 0.0, threshold)

    def _pair(self, leader: int, rival: int) -> MomentPair:
        return MomentPair(*(cast(MomentModel, self._models[arm]).frame for arm in (leader, rival)))

    def _mean_gap(self, leader: int, rival: int, tolerance: float) -> float:
        """The least gap between the mean losses of a family at which the risks differ so much."""
        own, other = (cast(ParametricModel, self._models[arm]) for arm in (leader, rival))
        return (tolerance - own.offset + other.offset) / abs(own.slope)

    def _family_wealth(self, leader: int, rival: int, tolerance: float) -> float:
        gap, sign = self._mean_gap(leader, rival, tolerance), self.question.sign
        # If the leader were wrong, this arm would have the greater mean, so its ceiling covers both
        # arms. The ceiling needs a budget on count x KL, which `_means` gives and a mixture's
        # interval does not.
        greater = cast(ParametricSummary, self._summary(leader if sign > 0 else rival))
        divergence = self._means.budgets(greater.count)[0] / greater.count
        families = [cast(Parametric, self.question.assumptions[arm]) for arm in (leader, rival)]
        ceiling = mean_ceiling(families[0], greater.mean, divergence)
        return family_evidence(self.shared(leader, rival), families, gap, ceiling)

    def _are_apart(self, leader: int, rival: int, tolerance: float) -> bool:
        """Whether each arm's own samples, all of them, already settle the pair."""
        if self.estimate(leader) >= self.estimate(rival) + tolerance:
            return False
        for arm in {leader, rival} - self._ends.keys():
            self._ends[arm] = self._separate.interval(self._summary(arm))
        return self._ends[leader][1] < self._ends[rival][0] + tolerance


class _Outlook(Outlook[PairedStated]):
    def nats_per_sample(self, leader: int, rival: int, tolerance: float) -> float:
        objective, own = self.question.objective, self.losses.samples[leader]
        pair = own, self.losses.samples[rival]
        if isinstance(self.rule._models[0], ParametricModel):
            gap, variance = normal_approximation.gap_and_variance(*pair, Mean(), True)
            gap += self.rule._mean_gap(leader, rival, tolerance)
            spread = sum(math.sqrt(normal_approximation.variance(arm, Mean())) for arm in pair)
            # Under about twice the sum of both deviations, a cap costs a bet more than it saves.
            return normal_approximation.growth(gap, variance, 0.5 / spread if spread else math.inf)
        gap, variance = normal_approximation.gap_and_variance(*pair, objective, True)
        uses = [min(self.rule.moment_use(arm) or 0.0, 1.0) for arm in (leader, rival)]
        var = float(own.values[quantile_index(len(own), objective.level)])
        return self.rule._pair(leader, rival).growth(gap + tolerance, variance, uses, var)

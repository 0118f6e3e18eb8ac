"""The KLinf rules, for arms that are independent of each other, behind the `Rule` interface."""

import math
from collections.abc import Sequence
from typing import Any

from tailrace.kernels import Floats
from tailrace.models import model_for
from tailrace.models.allocation import optimal_allocation
from tailrace.models.base import ArmSummary
from tailrace.problem.assumptions import Bernoulli, Poisson
from tailrace.rules.base import Evidence, Interval, Outlook, Question, Rule, Shares
from tailrace.rules.independent.criteria import criterion_for

GRAIN = 0.15  # of the bins; it gives up about 1% of the evidence
# The chance of calling a true moment bound violated is at most this share of delta.
_FALSE_ALARM = 0.01


class IndependentRule(Rule):
    """Sees each arm through its model, and weighs the summaries (docs/proof.md, "Stakes")."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._models = [
            question.edition.part(model_for)(question.objective, assumption, question.sign)
            for assumption in question.assumptions
        ]
        self._criterion = criterion_for(
            question.rule,
            self._models[0],
            question.delta,
            question.arms,
            version=question.version,
            pairs=question.pairs,
        )
        reads_order = self._criterion.reads_order
        self._histories = [model.history() if reads_order else None for model in self._models]
        self._summaries: dict[int, ArmSummary] = {}
        self._total = 0
        self.eliminates_arms = self._criterion.eliminates_arms
        # Bernoulli and Poisson arms are compared by their means. Two arms with different means can
        # have the same tail risk, so a rival can be ruled out although it ties.
        self.settles_ties = isinstance(question.assumptions[0], Bernoulli | Poisson)

    @property
    def outlook(self) -> Outlook[Any]:
        return _Outlook(self)

    def extend(self, arm: int, losses: Floats) -> None:
        super().extend(arm, losses)
        self._summaries.pop(arm, None)
        self._total += len(losses)
        if (history := self._histories[arm]) is not None:
            history.extend(losses)

    def estimate(self, arm: int) -> float:
        return self._summary(arm).estimate

    def rank(self, arm: int) -> float:
        return self._summary(arm).rank

    def span(self, arm: int) -> tuple[float, float]:
        return self._models[arm].span

    def threshold(self, leader: int, rival: int) -> float:
        return self._criterion.threshold(self.count(leader), self.count(rival), self._total)

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        pair = self._summary(leader), self._summary(rival)
        return Evidence(*self._criterion.evidence(*pair, tolerance, self._total))

    def shown_worse(self, leader: int, rival: int) -> Evidence:
        if self.question.paired:  # a subclass's own evidence is the only valid one
            return super().shown_worse(leader, rival)
        pair = self._summary(leader), self._summary(rival)
        return Evidence(*self._criterion.strict_evidence(*pair, self._total))

    def interval(self, arm: int) -> Interval:
        return Interval(*self._criterion.interval(self._summary(arm)))

    def violation(self, arm: int) -> str | None:
        if breach := self._models[arm].breach(self.losses.samples[arm].values):
            return f"returned {breach}; correct the assumption."
        # The misfit is within log(N + 1) of an e-process's log, so Ville's inequality applies.
        summary = self._summary(arm)
        alarm = math.log(self.question.arms / (_FALSE_ALARM * self.question.delta))
        if summary.misfit > alarm + math.log1p(summary.count):
            return (
                f"has a sample moment {summary.moment_use:.3g} times its bound, "
                "too much to be chance; raise the bound (`tailrace calibrate` proposes one)."
            )
        return None

    def moment_use(self, arm: int) -> float | None:
        return self._summary(arm).moment_use

    def _summary(self, arm: int) -> ArmSummary:
        if arm not in self._summaries:
            losses, history = self.losses.samples[arm].values, self._histories[arm]
            self._summaries[arm] = self._models[arm].summary(losses, GRAIN, history)
        return self._summaries[arm]


class _Outlook(Outlook[IndependentRule]):
    """Forecasts from the arms' models."""

    def optimistic_risk(self, arm: int, nats: float) -> float:
        summary = self.rule._summary(arm)
        return summary.interval(nats + summary.misfit, nats + summary.misfit)[0]

    def shares(self, arms: Sequence[int], tolerance: float) -> Shares:
        allocation = optimal_allocation([self.rule._summary(arm) for arm in arms], tolerance)
        return Shares(
            allocation.weights, allocation.time, allocation.expected_total(self.rule._criterion)
        )

    def nats_needed(self, leader: int) -> float:
        return self.rule._criterion.needed(
            self.rule.count(leader), self.rule.count(leader), self.rule._total
        )

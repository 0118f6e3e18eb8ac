"""An objective that is a known number for each arm."""

from collections.abc import Sequence

from tailrace.rules.base import CERTAIN, Evidence, Interval, Question, Rule


class KnownRule(Rule):
    """Compares the numbers themselves, which cannot err."""

    needs_samples, settles_ties = False, True

    def __init__(self, question: Question, values: Sequence[float]) -> None:
        super().__init__(question)
        self._losses = [question.sign * value for value in values]

    def estimate(self, arm: int) -> float:
        return self._losses[arm]

    def span(self, arm: int) -> tuple[float, float]:
        return self._losses[arm], self._losses[arm]

    def interval(self, arm: int) -> Interval:
        return Interval(*self.span(arm))

    def looks_better(self, arm: int, other: int) -> bool:
        return self._losses[arm] < self._losses[other]

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        holds = self._losses[leader] <= self._losses[rival] + tolerance
        return Evidence(CERTAIN if holds else 0.0, self.question.confidence)

    def shown_worse(self, leader: int, rival: int) -> Evidence:
        worse = self.looks_better(leader, rival)
        return Evidence(CERTAIN if worse else 0.0, self.question.confidence)

"""Rule version 3 with no assumption, where a run gives one loss."""

from collections.abc import Hashable

from tailrace.kernels import Floats
from tailrace.rules.base import Evidence, Question
from tailrace.rules.capped import paired, unpaired
from tailrace.rules.capped.intervals import SingleLosses


class _OwnCoins(SingleLosses):
    """An arm is a coin if its own values are all 0 or 1, whatever other arms show."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._is_coin = [True] * question.arms

    def extend(self, arm: int, losses: Floats) -> None:
        super().extend(arm, losses)
        if self._is_coin[arm]:
            self._is_coin[arm] = bool(((losses == 0) | (losses == self.question.sign)).all())

    def coin(self, arm: int) -> float:
        return self.question.sign if self._is_coin[arm] else 0.0

    def borrowed(self, arm: int) -> Hashable:
        return None


class CappedUnpaired(_OwnCoins, unpaired.CappedUnpaired):
    """It differs only in its coins."""


class CappedPaired(_OwnCoins, paired.CappedPaired):
    """One ladder of bets on each pair, which a poor early guess of the VaR can ruin."""

    further_share = 0.0

    def _dominates(self, leader: int, rival: int, tolerance: float) -> Evidence | None:
        return None

    def _restart(self, pair: paired._Pair, rung: int) -> int:
        return 0

    def _within_reach(self, rung: int, timid: int) -> int:
        return rung

"""What the rules for paired arms take over from those for independent arms."""

from collections.abc import Sequence
from dataclasses import replace

from tailrace.kernels import Floats
from tailrace.rules.base import Question
from tailrace.rules.independent.rule import IndependentRule


class PairedRule(IndependentRule):
    """Intervals and checks of the assumption read one arm each, so dependence cannot harm them.

    A subclass replaces `evidence`: the product of two arms' wealth is not valid for paired arms.
    """

    keeps_order = True

    def __init__(self, question: Question) -> None:
        super().__init__(replace(question, rule="mixture"))

    def shared(self, leader: int, rival: int) -> Sequence[Floats]:
        """Both arms' losses in the scenarios that both have, in order."""
        count = min(self.count(leader), self.count(rival))
        return [self.losses.samples[arm].in_order[:count] for arm in (leader, rival)]

    def threshold(self, leader: int, rival: int) -> float:
        return self.question.confidence

"""What a sampler is: who runs next. No error bound depends on its choices."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tailrace.kernels import Floats
from tailrace.problem.terms import Terms
from tailrace.race.goals.base import Standing
from tailrace.race.results import Checkpoint
from tailrace.rules.base import Rule

Counts = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The plan that follows a checkpoint, with an entry for each arm."""

    weights: Floats
    remaining: list[int | None]
    targets: Counts
    credit: Floats
    halving: bool = False
    """Whether open arms were left out, for want of budget."""


class Sampler(ABC):
    """Chooses the next runs. It sees only samples already counted, as the guarantee needs."""

    def __init__(self, terms: Terms, rule: Rule) -> None:
        self.terms, self.rule = terms, rule

    @abstractmethod
    def schedule(
        self, standing: Standing, counts: Counts, previous: Checkpoint, *, ended: bool
    ) -> Schedule:
        """The next counts, in whole blocks and within the budget; once `ended`, those held."""

    def halves_at(self, count: int) -> bool:
        """Whether the budget is too small for all arms to go on once each has `count` samples."""
        return False

    def growth(self, standing: Standing) -> float:
        """By what share the samples grow: eta, or down to a quarter of it near a threshold."""
        eta = self.terms.eta
        each = [standing.against[arm] for arm in standing.contested if arm in standing.against]
        if not self.rule.eliminates_arms or not each:
            return eta
        # Evidence grows about in step with the samples, so aim halfway to the next threshold.
        lacking = max(evidence.threshold - evidence.value for evidence in each)
        return min(eta, max(eta / 4, lacking / self.rule.outlook.nats_needed(standing.leader) / 2))

    def affordable(self, blocks: int, counts: Counts) -> int:
        """`blocks`, or as many as are left in the budget."""
        budget = self.terms.max_samples
        if budget is None:
            return blocks
        return min(blocks, (budget - int(counts.sum())) // self.terms.block)

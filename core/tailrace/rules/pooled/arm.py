"""What the bets on a VaR and on a mean-CVaR share: an arm's opening, and the shape of a lead."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tailrace.kernels import Floats
from tailrace.problem.objectives import Objective
from tailrace.rules.capped.base import End
from tailrace.rules.pooled.ladder import Bets
from tailrace.rules.pooled.runs import Runs
from tailrace.rules.pooled.search import Bound


class Opening(NamedTuple):
    """An arm's first runs, which fix its scales and are not bet on."""

    runs: int
    size: float
    """Their mean size, c. Every score is a run's sum divided by this."""


@dataclass(frozen=True)
class Leads:
    """How far a leader did better than a rival in each shared scenario, at the rival's estimate."""

    scores: Floats
    """Their mean is at most 0 if the leader is worse by the tolerance."""
    own: Floats
    """The leader's part of them, in all of its runs."""


@dataclass(frozen=True)
class Search:
    """The rival's VaRs that are possible, and the leads' wealth on each cell of them."""

    bound: Bound
    cuts: Sequence[float]
    seed: float


class Arm(ABC):
    """One arm's runs, and the bets on them for one objective."""

    coin = 0.0
    """The size of an event, if the race's losses only count events: see `CappedRule.coin`."""

    def __init__(self, objective: Objective, runs: Runs | None = None) -> None:
        self.objective, self.runs = objective, Runs() if runs is None else runs
        self.tail = 1 - objective.level
        self.opening = Opening(0, 0.0)
        """Empty until the runs have shown enough of the tail to guess the VaR."""

    def extend(self, rows: Floats) -> None:
        """Append summaries."""
        self.runs.extend(rows)
        if not self.opening.runs and (runs := self._opening_runs()):
            self.opening = Opening(runs, float(self.runs.sizes[:runs].sum()) / runs)

    def _opening_runs(self) -> int:
        """How many runs the opening has; 0 until it has ended."""
        return self.runs.opening(self.objective.level)

    @property
    def has_begun(self) -> bool:
        """Whether there are runs to bet on."""
        return 0 < self.opening.runs < len(self.runs)

    def weights(self, runs: int) -> Floats:
        """The size of each of the first `runs` runs, divided by the opening's mean size."""
        return self.runs.sizes[:runs] / self.opening.size

    def estimate(self, runs: int | None = None) -> float:
        """The pooled risk of all runs, or of the first."""
        return self.runs.risk(self.objective, len(self.runs) if runs is None else runs)

    def var(self, runs: int | None = None) -> float:
        """The pooled VaR of all runs, or of the first."""
        return self.runs.quantile(self.objective.level, len(self.runs) if runs is None else runs)

    def least_cap(self, runs: int | None = None) -> float:
        """The lowest cap that covers one loss in the tail, over all runs or the first `runs`."""
        heaviest = self.runs.heaviest(self.objective.level, runs or len(self.runs))
        return self.step * heaviest / self.opening.size

    def fallback_scale(self) -> float:
        """A scale for the ladder of caps, in case the opening's scores have no spread."""
        return self.least_cap(self.opening.runs)

    @property
    @abstractmethod
    def step(self) -> float:
        """What one loss can take off a score, before dividing by the opening's size."""

    @abstractmethod
    def scores(self) -> Floats:
        """What each run adds to the estimate, less its due share. The arm has an opening."""

    @abstractmethod
    def upper_end(self, nats: float) -> End:
        """As `CappedRule.upper_end`, for an arm that has begun."""

    @abstractmethod
    def lower_end(self, nats: float, largest: float) -> End:
        """As `CappedRule.lower_end`, if no run has over `largest` losses. Some run has a loss."""

    @abstractmethod
    def likely_upper_end(self, runs: float, nats: float) -> float:
        """As `Rule.likely_upper_end`, for an arm that has an opening."""

    @abstractmethod
    def leads(self, rival: "Arm", runs: int, tolerance: float) -> Leads:
        """This arm's leads in the first runs, which hold both openings."""

    @abstractmethod
    def search(
        self,
        rival: "Arm",
        runs: slice,
        tolerance: float,
        bets: Bets,
        risks: tuple[float, float],
        nats: float,
    ) -> Search:
        """The bets on these runs' leads, if the rival's risk lies between `risks`.

        `nats` is the threshold that they are to reach.
        """

    def needs_risks(self, rival: "Arm", runs: int) -> bool:
        """Whether `search` reads its `risks`."""
        return True


def likely_error(scores: Floats, runs: float, nats: float) -> float:
    """sqrt(2 nats variance / runs), with 3 nats more for a prior's overhead."""
    return math.sqrt(2 * (nats + 3) * float(scores.var(ddof=1)) / runs)

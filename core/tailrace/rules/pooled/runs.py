"""One arm's runs in order, and what their summaries say of the pooled law."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.kernels import Floats
from tailrace.kernels.pooled import runs as kernels
from tailrace.problem.objectives import Objective, VaR
from tailrace.samples import summary
from tailrace.samples.empirical import quantile_index

AT_LEAST, ABOUT, AT_MOST = 0.0, 0.5, 1.0
_OPENING = 3  # runs, at least
_QUANTILES = 2**14
_GOLDEN = (math.sqrt(5) - 1) / 2
_LARGEST = float(np.finfo(float).max)


class Runs:
    """One arm's runs, as summaries in the table that `kernels.pooled.runs` reads.

    A small run's summary repeats its edges, and each is stored once.
    """

    def __init__(self) -> None:
        self._table = np.empty((5, 0))
        self._starts = np.zeros(1, dtype=np.int64)
        self.sizes, self.totals = np.empty(0), np.empty(0)
        """Each run's number of losses, and their sum."""
        self.masses = self.sizes
        """Each run's weighted count of losses. Without weights it equals `sizes`."""
        self.least, self.worst = math.inf, -math.inf
        self._quantiles: dict[tuple[int, float], float] = {}
        self._risks: dict[tuple[int, Objective], float] = {}

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def is_whole(self) -> bool:
        """Whether `masses` are `sizes`, so that the runs' own law has a total chance of 1."""
        return True

    def extend(self, rows: Floats) -> None:
        """Append summaries. Each run's columns depend on its own row alone."""
        sizes, edges = rows[:, :1], rows[:, summary.EDGE_COLUMNS]
        ranks = summary.ranks(summary.sizes(rows))
        gaps, means = np.diff(ranks), rows[:, summary.MEAN_COLUMNS]
        columns = np.zeros((5, *edges.shape))
        columns[kernels.EDGE], columns[kernels.FROM_HERE] = edges, sizes - ranks
        columns[kernels.MEAN, :, :-1] = means
        columns[kernels.MARKS, :, :-1] = rows[:, summary.MARK_COLUMNS]
        # Summed from the top and of positive terms only, so that nothing cancels.
        steps = (sizes - ranks[:, 1:]) * np.diff(edges)
        steps += np.where(gaps > 1, (gaps - 1) * (means - edges[:, :-1]), 0.0)
        columns[kernels.EXCESS, :, :-1] = steps[:, ::-1].cumsum(axis=1)[:, ::-1]
        distinct = np.concatenate([gaps > 0, sizes > 0], axis=1)
        totals = sizes[:, 0] * edges[:, 0] + columns[kernels.EXCESS, :, 0]
        self._append(columns[:, distinct], distinct.sum(axis=1), sizes[:, 0], totals)

    def extend_single(self, losses: Floats, kept: NDArray[np.bool_]) -> None:
        """Append runs of one loss, or of none where not `kept`, without the cost of summaries."""
        columns = np.zeros((5, np.count_nonzero(kept)))
        columns[kernels.EDGE], columns[kernels.FROM_HERE] = losses[kept] + 0.0, 1.0
        self._append(columns, kept, kept.astype(float), np.where(kept, losses, 0.0))

    def opening(self, level: float) -> int:
        """How many runs hold about one loss of the tail, which a guess of the VaR needs; or 0."""
        runs = max(int(self.sizes.cumsum().searchsorted(1 / (1 - level) - 1e-9)) + 1, _OPENING)
        return runs if runs <= len(self) else 0

    def to_show_tail(self, objective: Objective, losses: float) -> float:
        """About how many runs it takes to have `losses` losses in the tail.

        It is 0 unless the objective has a CVaR, which needs some losses to show how long its tail
        is.
        """
        if isinstance(objective, VaR) or not objective.cvar_weight:
            return 0.0
        return losses / (1 - objective.level) / float(self.sizes.mean()) - 1e-6

    def first_run(self, level: float) -> tuple[int, float, float]:
        """What bets that guess no VaR need in place of an opening.

        Returns the first run to bet on, a typical size, and the most that one loss weighs.
        """
        first = int(np.argmax(self.sizes > 0))
        return first + 1, float(self.sizes[first]), 1.0

    def heaviest(self, level: float, runs: int) -> float:
        """The most that one loss in the tail of the first runs counts for."""
        return 1.0

    def tail_has_ties(self, level: float, runs: int) -> bool:
        """Whether the losses that equal the first runs' VaR are taken as part of their tail."""
        return True

    def sums(self, runs: int, known: int) -> Floats:
        """The first runs' `totals`, or a less noisy stand-in that reads the first `known` runs."""
        return self.totals[:runs]

    def counts(self, z: float, runs: int, side: float) -> tuple[Floats, float, float]:
        """Each of the first `runs` runs' count of losses from z up.

        `side` is `AT_LEAST`, `ABOUT` or `AT_MOST`. Also returns the ends of the range (below,
        above] of thresholds that give the same counts.
        """
        found = np.empty(runs)
        return found, *kernels.counts(self._table, self._starts, z, side, found)

    def excesses(self, z: Floats, *, most: bool) -> Floats:
        """Row 0 bounds each run's sum of excesses over its own z: from above if `most`.

        For the lower bound, row 1 is minus its slope in z.
        """
        found = np.empty((2, len(z)))
        kernels.excesses(self._table, self._starts, z, most, found)
        return found

    def extremes(self, runs: int) -> tuple[float, float]:
        """The least and the greatest loss of the first runs, which are not all empty."""
        if runs == len(self):
            return self.least, self.worst
        return self.counts(-math.inf, runs, ABOUT)[2], self.counts(math.inf, runs, ABOUT)[1]

    def quantile(self, level: float, runs: int) -> float:
        """The pooled VaR of the first runs: exact for small runs, and 0 if all are empty."""
        if (runs, level) not in self._quantiles:
            due = self._due(level, runs)
            low, high = self.extremes(runs) if due else (0.0, 0.0)
            while low < high:
                middle = max(low / 2 + high / 2, math.nextafter(low, high))
                found, below, above = self.counts(middle, runs, ABOUT)
                low, high = (above, high) if found.sum() > due else (low, below)
            self._quantiles[runs, level] = low
        return self._quantiles[runs, level]

    def _due(self, level: float, runs: int) -> float:
        """The count that is due in the tail; 0 if the runs have no loss.

        The VaR is the greatest loss from which the count upward exceeds this.
        """
        size = int(self.sizes[:runs].sum())
        # Counts come in halves, so this asks for the whole number above it.
        return size - quantile_index(size, level) - 0.25 if size else 0.0

    def risk(self, objective: Objective, runs: int) -> float:
        """The pooled risk of the first runs; 0 if all are empty."""
        if (found := self._risks.get((runs, objective))) is None:
            found = self._risks[runs, objective] = self._risk(objective, runs)
        return found

    def _risk(self, objective: Objective, runs: int) -> float:
        size = float(self.sizes[:runs].sum())
        if isinstance(objective, VaR) or not size:
            return self.quantile(objective.level, runs)
        risk = 0.0
        if objective.mean_weight:
            risk += objective.mean_weight * float(self.sums(runs, runs).sum()) / size
        if objective.cvar_weight:
            var = self.quantile(objective.level, runs)
            excess = float(self.excesses(np.full(runs, var), most=False)[0].sum())
            risk += objective.cvar_weight * (var + excess / size / (1 - objective.level))
        return max(-_LARGEST, min(_LARGEST, risk))  # also if a sum has overflowed

    def violation(self) -> str | None:
        """As `Rule.violation`, for what the kind of run assumes."""
        return None

    def edges(self) -> tuple[Floats, Floats, NDArray[np.int64]]:
        """Every run's edges in turn, how many losses each stands for, and each run's number."""
        table, lengths = self._table[:, : self._starts[-1]], np.diff(self._starts)
        above = np.append(table[kernels.FROM_HERE, 1:], 0.0)
        above[self._starts[1:][lengths > 0] - 1] = 0.0
        return table[kernels.EDGE], table[kernels.FROM_HERE] - above, lengths

    def sample(self) -> Floats:
        """Rising losses that stand for equal shares of the pooled law, from least to worst."""
        total, table = int(self.sizes.sum()), self._table[:, : self._starts[-1]]
        if not total:
            return np.zeros(1)
        # Lay the sorted runs end to end, and take one loss from each of some equal stretches. The
        # place within a stretch moves, or equal runs would all give the same ranks.
        stretches = np.arange(min(total, _QUANTILES))
        places = np.floor((stretches + stretches * _GOLDEN % 1) * (total / len(stretches)))
        ranks = np.repeat(self.sizes.cumsum(), np.diff(self._starts)) - table[kernels.FROM_HERE]
        found = np.sort(np.interp(places, ranks, table[kernels.EDGE]).clip(self.least, self.worst))
        found[0], found[-1] = self.least, self.worst
        return found

    def _append(
        self, columns: Floats, lengths: NDArray[Any], sizes: Floats, totals: Floats
    ) -> None:
        used = int(self._starts[-1])
        if (needed := used + columns.shape[1]) > self._table.shape[1]:
            grown = np.empty((5, needed + needed // 2))
            grown[:, :used] = self._table[:, :used]
            self._table = grown
        self._table[:, used:needed] = columns
        self._starts = np.append(self._starts, used + lengths.cumsum())
        self.sizes = self.masses = np.append(self.sizes, sizes)
        self.totals = np.append(self.totals, totals)
        self.least = min(self.least, float(columns[kernels.EDGE].min(initial=math.inf)))
        self.worst = max(self.worst, float(columns[kernels.EDGE].max(initial=-math.inf)))

"""Runs whose losses carry weights (docs/proof.md, "Weighted runs").

A weight multiplies every count and sum of its losses. What differs between the kinds of weight is
a run's **size**, by which those are divided. With likelihood ratios it is the number of its losses,
since the weights' mean is known to be 1, and under a steep tilt their sum is far noisier than the
tail. Otherwise it is the sum of its weights, so that an unknown factor cancels.
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.objectives import Mean, Objective, VaR
from tailrace.rules.pooled.runs import ABOUT, Runs
from tailrace.samples.kinds import RunKind
from tailrace.samples.weights import mean_is_over_one, over_one

# The runs in a winner's tail must be worth this many plain ones, as by default without weights.
TAIL_WORTH = 50.0
# An opening lasts until its tail is worth this many plain losses. A guess of the VaR from fewer is
# often so low that mild runs pass it, and their large weights would then set every cap.
OPENING_WORTH = 12.0
_FIRST_OPENING, _OPENING_GROWTH = 16, 1.2
_ROUNDING = 1e-12  # of a sum of weights, so that equal weights give the plain quantile


class _Tail(NamedTuple):
    """What the weights of the losses in a tail come to."""

    worth: float
    heaviest: float
    has_ties: bool


class WeightedRuns(Runs):
    """Runs with weights. Their losses are kept as plain `Runs`, beside a weight for each.

    In a vectorised race, a whole block of those counts as one run here.
    """

    def __init__(self, kind: RunKind) -> None:
        super().__init__()
        self._kind, self._each = kind, kind.block
        self._plain, self.weights = Runs(), np.empty(0)
        self._tails: dict[tuple[int, float], _Tail] = {}
        self._centres: dict[int, float] = {}
        self._sorted = 0, np.empty(0), np.empty(0)
        """A count of runs, their losses from the worst down, and the weight up to each."""

    @property
    def is_whole(self) -> bool:
        return not self._kind.fixed_size

    def extend(self, rows: Floats) -> None:
        """Append what `RunKind.losses` gives: each run's cell, and then its weights."""
        cells, weights = rows[:, : -self._each], rows[:, -self._each :].ravel()
        plain, known = self._plain, len(self._plain)
        # A loss of no weight is no part of the law, and must not be its least or its worst.
        if self._kind.many:
            plain.extend(np.where(weights[:, None] > 0, cells, 0.0))
        else:
            plain.extend_single(cells.ravel(), weights > 0)
        self.weights = np.append(self.weights, weights)
        masses = self._by_run(weights * plain.sizes[known:])
        sizes = masses if self.is_whole else np.full(len(rows), float(self._each))
        self.masses, self.sizes = np.append(self.masses, masses), np.append(self.sizes, sizes)
        self.totals = np.append(self.totals, self._by_run(weights * plain.totals[known:]))
        self.least, self.worst = plain.least, plain.worst

    def counts(self, z: float, runs: int, side: float) -> tuple[Floats, float, float]:
        found, below, above = self._plain.counts(z, runs * self._each, side)
        found *= self.weights[: len(found)]
        return self._by_run(found), below, above

    def excesses(self, z: Floats, *, most: bool) -> Floats:
        found = self._plain.excesses(z if self._each == 1 else z.repeat(self._each), most=most)
        found *= self.weights[: found.shape[1]]
        return self._by_run(found)

    def quantile(self, level: float, runs: int) -> float:
        """Single losses are sorted once for all levels, which is quicker than a search for each."""
        if self._kind.many or (runs, level) in self._quantiles:
            return super().quantile(level, runs)
        if self._sorted[0] != runs:
            weights = self.weights[: runs * self._each]
            kept = np.flatnonzero(weights)
            order = kept[np.argsort(-self._plain.totals[kept], kind="stable")]
            self._sorted = runs, self._plain.totals[order], weights[order].cumsum()
        _, losses, beyond = self._sorted
        at = min(int(beyond.searchsorted(self._due(level, runs), "right")), len(losses) - 1)
        var = self._quantiles[runs, level] = float(losses[at]) + 0.0 if len(losses) else 0.0
        return var

    def violation(self) -> str | None:
        if self._kind.relative or not mean_is_over_one(self.weights):
            return None
        return f"gave weights that have {over_one(self.weights)}."

    def shares(self) -> tuple[Floats, Floats]:
        """Rising losses, and about the chance of each or more: in place of `sample`."""
        losses, counts, lengths = self._plain.edges()
        order = losses.argsort(kind="stable")
        beyond = (counts * self.weights.repeat(lengths))[order][::-1].cumsum()[::-1]
        return losses[order], (beyond / self.sizes.sum()).clip(max=1.0)

    def opening(self, level: float) -> int:
        # The lengths that are tried are fixed, so it does not matter how the runs arrived.
        runs = math.ceil(_FIRST_OPENING / self._each) + 2
        while runs <= len(self):
            if self.worth(level, runs) >= OPENING_WORTH:
                return runs
            runs = math.ceil(runs * _OPENING_GROWTH)
        return 0

    def to_show_tail(self, objective: Objective, losses: float) -> float:
        """About how many runs make the tail worth `TAIL_WORTH` plain ones.

        With weights every objective needs that, so `losses` plays no part.
        """
        return self.to_be_worth(TAIL_WORTH, objective, len(self))

    def to_be_worth(self, worth: float, objective: Objective, runs: int) -> float:
        """About how many runs have a tail of this `worth`, to judge by the first `runs`.

        A mean needs its worse half, which a tilt towards the tail may have left almost undrawn.
        """
        has_mean = not isinstance(objective, VaR) and objective.mean_weight
        levels = {objective.level, Mean.level} if has_mean else {objective.level}
        return runs * worth / (min(self.worth(level, runs) for level in levels) or 1.0)

    def first_run(self, level: float) -> tuple[int, float, float]:
        """One run says little of the weights, so these bets wait for the opening too."""
        runs = self.opening(level) or len(self)
        return runs, float(self.sizes[:runs].mean()), self.heaviest(level, runs)

    def worth(self, level: float, runs: int) -> float:
        """How many plain losses the first runs' tail is worth: (sum of w)^2 / sum of w^2."""
        return self._tail(level, runs).worth

    def heaviest(self, level: float, runs: int) -> float:
        return self._tail(level, runs).heaviest

    def tail_has_ties(self, level: float, runs: int) -> bool:
        return self._tail(level, runs).has_ties

    def sums(self, runs: int, known: int) -> Floats:
        """With likelihood ratios, c + w (x - c) has the mean of w x for any c that is known.

        Without c, the noise of the weights would be multiplied by any offset that all losses have.
        The median under squared weights about minimises that noise, and is 0 if most losses are.
        """
        if self.is_whole:
            return self.totals[:runs]
        if known not in self._centres:
            losses, weights = (
                each[: known * self._each] for each in (self._plain.totals, self.weights)
            )
            order = losses.argsort(kind="stable")
            below = np.square(weights[order] / (weights.max() or 1.0)).cumsum()
            self._centres[known] = float(losses[order[below.searchsorted(below[-1] / 2)]])
        sums: Floats = self.totals[:runs] + self._centres[known] * (self.sizes - self.masses)[:runs]
        return sums

    def _due(self, level: float, runs: int) -> float:
        if not self.masses[:runs].any():
            return 0.0
        return float(self.sizes[:runs].sum()) * (1 - level) * (1 + _ROUNDING)

    def _tail(self, level: float, runs: int) -> _Tail:
        if (runs, level) not in self._tails:
            each = [self._weighed(*counted) for counted in self._readings(level, runs)]
            first = next((tail for tail in each if tail.worth >= OPENING_WORTH), max(each))
            self._tails[runs, level] = first._replace(worth=max(each).worth)
        return self._tails[runs, level]

    def _readings(self, level: float, runs: int) -> list[tuple[Floats, bool]]:
        """Ways to count the losses in the tail, each with whether it has all that equal the VaR.

        The losses that tie with the VaR may be all the mild runs, whose large weights say nothing
        of the tail. So it is also read without them; and, for a design that has hardly ever
        failed, with their lighter half, which is where the sampling looks for failures.
        """
        var, count = self.quantile(level, runs), runs * self._each
        at = self._plain.counts(var, count, ABOUT)[0]
        above = self._plain.counts(math.nextafter(var, math.inf), count, ABOUT)[0]
        if np.count_nonzero(tied := at > above) < 2:
            return [(at, True)]
        weights = self.weights[:count]
        light = np.where(weights <= np.median(weights[tied]), at, above)
        return [(above, False), (light, bool((light == at).all())), (at, True)]

    def _weighed(self, counts: Floats, has_ties: bool) -> _Tail:
        weights, counts = self.weights[: len(counts)][counts > 0], counts[counts > 0]
        if not len(weights):
            return _Tail(0.0, 1.0, has_ties)
        shares = weights / (heaviest := float(weights.max()))
        worth = (shares * counts).sum() ** 2 / (shares * shares * counts).sum()
        return _Tail(float(worth), heaviest, has_ties)

    def _by_run(self, each: Floats) -> Floats:
        if self._each == 1:
            return each
        sums: Floats = each.reshape(*each.shape[:-1], -1, self._each).sum(axis=-1)
        return sums


def runs_of(kind: RunKind) -> Runs:
    """An empty store for an arm's runs of this kind."""
    return WeightedRuns(kind) if kind.weighted else Runs()


@np.errstate(all="ignore")
def weighted_risk(losses: Floats, weights: Floats, objective: Objective, relative: bool) -> float:
    """The estimate that a race would give of these single losses."""
    runs = WeightedRuns(RunKind(weighted=True, relative=relative))
    runs.extend(np.column_stack([losses, weights]))
    return runs.risk(objective, len(runs))

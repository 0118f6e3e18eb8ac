"""One arm's two e-processes with no assumption (docs/proof.md, "One arm with no assumption").

Every constant here belongs to the rule's version.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tailrace.kernels import Floats
from tailrace.kernels.betting.mixtures import BetMixture
from tailrace.kernels.betting.one_arm import (
    Weights,
    loss_deviation,
    lower_payoffs,
    upper_payoffs,
    without,
)
from tailrace.kernels.betting.search import TailBets
from tailrace.kernels.bins import bin_points, bin_sample
from tailrace.kernels.geometry import CENTRE, MASS, Shape, X
from tailrace.problem.objectives import Blend
from tailrace.rules import ladders
from tailrace.samples.empirical import Empirical, quantile_index

# The cap lies at least this share of the tail's length above the worst loss. Half costs 8% more
# samples. `benchmarks.pairing` counts the wrong winners among hidden tails that this allows.
MARGIN = 0.25
IDLE = 0.02  # the prior mass of not betting
# The prior mass of the bet that every loss is above the VaR.
ABOVE = 0.01
_RATIO = 1.3  # between caps, or floors
_STAKE_RATIO = 1.6  # between the lower bets of a CVaR, which have no floor to fit closely
# The prior's centre, in standard deviations of the opening, and its width in logs. Of centres from
# 4 to 27, this one was the cheapest in races of Weibull, gamma and Student arms.
_CENTRE, _WIDTH = 12.0, 0.8
_NATS = 7.0  # a typical threshold, to choose which rungs are worth computing
_MAX_STAKES = 48
_GRAIN = 0.25  # of the bins
_NO_MOMENT = Shape(*[0.0] * len(Shape._fields))


@dataclass(frozen=True, eq=False)
class CappedArm:
    """An arm at one sample count, in units set by its opening: loss = base + scale x.

    The opening is the first few samples, or all up to the first that differs from the rest.
    """

    samples: Empirical
    objective: Blend
    weights: Weights
    opening: Floats
    """The opening's losses, sorted."""
    base: float
    scale: float

    @classmethod
    def after_opening(
        cls, samples: Empirical, objective: Blend, *, robust: bool = False
    ) -> Self | None:
        """None until there is a sample after the opening, or if floats cannot hold the range.

        If `robust`, the opening's greatest loss alone cannot set the scale.
        """
        stream, size = samples.in_order, ladders.opening_size(objective)
        opening = np.sort(stream[:size])
        if opening[0] == opening[-1]:
            size = int((stream != stream[0]).argmax()) + 1
            opening = np.sort(stream[:size])
        least, greatest = float(samples.values[0]), float(samples.values[-1])
        span = float(opening[-1]) - float(opening[0])
        if size >= len(stream) or span < 1e-290 or not greatest - least < ladders.MAX_RANGE * span:
            return None
        if max(greatest, -least) > 1e290:
            return None
        shares = (opening - opening[0]) / span
        shares -= shares.sum() / size
        scale = span * math.sqrt(float((shares * shares).sum()) / size)
        base = ladders.guess(opening, objective.level)
        if robust and 1e-9 * scale < (usual := 4 * span * float(shares[:-1].std())) < scale:
            scale, base = usual, ladders.guess(opening[:-1], objective.level)
        return cls(samples, objective, ladders.normalised(objective)[0], opening, base, scale)

    def loss(self, x: float) -> float:
        """A value in the opening's units as a loss."""
        return self.base + self.scale * float(x)

    def _ranked(self, index: int) -> float:
        return (float(self.samples.values[index]) - self.base) / self.scale

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        """The least and the greatest loss, each moved outward by the margin."""
        count = len(self.samples)
        level = self.objective.level if self.weights.cvar else 0.5
        least, greatest = self._ranked(0), self._ranked(-1)
        body = self._ranked(count // 2) - least
        tail = greatest - self._ranked(quantile_index(count, level))
        return least - MARGIN * max(body, 1.0), greatest + MARGIN * max(tail, 1.0)

    @property
    def _price_per_deviation(self) -> float:
        """The best price for a bet that must win `_NATS`, in standard deviations of its payoff."""
        return math.sqrt(len(self.samples) / (2 * _NATS))

    @cached_property
    def _cap_ladder(self) -> tuple[Floats, Floats]:
        first = _rung_above(self._extremes[1], _RATIO)
        last = first + _rung_above(max(16.0, 5 * self._price_per_deviation), _RATIO)
        return ladders.ladder(range(first, last), _RATIO, _CENTRE, _WIDTH)

    @property
    def caps(self) -> Floats:
        """The rising caps of the bets in `upper`. The first is the arm's cap."""
        return self._cap_ladder[0]

    @cached_property
    def upper(self) -> BetMixture:
        """The bets against a capped risk of at least v, to be read at u = -v."""
        stream = self.samples.in_order
        starts, guesses = ladders.epochs(stream, len(self.opening), self.objective)
        near = self._ranked(quantile_index(len(stream), self.objective.level))
        frame = self.base, self.scale
        log_payoff, base_price = upper_payoffs(
            stream, frame, self.weights, starts, guesses, self.caps, near
        )
        log_payoff += self._cap_ladder[1] + math.log1p(-IDLE)
        return BetMixture(
            log_payoff, base_price, float(len(stream) - len(self.opening)), math.log(IDLE)
        )

    @cached_property
    def _first_stake(self) -> int:
        """The lowest rung s whose floor, -s / mean weight, is under the losses by the margin."""
        return _rung_above(-self.weights.mean * self._extremes[0], _RATIO)

    @property
    def floor(self) -> float | None:
        """What the mean's losses are raised to; None for a CVaR, which needs no floor."""
        return -(_RATIO**self._first_stake) / self.weights.mean if self.weights.mean else None

    @cached_property
    def capped_lower(self) -> TailBets:
        """The bets of an interval's lower end."""
        return self.lower(capped=True)

    def lower(self, *, capped: bool) -> TailBets:
        """The bets against a risk of at most v, with a VaR from the least loss up.

        If `capped`, each loss is lowered to the greatest before it. As a set, that swaps the
        greatest of all for the greatest of the opening.
        """
        values, frame, weights = self.samples.values, (self.base, self.scale), self.weights
        rest = without(values, self.opening[: len(self.opening) - capped], frame)
        rest = rest[: len(rest) - capped]
        count, level = len(rest), self.objective.level
        points = bin_points(bin_sample(rest, level, _GRAIN), _NO_MOMENT)
        y, mass = points[X], points[MASS] * count
        under = max(int(level * count - 3 * math.sqrt(count * level * (1 - level))), 0)
        suited = loss_deviation(y, mass, weights, rest[under]) * self._price_per_deviation
        typical = _CENTRE * (weights.mean + weights.tail_slope * math.sqrt(1 - level))
        ratio = _RATIO if weights.mean else _STAKE_RATIO
        first = _rung_above(min(suited or typical, typical) / 20, ratio)
        if weights.mean:
            first = max(first, self._first_stake)
        last = _rung_above(8 * max(suited, typical, ratio**first), ratio)
        rungs = range(first, last, math.ceil((last - first) / _MAX_STAKES))
        stakes, prior = ladders.ladder(rungs, ratio, typical, _WIDTH)
        log_payoff, leverage = lower_payoffs(y, mass, weights, stakes)
        log_payoff += prior + math.log1p(-IDLE - ABOVE)
        mixture = BetMixture(log_payoff, stakes, float(count), math.log(IDLE))
        z_range = (self._ranked(0), float(rest[-1])) if weights.cvar else (0.0, 0.0)
        return TailBets(mixture, y, points[CENTRE], mass, leverage, weights.cvar, *z_range)


def all_above(count: int, objective: Blend) -> float:
    """The log wealth of the bet that every loss is above the VaR, if all `count` were."""
    level = objective.level if objective.cvar_weight else 0.5
    return math.log(ABOVE) - count * math.log1p(-level)


def is_constant(samples: Empirical, objective: Blend) -> bool:
    """Whether an opening's worth of samples, or more, are all the same."""
    values = samples.values
    return len(values) >= ladders.opening_size(objective) and bool(values[0] == values[-1])


def _rung_above(height: float, ratio: float) -> int:
    return math.ceil(math.log(height) / math.log(ratio))

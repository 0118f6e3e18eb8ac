"""The capped rule for paired arms, which needs no assumption (docs/proof.md, "Paired arms")."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from tailrace.empirical import quantile_index
from tailrace.kernels import Floats
from tailrace.kernels.paired import scenarios, wealth
from tailrace.objectives import VaR
from tailrace.rules import normal_approximation
from tailrace.rules.base import Evidence, Interval, Question, Rule
from tailrace.rules.capped import paired_prior as prior
from tailrace.rules.capped.intervals import capped_interval

CENTRE = 6.0
MARGIN = 0.5
GOOD_MARGIN = 0.15
TRUST = 0.8
FIRST_BAD = 0.0
FIRST_BAD0 = 0.5
LATER = 0.0
BATCH_GROWTH = 1.15
ROUNDING = 1e-5
_MAX_RUNGS = 40


@dataclass(frozen=True)
class _Opening:
    """What the first scenarios of a pair fix. They are not evidence."""

    batch: int
    origin: float
    unit: float
    first_bad: float


class CappedPaired(Rule):
    """Bets, in scenario order, that the leader's capped risk is not above the rival's."""

    keeps_order = True

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        objective = question.objective
        assert not isinstance(objective, VaR)
        self._level = objective.level
        self._steepest = objective.mean_weight + objective.cvar_weight / (1 - objective.level)
        self._mean_share = objective.mean_weight / self._steepest
        tail = math.ceil(1 / (1 - objective.level) - 1e-9) if objective.cvar_weight else 0
        self._edges = [max(16, tail)]
        self._guesses: list[list[float]] = [[] for _ in self.samples]
        self._openings: dict[tuple[int, int], _Opening] = {}
        self._extremes: dict[int, tuple[tuple[int, int], tuple[float, ...]]] = {}
        self._known: dict[int, tuple[tuple[int, int, int], dict[float, Evidence]]] = {}

    @property
    def capped(self) -> bool:
        return True

    @property
    def opening_samples(self) -> int:
        return 2 * self._edges[0]

    def interval(self, arm: int) -> Interval:
        return capped_interval(self.samples[arm], self.question)

    def evidence(self, leader: int, rival: int, tolerance: float) -> Evidence:
        nothing = Evidence(0.0, self.question.confidence)
        count = min(self.count(leader), self.count(rival))
        if (opening := self._opening(leader, rival, count)) is None:
            return nothing
        rung = _rung(max(self._least_cap(leader, rival) / opening.unit, 1e-3))
        if rung > prior.TOP_RUNG - _MAX_RUNGS:
            return nothing
        if self._known.get(rival, (None,))[0] != (leader, count, rung):
            self._known[rival] = (leader, count, rung), {}
        known = self._known[rival][1]
        if tolerance not in known:
            known[tolerance] = self._weigh(leader, rival, tolerance, opening, rung)
        return known[tolerance]

    def nats_per_sample(self, leader: int, rival: int, tolerance: float) -> float:
        pair = self.samples[leader], self.samples[rival]
        gap, variance = normal_approximation.gap_and_variance(*pair, self.question.objective, True)
        price = (
            self._steepest * self._least_cap(leader, rival)
            + max(gap, 0) * (self._steepest - 1) * 0.5
        )
        return normal_approximation.growth(
            gap + tolerance, variance, 1 / price if price > 0 else math.inf
        )

    def _weigh(
        self, leader: int, rival: int, tolerance: float, opening: _Opening, rung: int
    ) -> Evidence:
        threshold, share = self.question.confidence, self._mean_share
        x, y = self._streams(leader, rival)
        frame = opening.origin, opening.unit
        last = self._batches(len(x))
        edges = np.array([*self._edges[opening.batch : last], len(x)])
        own, other = (
            np.array(self._vars(arm, last)[opening.batch : last]) for arm in (leader, rival)
        )
        low = high = seed = 0.0
        beyond = math.inf
        if share < 1:
            beyond = threshold + 2
            above = prior.too_many_above(len(y), self._level, beyond)
            if above > len(y):
                return Evidence(0.0, threshold)
            if share:
                beyond = min(beyond, prior.none_above(len(y), self._level))
            ordered = self.samples[rival].values if self.count(rival) == len(y) else np.sort(y)
            places = -above, -1, quantile_index(len(y), self._level)
            low, high, seed = (
                (float(ordered[at]) - opening.origin) / opening.unit for at in places
            )
        batches = scenarios.guess_lines(x, y, edges, (own, other), frame, TRUST * (share < 1))
        if share == 1:
            batches[scenarios.BASE] = 0.0
        seen = scenarios.gather(x, y, edges, batches, frame, -math.inf if share else low)
        excess, _, _, spread, _ = self._seen(leader, rival)
        reach = max(spread / opening.unit, 3 * (seed - low), 3 * tolerance / opening.unit, 1e-9)
        bottom = max(rung - 8, min(_rung(max(excess / opening.unit, 1e-9)), rung))
        top = min(max(rung + 6, _rung(reach) + 1), bottom + _MAX_RUNGS)
        caps = prior.RATIO ** np.arange(bottom, top + 1.0)
        most = caps * min(0.5, 1 - (1 - share) * self._level)
        allowances = np.minimum(tolerance / self._steepest / opening.unit, most)
        left = 1 - prior.COIN_MASS * (0 if share == 1 else 2 if share else 1)
        first_bad = left * opening.first_bad if tolerance == self.question.tolerance else 0.0
        masses = prior.masses(bottom, top, left * (1 - opening.first_bad), first_bad)
        needed = rung - bottom + 2
        bets = wealth.Bets(
            caps, allowances, masses, needed, self._level, share, threshold + ROUNDING
        )
        tests = (
            np.minimum.accumulate(wealth.least_wealth(seen, bets, low, high, max(seed, low)))
            - ROUNDING
        )
        value = min(float(tests[needed - 1]), beyond)
        if not value >= threshold:
            return Evidence(value if value > 0 else 0.0, threshold)
        return Evidence(
            value, threshold, opening.unit * float(caps[(tests >= threshold).sum() - 2])
        )

    def _least_cap(self, leader: int, rival: int) -> float:
        excess, least, most, _, worst = self._seen(leader, rival)
        own = self.samples[leader].values
        later = float(own[-1]) - worst
        return max(excess, later, self.question.tolerance * LATER) + max(
            MARGIN * most, -GOOD_MARGIN * least
        )

    def _seen(self, leader: int, rival: int) -> tuple[float, ...]:
        x, y = self._streams(leader, rival)
        if self._extremes.get(rival, (None,))[0] != (leader, len(x)):
            last = self._batches(len(x))
            g, z = (self._vars(arm, last)[last - 1] if last else 0.0 for arm in (leader, rival))
            self._extremes[rival] = (
                (leader, len(x)),
                scenarios.extremes(x, y, g, z, self._mean_share),
            )
        return self._extremes[rival][1]

    def _streams(self, leader: int, rival: int) -> tuple[Floats, Floats]:
        count = min(self.count(leader), self.count(rival))
        return self.samples[leader].in_order[:count], self.samples[rival].in_order[:count]

    def _batches(self, count: int) -> int:
        """How many batches have begun within `count` scenarios."""
        while self._edges[-1] < count:
            self._edges.append(math.ceil(self._edges[-1] * BATCH_GROWTH))
        return bisect_left(self._edges, count)

    def _vars(self, arm: int, batches: int) -> list[float]:
        """The VaR of the arm's samples before each batch."""
        found = self._guesses[arm]
        for edge in self._edges[len(found) : batches]:
            index = quantile_index(edge, self._level)
            found.append(float(np.partition(self.samples[arm].in_order[:edge], index)[index]))
        return found

    def _opening(self, leader: int, rival: int, count: int) -> _Opening | None:
        if (leader, rival) not in self._openings:
            tolerance = self.question.tolerance
            for batch, edge in enumerate(self._edges[: self._batches(count)]):
                x, y = (self.samples[arm].in_order[:edge] for arm in (leader, rival))
                scale = _rms(x - y)
                if tolerance:
                    scale = max(scale, 0.05 * _rms(x - np.median(x)))
                unit = CENTRE * scale + tolerance
                if 0 < unit < math.inf:
                    fit = max(0.0, np.corrcoef(x, y)[0, 1]) ** 2 if x.std() and y.std() else 0.0
                    self._openings[leader, rival] = _Opening(
                        batch,
                        self._vars(rival, batch + 1)[batch],
                        unit,
                        round(FIRST_BAD0 + FIRST_BAD * fit, 1),
                    )
                    break
        return self._openings.get((leader, rival))


def _rms(values: Floats) -> float:
    largest = float(np.abs(values).max())
    return largest * math.sqrt(np.square(values / largest).mean()) if largest else 0.0


def _rung(cap: float) -> int:
    return math.ceil(min(math.log(cap) / math.log(prior.RATIO), prior.TOP_RUNG))

"""Bets on a pooled mean, CVaR or blend. A run's score is its sum of l_z less a risk."""

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.objectives import Blend
from tailrace.rules.capped.base import End
from tailrace.rules.pooled.arm import Arm, Leads, Search, likely_error
from tailrace.rules.pooled.ladder import Bets, Ladder, cap_beyond
from tailrace.rules.pooled.runs import AT_LEAST, Runs
from tailrace.rules.pooled.search import crossing, refuted_below
from tailrace.samples.empirical import root_mean_square

_BATCH_GROWTH = 1.2  # the guess of a VaR is renewed as the runs grow by this
# The share of a claim's error that `_possible_vars` spends on refuting low VaRs. Only runs with
# likelihood ratios need that.
_COIN_SHARE = 0.02
# A search over z starts with cuts at the losses that have these multiples of the tail's share above
# them. That saves it some splits.
_NEAR_VAR = 1.4, 0.7, 0.3
_ROUNDING = 1e-14  # of a risk's size: more than its sums can be off by


class BlendArm(Arm):
    """Scores are in the risk's units, for a run of the opening's size."""

    objective: Blend

    def __init__(self, objective: Blend, least_loss: float, runs: Runs | None = None) -> None:
        super().__init__(objective, runs)
        self._mean, self._cvar = objective.mean_weight, objective.cvar_weight
        self._floor = self._mean * least_loss if self._mean else 0.0
        """What the mean adds to l_z at least."""
        self._guesses = np.empty(0)
        self._guessed = np.empty(0)

    @property
    def step(self) -> float:
        return (self._mean + self._cvar / self.tail) * self.coin

    def _opening_runs(self) -> int:
        """Losses that are all 0 give no scale, so the opening lasts until one is not."""
        runs = super()._opening_runs()
        if not runs or self.runs.least == self.runs.worst == 0:
            return 0
        counts = range(runs, len(self.runs) + 1)
        return runs + bisect_left(counts, True, key=lambda n: self.runs.extremes(n) != (0, 0))

    def scores(self) -> Floats:
        runs, var = len(self.runs), self.var()
        scores: Floats = self._corners(var, var, runs)[0] - self.estimate() * self.weights(runs)
        return scores

    def upper_end(self, nats: float) -> End:
        start, runs, estimate = self.opening.runs, len(self.runs), self.estimate()
        weights, sums = self.weights(runs), self._at_guesses()
        scores = estimate * weights - sums
        cap = max(cap_beyond(scores), self.least_cap())
        bets = self._ladder().bets(cap)

        def passes(risk: float) -> bool:
            return bets.nats((risk * weights - sums)[start:]) >= nats

        end = crossing(passes, estimate, estimate, self._stride(scores, bets.cap))
        return End(end + self._rounding(), estimate + bets.cap)

    def lower_end(self, nats: float, largest: float) -> End:
        if self._floor > -math.inf:
            return End(self._lower_over_floor(nats, largest) - self._rounding())
        if not self.has_begun:
            return End(-math.inf)
        runs, estimate = slice(self.opening.runs, len(self.runs)), self.estimate()
        weights, scores = self.weights(runs.stop), self.scores()
        bets = self._ladder().bets(max(cap_beyond(scores), self.least_cap()))

        def bound(low: float, high: float, risk: float) -> float:
            return bets.nats(self._corners(low, high, runs.stop)[:, runs] - risk * weights[runs])

        step = self._stride(scores, bets.cap)
        cuts, price = self._possible_vars(runs.stop, nats)
        end = refuted_below(bound, cuts, self.var(), estimate, step, nats + price)
        return End(end - self._rounding(), estimate - bets.cap)

    def likely_upper_end(self, runs: float, nats: float) -> float:
        scores = self.scores() / self.weights(len(self.runs)).mean()
        return self.estimate() + likely_error(scores, runs, nats)

    def leads(self, rival: Arm, runs: int, tolerance: float) -> Leads:
        assert isinstance(rival, BlendArm)
        z, risk = rival.var(runs), rival.estimate(runs)
        own = (risk + tolerance) * self.weights(len(self.runs)) - self._at_guesses()
        theirs = rival._corners(z, z, runs)[0] - risk * rival.weights(runs)
        return Leads(theirs + own[:runs], own)

    def needs_risks(self, rival: Arm, runs: int) -> bool:
        return not np.array_equal(self.weights(runs), rival.weights(runs))

    def search(
        self,
        rival: Arm,
        runs: slice,
        tolerance: float,
        bets: Bets,
        risks: tuple[float, float],
        nats: float,
    ) -> Search:
        assert isinstance(rival, BlendArm)
        weights = self.weights(runs.stop)
        allowed = tolerance - self._rounding() - rival._rounding()
        own = (allowed * weights - self._at_guesses()[: runs.stop])[runs]
        # The leads are linear in the rival's risk, which cancels if the runs are of equal size.
        unequal = (weights - rival.weights(runs.stop))[runs]
        ends = [own + risk * unequal for risk in risks] if unequal.any() else [own]
        cuts, price = rival._possible_vars(runs.stop, nats)

        def bound(low: float, high: float) -> float:
            corners = rival._corners(low, high, runs.stop)[:, runs]
            return bets.nats(np.concatenate([corners + end for end in ends])) - price

        return Search(bound, cuts, rival.var(runs.stop))

    def _lower_over_floor(self, nats: float, largest: float) -> float:
        """A lower end for losses whose least possible value is known, or plays no part.

        The bets stake a share on (l_z - its least value) / (risk - that value). This is never
        negative, so it needs no cap.
        """
        start, size, heaviest = self.runs.first_run(self.objective.level)
        runs, estimate = len(self.runs), self.estimate()
        if start == runs:
            return -math.inf
        weights, var = self.runs.sizes[start:] / size, self.var()
        masses = self.runs.masses[start:] / size
        over_floor = (self._mean * self.runs.totals[start:] / size) - self._floor * masses
        per_loss = self._cvar / self.tail / size

        @lru_cache(maxsize=8)  # a search tries many risks on one cell
        def payoffs(low: float, high: float) -> tuple[Floats, ...]:
            # The tangent at `high` lies under the sum of excesses, and is not under 0 on the cell.
            excess, slope = self.runs.excesses(np.full(runs, high), most=False)[:, start:]
            at_high = over_floor + per_loss * excess
            if low == high:
                return (at_high,)
            return at_high + per_loss * (high - low) * slope, at_high

        seen = payoffs(var, var)[0]
        scores = seen / (seen.mean() or 1.0) - weights
        step = (1 / self.tail if self._cvar else 1.0) * heaviest / size
        bets = Ladder.above_one(step).bets(largest / size)

        def bound(low: float, high: float, risk: float) -> float:
            # `room` is the risk less the least value of l_z, and scores are linear in 1 / room. A z
            # that leaves no room is impossible.
            rooms = [risk - self._floor - self._cvar * z for z in (low, high)]
            if rooms[0] <= 0:
                return math.inf
            if low == -math.inf:  # under every loss, a payoff tends to its mass / (1 - level)
                far = masses / self.tail
                near = payoffs(high, high)[0] / rooms[1] if rooms[1] > 0 else far
                return bets.nats(np.array([far, near]) - weights)
            if rooms[1] <= 0:
                high, rooms = (risk - self._floor) / self._cvar, rooms[:1]
            corners = [each / room for each, room in zip(payoffs(low, high), rooms, strict=False)]
            return bets.nats(np.array(corners) - weights)

        room = estimate - self._floor - self._cvar * var
        stride = max(room, self._rounding()) * (root_mean_square(scores) + 0.3) / math.sqrt(runs)
        stride = max(stride, self._cvar * (var - self.runs.least) * 1e-6)
        cuts, price = self._possible_vars(runs, nats)
        cuts = [-math.inf] * bool(self._cvar and self.runs.is_whole) + cuts
        end = refuted_below(bound, cuts, var, estimate, stride, nats + price)
        return max(end, self._floor) if not self._cvar else end

    def _corners(self, low: float, high: float, runs: int) -> Floats:
        """A line under each run's sum of l_z, for z from `low` to `high`.

        Returns a row of the line's values at each end, or one row if the ends are equal.
        """
        per_loss, z = self._cvar / self.tail / self.opening.size, low / 2 + high / 2
        sums = self._mean / self.opening.size * self.runs.sums(runs, self.opening.runs)
        if not self._cvar:
            return sums[None]
        excess, count = self.runs.excesses(np.full(runs, z), most=False)
        due = self._cvar * self.weights(runs)
        sums += z * due + per_loss * excess
        if low == high:
            return sums[None]
        ends: Floats = sums + np.array([[low - z], [high - z]]) * (due - per_loss * count)
        return ends

    def _cuts(self, runs: int) -> list[float]:
        """The first cuts of a search over z: the least loss, the VaR and the worst loss.

        No higher z need be tried, as every run's sum of l_z only rises from there.
        """
        var = self.var(runs)
        if not self._cvar:
            return [var, var]
        least, worst = self.runs.extremes(runs)
        return sorted({least, var, worst}) if least < worst else [var, var]

    def _possible_vars(self, runs: int, nats: float) -> tuple[list[float], float]:
        """Cuts between which a claim at `nats` must try every z, and the nats that they cost.

        If a run's mass is its size, its sum of l_z also rises as z falls under the least loss. With
        likelihood ratios it falls in each run that weighs less than 1 - level. So a coin must show
        that the VaR is not under the first cut, since too much weight lies from there up. If it
        cannot, the cost is infinite.
        """
        cuts = self._cuts(runs)
        if self.runs.is_whole or not self._cvar:
            return cuts, 0.0
        start, size, heaviest = self.runs.first_run(self.objective.level)
        bets, share = Ladder.above_one(heaviest / self.tail / size).bets(1.0), self.tail
        while share < 1:
            share *= 3
            low = self.runs.quantile(1 - share, runs) if share < 1 else cuts[0]
            counts = self.runs.counts(low, runs, AT_LEAST)[0][start:]
            if bets.nats(counts / (self.tail * size) - 1) >= nats - math.log(_COIN_SHARE):
                near = {self.runs.quantile(1 - self.tail * times, runs) for times in _NEAR_VAR}
                above = sorted(z for z in {*near, *cuts[1:]} if z >= low)
                return [low, *above], -math.log1p(-_COIN_SHARE)
        return cuts, math.inf

    def _at_guesses(self) -> Floats:
        """An upper bound on each run's sum of l_g.

        The guess g is the VaR of earlier runs. The opening's runs take the opening's own VaR.
        """
        runs = len(self.runs)
        if len(self._guessed) < runs:
            sums = self._mean * self.runs.sums(runs, self.opening.runs)
            if self._cvar:
                while (known := len(self._guesses)) < runs:
                    first = max(known, self.opening.runs)
                    batch = np.full(math.ceil(first * _BATCH_GROWTH) - known, self.var(first))
                    self._guesses = np.append(self._guesses, batch)
                guesses = self._guesses[:runs]
                excess = self.runs.excesses(guesses, most=True)[0]
                sums += self._cvar * (guesses * self.runs.sizes + excess / self.tail)
            self._guessed = sums / self.opening.size
        return self._guessed

    def _ladder(self) -> Ladder:
        start = self.opening.runs
        risk = self.estimate(start)
        scores = risk * self.weights(start) - self._at_guesses()[:start]
        return Ladder.around(scores, self.fallback_scale())

    def fallback_scale(self) -> float:
        runs, size = self.opening
        return (
            1e-6 * abs(self.estimate(runs)) or self.runs.heaviest(self.objective.level, runs) / size
        )

    def _stride(self, scores: Floats, cap: float) -> float:
        return root_mean_square(scores) / math.sqrt(len(scores)) + cap / len(scores)

    def _rounding(self) -> float:
        return _ROUNDING * (abs(self.estimate()) + (self._mean + self._cvar) * abs(self.var()))

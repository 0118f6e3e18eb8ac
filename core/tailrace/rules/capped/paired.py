"""The capped rule for paired arms, which needs no assumption (docs/proof.md, "Paired arms").

No constant here bears on validity. Each belongs to the rule's version, and was chosen with
`benchmarks/cold_start_tuning.py`.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tailrace.kernels import Floats
from tailrace.kernels.paired import scenarios, wealth
from tailrace.rules import normal_approximation
from tailrace.rules.base import Evidence, Outlook, Question, weakest
from tailrace.rules.capped import paired_prior as prior
from tailrace.rules.capped.base import CappedOutlook
from tailrace.rules.capped.dominance import Dominance
from tailrace.rules.capped.intervals import SingleLosses
from tailrace.rules.independent.criterion import ROUNDING
from tailrace.rules.intervals import Ends
from tailrace.samples.empirical import quantile_index, root_mean_square
from tailrace.samples.tails import INFINITE_VARIANCE, upper_tail

# The prior's centre, in root mean squares of the opening's differences.
CENTRE = 5.0
# The cap lies this share of the leader's greatest tail lead beyond all that was seen.
MARGIN = 0.5
# A heavy tail's next record lies far past its last. So the leader's share rises by up to HEAVY, as
# the tail's generalised Pareto shape goes from LIGHT to that of an infinite variance.
LIGHT, HEAVY = 0.3, 1.0
# The leader may have runs that the rival has not had. If its worst loss has risen by d in those,
# the cap is at least LATER * d. The factor is under 1 because the rival would probably have lost
# more in those scenarios too. A higher factor is more cautious, and costs runs.
LATER = 0.7
_BATCH_GROWTH = 1.15  # the guess of a VaR is renewed as the scenarios grow by this
# Any arm whose losses are capped at M over the best arm's is within M of it. So a claim says
# something only if its cap exceeds the tolerance, here by this factor.
_CAP_OVER_TOLERANCE = 1.25
# The bets that are computed lie this many rungs below and above the cap, and more above if the
# samples call for timid ones. Leaving a bet out understates the evidence.
_RUNGS_BELOW, _RUNGS_ABOVE, _MAX_RUNGS = 8, 6, 40
# Shares of delta: for the bound on the arms' differences, and for bets that start again later.
_DIFFERENCES_SHARE = _RESTARTS_SHARE = 0.015
# Bets may start again every this many batches, which is when the scenarios have grown fourfold.
_RESTART_EVERY = 10
_COIN_SURPLUS = 2.0  # evidence is reported up to this many nats past its threshold


class _Frame(NamedTuple):
    """What the opening scenarios of a pair fix. They are not evidence."""

    batch: int
    origin: float
    unit: float
    """The cap at rung 0, which is the prior's centre."""


@dataclass(frozen=True, eq=False)
class _Pair:
    """What two arms' shared scenarios show, whatever the tolerance."""

    leader: int
    rival: int
    count: int
    frame: _Frame
    extremes: scenarios.Extremes
    var_range: tuple[float, float, float, float]
    """As `CappedPaired._var_range` gives it."""
    known: dict[tuple[float, int, Ends], Evidence] = field(default_factory=dict)


class CappedPaired(SingleLosses):
    """Bets, in scenario order, that the leader's capped risk is below the rival's."""

    further_share = _DIFFERENCES_SHARE + _RESTARTS_SHARE
    _prior = prior.PRIOR
    _shares_logs = True
    """Take one log of a product of payoffs, for speed. This changes the rounding."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        objective = self.objective
        self._level = objective.level
        self._steepest = objective.mean_weight + objective.cvar_weight / (1 - objective.level)
        self._mean_share = objective.mean_weight / self._steepest
        # The opening holds about one sample of the tail, which a first guess of the VaR needs.
        tail = math.ceil(1 / (1 - objective.level) - 1e-9) if objective.cvar_weight else 0
        self._edges = [max(16, tail)]
        self._guesses: list[list[float]] = [[] for _ in self.losses.samples]
        self._pairs: dict[int, dict[int, _Pair]] = {}
        self._margins: dict[int, float] = {}
        self._differences: dict[tuple[int, int], Dominance] = {}

    @property
    def outlook(self) -> Outlook[Any]:
        return PairedOutlook(self)

    @property
    def unwatched_runs(self) -> int:
        # A CVaR's cap is measured from the true VaR, which is unknown. Only the bets are sure to
        # notice a run that passes that cap, and they skip the opening.
        return 0 if self._mean_share else self._edges[0]

    def extend(self, arm: int, losses: Floats) -> None:
        super().extend(arm, losses)
        self._margins.pop(arm, None)

    def weigh(self, leader: int, rival: int, tolerance: float) -> Evidence:
        found = self._bet_on_pair(leader, rival, tolerance)
        if found.enough and found.unseen and found.unseen.runs >= self.least_runs:
            return found
        return self._dominates(leader, rival, tolerance) or found

    def _dominates(self, leader: int, rival: int, tolerance: float) -> Evidence | None:
        """The evidence against a rival that has lost every scenario, if that rules it out."""
        count, pair = min(self.count(leader), self.count(rival)), self._pair(leader, rival)
        if count < self.least_runs or pair is None:
            return None
        kept = self._differences.get((leader, rival))
        if kept is None or kept.count != count:
            x, y = self.losses.samples[leader], self.losses.samples[rival]
            nats = self.question.confidence - math.log(_DIFFERENCES_SHARE)
            kept = self._differences[leader, rival] = Dominance(x, y, self.objective, nats)
        if not (unseen := self.unseen(count, False, self.has_mean)):
            return None
        cap = kept.greatest_cap(tolerance, unseen.one_in)
        enough = cap > self._least_cap(pair, tolerance)
        return Evidence(self.nats, self.nats, cap, unseen) if enough else None

    def _bet_on_pair(self, leader: int, rival: int, tolerance: float) -> Evidence:
        if (pair := self._pair(leader, rival)) is None:
            return Evidence(0.0, self.nats)
        low, high, seed, _ = pair.var_range
        cap = self._least_cap(pair, tolerance)
        if pair.count < self.least_runs and self._covering_cap(pair, seed) < math.inf:
            found, covers = self._covering(pair, tolerance, cap), True
        else:
            rung = prior.rung_above(cap / pair.frame.unit)
            found = self._wealth(pair, tolerance, rung, (low, high))
            covers = (found.cap or 0.0) >= self._covering_cap(pair, low)
        if found.cap is None:
            return found
        runs = self.count(leader) if covers else pair.count
        return found._replace(unseen=self.unseen(runs, covers, self.has_mean and not covers))

    def _covering(self, pair: _Pair, tolerance: float, cap: float) -> Evidence:
        """The evidence at caps from `cap` up that cut off no loss up to the leader's worst.

        The lower the rival's VaR, the higher that cap. So each stretch of VaRs has its own rung.
        """
        (low, high, seed, _), unit = pair.var_range, pair.frame.unit
        rung = prior.rung_above(max(cap, self._covering_cap(pair, seed)) / unit)
        each: list[Evidence] = []
        while not each or (each[-1].enough and high > low):
            spare = prior.RATIO**rung - self._covering_cap(pair, seed) / unit
            start = low if self._mean_share else min(max(seed - spare, low), high)
            each.append(self._wealth(pair, tolerance, rung, (start, high)))
            high, rung = start, rung + 1
        return weakest(each) if each[-1].enough else each[-1]

    def _covering_cap(self, pair: _Pair, var: float) -> float:
        """The cap that reaches the leader's worst loss, if the rival's VaR is this; or inf."""
        if not pair.var_range[3] > 0:
            return math.inf
        origin, unit = pair.frame.origin, pair.frame.unit
        lowest = self.least_losses[pair.rival] if self._mean_share else origin + unit * var
        worst = self.losses.extremes(pair.leader)[1]
        return worst - lowest + 1e-12 * (abs(worst) + abs(lowest))  # rounded up

    def _least_cap(self, pair: _Pair, tolerance: float) -> float:
        """The lowest cap at which a claim is accepted.

        It may depend on the samples in any way, as the proof covers all caps at once.
        """
        seen = pair.extremes
        later = float(self.losses.samples[pair.leader].values[-1]) - seen.worst
        margin = self._margin(pair.leader) * seen.greatest_lead
        coins = abs(self.coin(pair.leader) and self.coin(pair.rival))
        return max(max(seen.excess, LATER * later) + margin, _CAP_OVER_TOLERANCE * tolerance, coins)

    def _margin(self, leader: int) -> float:
        if leader not in self._margins:
            tail = upper_tail(self.losses.samples[leader].values)
            rise = (tail.shape - LIGHT) / (INFINITE_VARIANCE - LIGHT) if tail else 0.0
            self._margins[leader] = MARGIN + (HEAVY * min(rise, 1.0) if rise > 0 else 0.0)
        return self._margins[leader]

    def _wealth(self, pair: _Pair, tolerance: float, rung: int, var: Ends) -> Evidence:
        """The evidence that the leader, capped at this rung, is within `tolerance` of the rival.

        It holds for every VaR of the rival within `var`.
        """
        if (key := (tolerance, rung, var)) not in pair.known:
            found = self._search(pair, tolerance, rung, var, 0)
            if not found.enough and (restart := self._restart(pair, rung)):
                again = self._search(pair, tolerance, rung, var, restart)
                found = again if again.value > found.value else found
            pair.known[key] = found
        return pair.known[key]

    def _restart(self, pair: _Pair, rung: int) -> int:
        """Which fresh start of the bets to try; 0 for none. It may follow the samples.

        A guess of the VaR that was too high by more than a bet's cap has ruined that bet for good.
        The latest start that keeps three quarters of the scenarios leaves such guesses behind.
        """
        first, last = pair.frame.batch, self._batches(pair.count)
        restart = (last - first) // _RESTART_EVERY - 1
        if restart < 1 or self._mean_share == 1 or rung > prior.TOP_RUNG:
            return 0
        guesses, start = self._vars(pair.leader, last), first + restart * _RESTART_EVERY
        error = max(guesses[first:start]) - max(guesses[start:last])
        return restart if error > 2 * pair.frame.unit * prior.RATIO**rung else 0

    def _search(
        self, pair: _Pair, tolerance: float, rung: int, var: Ends, restart: int
    ) -> Evidence:
        (low, high), threshold, frame = var, self.nats, pair.frame
        # Restart k has 1 / (k (k + 1)) of the restarts' share, and its evidence pays for that.
        main_nats = self.nats - self.question.confidence
        price = restart and math.log(restart * (restart + 1) / _RESTARTS_SHARE) - main_nats
        first = frame.batch + restart * _RESTART_EVERY
        seed, outside = min(max(pair.var_range[2], low), high), pair.var_range[3]
        if outside <= 0 or rung > prior.TOP_RUNG - _MAX_RUNGS:
            return Evidence(0.0, threshold)
        x, y = (self.losses.samples[arm].in_order for arm in (pair.leader, pair.rival))
        last = self._batches(pair.count)
        edges = np.array([*self._edges[first:last], pair.count])
        guesses = np.array(self._vars(pair.leader, last)[first:last])
        kept_from = -math.inf if self._mean_share else low  # a mean reads every scenario
        seen = scenarios.gather(x, y, edges, guesses, (frame.origin, frame.unit), kept_from)
        highest_guess = float(seen.batches[scenarios.GUESS].max()) if self._mean_share < 1 else 0.0
        bets = self._bets(pair, tolerance, rung, max(seed, highest_guess) - low)
        least = wealth.least_wealth(
            seen, bets._replace(threshold=bets.threshold + price), low, high, seed
        )
        tests = np.minimum.accumulate(least) - ROUNDING - price
        value = min(float(tests[bets.needed - 1]), outside)
        if not value >= threshold:
            return Evidence(value if value > 0 else 0.0, threshold)
        # `tests[0]` covers the caps below the ladder, and `tests[i + 1]` covers `caps[i]`.
        highest = np.count_nonzero(tests >= threshold) - 2
        return Evidence(value, threshold, frame.unit * float(bets.caps[highest]))

    def _var_range(
        self, rival: int, count: int, frame: _Frame
    ) -> tuple[float, float, float, float]:
        """Where the rival's VaR can lie, in the frame's units.

        Returns the lowest and the highest VaR to try, the VaR of the samples, and the nats by which
        the coin bets refute every VaR outside that range.
        """
        if self._mean_share == 1:
            return 0.0, 0.0, 0.0, math.inf
        outside = self.nats + _COIN_SURPLUS
        above = prior.too_many_above(count, self._level, outside)
        if above > count:
            return 0.0, 0.0, 0.0, 0.0
        if self._mean_share:  # without a mean, wealth only rises as z passes the last sample
            outside = min(outside, prior.none_above(count, self._level))
        samples = self.losses.samples[rival]
        ordered = samples.values if len(samples) == count else np.sort(samples.in_order[:count])
        places = count - above, count - 1, max(quantile_index(count, self._level), count - above)
        low, high, seed = ((float(ordered[at]) - frame.origin) / frame.unit for at in places)
        return low, high, seed, outside

    def _bets(self, pair: _Pair, tolerance: float, rung: int, var_doubt: float) -> wealth.Bets:
        unit, share = pair.frame.unit, self._mean_share
        # `timid` is the highest rung worth computing. The best stake on a series of payoffs is
        # about 3 / sqrt(their sum of squares), and a cap must also cover how far z may lie under g.
        # At the other end, a bet whose cap is under the leader's excess is already ruined.
        timid = prior.rung_above(max(pair.extremes.spread / unit, 3 * var_doubt)) + 1
        rung = self._within_reach(rung, timid)
        bottom = min(rung, max(rung - _RUNGS_BELOW, prior.rung_above(pair.extremes.excess / unit)))
        top = min(max(rung + _RUNGS_ABOVE, timid), bottom + _MAX_RUNGS)
        caps = prior.RATIO ** np.arange(bottom, top + 1.0)
        allowance = tolerance / self._steepest / unit
        coins = 0 if share == 1 else 2 if share else 1
        masses = prior.masses(self._prior, bottom, top, coins, tolerance == self.question.tolerance)
        threshold = self.nats + ROUNDING
        return wealth.Bets(
            caps,
            allowance,
            masses,
            rung - bottom + 2,
            self._level,
            share,
            threshold,
            self._shares_logs,
        )

    def _within_reach(self, rung: int, timid: int) -> int:
        """The rung to claim, raised until the computed bets can reach `timid`.

        A claim at a higher cap implies the one at a lower cap, so raising the rung is safe.
        """
        return max(rung, min(timid, prior.TOP_RUNG - _RUNGS_ABOVE) - _MAX_RUNGS + _RUNGS_BELOW)

    def _pair(self, leader: int, rival: int) -> _Pair | None:
        """None until the opening has shown a scale."""
        count = min(self.count(leader), self.count(rival))
        kept = self._pairs.setdefault(leader, {})
        if rival in kept and kept[rival].count == count:
            return kept[rival]
        frame = kept[rival].frame if rival in kept else self._frame(leader, rival, count)
        if frame is None:
            return None
        extremes, var_range = (
            self._extremes(leader, rival, count),
            self._var_range(rival, count, frame),
        )
        kept[rival] = _Pair(leader, rival, count, frame, extremes, var_range)
        return kept[rival]

    def _extremes(self, leader: int, rival: int, count: int) -> scenarios.Extremes:
        """How far apart the arms have been in their first `count` scenarios."""
        x, y = (self.losses.samples[arm].in_order[:count] for arm in (leader, rival))
        last = self._batches(count)
        g, z = (self._vars(arm, last)[last - 1] for arm in (leader, rival))
        extremes = scenarios.extremes(x, y, g, z, self._mean_share)
        return extremes._replace(greatest_lead=self._greatest_lead(extremes, x, y))

    def _greatest_lead(self, seen: scenarios.Extremes, x: Floats, y: Floats) -> float:
        """The greatest lead, which sets the cap's margin.

        For a mean, leads are measured from the mean of x - y. One huge loss of the rival drags that
        mean down and so inflates every lead. Its effect is taken off.
        """
        if not self._mean_share:
            return seen.greatest_lead
        leads = x - y
        pull = (float(leads.mean()) - float(leads.min())) / (len(leads) - 1)
        return max(seen.greatest_lead - self._mean_share * pull, 0.0)

    def _frame(self, leader: int, rival: int, count: int) -> _Frame | None:
        """The pair's origin and unit, from its opening; None if the opening has not ended.

        The opening grows by one batch at a time, until its scenarios give a unit above 0.
        """
        tolerance = self.question.tolerance
        for batch, edge in enumerate(self._edges[: self._batches(count)]):
            x, y = (self.losses.samples[arm].in_order[:edge] for arm in (leader, rival))
            scale = self._scale(x - y)
            if tolerance:  # arms that are nearly equal still need room for a wrong guess
                scale = max(scale, root_mean_square(x - x[0]) / 20)
            if 0 < (unit := CENTRE * scale + tolerance) < math.inf:
                return _Frame(batch, self._vars(rival, batch + 1)[batch], unit)
        return None

    def _scale(self, differences: Floats) -> float:
        """The size of an opening's differences, which one huge loss of the rival cannot set."""
        scale = root_mean_square(differences)
        return min(scale, 2 * root_mean_square(np.sort(differences)[1:]) or scale)

    def _batches(self, count: int) -> int:
        """How many batches have begun within `count` scenarios.

        Their edges are fixed in advance, so the timing of checkpoints cannot change them.
        """
        while self._edges[-1] < count:
            self._edges.append(math.ceil(self._edges[-1] * _BATCH_GROWTH))
        return bisect_left(self._edges, count)

    def _vars(self, arm: int, batches: int) -> list[float]:
        """For each batch, the VaR of the arm's samples before it. It has at least `batches`."""
        found = self._guesses[arm]
        for edge in self._edges[len(found) : batches]:
            index = quantile_index(edge, self._level)
            found.append(
                float(np.partition(self.losses.samples[arm].in_order[:edge], index)[index])
            )
        return found


class PairedOutlook(CappedOutlook[CappedPaired]):
    """Forecasts by the normal approximation, with the price that the cap sets."""

    def nats_per_sample(self, leader: int, rival: int, tolerance: float) -> float:
        if (pair := self.rule._pair(leader, rival)) is None:
            return 0.0
        return self._growth(pair, tolerance, self.rule._least_cap(pair, tolerance))

    def least_shared_runs(self, leader: int, rival: int, tolerance: float) -> float:
        if (pair := self.rule._pair(leader, rival)) is None or pair.count >= self.rule.least_runs:
            return self.rival_runs
        rate = self._growth(pair, tolerance, self.rule._covering_cap(pair, pair.var_range[2]))
        return min(self.nats_needed(leader) / rate if rate > 0 else math.inf, self.rule.least_runs)

    def _growth(self, pair: _Pair, tolerance: float, cap: float) -> float:
        arms = self.losses.samples[pair.leader], self.losses.samples[pair.rival]
        gap, variance = normal_approximation.gap_and_variance(*arms, self.rule.objective, True)
        # The gap stands in for z - g, by which the rival's higher VaR raises the price.
        price = self.rule._steepest * (cap + max(gap, 0.0) / 2)
        return normal_approximation.growth(gap + tolerance, variance, 1 / price if price else 0.0)

"""The paired bets under a moment bound or limits. Every constant belongs to the rule's version."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailrace.kernels import Floats
from tailrace.kernels.betting.mixtures import BetMixture, no_bets
from tailrace.kernels.betting.search import TailBets, least_over_z
from tailrace.kernels.betting.stated import LEADER_B, LEADER_S, RIVAL_B, Scenarios, best_bets
from tailrace.kernels.geometry import Shape
from tailrace.rules import ladders
from tailrace.rules.paired.coins import lowest_rank
from tailrace.samples.binned import Frame
from tailrace.samples.empirical import quantile_index

_RUNGS = range(-2, 44)
_NATS = 7.0  # a typical threshold, to choose the first rung to try
_LEAST_STAKE = 0.1  # of the spread: a loss at the limit must not ruin the boldest bet
_NO_IDLE = -50.0  # all the prior is on bets; `ROUNDING` covers this stand-in for minus infinity


@dataclass(frozen=True, eq=False)
class MomentPair:
    """A leader and a rival, and the ladder of bets on them.

    A rung is a reach R: the normalised loss at which the moment term cancels the tail's. That term
    costs a bet about R^(1 - order) a sample. Past a limit it is not needed, and s rises instead.
    """

    leader: Frame
    rival: Frame

    @cached_property
    def _ladder(self) -> tuple[Floats, Floats]:
        """The rungs' reaches, and their log prior.

        The prior is centred for a few thousand samples, where about one loss in 400 may pass the
        reach unseen. The lowest rung gets all the mass that the others leave.
        """
        shape = self.leader.shape
        ratio = 1.4 ** (2 / min(shape.order or 2.0, 2.0))
        centre = max(400 ** (1 / shape.order), 3.5) if shape.order else math.inf
        centre = min(centre, 2 * _limit(shape.high, shape))
        reaches, prior = ladders.ladder(_RUNGS, ratio, centre, 3 * math.log(ratio))
        return reaches, np.append(math.log(1 - np.exp(prior[1:]).sum()) - 1e-6, prior[1:])

    @property
    def _reaches(self) -> Floats:
        return self._ladder[0]

    def rungs(self, guess: float) -> Floats:
        """A row for each bet, given a guess of the leader's VaR from the opening."""
        shape, other, reaches = self.leader.shape, self.rival.shape, self._reaches
        slope, limit = shape.mean_weight + shape.tail_slope, _limit(shape.high, shape)
        b, s = _moment_terms(shape, slope, reaches, limit), np.zeros(len(reaches))
        if math.isfinite(limit):
            spread = slope * (shape.high - guess) + shape.mean_weight * min(guess - shape.low, 1.0)
            s = (b == 0) * (spread or slope) * (np.maximum(reaches / limit - 1, 0) + _LEAST_STAKE)
        rival_b = _moment_terms(other, other.mean_weight, reaches, _limit(-other.low, other))
        return np.column_stack([b, s, rival_b, self._ladder[1]])

    def evidence(
        self, shared: Sequence[Floats], ranked: Floats, tolerance: float, nats: tuple[float, float]
    ) -> float:
        """The least log wealth over the rival's VaR, from below.

        `ranked` holds all the rival's losses. `nats` are those that refute a low VaR on these
        alone, and those near which the result is to be tight.
        """
        leader, rival, shape = self.leader, self.rival, self.rival.shape
        opening = ladders.opening_size(leader.objective) if shape.cvar_weight else 0
        ratio, count = leader.unit / rival.unit, len(shared[0])
        v = (leader.origin - rival.origin - tolerance) / rival.unit
        z_low, z, z_high = self._var_range(ranked, nats[0])
        comparable = 1 / ladders.MAX_RANGE < ratio < ladders.MAX_RANGE and math.isfinite(v)
        if count <= opening or z_low <= -_far(shape) or not comparable:
            return 0.0
        (x, x_power), (y, y_power) = _powers(leader, shared[0]), _powers(rival, shared[1])
        starts, guesses = np.array([0, count]), np.zeros(1)
        tail = np.empty(0, np.int64)
        if opening:
            starts, guesses = ladders.epochs(x, opening, leader.objective)
            tail = opening + np.flatnonzero(y[opening:] > z_low)
            tail = tail[y[tail].argsort(kind="stable")]
        guesses = guesses.clip(leader.shape.z_low, leader.shape.z_high)
        pair = Scenarios(x, x_power, y, y_power, starts, guesses, ratio)
        reach = max((count / _NATS) ** (1 / (leader.shape.order or math.inf)), count**0.5 / 30)
        first = min(int(self._reaches.searchsorted(reach)), len(_RUNGS) - 1)
        rungs = self.rungs(float(guesses[0]))
        log_payoff, base_price, leverage = best_bets(
            pair, leader.shape, shape, rungs, tail, (z, v), first
        )
        mixture, above = (
            BetMixture(log_payoff, base_price, float(count - opening), _NO_IDLE),
            y[tail],
        )
        mass = np.ones(len(tail))
        bets = TailBets(mixture, above, above, mass, leverage, shape.cvar_weight, z_low, z_high)
        return least_over_z(bets, no_bets(), v, 0.0, False, nats[1])

    def growth(self, gap: float, variance: float, uses: Sequence[float], var: float) -> float:
        """To second order, the nats a scenario of the best bet; for forecasts only.

        `uses` are both arms' moments over their bounds, and `var` is the leader's VaR.
        """
        leader, rival, shape = self.leader, self.rival, self.leader.shape
        guess = min(max((var - leader.centre) / leader.scale, shape.z_low), shape.z_high)
        rungs = self.rungs(guess)
        b, rival_b = leader.unit * rungs[:, LEADER_B], rival.unit * rungs[:, RIVAL_B]
        slope, rise = shape.mean_weight + shape.tail_slope, 1 - 1 / (shape.order or math.inf)
        with np.errstate(all="ignore"):
            top = np.where(b > 0, rise * self._reaches, shape.high)
            bottom = np.where(rival_b > 0, rise * self._reaches, -rival.shape.low)
            price = leader.unit * (rungs[:, LEADER_S] + slope * np.maximum(top - guess, 0))
            if shape.mean_weight:
                price += shape.mean_weight * rival.unit * bottom
            mean = gap - b * (1 - uses[0]) - rival_b * (1 - uses[1])
            nats = mean / price - (variance + mean * mean) / (2 * price * price)
        return max(float(np.nan_to_num(nats, posinf=0.0).max()), 0.0)

    def _var_range(self, ranked: Floats, nats: float) -> tuple[float, float, float]:
        """The least, likeliest and greatest z to try. Past the worst loss, wealth only rises."""
        shape, count = self.rival.shape, len(ranked)
        rank = lowest_rank(count, shape.level, nats) if shape.cvar_weight else None
        chosen = ranked[[rank or 0, quantile_index(count, shape.level), -1]]
        low, middle, high = _normalised(self.rival, chosen).clip(shape.z_low, shape.z_high).tolist()
        return shape.z_low if rank is None else low, middle, high


def _limit(distance: float, shape: Shape) -> float:
    """The reach from which a limit at this normalised distance replaces the moment term."""
    return max(distance, 1.0) if shape.order else 1.0


def _moment_terms(shape: Shape, slope: float, reaches: Floats, limit: float) -> Floats:
    """For each reach, the b at which the moment term b f has `slope` there; 0 past `limit`."""
    if limit == 1.0:
        return np.zeros(len(reaches))
    return np.asarray(slope / shape.order * reaches ** (1 - shape.order) * (reaches < limit))


def _far(shape: Shape) -> float:
    """A loss that is past every bet's reach, but whose power is still finite.

    Payoffs only grow from there outward, so clipping losses to it understates them.
    """
    return float(10 ** (180 / max(shape.order, 4)))


def _normalised(frame: Frame, losses: Floats) -> Floats:
    """Losses in the frame's units. Clipping the far ones understates their payoffs."""
    far = _far(frame.shape)
    with np.errstate(over="ignore"):
        values = losses - frame.centre
        values /= frame.scale
    return values.clip(max(frame.shape.low, -far), min(frame.shape.high, far), out=values)


def _powers(frame: Frame, losses: Floats) -> tuple[Floats, Floats]:
    """The normalised losses, and f of them; without a moment bound b is 0, and f is not read."""
    values, order = _normalised(frame, losses), frame.shape.order
    return values, np.abs(values) ** order if order else values

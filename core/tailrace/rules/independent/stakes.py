"""The default rule's bets under an assumption, and their prior.

Neither depends on the samples or on the units.

A bet is indexed by the divergence d, in nats a sample, against which it is about the best: a race
of n samples is won by the bets with d near 5 / n. At the optimal shares the leader and its hardest
rival have about the same d (Garivier and Kaufmann, 2016, Theorem 5), so the leader's prior follows
the rival's bet. Any prior of mass at most 1 is valid; the constants only move the cost. They were
chosen by the mean overhead that `python -m benchmarks.overhead` prints, and belong to the version.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats
from tailrace.kernels.geometry import MAX_REACH, Shape

# The grid of log d, for races of one sample up to tens of billions. A bet's log wealth peaks with
# a deviation of at least 0.4 in log d, so the grid loses under 0.1 nats to a continuous prior.
_STEP = 0.85
LOG_DIVERGENCES = np.arange(2.0, -23.0, -_STEP)
# The prior's centre: 5 nats from 250 samples in the tail.
_TAIL_DIVERGENCE = 0.02
_WIDTH = 1.7
# The prior on the leader's log d, given the rival's. A share _FOLLOWING of it follows the rival,
# and the rest ignores the rival. That share is centred _PULL of the way from the prior's centre to
# a point _LEAD under the rival's log d, since the leader has more samples. Its width is
# _CLOSE_WIDTH.
_FOLLOWING, _PULL, _LEAD, _CLOSE_WIDTH = 0.9, 0.75, 0.35, 0.8
# The shares of wealth that are never staked. Where one arm gives all the evidence, the other's
# wealth falls to this share. Under a moment bound that is most often the rival's, so it keeps more.
_IDLE_LEADER, _IDLE_RIVAL = 0.03, 0.08
# The share on the boldest bet, which is best at any count while a limit is far from the samples.
_ALL_IN = 0.2
# The least share that a limit gets beside a moment bound.
_LIMIT_SHARE = 0.1


class _Ladder(NamedTuple):
    """Bets from bold to timid, and the log d of each."""

    b: Floats
    stakes: Floats
    log_d: Floats


def student_masses(log_d: Floats, centre: Floats | float, width: float) -> Floats:
    """The mass that Student's t with 4 degrees of freedom gives to each of a falling grid.

    Each point gets what is nearest to it, so a row sums to 1. There is a row for each centre.
    """
    t = (0.5 * (log_d[1:] + log_d[:-1]) - np.atleast_1d(centre)[:, None]) / width
    sine = t / np.sqrt(4 + t * t)
    above = 0.5 - 0.25 * sine * (3 - sine * sine)
    return np.asarray(np.diff(above, prepend=0.0, append=1.0))


def following(log_d: Floats, rivals: Floats, centre: float) -> Floats:
    """The leader's masses on `log_d`: a row that ignores the rival, then one for each rival's d."""
    alone = student_masses(log_d, centre, _WIDTH)
    close = student_masses(log_d, centre + _PULL * (rivals - _LEAD - centre), _CLOSE_WIDTH)
    # A very bold rival is mostly one that is far behind, which tells little about the leader.
    heed = np.where(rivals < centre + 2 * _WIDTH, _FOLLOWING, _FOLLOWING / 2)[:, None]
    return np.vstack([alone, heed * close + (1 - heed) * alone])


def with_idle(masses: Floats, idle: float) -> Floats:
    """Rows of priors that begin with the bet that stakes nothing."""
    staking = masses * (1 - idle) * (1 - 1e-12)  # rounding must not lift the mass above 1
    return np.hstack([np.full((len(masses), 1), idle), staking])


def rungs(shape: Shape, sign: float) -> Floats:
    """Columns (b, stake, prior) of the bets against a high (sign -1) or a low (+1) risk."""
    return _rungs(_essentials(shape), sign)


def leader_priors(leader: Shape, rival: Shape) -> Floats:
    """For each of the rival's bets, a prior on the leader's. The first is that of `rungs`."""
    return _leader_priors(_essentials(leader), _essentials(rival))


def _essentials(shape: Shape) -> Shape:
    """Without a moment bound the bets do not depend on where the limits are."""
    return shape if shape.order else shape._replace(low=0.0, high=0.0, z_low=0.0, z_high=0.0)


@lru_cache(maxsize=4096)
def _rungs(shape: Shape, sign: float) -> Floats:
    curved, linear = _ladders(shape, sign)
    masses = (
        student_masses(each, _centre(shape), _WIDTH) for each in (LOG_DIVERGENCES, linear.log_d)
    )
    prior = with_idle(_combined(shape, sign, *masses), _IDLE_LEADER if sign < 0 else _IDLE_RIVAL)
    return np.array([[0.0, *curved.b, *linear.b], [0.0, *curved.stakes, *linear.stakes], prior[0]])


@lru_cache(maxsize=4096)
def _leader_priors(leader: Shape, rival: Shape) -> Floats:
    rivals = np.concatenate([ladder.log_d for ladder in _ladders(rival, 1.0)])
    grids = LOG_DIVERGENCES, _ladders(leader, -1.0)[1].log_d
    masses = (following(each, rivals, _centre(leader)) for each in grids)
    priors = with_idle(_combined(leader, -1.0, *masses), _IDLE_LEADER)
    curved, linear = _ladders(rival, 1.0)
    if len(linear.b) and _slope(rival, 1.0):  # staking all on a far limit tells nothing about d
        priors[1 + len(curved.b)] = priors[0]
    return priors


def _centre(shape: Shape) -> float:
    return math.log(_TAIL_DIVERGENCE * (1 - shape.level if shape.cvar_weight else 0.25))


def _combined(shape: Shape, sign: float, on_grid: Floats, on_linear: Floats) -> Floats:
    """One prior over the curved and the linear ladder.

    A limit on the losses makes the most timid curved bets useless. Their mass goes to the linear
    bets.
    """
    curved, linear = _ladders(shape, sign)
    if not len(linear.b):
        return on_grid
    if _slope(shape, sign):
        on_linear = (1 - _ALL_IN) * on_linear
        on_linear[:, 0] += _ALL_IN
    kept = on_grid[:, : len(curved.b)] * (1 - _LIMIT_SHARE)
    return np.hstack([kept, (1 - kept.sum(axis=1, keepdims=True)) * on_linear])


def _slope(shape: Shape, sign: float) -> float:
    """How fast the payoff falls towards the limit on its losing side."""
    return shape.mean_weight + (shape.tail_slope if sign < 0 else 0.0)


@lru_cache(maxsize=4096)
def _ladders(shape: Shape, sign: float) -> tuple[_Ladder, _Ladder]:
    """The curved bets, which use the moment bound (b > 0), and the linear ones (b = 0)."""
    limit, none = shape.high if sign < 0 else -shape.low, _Ladder(*np.empty((3, 0)))
    if not _slope(shape, sign) or not shape.order or limit <= 0:
        return none, _linear(shape, sign)
    return _curved(shape, sign, limit), _linear(shape, sign) if limit < MAX_REACH else none


def _curved(shape: Shape, sign: float, limit: float) -> _Ladder:
    """The ladder of bets that use the moment bound.

    Each bet's payoff touches 0 at a distance `reach` from the centre, where its height is
    greatest.

    It suits d = slack / reach^order + (deviation / height)^2 / 2: the mass that the bound still
    allows that far out, and the usual cost of a small stake. The figures are for an arm that uses
    0.4 of its bound.
    """
    order, slope = shape.order, _slope(shape, sign)
    rise = slope * (1 - 1 / order)
    deviation = 0.5 * (shape.mean_weight + shape.cvar_weight / math.sqrt(1 - shape.level))
    tried = np.geomspace(MAX_REACH, 0.3, 200)
    log_d = np.log(0.6 * tried**-order + 0.5 * (deviation / (rise * tried)) ** 2)
    reach = np.exp(np.interp(LOG_DIVERGENCES, log_d, np.log(tried)))
    reach = reach[(rise * reach < slope * limit) | (limit >= MAX_REACH)]
    b = slope / order * np.minimum(reach, limit) ** (1 - order)
    if limit < MAX_REACH:  # past the limit, a greater height needs less b, and in the end none
        b = np.minimum(b, np.where(reach > limit, (slope * limit - rise * reach) / limit**order, b))
    return _Ladder(b, np.ones(len(b)), LOG_DIVERGENCES[: len(b)])


def _linear(shape: Shape, sign: float) -> _Ladder:
    """The ladder of bets that need no moment bound, and differ only in their stake.

    A stake suits d = (stake x variation)^2 / 2, where the variation is the payoff's standard
    deviation over its mean.

    The variations are those of an exponential tail, two or three of its scales from the limit.
    """
    root = math.sqrt(1 - shape.level)
    variation = 0.4 * shape.mean_weight + shape.cvar_weight * (
        0.4 * root if sign < 0 else 1.5 / root
    )
    boldest = math.log(variation**2 / 2)
    # One sample on the limit ruins a stake of 1, so the next is close behind it.
    drops = np.append([0.0, 0.2], np.arange(_STEP, boldest - LOG_DIVERGENCES[-1], _STEP))
    stakes = np.exp(-drops / 2)
    return _Ladder(np.zeros(len(stakes)), stakes, boldest - drops)

"""The wealth U(v) against "risk >= v". Each sample's payoff reads l_z at a z of its own.

Where z is the true VaR, it is only known to lie in an interval. While the payoff's ceiling M is
affine in z, a bet's log wealth is concave in 1 / price, so its least value is at an end.
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats, kernel, reduction
from tailrace.kernels.betting.bets import NEGLIGIBLE, PRIOR, STAKE, B, normalise, staked
from tailrace.kernels.geometry import MASS, POWER, Shape, X, first_above, piece_floor
from tailrace.kernels.sums import logarithm, mean_log

# Where U is evaluated, in units of the distance from the estimate at which it reaches its goal.
# log U is about quadratic there, so steps of 0.1 cost a goal of 8 nats 0.02 nats.
_GRID = np.concatenate(([-3, -1.5, -0.8, -0.4, -0.15], np.arange(13) * 0.1, [1.4, 1.7, 2.2, 3]))


class _Bets(NamedTuple):
    """The bets on stretches of points that share a z. A price at risk v is its base less v."""

    counts: Floats
    """The number of samples in each stretch."""
    base_prices: Floats
    """A row for each bet, and a column for each stretch."""
    log_payoffs: Floats
    """The sum of log payoffs of each bet with b > 0."""
    linear: Floats
    """Rows of count, payoff and base price, for the bets with b = 0."""


@kernel
def _linear(points: Floats, shape: Shape, z: Floats) -> Floats:
    """Rows of count, payoff and base price, for the payoff l_z(upper limit) - l_z(x).

    Neighbouring points with the same payoff and z share a column.
    """
    rows, size = np.empty((3, len(z))), 0
    for i in range(len(z)):
        room, depth = shape.high - points[X, i], shape.high - z[i]
        payoff = shape.mean_weight * room + shape.tail_slope * min(room, depth)
        if size and payoff == rows[1, size - 1] and z[i] == z[i - 1]:
            rows[0, size - 1] += points[MASS, i]
        else:
            rows[0, size], rows[1, size] = points[MASS, i], payoff
            rows[2, size] = shape.high + (shape.tail_slope - shape.cvar_weight) * depth
            size += 1
    linear = np.empty((3, size))
    for i in range(size):
        linear[0, i], linear[1, i], linear[2, i] = rows[0, i], rows[1, i], rows[2, i]
    return linear


@kernel
def _place(points: Floats, shape: Shape, rungs: Floats, z: Floats, other: Floats) -> _Bets:
    """The bets at one end, `z`, of the interval that holds the VaR.

    A bet is dropped if its ceiling M has a kink between `z` and the `other` end, as its least
    wealth might then lie between the two.
    """
    starts = [i for i in range(len(z)) if i == 0 or z[i] != z[i - 1]]
    counts, stretch = np.zeros(len(starts)), -1
    for i in range(len(z)):
        stretch += i == 0 or z[i] != z[i - 1]
        counts[stretch] += points[MASS, i]
    base_prices, log_payoffs = np.empty((rungs.shape[1], len(starts))), np.zeros(rungs.shape[1])
    payoff, far = np.empty(len(z)), shape.mean_weight + shape.tail_slope
    for j in range(1, rungs.shape[1]):
        b = rungs[B, j]
        # M = cvar_weight z + max(body, tail - tail_slope z)
        body = -piece_floor(shape, -shape.mean_weight, b, shape.low, shape.high)[0]
        tail = -piece_floor(shape, -far, b, shape.low, shape.high)[0]
        for stretch, i in enumerate(starts):
            base_prices[j, stretch] = (
                shape.cvar_weight * z[i] + max(body, tail - shape.tail_slope * z[i]) + b
            )
        if b > 0.0:
            for i in range(len(z)):
                x, peak = points[X, i], max(body, tail - shape.tail_slope * z[i])
                payoff[i] = peak - shape.mean_weight * x - shape.tail_slope * max(x - z[i], 0.0)
            log_payoffs[j] = mean_log(points[MASS], payoff, points[POWER], 1.0, b, 0.0)
            kink = (tail - body) / shape.tail_slope
            if len(z) and (z[0] - kink) * (other[0] - kink) < 0.0:
                log_payoffs[j] = -math.inf
    return _Bets(counts, base_prices, log_payoffs, _linear(points, shape, z))


@reduction
def _paid(counts: Floats, base_prices: Floats, v: float) -> tuple[float, float]:
    """The sum of the log prices at risk v, and how fast that falls as v rises."""
    paid = rate = 0.0
    for stretch in range(len(counts)):
        paid += counts[stretch] * logarithm(base_prices[stretch] - v)
        rate += counts[stretch] / (base_prices[stretch] - v)
    return paid, rate


@kernel
def _line(
    ends: list[_Bets], rungs: Floats, j: int, v: float, start: float, stop: float
) -> tuple[float, float]:
    """The values at `start` and at `stop` of a line that lies under bet j's log wealth.

    At each end the log wealth is convex in the risk, and the least of its tangents at v is concave.
    """
    if j == 0:
        return 0.0, 0.0
    left = right = math.inf
    for bets in ends:
        if rungs[B, j] > 0.0:
            paid, slope = _paid(bets.counts, bets.base_prices[j], v)
            value = bets.log_payoffs[j] - paid
        else:
            value, slope = staked(bets.linear, rungs[STAKE, j], -v)
        left = min(left, value + slope * (start - v))
        right = min(right, value + slope * (stop - v))
    return left, right


@kernel
def _reach(ends: list[_Bets], rungs: Floats, anchor: float, room: float, goal: float) -> float:
    """How far above `anchor` log U reaches `goal`, to within 25%; at most `room`."""
    terms = np.empty(rungs.shape[1])
    near, far = 1e-12 * room, room
    while far > 1.25 * near:
        distance = math.sqrt(near) * math.sqrt(far)
        v = anchor + distance
        for j in range(len(terms)):
            terms[j] = math.log(rungs[PRIOR, j]) + _line(ends, rungs, j, v, v, v)[0]
        if normalise(terms) < goal:
            near = distance
        else:
            far = distance
    return far


@kernel
def leader_lines(
    points: Floats,
    z: Floats,
    shape: Shape,
    rungs: Floats,
    estimate: float,
    greatest: float,
    goal: float,
) -> tuple[Floats, Floats]:
    """A rising grid of risks, and on each step of it a line under each bet's log wealth.

    A line is given by its values at the two ends of its step.

    The points' masses are counts, and `z` has a row for each end. The last risk is the greatest
    that the assumption allows, as no price is negative; so all prices before it are positive.
    """
    ends = [_place(points, shape, rungs, z[end], z[len(z) - 1 - end]) for end in range(len(z))]
    for bets in ends:
        for j in range(1, rungs.shape[1]):
            for base_price in bets.base_prices[j]:
                greatest = min(greatest, base_price)
    room = max(greatest - estimate, 1e-9 * abs(greatest) + 1e-30)
    anchor = greatest - room
    reach = _reach(ends, rungs, anchor, room, goal)
    inside = first_above(_GRID, 0.98 * room / reach)
    risks = np.empty(inside + 1)
    for k in range(inside):
        risks[k] = anchor + reach * _GRID[k]
    risks[inside] = greatest
    lines = np.empty((inside, rungs.shape[1], 2))
    for k in range(inside):
        start, stop = risks[k], risks[k + 1]
        v = start if k == len(_GRID) - 1 else 0.5 * (start + stop)
        for j in range(rungs.shape[1]):
            lines[k, j, 0], lines[k, j, 1] = _line(ends, rungs, j, v, start, stop)
    return risks, lines


@kernel
def mixed_curves(lines: Floats, priors: Floats) -> Floats:
    """For each row of priors, a polyline under log U at the risks of `leader_lines`.

    A log of sums of exponentials of lines is convex, so it lies above its tangent. Left of the
    first risk, the first value holds: it is the share that is never staked.
    """
    segments, size = lines.shape[0], lines.shape[1]
    curves, weights = np.empty((priors.shape[0], segments + 1)), np.empty(size)
    for row in range(priors.shape[0]):
        curves[row, 0] = math.log(priors[row, 0])
    for k in range(segments):
        at = 0.0 if k == len(_GRID) - 1 else 0.5
        top = 0.0
        for j in range(size):
            weights[j] = lines[k, j, 0] + at * (lines[k, j, 1] - lines[k, j, 0])
            top = weights[j] if weights[j] > top else top
        # Only terms at twice the usual distance are dropped, as their priors are not yet counted.
        # Priors differ by far less than NEGLIGIBLE nats.
        for j in range(size):
            weights[j] = math.exp(weights[j] - top) if weights[j] > top - 2 * NEGLIGIBLE else 0.0
        for row in range(priors.shape[0]):
            total = rise = 0.0
            for j in range(size):
                if weights[j] > 0.0:
                    total += priors[row, j] * weights[j]
                    rise += priors[row, j] * weights[j] * (lines[k, j, 1] - lines[k, j, 0])
            left = top + math.log(total) - at * rise / total
            if left >= curves[row, max(k - 1, 0)]:
                curves[row, k] = min(curves[row, k], left)
                curves[row, k + 1] = left + rise / total
            else:  # a poor tangent; U rises with the risk, so its last value holds
                curves[row, k + 1] = curves[row, k]
    return curves

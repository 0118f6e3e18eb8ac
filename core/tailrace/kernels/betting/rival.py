"""The wealth L(v, z) against "risk <= v, with VaR z", bounded on a cell of z.

On a cell, count (x - z)+ only for the bins wholly above it, and raise each price to its tangent in
z. A bet's log wealth is then concave in 1 / price, so its least value is at an end of the cell,
and at each end it is convex in v, so it lies above a tangent. For any weights q that sum to 1,
log sum exp(F) >= sum q (F - log q). So the whole bound is concave in v between two vertices of the
leader's polylines, and its minimum is at a vertex.
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats, kernel
from tailrace.kernels.betting.bets import PRIOR, STAKE, B, normalise, staked
from tailrace.kernels.geometry import CENTRE, MASS, POWER, Shape, X, fill_loss, first_above, floor
from tailrace.kernels.sums import mean_log

# The most steps of a search for v. It takes one from a good guess, and ten from none.
_STEPS = 60
_ACCURACY = 0.005  # of that search, in nats
_NOTABLE = 1e-4  # the share of the wealth below which a bet is left out of a cell's bound


class _Bets(NamedTuple):
    """Each bet at one z. Its price at risk v is its base + v."""

    base_prices: Floats
    log_payoffs: Floats
    """The sum of log payoffs of a bet with b > 0."""
    linear: Floats
    """Rows of count, payoff and a zero base price, for the bets with b = 0."""


@kernel
def _place(
    points: Floats, shape: Shape, n: float, rungs: Floats, z: float, middle: float, top: float
) -> _Bets:
    """The bets at z, for the cell of z that has this `middle` and ends at `top`."""
    cut = first_above(points[X], np.nextafter(top, -math.inf))
    if 0 < cut < points.shape[1] and points[CENTRE, cut] == points[CENTRE, cut - 1]:
        cut += 1
    lowest = shape.mean_weight * shape.low if shape.mean_weight > 0.0 else 0.0
    # With no weight on the mean, all points before the cut pay alike, so the last stands for them.
    first = max(cut - 1, 0) if shape.mean_weight == 0.0 else 0
    linear, loss = np.zeros((3, points.shape[1] - first)), np.empty(points.shape[1])
    for i in range(points.shape[1]):
        x, at = points[X, i], max(i - first, 0)
        linear[0, at] += n * points[MASS, i]
        linear[1, at] = shape.mean_weight * x - lowest + shape.tail_slope * (x - z) * (i >= cut)
    fill_loss(points, shape, z, cut, loss)
    base_prices, log_payoffs = np.empty(rungs.shape[1]), np.empty(rungs.shape[1])
    for j in range(rungs.shape[1]):
        b = rungs[B, j]
        base_prices[j], log_payoffs[j] = -lowest - shape.cvar_weight * z, 0.0
        if b > 0.0:
            m, _, _, share = floor(shape, 1.0, middle, middle, b)
            base_prices[j] = b - m - (shape.cvar_weight - shape.tail_slope * share) * (z - middle)
            m = m if z == middle else floor(shape, 1.0, z, z, b)[0]
            log_payoffs[j] = n * mean_log(points[MASS], loss, points[POWER], 1.0, b, -m)
    return _Bets(base_prices, log_payoffs, linear)


@kernel
def _tangent(
    bets: _Bets, n: float, rungs: Floats, j: int, v: float, least_price: float
) -> tuple[float, float]:
    """A line under bet j's log wealth: its height at v, and how fast it falls as v rises."""
    if j == 0:
        return 0.0, 0.0
    price = bets.base_prices[j] + v
    safe = max(price, least_price, 1e-13 * abs(v) + 1e-100)
    if rungs[B, j] > 0.0:
        value, fall = bets.log_payoffs[j] - n * math.log(safe), n / safe
    else:
        value, fall = staked(bets.linear, rungs[STAKE, j], safe)
    return value + fall * (safe - price), fall


@kernel
def _least_risk(first: _Bets, last: _Bets, least: float) -> float:
    """The least v at which no price is negative, somewhere between two values of z."""
    for j in range(1, len(first.base_prices)):
        least = max(least, -max(first.base_prices[j], last.base_prices[j]))
    return least


@kernel
def _span_cell(
    first: _Bets, last: _Bets, n: float, rungs: Floats, v: float, q: Floats, lines: Floats
) -> None:
    """Write each bet's tangents at both ends of a cell into `lines`.

    Bets with a negligible weight are dropped from the weights q, and the rest are scaled to sum to
    1.
    """
    total = 0.0
    for j in range(len(q)):
        if q[j] > _NOTABLE:
            least_price = 0.25 * (max(first.base_prices[j], last.base_prices[j]) + v)
            lines[0, j], lines[1, j] = _tangent(first, n, rungs, j, v, least_price)
            lines[2, j], lines[3, j] = _tangent(last, n, rungs, j, v, least_price)
        q[j] = q[j] if q[j] > _NOTABLE and lines[0, j] + lines[2, j] > -math.inf else 0.0
        total += q[j]
    for j in range(len(q)):
        q[j] = q[j] / total if total > 0.0 else 1.0 * (j == 0)
    lines[0, 0] = lines[1, 0] = lines[2, 0] = lines[3, 0] = 0.0


@kernel
def _entropy(rungs: Floats, q: Floats) -> float:
    """The sum of q log(prior / q)."""
    total = 0.0
    for j in range(len(q)):
        if q[j] > 0.0:
            total += q[j] * math.log(rungs[PRIOR, j] / q[j])
    return total


@kernel
def _under(q: Floats, lines: Floats, shift: float) -> float:
    """The q-weighted mean of the lower of each bet's two `lines`, read at v + `shift`."""
    total = 0.0
    for j in range(len(q)):
        if q[j] > 0.0:
            total += q[j] * min(
                lines[0, j] - lines[1, j] * shift, lines[2, j] - lines[3, j] * shift
            )
    return total


@kernel
def _read(risks: Floats, curves: Floats, j: int, k: int, v: float) -> tuple[float, float]:
    """The height and slope of the leader's polyline j at v, which has k vertices to its left."""
    if k == 0 or k == len(risks):
        return curves[j, max(k - 1, 0)], 0.0
    slope = (curves[j, k] - curves[j, k - 1]) / (risks[k] - risks[k - 1])
    return curves[j, k - 1] + slope * (v - risks[k - 1]), slope


@kernel
def _least_total(
    risks: Floats,
    curves: Floats,
    rungs: Floats,
    q: Floats,
    lines: Floats,
    v: float,
    low: float,
    high: float,
) -> float:
    """A lower bound on the log of the joint wealth, over all risks from `low` to `high`."""
    entropy, idle_share = _entropy(rungs, q), math.log(rungs[PRIOR, 0])
    least = last = last_idle = math.inf
    at, k = low, first_above(risks, low)
    while True:
        total = entropy + _under(q, lines, at - v)
        for j in range(len(q)):
            if q[j] > 0.0:
                total += q[j] * _read(risks, curves, j, k, at)[0]
        idle = idle_share + _read(risks, curves, 0, k, at)[0]
        least = min(least, max(min(total, last), min(idle, last_idle)))
        if at >= high:
            return least
        last, last_idle = total, idle
        at = min(risks[k], high) if k < len(risks) else high
        k = first_above(risks, at)


@kernel
def pair_cell(
    points: Floats,
    shape: Shape,
    n: float,
    rungs: Floats,
    risks: Floats,
    curves: Floats,
    span: tuple[float, float],
    v: float,
    start: float,
    end: float,
) -> tuple[float, float, float]:
    """The least joint log wealth of leader and rival, over the risks in `span`.

    Returns a lower bound for the whole cell of z from `start` to `end`, the value at the cell's
    middle, and the risk at which the search ended. The search starts from v. Both values are
    infinite if the assumption allows no risk on the cell.

    Row j of `curves` lies under the leader's log wealth at `risks`, given the rival's bet j.
    """
    z, high = 0.5 * (start + end), span[1]
    first = _place(points, shape, n, rungs, start, z, end)
    last = _place(points, shape, n, rungs, end, z, end) if end > start else first
    middle = _place(points, shape, n, rungs, z, z, z) if end > start else first
    low = _least_risk(first, last, span[0])
    if low > high + 1e-9 * abs(high):  # the margin covers rounding in the change of units
        return math.inf, math.inf, v
    low, fitting = min(low, high), _least_risk(middle, middle, span[0])
    q, lines = np.empty(rungs.shape[1]), np.empty((4, rungs.shape[1]))
    left = least = min(fitting, high)
    right, total, left_slope, right_slope = high, math.inf, 0.0, 0.0
    step = 0.03 * (risks[-2] - risks[0])
    v = min(v if v > left else left + min(step, 0.5 * (right - left)), right)
    for remaining in range(_STEPS, 0, -1):
        k = first_above(risks, v)
        for j in range(len(q)):
            lines[0, j], lines[1, j] = lines[2, j], lines[3, j] = _tangent(
                middle, n, rungs, j, v, 0.0
            )
            q[j] = math.log(rungs[PRIOR, j]) + lines[0, j] + _read(risks, curves, j, k, v)[0]
        total = normalise(q)
        gap = total - _least_total(risks, curves, rungs, q, lines, v, least, high)
        slope = 0.0
        for j in range(len(q)):
            if q[j] > 0.0:
                slope += q[j] * (_read(risks, curves, j, k, v)[1] - lines[1, j])
        if slope < 0.0:
            left, left_slope = v, slope
        else:
            right, right_slope = v, slope + 1e-300
        narrow = (right - left) * abs(slope) < 0.01 * _ACCURACY
        if total < 0.0 or gap < _ACCURACY * max(1.0, 0.1 * total) or narrow or remaining == 1:
            break
        if left_slope and right_slope:
            v = left + (right - left) * min(max(left_slope / (left_slope - right_slope), 0.2), 0.8)
        else:
            v -= math.copysign(min(step, 0.8 * (right - left)), slope)
            step *= 4.0
    _span_cell(first, last, n, rungs, v, q, lines)
    bound = _least_total(risks, curves, rungs, q, lines, v, low, high)
    return bound, total if fitting <= high else math.inf, v


@kernel
def lower_end_cell(
    points: Floats,
    shape: Shape,
    n: float,
    rungs: Floats,
    budget: float,
    span: tuple[float, float],
    v: float,
    start: float,
    end: float,
) -> tuple[float, float, float]:
    """The least risk in `span` at which log L is within `budget`. Returns as `pair_cell` does."""
    z = 0.5 * (start + end)
    first = _place(points, shape, n, rungs, start, z, end)
    last = _place(points, shape, n, rungs, end, z, end) if end > start else first
    middle = _place(points, shape, n, rungs, z, z, z) if end > start else first
    q, lines = np.empty(rungs.shape[1]), np.empty((4, rungs.shape[1]))
    left = least = _least_risk(middle, middle, span[0])
    right = max(span[1], left)
    v = min(v if v > left else left + 1e-3 * (right - left), right)
    for remaining in range(_STEPS, 0, -1):
        for j in range(len(q)):
            lines[0, j], lines[1, j] = _tangent(middle, n, rungs, j, v, 0.0)
            q[j] = math.log(rungs[PRIOR, j]) + lines[0, j]
        excess, fall = normalise(q) - budget, 0.0
        for j in range(len(q)):
            fall += q[j] * lines[1, j]
        left, right = (v, right) if excess > 0.0 else (left, v)
        if abs(excess) < 10 * _ACCURACY or (right - left) * fall < 1e-6 or remaining == 1:
            break
        newton = v + excess / fall
        v = newton if max(left, least + 0.1 * (v - least)) < newton < right else (left + right) / 2
    _span_cell(first, last, n, rungs, v, q, lines)
    needed = budget - _entropy(rungs, q)
    # The bound falls as the risk rises, so every risk below `left` is rejected.
    left, right = _least_risk(first, last, span[0]), v
    for _ in range(_STEPS):
        at = 0.5 * (left + right)
        left, right = (at, right) if _under(q, lines, at - v) >= needed else (left, at)
    return min(left, v), v, v

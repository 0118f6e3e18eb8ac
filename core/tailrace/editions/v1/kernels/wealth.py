"""The mixture e-processes W of rule version 1, from below. docs/proof.md has the derivation.

A `rungs` array has a column (b, s, log prior) for each bet. A `mixture` has a column (log payoff,
base price) for each term of W, whose log wealth at risk v is log payoff - n log(base + sign v).
Terms are only ever dropped or understated, so W is too, which is the safe side.
"""

import math

import numpy as np

from tailrace.kernels import Floats, kernel, reduction
from tailrace.kernels.geometry import (
    CENTRE,
    MASS,
    POWER,
    Shape,
    X,
    fill_loss,
    first_above,
    floor,
    piece_floor,
)
from tailrace.kernels.sums import logarithm, mean_log

_NEGLIGIBLE = 11.0  # nats below the largest term: a thousand such terms are 0.02 nats
_NOTABLE = 0.002  # the share of W, or of its slope, below which a bet is left out of a cell's bound
_MAX_TANGENTS = 400  # a backstop: a curve takes some dozens


@reduction
def _terms(mixture: Floats, n: float, shift: float, terms: Floats) -> None:
    """Each term's log wealth and its rate of fall in `shift`.

    Where base + shift nears zero the hypothesis is impossible and the wealth infinite. There
    -log continues along its tangent, which stays convex and finite, and understates.
    """
    log_payoff, base_price, wealth, rate = mixture[0], mixture[1], terms[0], terms[1]
    for j in range(len(log_payoff)):
        bound = base_price[j] + shift
        safe = max(bound, 1e-9 * abs(base_price[j]) + 1e-30)
        rate[j] = n / safe
        wealth[j] = log_payoff[j] - n * logarithm(safe) + rate[j] * (safe - bound)


@kernel
def _mix(mixture: Floats, n: float, shift: float, terms: Floats) -> tuple[float, float, float]:
    """log W, its rate of fall in `shift`, and its curvature."""
    _terms(mixture, n, shift, terms)
    top = -math.inf
    for j in range(mixture.shape[1]):
        top = max(top, terms[0, j])
    total = first = second = 0.0
    for j in range(mixture.shape[1]):
        if terms[0, j] > top - _NEGLIGIBLE:
            weight = math.exp(terms[0, j] - top)
            total += weight
            first += weight * terms[1, j]
            second += weight * terms[1, j] ** 2
    rate = first / total
    return top + math.log(total), rate, second / total * (1.0 + 1.0 / n) - rate * rate


@kernel
def leader_mixture(
    points: Floats, shape: Shape, n: float, rungs: Floats, knots: Floats, log_masses: Floats
) -> Floats:
    """The bets against "risk >= v": a term for each rung and each cell of z between two knots.

    A cell's mass is that of a uniform density under the prior. Over the cell the sum of logs is
    concave in z, so its mean is at least the mean of its ends; by Jensen's inequality the term
    understates the integral.
    """
    losses = np.empty((len(knots), points.shape[1]))
    for i in range(len(knots)):
        fill_loss(points, shape, knots[i], first_above(points[X], knots[i]), losses[i])
    terms = []
    for j in range(rungs.shape[1]):
        b, s = rungs[0, j], rungs[1, j]
        body = -piece_floor(shape, -shape.mean_weight, b, shape.low, shape.high)[0]
        far = shape.mean_weight + shape.tail_slope
        tail = -piece_floor(shape, -far, b, shape.low, shape.high)[0]
        last_payoff = last_height = last_lead = 0.0
        for i in range(len(knots)):
            lead = tail - shape.tail_slope * knots[i] - body
            height = s + shape.cvar_weight * knots[i] + body + max(lead, 0.0)
            log_payoff = n * mean_log(points[MASS], losses[i], points[POWER], -1.0, b, height)
            # The height is affine in z on either side of where `lead` changes sign.
            if i > 0 and lead * last_lead >= 0.0 and log_payoff + last_payoff > -math.inf:
                log_prior = rungs[2, j] + log_masses[i - 1]
                terms.append(
                    (log_prior + (log_payoff + last_payoff) / 2, b + (height + last_height) / 2)
                )
            last_payoff, last_height, last_lead = log_payoff, height, lead
    mixture = np.empty((2, len(terms)))
    for j in range(len(terms)):
        mixture[0, j], mixture[1, j] = terms[j]
    return mixture


@kernel
def leader_curve(mixture: Floats, n: float, low: float, high: float, ceiling: float) -> Floats:
    """Vertices (v, value) of a convex polyline under log W on [low, high], made of tangents.

    It is tight until log W passes `ceiling`.
    """
    terms = np.empty(mixture.shape)
    value, slope, _ = _mix(mixture, n, -low, terms)
    v = low
    vertices = [(v, value)]
    end_value, end_slope, _ = _mix(mixture, n, -high, terms)
    ahead = [(high, end_value, end_slope)]
    while ahead and value < ceiling and len(vertices) < _MAX_TANGENTS:
        next_v, next_value, next_slope = ahead[-1]
        width, rise = next_v - v, next_value - value
        crossing = (next_slope * width - rise) / (next_slope - slope) if next_slope > slope else 0.0
        crossing = min(max(crossing, 0.0), width)
        gap = crossing * (rise / width - slope)
        enough = 0.04 if next_value > 0.0 else 0.04 - 0.2 * next_value
        if max(gap, 0.02 * rise) > enough and width > 1e-13 * (high - low):
            middle = v + 0.5 * width
            middle_value, middle_slope, _ = _mix(mixture, n, -middle, terms)
            ahead.append((middle, middle_value, middle_slope))
            continue
        under = min(value + slope * crossing, next_value - next_slope * (width - crossing))
        if v + crossing > vertices[-1][0]:
            vertices.append((v + crossing, under))
        else:
            vertices[-1] = (v, min(under, vertices[-1][1]))
        v, value, slope = ahead.pop()
    if high > vertices[-1][0]:
        vertices.append((high, value + slope * (high - v)))
    curve = np.empty((2, len(vertices)))
    for j in range(len(vertices)):
        curve[0, j], curve[1, j] = vertices[j]
    return curve


@kernel
def _solve_v(
    mixture: Floats, n: float, low: float, high: float, on_rate: bool, goal: float, terms: Floats
) -> float:
    """The v in [low, high] nearest to where log W, or its rate of fall, comes down to `goal`."""
    v, last_step = high, math.inf
    reach = high - low if on_rate else 1.0  # turns the excess into nats
    for _ in range(80):
        value, rate, curvature = _mix(mixture, n, v, terms)
        excess, fall = (rate - goal, curvature) if on_rate else (value - goal, rate)
        if excess > 0.0:
            low = v
        else:
            high = v
        if abs(excess) * reach < 1e-3 or high - low <= 1e-9 / rate:
            break
        step = excess / fall
        if low < v + step < high and abs(step) < 0.7 * last_step:
            v += step
        else:  # Newton's steps crawl where the wealth is about to become infinite
            v = 0.5 * (low + high)
        last_step = abs(step)
    return v


@kernel
def _least_sum_at(mixture: Floats, n: float, curve: Floats, terms: Floats) -> float:
    """The v at which the leader's curve plus the rival's log W is least."""
    low, high = 0, curve.shape[1] - 1
    while high - low > 1:
        k = (low + high) // 2
        rate = _mix(mixture, n, curve[0, k], terms)[1]
        if rate * (curve[0, k + 1] - curve[0, k]) > curve[1, k + 1] - curve[1, k]:
            low = k
        else:
            high = k
    slope = (curve[1, high] - curve[1, low]) / (curve[0, high] - curve[0, low])
    return _solve_v(mixture, n, curve[0, low], curve[0, high], True, slope, terms)


@kernel
def _height(curve: Floats, v: float) -> float:
    """The curve's value at v."""
    k = min(first_above(curve[0], v), curve.shape[1] - 1)
    t = (curve[0, k] - v) / (curve[0, k] - curve[0, k - 1])
    return float(curve[1, k] + t * (curve[1, k - 1] - curve[1, k]))


@kernel
def _rival_mixture(
    points: Floats, shape: Shape, n: float, rungs: Floats, start: float, end: float
) -> tuple[Floats, Floats, Floats]:
    """The bets at the middle of a cell of z; each price's slope in z; l_z at middle and ends."""
    mass, f = points[MASS], points[POWER]
    z = 0.5 * (start + end)
    cut = first_above(points[CENTRE], z)
    losses = np.empty((3, len(mass)))
    for row, at in enumerate((z, start, end)):
        fill_loss(points, shape, at, cut, losses[row])
    size = rungs.shape[1]
    mixture, drift = np.empty((2, size)), np.empty(size)
    for j in range(size):
        b, s = rungs[0, j], rungs[1, j]
        lowest, _, _, share = floor(shape, 1.0, z, z, b)
        mixture[0, j] = rungs[2, j] + n * mean_log(mass, losses[0], f, 1.0, b, s - lowest)
        mixture[1, j] = s - lowest + b
        drift[j] = shape.cvar_weight - shape.tail_slope * share
    return mixture, drift, losses


@kernel
def _rival_tangent(
    points: Floats,
    shape: Shape,
    n: float,
    rungs: Floats,
    bets: tuple[Floats, Floats, Floats],
    v: float,
    start: float,
    end: float,
) -> tuple[float, float, float]:
    """log W at v and the cell's middle; and a line under log W on the cell: its height at v, fall.

    For any weights q, log W >= sum of q (term - log q). Each term is at least a function that is
    concave in z and affine in v, so the bound need only be taken at the cell's two ends.
    """
    mass, f, z = points[MASS], points[POWER], 0.5 * (start + end)
    mixture, drift, losses = bets
    terms = np.empty(mixture.shape)
    value, rate, _ = _mix(mixture, n, v, terms)
    notable = _NOTABLE * rate
    total = rate = at_start = at_end = 0.0
    for j in range(mixture.shape[1]):
        weight = math.exp(terms[0, j] - value) if terms[0, j] > value - _NEGLIGIBLE else 0.0
        if weight > _NOTABLE or weight * terms[1, j] > notable:
            b, s = rungs[0, j], rungs[1, j]
            first = mean_log(mass, losses[1], f, 1.0, b, s - floor(shape, 1.0, start, start, b)[0])
            last = mean_log(mass, losses[2], f, 1.0, b, s - floor(shape, 1.0, end, end, b)[0])
            if first + last > -math.inf:
                lean = terms[1, j] * drift[j]
                base = rungs[2, j] - mixture[0, j]
                total += weight
                rate += weight * terms[1, j]
                at_start += weight * (base + n * first + lean * (start - z))
                at_end += weight * (base + n * last + lean * (end - z))
    if total == 0.0:
        return value, -math.inf, 1.0
    return value, value + (math.log(total) + min(at_start, at_end) / total), rate / total


@kernel
def rival_cell(
    points: Floats, shape: Shape, n: float, rungs: Floats, curve: Floats, start: float, end: float
) -> tuple[float, float]:
    """The least over v of `curve` plus log W(v, z): a bound on the cell of z, and at its middle."""
    bets = _rival_mixture(points, shape, n, rungs, start, end)
    v = _least_sum_at(bets[0], n, curve, np.empty(bets[0].shape))
    middle, height, rate = _rival_tangent(points, shape, n, rungs, bets, v, start, end)
    least = math.inf
    for k in range(curve.shape[1]):
        least = min(least, curve[1, k] - rate * (curve[0, k] - v))
    return least + height, middle + _height(curve, v)


@kernel
def lower_end_cell(
    points: Floats,
    shape: Shape,
    n: float,
    rungs: Floats,
    risks: tuple[float, float],
    budget: float,
    start: float,
    end: float,
) -> tuple[float, float]:
    """The least v among `risks` with log W(v, z) within the budget: as `rival_cell` gives it."""
    bets = _rival_mixture(points, shape, n, rungs, start, end)
    v = _solve_v(bets[0], n, risks[0], risks[1], False, budget, np.empty(bets[0].shape))
    _, height, rate = _rival_tangent(points, shape, n, rungs, bets, v, start, end)
    return (max(v + (height - budget) / rate, risks[0]) if height > -math.inf else height), v

"""The KL projection with its risk constraint priced, solved through its dual.

For a price c >= 0, and sign +1 to push the risk down or -1 to push it up,

    value(c, z) = min over k in the class of  KL(sample, k) + c sign E_k l_z
                = max over b, s >= 0 of  mean log(c h(X)) + 1 - c (s - m + b),

where h = s - m + sign l_z + b f, and m is the least value of sign l_z + b f on the support.
Every (b, s) is feasible, so stopping a maximisation early only understates the value. This is
the dual of KLinf in Agrawal, Koolen and Juneja (2021), with the multiplier of the risk held fixed.
"""

import math
from typing import NamedTuple

from tailrace.kernels import Floats, kernel
from tailrace.kernels.geometry import (
    CENTRE,
    MASS,
    MAX_REACH,
    POWER,
    Shape,
    X,
    fill_loss,
    first_above,
    floor,
    workspace,
)
from tailrace.kernels.sums import dot, mean_log, reciprocal_moments, tilted_sums

_ACCURACY = 1e-5  # of a search, relative to the divergence
_STEPS = 60  # a backstop: a search takes about ten
_MAX_B = 1e13  # beyond this, b f swamps l_z in rounding


class Probe(NamedTuple):
    """A concave function's value and slope at `x`, and the distribution k that attains it."""

    x: float
    value: float
    slope: float
    risk: float
    tail: float
    divergence: float


@kernel
def _cushion(mass: Floats, payoff: Floats, price: float) -> tuple[float, float]:
    """The best s, at which the harmonic mean of h is 1 / price, and the mean of 1 / h there."""
    s = max(0.0, 1.0 / price - dot(mass, payoff))
    for i in range(len(mass)):
        s = max(s, mass[i] / price - payoff[i] * (1.0 + 1e-14))
    first = price
    # The harmonic mean is concave in s, so Newton's steps rise to the root and never pass it.
    for _ in range(_STEPS):
        first, second = reciprocal_moments(mass, payoff, s)
        step = (first - price) * first / (price * second)
        if first <= price * (1.0 + 1e-13) or s + step == s:
            break
        s += step
    return s, first


@kernel
def _fit(
    points: Floats,
    shape: Shape,
    sign: float,
    price: float,
    z: float,
    cut: int,
    split: float,
    b: float,
    work: Floats,
) -> Probe:
    """Maximise the dual over s, for one b.

    The mass of k that the samples' own points leave over goes to the point where h is 0.
    """
    mass, f, loss, payoff = points[MASS], points[POWER], work[0], work[1]
    lowest, touch_loss, touch_power, touch_share = floor(shape, sign, z, split, b)
    if math.isinf(lowest):
        return Probe(b, -math.inf, math.inf, 0.0, 0.0, 0.0)
    for i in range(len(mass)):
        payoff[i] = sign * loss[i] + b * f[i] - lowest
    s, total = _cushion(mass, payoff, price)
    risk, moment, tail = tilted_sums(mass, payoff, s, loss, f, cut)
    norm = total if s > 0.0 else max(total, price)
    spare = 1.0 - total / norm
    divergence = mean_log(mass, payoff, f, price, 0.0, price * s)
    return Probe(
        b,
        divergence + (1.0 - price * (s - lowest + b)),
        price * (moment / norm + spare * touch_power - 1.0),
        risk / norm + spare * touch_loss,
        tail / norm + spare * touch_share,
        divergence,
    )


@kernel
def _next_probe(left: Probe, right: Probe) -> tuple[bool, float]:
    """Whether the maximum between two probes is found, and if not, where to look next."""
    width = right.x - left.x
    bend = left.slope - right.slope
    crossing = (right.value - left.value - right.slope * width) / (bend * width)
    gap = left.value + left.slope * crossing * width - max(left.value, right.value)
    enough = _ACCURACY * min(abs(left.divergence), abs(right.divergence)) + 1e-15
    if abs(gap) <= enough or width <= 1e-14 * abs(right.x):
        return True, left.x
    if not 0.0 <= crossing <= 1.0:
        return False, left.x + 0.5 * width
    # The tangents cross at a kink; where they cross midway the function is smooth.
    fraction = left.slope / bend if 0.35 < crossing < 0.65 else crossing
    return False, left.x + width * min(max(fraction, 0.02), 0.98)


@kernel
def _best_probe(left: Probe, right: Probe) -> Probe:
    """The better of two probes, with the risk and tail of their blend whose slope is 0."""
    best = left if left.value >= right.value else right
    t = left.slope / (left.slope - right.slope)
    if not 0.0 <= t <= 1.0:
        return best
    risk = left.risk + t * (right.risk - left.risk)
    tail = left.tail + t * (right.tail - left.tail)
    return Probe(best.x, best.value, 0.0, risk, tail, best.divergence)


@kernel
def _first_b(
    shape: Shape, sign: float, price: float, z: float, mean_loss: float
) -> tuple[float, float, float]:
    """A first guess at b, the relative step to try from it, and the least b worth trying.

    The guess becomes exact as the price falls to 0.
    """
    slope = shape.mean_weight + (shape.tail_slope if sign < 0.0 else 0.0)
    if slope == 0.0:
        return 0.1, 3.0, 1e-200
    base = (shape.cvar_weight - (shape.tail_slope if sign < 0.0 else 0.0)) * z
    reach = (1.0 / price + sign * (base - mean_loss)) / (slope * (1.0 - 1.0 / shape.order))
    reach = min(max(reach, 1.0), MAX_REACH)
    scale = slope / shape.order
    b = scale * math.pow(reach, 1.0 - shape.order)
    return b, 0.5 / reach, scale * math.pow(MAX_REACH, 1.0 - shape.order)


@kernel
def _solve(
    points: Floats,
    shape: Shape,
    sign: float,
    price: float,
    z: float,
    cut: int,
    split: float,
    work: Floats,
) -> Probe:
    """value(price, z), by maximising the dual over b and s."""
    fill_loss(points, shape, z, cut, work[0])
    left = _fit(points, shape, sign, price, z, cut, split, 0.0, work)
    if left.slope <= 0.0:  # always so without a moment bound
        return left
    b, step, least = _first_b(shape, sign, price, z, dot(points[MASS], work[0]))
    right = Probe(math.inf, -math.inf, -math.inf, 0.0, 0.0, 0.0)
    for _ in range(_STEPS):
        probe = _fit(points, shape, sign, price, z, cut, split, b, work)
        if probe.slope > 0.0:
            left = probe
        else:
            right = probe
        if math.isinf(right.x):
            if b >= _MAX_B:
                break
            b = min(b * (1.0 + step), _MAX_B)
        elif left.x == 0.0 and (step < 1e3 or math.isinf(left.value)):
            if b <= least:
                break
            b = max(b / (1.0 + step), least)
        else:
            found, b = _next_probe(left, right)
            if found:
                break
            if right.x > 8.0 * left.x > 0.0:
                b = math.sqrt(left.x) * math.sqrt(right.x)
        step *= 4.0
    return _best_probe(left, right)


@kernel
def search_z(points: Floats, shape: Shape, sign: float, price: float, z: float) -> Probe:
    """The priced projection at the best z found from a first guess.

    Pushing the risk up, the value is concave in z and any z is safe. Pushing it down, this
    finds a local minimum that may overstate: good for allocation, never for evidence.
    """
    work = workspace(points)
    step = 0.02 * (points[X, -1] - points[X, 0]) * min(1.0, 10.0 * price) + 1e-4
    left = Probe(-math.inf, -math.inf, math.inf, 0.0, 0.0, 0.0)
    right = Probe(math.inf, -math.inf, -math.inf, 0.0, 0.0, 0.0)
    for _ in range(_STEPS):
        z = min(max(z, shape.z_low), shape.z_high)
        at = _solve(points, shape, sign, price, z, first_above(points[X], z), z, work)
        lean = shape.tail_slope * at.tail - shape.cvar_weight
        slope = price * lean
        # Only the part of E l_z that is free of z can be blended between two values of z.
        probe = Probe(z, -sign * at.value, slope, at.risk + z * lean, at.tail, at.divergence)
        if slope > 0.0:
            left = probe
        else:
            right = probe
        if math.isinf(right.x) or math.isinf(left.x):
            if slope == 0.0 or z == (shape.z_high if slope > 0.0 else shape.z_low):
                break
            z += math.copysign(step, slope)
            step *= 3.0
        else:
            found, z = _next_probe(left, right)
            if found:
                break
    best = _best_probe(left, right)
    risk = best.risk - best.x * (shape.tail_slope * best.tail - shape.cvar_weight)
    return Probe(best.x, -sign * best.value, 0.0, risk, best.tail, best.divergence)


@kernel
def lower_cell(
    points: Floats, shape: Shape, price: float, start: float, end: float
) -> tuple[float, float]:
    """A lower bound on value(price, z) with sign +1 for all z in [start, end], and its risk.

    (x - z)+ >= (x - z) [x > split] for any split. The right side is affine in z, so whatever
    distribution is best for some z in the cell does at least as well at one of the two ends.
    """
    x = points[X]
    cut = first_above(points[CENTRE], 0.5 * (start + end))
    # Any split between the same two points counts them alike. The highest one in the cell gives the
    # tightest bound.
    split = max(end, x[cut - 1]) if cut > 0 else end
    split = min(split, x[cut]) if cut < len(x) else split
    work = workspace(points)
    best = _solve(points, shape, 1.0, price, start, cut, split, work)
    if end > start:
        other = _solve(points, shape, 1.0, price, end, cut, split, work)
        best = other if other.value < best.value else best
    return best.value, best.risk


@kernel
def misfit(points: Floats) -> float:
    """Max over b in [0, 1] of mean log(1 + b (f - 1)): zero when the sample meets the bound."""
    mass, f = points[MASS], points[POWER]
    if dot(mass, f) <= 1.0:
        return 0.0
    low, high = 0.0, 1.0
    for _ in range(50):
        b = 0.5 * (low + high)
        # The slope in b is positive while the mean of 1 / (1 + b (f - 1)) is below 1.
        inverse, _ = reciprocal_moments(mass, f, (1.0 - b) / b)
        if inverse < b and mean_log(mass, f, f, b, 0.0, 1.0 - b) > -math.inf:
            low = b
        else:
            high = b
    return max(0.0, mean_log(mass, f, f, low, 0.0, 1.0 - low))

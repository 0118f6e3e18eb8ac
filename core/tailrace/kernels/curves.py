"""An arm's divergence as a function of its risk, and the weights that follow from such curves.

Nothing here is evidence, so nothing here needs a safe side.
"""

import math

import numpy as np

from tailrace.kernels import Floats, kernel
from tailrace.kernels.dual import search_z
from tailrace.kernels.geometry import CENTRE, MASS, POWER, Shape, X, power, quantile
from tailrace.kernels.sums import dot

# The divergence is close to a power law in the distance, so a coarse geometric grid of prices does.
_NODES = 48
_PRICE_RATIO = 1.7


@kernel
def _trim(mass: Floats, power: Floats, x: Floats, anchor: float, z: float, kept: Floats) -> float:
    """Take mass z off each tail, but not past `anchor`. Fills `kept`, and returns its moment."""
    n = len(mass)
    below = above = z
    for i in range(n):
        kept[i] = mass[i]
    for i in range(n):
        j = n - 1 - i
        if x[i] < anchor:
            taken = min(below, kept[i])
            kept[i] -= taken
            below -= taken
        if x[j] > anchor:
            taken = min(above, kept[j])
            kept[j] -= taken
            above -= taken
    return dot(kept, power)


@kernel
def kolmogorov_projection(x: Floats, mass: Floats, shape: Shape) -> Floats:
    """Points of the distribution in the class whose CDF is uniformly closest to the given one.

    It moves equal mass from each tail to the centre, until the moment first meets the bound.
    """
    anchor = min(max(0.0, shape.low), shape.high)
    anchor_power = power(shape, anchor)
    excess = np.empty(len(x))
    for i in range(len(x)):
        excess[i] = power(shape, x[i]) - anchor_power
    kept = np.empty(len(x))
    low, high = 0.0, 1.0 if dot(mass, excess) > 1.0 - anchor_power else 0.0
    while high - low > 1e-13:
        z = 0.5 * (low + high)
        if _trim(mass, excess, x, anchor, z, kept) > 1.0 - anchor_power:
            low = z
        else:
            high = z
    _trim(mass, excess, x, anchor, high, kept)
    moved = 0.0
    size = 0
    for i in range(len(x)):
        moved += mass[i] - kept[i]
        size += kept[i] > 0.0
    points = np.empty((4, size + (moved > 0.0)))
    j = 0
    for i in range(len(x) + 1):
        if moved > 0.0 and (i == len(x) or x[i] >= anchor):
            points[X, j] = points[CENTRE, j] = anchor
            points[POWER, j], points[MASS, j] = anchor_power, moved
            moved = 0.0
            j += 1
        if i < len(x) and kept[i] > 0.0:
            points[X, j] = points[CENTRE, j] = x[i]
            points[POWER, j], points[MASS, j] = excess[i] + anchor_power, kept[i]
            j += 1
    return points


@kernel
def trace(
    points: Floats, shape: Shape, sign: float, risk: float, near: float, far: float
) -> Floats:
    """A curve of the divergence that it takes to move the risk, from `near` out to `far`.

    Row 0 is the log of the distance from `risk`, rising, and row 1 the log of the divergence.
    `sign` is +1 to push the risk down, and -1 to push it up.
    """
    nodes = np.empty((2, _NODES))
    price, z, size = 0.1 * min(near, 1.0), quantile(points, shape.level), 0
    started = False
    for _ in range(3 * _NODES):
        probe = search_z(points, shape, sign, price, z)
        distance = sign * (risk - probe.risk)
        divergence = probe.value - price * sign * probe.risk
        if not started and distance > near and price > 1e-11:
            price *= max(0.01, 0.5 * near / distance)
            continue
        started, z = True, probe.x
        rises = size == 0 or distance > 1.0001 * math.exp(nodes[0, size - 1])
        if distance > 0.0 and divergence > 1e-14 and rises:
            nodes[0, size], nodes[1, size] = math.log(distance), math.log(divergence)
            size += 1
        if (distance >= far and size > 1) or size == _NODES or price > 1e7:
            break
        price *= _PRICE_RATIO if rises and distance > 0.3 * near else 4.0
    return _first_columns(nodes, size)


@kernel
def trace_low_var(points: Floats, shape: Shape, risk: float, far: float) -> Floats:
    """As `trace` downward, for the distributions whose VaR lies below every sample.

    They are a second local minimum over z, and the cheaper one once the distance is large.
    """
    curve = np.empty((2, _NODES))
    price, size = 0.5 / (shape.tail_slope * (points[X, -1] - shape.z_low) + 1e-9), 0
    for _ in range(_NODES):
        probe = search_z(points, shape, 1.0, price, shape.z_low)
        distance, divergence = risk - probe.risk, probe.value - price * probe.risk
        rises = size == 0 or distance > 1.0001 * math.exp(curve[0, size - 1])
        if probe.x < points[X, 0] and distance > 0.0 and divergence > 0.0 and rises:
            curve[0, size], curve[1, size] = math.log(distance), math.log(divergence)
            size += 1
        if distance >= far and size > 1:
            break
        price *= 1.35
    return _first_columns(curve, size)


@kernel
def _first_columns(table: Floats, size: int) -> Floats:
    kept = np.empty((2, size))
    for j in range(size):
        kept[0, j], kept[1, j] = table[0, j], table[1, j]
    return kept


@kernel
def read_curve(curve: Floats, distances: Floats) -> Floats:
    """The divergence at each distance, following a power law between nodes and beyond them."""
    size = curve.shape[1]
    out = np.empty(len(distances))
    for i in range(len(distances)):
        if size == 0:  # the risk cannot move this way
            out[i] = 1e3
            continue
        at = math.log(distances[i])
        j = 0
        while j < size - 2 and curve[0, j + 1] < at:
            j += 1
        slope = 2.0
        if size > 1:
            slope = (curve[1, j + 1] - curve[1, j]) / (curve[0, j + 1] - curve[0, j])
        if at < curve[0, 0]:
            slope = min(max(slope, 1.0), 2.0)
        out[i] = math.exp(min(curve[1, j] + slope * (at - curve[0, j]), 7.0))
    return out


@kernel
def rival_counts(upper: Floats, lower: Floats, leader: float, counts: Floats) -> float:
    """Fill `counts` with the samples that each rival needs for one nat, given the `leader`'s.

    Returns the slope of the total of all counts in the leader's count.

    Row j of `upper` and `lower` lists both divergences at the risks where rival j could meet
    the leader.
    """
    slope = 1.0
    for j in range(upper.shape[0]):
        counts[j] = saving = 0.0
        for i in range(upper.shape[1]):
            lacking = 1.0 - leader * upper[j, i]
            if lacking > counts[j] * lower[j, i]:
                if lower[j, i] <= 0.0:
                    return -math.inf
                counts[j], saving = lacking / lower[j, i], upper[j, i] / lower[j, i]
        slope -= saving
    return slope


@kernel
def cheapest_counts(upper: Floats, lower: Floats) -> Floats:
    """The fewest samples, leader first, that give one nat against every rival.

    The total is convex in the leader's count, so bisect on its slope.
    """
    counts = np.empty(1 + upper.shape[0])
    low, high = -10.0, 40.0
    for _ in range(22):
        middle = 0.5 * (low + high)
        if rival_counts(upper, lower, math.exp(middle), counts[1:]) < 0.0:
            low = middle
        else:
            high = middle
    counts[0] = math.exp(high)
    if rival_counts(upper, lower, counts[0], counts[1:]) < 0.0:
        counts[0] = math.inf
    return counts

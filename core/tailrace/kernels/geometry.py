"""The loss l_z, whose least mean over z is the risk, and the lowest point of a bet built on it.

l_z(x) = mean_weight x + cvar_weight z + tail_slope (x - z)+        f(x) = |x|^order
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats, kernel

# Rows of a `points` array, which stands for a sample: see `bins`.
X, POWER, MASS, CENTRE = 0, 1, 2, 3
# No bet touches zero further out than this, so that powers stay finite.
MAX_REACH = 1e12


class Shape(NamedTuple):
    """An objective and an assumption, normalised: the weights sum to 1 and E f <= 1."""

    mean_weight: float
    cvar_weight: float
    tail_slope: float
    level: float
    order: float
    """0 without a moment bound."""
    low: float
    high: float
    """The support."""
    z_low: float
    z_high: float
    """Where the VaR can lie."""


@kernel
def power(shape: Shape, x: float) -> float:
    """f(x)."""
    if shape.order == 2.0:
        return x * x
    return math.pow(abs(x), shape.order) if shape.order > 0.0 else 0.0


@kernel
def power_slope(shape: Shape, x: float) -> float:
    """f'(x)."""
    return shape.order * power(shape, x) / x if x != 0.0 else 0.0


@kernel
def piece_floor(
    shape: Shape, slope: float, b: float, low: float, high: float
) -> tuple[float, float, float]:
    """The minimum of slope x + b f(x) on [low, high], the x that attains it, and f(x)."""
    if slope == 0.0:
        x = 0.0
    elif b == 0.0:
        x = -math.copysign(math.inf, slope)
    else:
        reach = abs(slope) / (b * shape.order)
        if shape.order != 2.0:
            reach = math.pow(reach, 1.0 / (shape.order - 1.0))
        x = -math.copysign(reach, slope)
    x = min(max(x, low), high)
    f = power(shape, x)
    if math.isinf(x) or math.isinf(f):
        return -math.inf, x, math.inf
    return slope * x + b * f, x, f


@kernel
def floor(
    shape: Shape, sign: float, z: float, split: float, b: float
) -> tuple[float, float, float, float]:
    """The minimum of sign l_z + b f over the support.

    Returns the minimum, and then l_z, f and the share in the tail at the point that attains it.

    The term (x - z)+ is read as (x - z) [x > split]: the same if split is z, else smaller.
    """
    near, far = shape.mean_weight, shape.mean_weight + shape.tail_slope
    below, x_below, f_below = piece_floor(shape, sign * near, b, shape.low, split)
    above, x_above, f_above = piece_floor(shape, sign * far, b, split, shape.high)
    base = shape.cvar_weight * z
    tail_base = base - shape.tail_slope * z
    below += sign * base
    above += sign * tail_base
    if below <= above:
        lowest, loss, f, share = below, near * x_below + base, f_below, 0.0
    else:
        lowest, loss, f, share = above, far * x_above + tail_base, f_above, 1.0
    if sign > 0.0 and split == z and shape.tail_slope > 0.0:
        # The lowest point may sit on the kink and move with it. This share makes
        # cvar_weight - tail_slope * share a subgradient of the minimum in z.
        pull = near + (b * power_slope(shape, z) if b > 0.0 else 0.0)
        share = min(max(-pull / shape.tail_slope, 0.0), 1.0)
    return lowest, loss, f, share


@kernel
def fill_loss(points: Floats, shape: Shape, z: float, cut: int, loss: Floats) -> None:
    """Write l_z at each point, counting the points from `cut` on as above z."""
    x = points[X]
    base = shape.cvar_weight * z
    for i in range(len(x)):
        loss[i] = shape.mean_weight * x[i] + base + shape.tail_slope * (x[i] - z) * (i >= cut)


@kernel
def first_above(values: Floats, z: float) -> int:
    """The index of the first of the sorted values that exceeds z."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        if values[middle] > z:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def quantile(points: Floats, level: float) -> float:
    """The VaR of the points."""
    passed = 0.0
    for i in range(points.shape[1]):
        passed += points[MASS, i]
        if passed >= level:
            return float(points[X, i])
    return float(points[X, -1])


@kernel
def workspace(points: Floats) -> Floats:
    """Scratch rows for the loss and the payoff at each point."""
    return np.empty((2, points.shape[1]))

"""The bets and the prior of rule version 1. They never depend on the samples.

Any prior of mass at most 1 is valid (docs/proof.md, "Earlier versions"). This one spreads over
sample counts from tens to billions. Its constants were chosen by the mean overhead on fifteen
instances, and must not change.
"""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from tailrace.kernels import Floats
from tailrace.kernels.geometry import MAX_REACH, Shape

IDLE = 0.01  # the prior mass of not betting at all
_LOG_RATIO = math.log(1.5)


@lru_cache(maxsize=256)
def rungs(shape: Shape, sign: float) -> Floats:
    """Columns (b, s, log prior) of the bets against a high (sign -1) or low (+1) risk.

    A bet's height is its payoff near the centre, and it stakes about 1 / height on each unit of
    l_z. The moment term costs b / height a sample, so for a given height the least b is best: s is
    0 until b is, and the bets form a ladder, not a grid.
    """
    slope = shape.mean_weight + (shape.tail_slope if sign < 0 else 0.0)
    limit = shape.high if sign < 0 else -shape.low
    # A typical spread of l_z, and the height that suits it at a few thousand samples.
    spread = shape.mean_weight + shape.cvar_weight / math.sqrt(1 - shape.level)
    typical = math.log(spread) + (1.3 if shape.order else 0.0) + (0.5 if sign > 0 else 0.0)
    width = 1.3 if shape.order or math.isfinite(shape.low) else 3.0
    heights, prior = _ladder(typical, width)
    if sign > 0 and shape.order:
        # Against a moment bound the leader often supplies nearly all of the evidence.
        prior *= 0.88
        prior[-1] += 0.12
    linear = np.array([np.zeros_like(heights), heights, prior])
    if not shape.order or not slope or limit <= 0:
        return _logged(linear)
    # An atom that stays unseen for n samples can lie n^(1/order) away, and the bet must allow it.
    order, growth = shape.order, min(shape.order, 2.0)
    rise = slope * (1 - 1 / order)
    heights, prior = _ladder(max(typical, math.log(rise) + 5.5 / growth), 2.6 / growth)
    reach = np.minimum(heights / rise, min(MAX_REACH, limit))
    b = slope / order * reach ** (1 - order)
    if limit < MAX_REACH:  # past the limit b falls to 0, and only then does s rise
        b = np.minimum(b, np.maximum(slope * limit - heights, 0.0) / limit**order)
        s = np.maximum(heights - slope * limit, 0.0)
    else:
        s = np.maximum(heights - rise * MAX_REACH, 0.0)
    curved = np.array([b, s, prior])
    if math.isinf(limit):
        return _logged(curved)
    curved[2] *= 0.85
    linear[2] *= 0.15
    return _logged(np.hstack([curved, linear]))


def z_masses(shape: Shape, knots: Floats) -> Floats:
    """For each cell between rising knots, the mass of a uniform density under the prior on z.

    The prior is a sum of parts that each have one peak, so each is least at an end of the cell.
    """
    if shape.z_low == shape.z_high:
        return np.ones(1)
    with np.errstate(divide="ignore"):
        parts = _z_densities(shape, knots)
    least = sum(np.minimum(part[1:], part[:-1]) for part in parts)
    return np.diff(knots) * least


def _z_densities(shape: Shape, z: Floats) -> list[Floats]:
    if shape.order:  # a Cauchy law round the VaR of a normal arm that uses a quarter of the bound
        centre, width = 0.5 * NormalDist().inv_cdf(shape.level), 0.6
        first, last = (math.atan((end - centre) / width) for end in (shape.z_low, shape.z_high))
        return [1 / ((last - first) * width * (1 + ((z - centre) / width) ** 2))]
    depth = shape.high - z
    if math.isinf(shape.low):  # no scale is known, so spread over all of them
        return [0.5 / (np.sqrt(depth) * (1 + np.sqrt(depth)) ** 2)]
    # The limits are 1 apart, and the samples often crowd near one of them.
    return [np.full_like(z, 0.6), 0.3 / 4 * (z - shape.low) ** -0.75, 0.1 / 4 * depth**-0.75]


def _ladder(centre: float, width: float) -> tuple[Floats, Floats]:
    """Log-spaced heights, with Student's t weights that sum to 1."""
    offsets = _LOG_RATIO * np.arange(-round(4 * width / _LOG_RATIO), round(7 * width / _LOG_RATIO))
    # A few far bolder bets serve arms whose spread is tiny beside their bound.
    offsets = np.concatenate([offsets[0] - math.log(4) * np.arange(6, 0, -1), offsets])
    weights = (1 + (offsets.clip(min=-4 * width) / width) ** 2 / 4) ** -2.5
    return np.exp(centre + offsets), weights / weights.sum()


def _logged(table: Floats) -> Floats:
    table[2] = np.log(table[2] * (1 - IDLE)) - 1e-12  # rounding must not lift the mass above 1
    return table

"""Anchors: the values of z at which the leader's bets read l_z.

Any z is valid for a sample, as long as it was chosen without looking at that sample.

Nearly all of the prior goes to a guess from earlier samples. The rest goes to the true VaR, which
serves where the samples are sorted or have no order. Leaving out either part only understates the
wealth, so only the better one is kept.
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats
from tailrace.kernels.bins import bin_points
from tailrace.kernels.geometry import MASS, Shape, X
from tailrace.models.history import GUESS
from tailrace.models.moment import MomentSummary

TRUE_VAR_SHARE = 0.02
# The true VaR is tried when the guesses' mean of l_z is this many standard errors above its own.
_REGRET = 1.0


class Anchors(NamedTuple):
    """Points whose masses are counts, and each one's z."""

    points: Floats
    z: Floats
    """One row, or two for the ends of an interval that holds a z common to all points."""
    share: float
    """The share of the prior that these anchors have."""


def anchors(arm: MomentSummary, var: tuple[float, float]) -> list[Anchors]:
    """The anchors that are worth trying, for an arm whose normalised VaR is within `var`."""
    shape, points = arm.frame.shape, arm.points.copy()
    points[MASS] *= arm.count
    if not shape.cvar_weight:  # z plays no part
        return [Anchors(points, np.full((1, points.shape[1]), var[0]), 1.0)]
    guessed = _guessed(arm, np.empty((GUESS + 1, 0)) if arm.epochs is None else arm.epochs)
    if math.isinf(var[0]):
        return [guessed]
    true = Anchors(points, np.outer(var, np.ones(points.shape[1])), TRUE_VAR_SHARE)
    if not guessed.z.size:
        return [true]
    mass, losses = arm.points[MASS], _losses(shape, true)
    means = (losses * mass).sum(axis=1)
    error = math.sqrt(float(((losses[0] - means[0]) ** 2 * mass).sum()) / arm.count)
    mean = np.average(_losses(shape, guessed)[0], weights=guessed.points[MASS])
    return [guessed, true] if mean > means.max() + _REGRET * error else [guessed]


def _guessed(arm: MomentSummary, epochs: Floats) -> Anchors:
    shape, bins = arm.frame.shape, epochs[:GUESS].copy()
    bins[:3] = arm.frame.normalised(bins[:3])
    guesses = arm.frame.normalised(epochs[GUESS]).clip(shape.z_low, shape.z_high)
    z = guesses.repeat(1 + ((bins[0] < bins[2]) & (bins[2] < bins[1])))  # a wide bin is two points
    return Anchors(bin_points(bins, shape), z[None], 1 - TRUE_VAR_SHARE)


def _losses(shape: Shape, at: Anchors) -> Floats:
    x = at.points[X]
    tail = shape.tail_slope * (x - at.z).clip(min=0)
    return np.asarray(shape.mean_weight * x + shape.cvar_weight * at.z + tail)

"""Streams whose true risk is known, for monitors."""

import math
from statistics import NormalDist

import numpy as np

import tailrace as tr


def lognormal_risk(objective):
    """The risk of `rng.lognormal()`."""
    z, mean = NormalDist().inv_cdf(objective.level), math.exp(0.5)
    if isinstance(objective, tr.VaR):
        return math.exp(z)
    cvar = mean * NormalDist().cdf(1 - z) / (1 - objective.level)
    return objective.mean_weight * mean + objective.cvar_weight * cvar


def waits(rng, count, load=0.9):
    """Consecutive waits of an M/M/1 queue that has warmed up."""
    size = count + 20_000
    walk = np.cumsum(rng.exponential(load, size) - rng.exponential(1, size))
    return (walk - np.minimum(np.minimum.accumulate(walk), 0))[-count:]


def wait_quantile(level, load=0.9):
    return load / (1 - load) * math.log(load / (1 - level))

"""Streams whose true risk is known, for monitors."""

import json
import math
from statistics import NormalDist

import numpy as np

import tailrace as tr
from tailraced.experiment.file import experiment_from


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


def monitor(**keys):
    """The experiment of a monitor, whose limit `rng.lognormal()` keeps."""
    usual = {"name": "live", "mode": "monitor", "objective": {"kind": "cvar", "level": 0.9}}
    usual |= {"window": 1000, "at_most": 9, "arms": {"a": {}, "b": {}}}
    return experiment_from(usual | keys, "live.toml")


def observation(arm, **fields):
    return json.dumps({"v": 1, "experiment": "live", "arm": arm, **fields}).encode()


def traffic():
    """300 records with ids, in which arm "a" of `monitor()` degrades and recovers three times."""
    rng, records = np.random.default_rng(0), []
    for index in range(300):
        arm, slow = "ab"[index % 2], index % 2 == 0 and 20 <= index % 100 < 40
        values = (4 if slow else 1) * rng.lognormal(size=100)
        records.append(observation(arm, values=values.tolist(), id=index))
    return records

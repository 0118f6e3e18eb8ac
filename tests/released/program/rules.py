"""A seeded race under each kind of rule of version 1: its path, and its last figures."""

import inspect
import json

import numpy as np
from model import losses

import tailrace as tr

BOUND = tr.MomentBound(order=2, bound=2, centre=1)
SHIFTS = {"a": 0.0, "b": 0.6, "c": 1.2}
CVAR = tr.CVaR(0.7)
# The release had no other version, and so no such keyword.
VERSION_1 = {"rule_version": 1} if "rule_version" in inspect.signature(tr.Race).parameters else {}


def reward(shift, rng, size):
    return 2 - losses(shift, rng, size)


def bounded(shift, rng, size):
    return shift + rng.random(size)


def normal(shift, rng, size):
    """Near enough: the sum of twelve uniform values."""
    return shift + sum(rng.random(size) for _ in range(12)) - 6


def coin(shift, rng, size):
    return (rng.random(size) < 0.2 + shift / 2).astype(float)


def count(shift, rng, size):
    return sum(rng.random(size) < (1 + 2 * shift) / 20 for _ in range(20)).astype(float)


RACES = {
    "cvar": (losses, CVAR, BOUND, {}),
    "cvar, low order": (losses, CVAR, tr.MomentBound(1.5, 1.5, 1, lower=0), {}),
    "cvar, a bound for each arm": (
        losses,
        CVAR,
        {arm: tr.MomentBound(3, 2, shift + 0.3) for arm, shift in SHIFTS.items()},
        {"delta": 0.01, "eta": 0.3},
    ),
    "cvar, limits": (bounded, CVAR, tr.Limits(upper=2.5), {}),
    "cvar, maximized": (reward, CVAR, BOUND, {"direction": "maximize"}),
    "cvar, tolerance": (losses, CVAR, BOUND, {"tolerance": 0.7, "block": 4}),
    "cvar, randomized": (losses, CVAR, BOUND, {"tracking": "randomized", "seed": 3}),
    "cvar, equal shares": (losses, CVAR, BOUND, {"tracking": "equal"}),
    "cvar, paper": (losses, CVAR, BOUND, {"rule": "paper"}),
    "cvar, heuristic": (losses, CVAR, BOUND, {"rule": "heuristic"}),
    "cvar, out of budget": (losses, CVAR, BOUND, {"max_samples": 60}),
    "cvar, false bound": (losses, CVAR, tr.MomentBound(2, 0.01), {}),
    "mean": (losses, tr.Mean(), BOUND, {}),
    "mean, limits": (bounded, tr.Mean(), tr.Limits(lower=0, upper=2.5), {}),
    "mean-cvar": (losses, tr.MeanCVaR(0.7, mean_weight=2, cvar_weight=0.5), BOUND, {}),
    "var": (losses, tr.VaR(0.8), None, {}),
    "var, limits and tolerance": (losses, tr.VaR(0.8), tr.Limits(lower=0), {"tolerance": 0.1}),
    "var, paper": (losses, tr.VaR(0.8), None, {"rule": "paper"}),
    "gaussian": (normal, CVAR, tr.Gaussian(variance=1), {}),
    "bernoulli": (coin, tr.Mean(), tr.Bernoulli(), {}),
    "poisson": (count, CVAR, tr.Poisson(), {}),
    "exponential": (losses, tr.VaR(0.8), tr.Exponential(), {}),
}
RESULT = "state winner leader contenders samples remaining statistic threshold rule proven"
ARM = "samples estimate lower upper weight evidence threshold ruled_out moment_use remaining"


def race_to_the_end(draw, objective, assumption, keywords):
    race = tr.Race(SHIFTS, objective, assumption, **keywords)
    rngs = {arm: np.random.default_rng([1, index]) for index, arm in enumerate(SHIFTS)}
    path = []
    while not race.done:
        for request in race.ask():
            values = draw(SHIFTS[request.arm], rngs[request.arm], request.count)
            race.tell(request.arm, request.start, values)
        path.append("/".join(str(arm.samples) for arm in race.result.arms.values()))
    return race.result, " ".join(path)


def described(result):
    arms = {
        name: {field: getattr(arm, field) for field in ARM.split()}
        for name, arm in result.arms.items()
    }
    return {field: getattr(result, field) for field in RESULT.split()} | {"arms": arms}


if __name__ == "__main__":
    seen = {}
    for name, (*setting, keywords) in RACES.items():
        result, path = race_to_the_end(*setting, keywords | VERSION_1)
        seen[name] = described(result) | {"path": path}
    print(json.dumps(seen))

"""`decisions.py GROUP`: seeded races under every rule and goal, with all that they report.

Each pins the rule version that was the release's newest, unless it names another.
"""

import dataclasses
import json
import sys

import numpy as np
from common import RULE_VERSION, since
from model import losses
from rules import ARM, BOUND, CVAR, RESULT, SHIFTS, bounded, coin, count, normal, reward
from rules import RACES as FIRST_RACES

import tailrace as tr

VAR, MEAN_CVAR = tr.VaR(0.8), tr.MeanCVaR(0.7, mean_weight=2, cvar_weight=0.5)
LIMITS = tr.Limits(lower=0, upper=2.5)
CLOSE = {"a": 0.1, "b": 0.0, "c": 0.15}
TIED = {"a": 0.0, "b": 0.0, "c": 1.0}
FIVE = {"a": 0.9, "b": 0.0, "c": 1.4, "d": 0.3, "e": 2.0}
MANY = {f"arm {index}": (index * 7 % 20) / 8 for index in range(20)}
PAIRED, UNPAIRED = {"paired": True}, {"paired": False}
PRICES = tr.Known({"a": 3, "b": 2, "c": 1}, "price")


def heavy(shift, rng, size):
    """A Pareto law of index 4/3, which has no variance."""
    root = np.sqrt(1 - rng.random(size))
    return shift + 1 / (root * np.sqrt(root))


def scaled(shift, rng, size):
    return (1 + shift) * losses(0, rng, size)


def constant(shift, rng, size):
    return np.full(size, shift)


def rare(shift, rng, size):
    """The first arm is the best, but for one run in 30."""
    return losses(shift, rng, size) + 40 * (rng.random(size) < 1 / 30) * (shift == 0)


def outputs(shift, rng, size):
    wait, cost = losses(shift, rng, size), bounded(1.2 - shift, rng, size)
    return {"wait": wait, "cost": cost, "served": 2 - wait}


def limited(*constraints, **keywords):
    return {"constraints": constraints, **keywords}


def wait(objective=CVAR, at_most=1.9, **keywords):
    return tr.Constraint("wait", objective, at_most=at_most, **keywords)


def both_ways(races):
    """Each race on shared scenarios, and on independent streams."""
    return {
        f"{name}, {way}": (*setting, keywords | pairing)
        for name, (*setting, keywords) in races.items()
        for way, pairing in (("paired", PAIRED), ("unpaired", UNPAIRED))
    }


CAPPED = both_ways(
    {
        "cvar": (losses, CVAR, None, {}),
        "cvar, far tail": (scaled, tr.CVaR(0.95), None, {"block": 20, "delta": 0.01}),
        "cvar, close": (losses, CVAR, None, {"arms": CLOSE, "eta": 0.3}),
        "cvar, many arms": (losses, CVAR, None, {"arms": MANY, "eta": 0.3}),
        "cvar, maximized": (reward, CVAR, None, {"direction": "maximize"}),
        "cvar, tolerance": (losses, CVAR, None, {"arms": TIED, "tolerance": 0.3, "block": 4}),
        "cvar, out of budget": (losses, CVAR, None, {"arms": TIED, "max_samples": 700}),
        "cvar, no min_samples": (losses, CVAR, None, {"min_samples": 0}),
        "cvar, min_samples": (losses, CVAR, None, {"min_samples": 900, "max_samples": 1000}),
        "cvar, equal shares": (losses, CVAR, None, {"tracking": "equal"}),
        "cvar, randomized": (losses, CVAR, None, {"tracking": "randomized", "seed": 3}),
        "cvar, heavy": (heavy, CVAR, None, {"min_samples": 600, "max_samples": 4000}),
        "cvar, a rare loss": (rare, CVAR, None, {}),
        "cvar, constant": (constant, CVAR, None, {}),
        "cvar, counts": (count, CVAR, None, {}),
        "mean": (scaled, tr.Mean(), None, {}),
        "mean, coins": (coin, tr.Mean(), None, {}),
        "mean-cvar": (scaled, MEAN_CVAR, None, {}),
    }
) | {
    "cvar, by default": (scaled, CVAR, None, {"shared": True}),
    "cvar, paired in vain": (losses, CVAR, None, {"arms": CLOSE, "eta": 0.3}),
}

STATED = (
    FIRST_RACES
    | both_ways(
        {
            "cvar, close": (losses, CVAR, BOUND, {"arms": CLOSE, "eta": 0.5}),
            "cvar, five arms": (losses, CVAR, BOUND, {"arms": FIVE, "eta": 0.3}),
            "cvar, min_samples": (losses, CVAR, BOUND, {"min_samples": 1500, "eta": 0.3}),
            "cvar, tied": (
                losses,
                CVAR,
                BOUND,
                {"arms": TIED, "tolerance": 0.01, "max_samples": 900},
            ),
            "cvar, beyond the limits": (losses, CVAR, tr.Limits(upper=1.5), {}),
            "mean-cvar, limits": (bounded, MEAN_CVAR, LIMITS, {}),
            "var, close": (losses, VAR, None, {"arms": CLOSE, "eta": 0.3}),
            "var, counts": (count, VAR, None, {}),
            "var, maximized": (reward, VAR, None, {"direction": "maximize"}),
            "var, tied": (losses, VAR, None, {"arms": TIED, "tolerance": 0.2}),
            "gaussian, tolerance": (normal, tr.Mean(), tr.Gaussian(1), {"tolerance": 0.3}),
            "bernoulli, cvar": (coin, tr.CVaR(0.3), tr.Bernoulli(), {"tolerance": 0.05}),
            "poisson, var": (count, VAR, tr.Poisson(), {"max_samples": 3000}),
            "exponential, cvar": (scaled, CVAR, tr.Exponential(), {"tolerance": 0.1}),
        }
    )
    | {
        f"{name}, paired": (*setting, keywords | PAIRED)
        for name, (*setting, keywords) in FIRST_RACES.items()
        if "rule" not in keywords
    }
    | {
        "var, heuristic": (losses, VAR, None, {"rule": "heuristic"}),
        "gaussian, paper": (normal, CVAR, tr.Gaussian(1), {"rule": "paper"}),
        "poisson, heuristic": (count, tr.Mean(), tr.Poisson(), {"rule": "heuristic"}),
    }
)

OPTIMISTIC = {"tracking": "optimistic", "max_samples": 3000, "eta": 0.3}
TOP = {"arms": FIVE, "top": 2, "eta": 0.3}
SERVED = tr.Constraint("served", VAR, at_least=0.5, tolerance=0.05)
# The goals that every rule version has.
STATED_GOALS = {
    "top, stated": (losses, CVAR, BOUND, TOP),
    "top, var": (losses, VAR, None, TOP | {"tolerance": 0.1}),
    "top, gaussian": (normal, CVAR, tr.Gaussian(1), TOP),
    "known, stated": (outputs, PRICES, None, limited(wait(assumption=BOUND), eta=0.3)),
    "known, var": (outputs, PRICES, None, limited(SERVED)),
    "constrained, stated": (
        outputs,
        tr.Mean(),
        LIMITS,
        limited(wait(assumption=BOUND), SERVED, output="cost", eta=0.3),
    ),
}
OPTIMISTIC_GOALS = {
    "optimistic, stated": (losses, CVAR, BOUND, OPTIMISTIC),
    "optimistic, var": (losses, VAR, None, OPTIMISTIC),
    "optimistic, bernoulli": (coin, tr.Mean(), tr.Bernoulli(), OPTIMISTIC),
}
GOALS = both_ways(
    STATED_GOALS
    | {
        "top, capped": (losses, CVAR, None, TOP),
        "top, maximized": (reward, CVAR, None, TOP | {"direction": "maximize", "tolerance": 0.4}),
        "top, out of budget": (losses, CVAR, None, TOP | {"max_samples": 150}),
        "known, capped": (outputs, PRICES, None, limited(wait(tolerance=0.1))),
        "known, maximized": (outputs, PRICES, None, limited(wait(), direction="maximize")),
        "known, infeasible": (outputs, PRICES, None, limited(wait(at_most=0.3))),
        "known, out of budget": (outputs, PRICES, None, limited(wait(), max_samples=120)),
        "constrained, capped": (outputs, tr.Mean(), None, limited(wait(), SERVED, output="cost")),
        "constrained, mean": (outputs, VAR, None, limited(wait(tr.Mean(), 1.2), output="cost")),
    }
) | {
    **OPTIMISTIC_GOALS,
    "optimistic, capped": (losses, CVAR, None, OPTIMISTIC),
    "top, paper": (losses, CVAR, BOUND, TOP | {"rule": "paper"}),
    "one of several outputs": (outputs, CVAR, None, {"output": "wait"}),
}

# What later releases added to version 1: goals, and the claims besides the winner.
FIRST_VERSION = {
    name: (*setting, keywords | {"rule_version": 1})
    for name, (*setting, keywords) in (
        STATED_GOALS
        | OPTIMISTIC_GOALS
        | {name: FIRST_RACES[name] for name in ("cvar, tolerance", "cvar, out of budget", "var")}
    ).items()
}


def days(sizes):
    """Runs of these sizes in turn. A run's values share its first draw, as a day's waits do."""

    def draw(shift, rng, size):
        levels, runs = losses(shift, rng, size), []
        for place, level in enumerate(levels, rng.start):
            own = np.random.default_rng(place)
            runs.append(level / 2 + losses(0, own, sizes[(place + rng.arm) % len(sizes)]))
        return runs

    return draw


def pooled_outputs(shift, rng, size):
    return {"wait": days([40])(shift, rng, size)}


POOLED, ABOVE_ZERO = {"pooled": True, "eta": 0.4}, tr.Limits(lower=0)
THIRD = {
    "pooled, var": (days([400]), tr.VaR(0.95), None, POOLED | PAIRED),
    "pooled, cvar": (days([400]), tr.CVaR(0.95), None, POOLED | PAIRED),
    "pooled, unequal": (days([0, 30, 200]), CVAR, None, POOLED | UNPAIRED),
    "pooled, mean": (days([20, 30]), tr.Mean(), ABOVE_ZERO, POOLED),
    "pooled, top": (days([30]), MEAN_CVAR, None, POOLED | TOP),
    "pooled, limited": (pooled_outputs, PRICES, None, POOLED | limited(wait(VAR, 1.2))),
    "vectorised": (losses, CVAR, None, PAIRED | {"vectorised": True, "block": 20, "eta": 0.4}),
    "halving": (losses, CVAR, None, PAIRED | {"arms": MANY, "max_samples": 300}),
} | both_ways({"good side": (scaled, tr.Mean(), ABOVE_ZERO, {"arms": MANY, "eta": 0.3})})
EVEN, UNEVEN = days([25]), days([3, 60, 0, 18])
NEAR = {"a": 0.0, "b": 0.3, "c": 1.2}
# A budget that no race reaches would still change how it is spent, so only ties have one.
POOLED_RUNS = both_ways(
    {
        name: (*setting, POOLED | keywords)
        for name, (*setting, keywords) in {
            "median": (EVEN, tr.VaR(0.5), None, {}),
            "var, sizes vary": (UNEVEN, VAR, None, {}),
            "var, far tail": (days([150]), tr.VaR(0.99), None, {"block": 10}),
            "var, tied": (EVEN, VAR, None, {"arms": TIED, "tolerance": 0.3}),
            "var, maximized": (EVEN, VAR, None, {"direction": "maximize"}),
            "cvar": (EVEN, CVAR, None, {"arms": NEAR}),
            "cvar, sizes vary": (UNEVEN, tr.CVaR(0.9), None, {}),
            "cvar, small runs": (days([2, 5]), tr.CVaR(0.95), None, {}),
            "cvar, no min_samples": (EVEN, CVAR, None, {"min_samples": 0}),
            "cvar, out of budget": (EVEN, CVAR, None, {"arms": TIED, "max_samples": 500}),
            "cvar, above zero": (UNEVEN, CVAR, ABOVE_ZERO, {"arms": FIVE}),
            "mean": (EVEN, tr.Mean(), None, {}),
            "mean, above zero": (UNEVEN, tr.Mean(), ABOVE_ZERO, {"arms": NEAR}),
            "limit on a cvar": (pooled_outputs, PRICES, None, limited(wait(at_most=1.5))),
            "limit on a mean": (
                pooled_outputs,
                PRICES,
                None,
                limited(wait(tr.Mean(), 0.95, assumption=ABOVE_ZERO)),
            ),
            "infeasible": (pooled_outputs, PRICES, None, limited(wait(VAR, 0.2))),
        }.items()
    }
) | {"var, by default": (EVEN, VAR, None, POOLED | {"shared": True})}

# Percentiles, coins and whole blocks, most of them with their pairing left to the default.
SHARED = {"shared": True, "eta": 0.3}
BLOCKS = PAIRED | {"vectorised": True, "block": 10, "eta": 0.4}
DEFAULTS = {
    "var": (losses, VAR, None, SHARED),
    "var, paired": (losses, tr.VaR(0.95), None, SHARED | PAIRED),
    "var, many arms": (losses, VAR, None, SHARED | {"arms": MANY}),
    "var, small budget": (losses, VAR, None, SHARED | {"arms": MANY, "max_samples": 400}),
    "var, limited": (outputs, PRICES, None, SHARED | limited(SERVED)),
    "coins": (coin, tr.Mean(), None, SHARED),
    "coins, maximized": (coin, tr.Mean(), None, SHARED | {"direction": "maximize"}),
    "coins, above zero": (coin, tr.Mean(), ABOVE_ZERO, SHARED),
    "coins, limits": (coin, tr.Mean(), tr.Limits(lower=0, upper=1), SHARED),
    "coins, bernoulli": (coin, tr.Mean(), tr.Bernoulli(), SHARED),
    "coins, bernoulli, paired": (coin, tr.Mean(), tr.Bernoulli(), SHARED | PAIRED),
    "coins, cvar": (coin, tr.CVaR(0.3), None, SHARED),
    "cvar, far tail": (scaled, tr.CVaR(0.99), None, SHARED | {"block": 50}),
    "cvar, unpaired, small budget": (
        losses,
        CVAR,
        None,
        UNPAIRED | {"arms": MANY, "max_samples": 600},
    ),
    "vectorised, var": (losses, VAR, None, BLOCKS),
    "vectorised, mean": (losses, tr.Mean(), ABOVE_ZERO, BLOCKS),
    "vectorised, limited": (outputs, PRICES, None, BLOCKS | limited(wait())),
    "not vectorised": (losses, CVAR, None, SHARED | {"vectorised": False, "min_samples": 0}),
}
GROUPS = {"capped": CAPPED, "stated": STATED, "goals": GOALS}
GROUPS |= {"version-1": FIRST_VERSION, "version-3": THIRD}
GROUPS |= {"pooled": POOLED_RUNS, "defaults": DEFAULTS}


def checkpoints(draw, objective, assumption, keywords):
    """The race's result at each checkpoint. With `shared`, arms have most of their noise alike."""
    keywords = {"rule_version": RULE_VERSION} | keywords
    arms, shared = keywords.pop("arms", SHIFTS), keywords.pop("shared", keywords.get("paired"))
    race = tr.Race(arms, objective, assumption, **keywords)
    results = [race.result]
    while not race.done:
        for request in race.ask():
            rng = Scenarios(list(arms).index(request.arm), request.start, shared)
            race.tell(request.arm, request.start, draw(arms[request.arm], rng, request.count))
        results.append(race.result)
    return results


class Scenarios:
    """Uniform values by position. If `shared`, nine positions in ten are alike in all arms."""

    def __init__(self, arm, start, shared):
        self.arm, self.start, self.shared, self.draws = arm, start, shared, 0

    def random(self, size):
        self.draws += 1
        own = self._stream(2 + self.arm, size)
        if not self.shared:
            return own
        return np.where(self._stream(0, size) < 0.9, self._stream(1, size), own)

    def _stream(self, number, size):
        bits = np.random.PCG64([number, self.draws]).advance(self.start)
        return np.random.Generator(bits).random(size)


def described(result):
    third = since("0.3")
    of_arm = f"{ARM} shown_worse worst cap feasible {'floor waiting' * third}"
    unseen = {"unseen": result.unseen and dataclasses.asdict(result.unseen)} if third else {}
    arms = {
        name: {field: getattr(arm, field) for field in of_arm.split()}
        | {"constraints": [dataclasses.asdict(each) for each in arm.constraints]}
        for name, arm in result.arms.items()
    }
    fields = f"{RESULT} reason cap gap_bound selected leaders shortlist could_be_best"
    # A warning is known by its first words: the rest may be reworded, and others may be added.
    warnings = {" ".join(each.split()[:3]): True for each in result.warnings}
    return {field: getattr(result, field) for field in fields.split()} | {
        "warnings": warnings,
        "arms": arms,
        **unseen,
    }


def step(result):
    """One checkpoint in brief: each arm's samples and standing, and the leader's figures."""
    standings = "/".join(
        f"{arm.samples}{'*' * (name in result.leaders)}{'-' * arm.ruled_out}{'<' * arm.shown_worse}"
        for name, arm in result.arms.items()
    )
    leader = result.arms[result.leader]
    return [standings, result.statistic, result.gap_bound, result.cap, leader.lower, leader.upper]


def course(setting):
    results = checkpoints(*setting)
    return {
        "path": [step(result) for result in results],
        "midway": described(results[len(results) // 2]),
        "end": described(results[-1]),
    }


if __name__ == "__main__":
    print(json.dumps({name: course(setting) for name, setting in GROUPS[sys.argv[1]].items()}))

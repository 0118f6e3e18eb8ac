"""Plain versions of the mixtures in docs/proof.md: every sample, every rung, and no bins."""

import math

import numpy as np
from scipy import stats

from tailrace.rules.base import Question


def question(objective, assumptions=(None, None), *, delta=0.05, sign=1.0, paired=True):
    return Question(objective, assumptions, sign, delta, len(assumptions) - 1, paired, "mixture", 2)


def holding(rule, *arms):
    for arm, losses in enumerate(arms):
        rule.extend(arm, np.asarray(losses, dtype=float))
    return rule


def student_prior(rungs, ratio, centre, width):
    law = stats.t(2, math.log(centre), width)
    return np.log(
        law.cdf((rungs + 0.5) * math.log(ratio)) - law.cdf((rungs - 0.5) * math.log(ratio))
    )


def loss(objective, z, x):
    tail = z + np.maximum(x - z, 0) / (1 - objective.level)
    return objective.mean_weight * x + objective.cvar_weight * tail


def risk(objective, values, chances=None):
    """The risk of a discrete law: the least mean of l_z, which some atom attains."""
    values = np.asarray(values, dtype=float)
    return np.average(loss(objective, values[:, None], values), axis=1, weights=chances).min()


def guesses(stream, opening, level):
    """The guess of the VaR for each sample after the opening."""
    found, start, seen = np.empty(len(stream)), opening, opening
    while start < len(stream):
        found[start:] = np.sort(stream[:seen])[int(level * seen)]
        start, seen = start * (2 if start < 16 * opening else 4), 2 * seen
    return found[opening:]


def log_wealths(payoffs, prices):
    """For each row, the log product of payoff / price. A negative price refutes its hypothesis."""
    payoffs, prices = np.broadcast_arrays(payoffs, prices)
    with np.errstate(all="ignore"):
        found = np.log(np.maximum(payoffs, 0) / prices).sum(axis=-1)
    return np.where((prices > 0).all(axis=-1), found, np.inf)


def share_ever_wrong(make_rule, draw, tolerance, races, counts):
    """The share of races in which arm 0 rules arm 1 out at any of these sample counts."""
    wrong = 0
    for seed in range(races):
        rule, table, done = make_rule(), draw(np.random.default_rng(seed), counts[-1]), 0
        for count in counts:
            holding(rule, *(arm[done:count] for arm in table))
            done = count
            if rule.evidence(0, 1, tolerance).enough:
                wrong += 1
                break
    return wrong / races

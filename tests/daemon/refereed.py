"""Snapshots of real races, made without the service."""

import numpy as np

from tailrace.problem.objectives import CVaR
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailrace.samples.kinds import kind_of
from tailraced.protocol.snapshot import ExperimentSnapshot

SHOCKS = np.random.default_rng(3).lognormal(0, 0.5, 20_000)


def refereed(streams, objective, params=None, until=np.inf, **terms):
    """The race on these runs by arm, at its end or once it has used `until` runs."""
    terms = Terms(tuple(streams), objective, **{"block": 10} | terms)
    referee, history = Referee(terms), []
    checkpoint = referee.opening()
    while not checkpoint.result.state.ended and checkpoint.result.samples < until:
        history.append(checkpoint.result)
        for index, (name, arm) in enumerate(checkpoint.result.arms.items()):
            if (rows := slice(arm.samples, checkpoint.targets[index])).stop > rows.start:
                runs = streams[name]
                named = isinstance(runs, dict)
                runs = {key: each[rows] for key, each in runs.items()} if named else runs[rows]
                referee.extend(index, kind_of(terms).read(runs, terms.outputs, "runs"))
        checkpoint = referee.judge(checkpoint)
    shown = {"params": params or {}, "sketch": checkpoint.sketch}
    return ExperimentSnapshot("real", "0", terms, checkpoint.result, tuple(history), **shown)


def misleading():
    """Two rivals stop before any storm, so that their own estimates are below the leader's."""
    storms = SHOCKS + 100 * (np.arange(len(SHOCKS)) % 50 == 49)
    storms[:100] = SHOCKS[:100]
    streams = {"far": storms + 9, "best": storms, "mid": storms + 4, "near": storms + SHOCKS / 10}
    terms = Terms(tuple(streams), CVaR(0.9))
    referee = Referee(terms)
    for index, (runs, count) in enumerate(zip(streams.values(), (30, 900, 60, 900), strict=True)):
        referee.extend(index, runs[:count])
    judged = referee.judge(referee.opening())
    return ExperimentSnapshot("real", "0", terms, judged.result, sketch=judged.sketch)

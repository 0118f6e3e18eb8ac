"""Seeded pooled problems in which a few runs hold the risk, with the gap just past the tolerance.

A kind draws one run of two arms. One arm is *steady*. The other is *uneven*: its usual runs
look better than its pooled risk, or for a kind with good days worse. The rule was tuned on none
of these.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

import tailrace as tr
from benchmarks.ordinary_claims import OUTPUT, Problem, Stream, true_risk
from tailrace.kernels import Floats
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailrace.samples import summary

DAYS = 1800  # a multiple of every `one_in`
Run = Callable[[Generator, bool], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Kind:
    """`run` gives the steady arm's losses and the uneven arm's, on a rare day or a usual one."""

    run: Run
    one_in: tuple[int, ...] = (0,)
    """How rare the rare day may be; 0 for a kind with none."""
    good: bool = False
    tolerances: tuple[float, float] = (0.1, 0.2)
    """As shares of the best risk: small enough for the usual runs to mislead."""


def _steady(rng: Generator, size: int) -> Floats:
    return rng.gamma(30, 1 / 30, size)


def _busy_period(rng: Generator, _: bool) -> tuple[Floats, Floats]:
    """The stays in one busy period of an M/G/1 queue at a load of 0.7."""
    stays = [rng.gamma(2, 0.35)]
    while (wait := stays[-1] - rng.exponential()) > 0:
        stays.append(wait + rng.gamma(2, 0.35))
    return _steady(rng, len(stays)), np.array(stays)


def _backorders(rng: Generator, _: bool) -> tuple[Floats, Floats]:
    """Each day's backlog, from one day with none until the next."""
    backlog = [1 + rng.poisson(1.0)]
    while (left := backlog[-1] + rng.poisson(3.2) - 4) > 0:
        backlog.append(left)
    return _steady(rng, rng.poisson(3)), np.array(backlog, float)


def _outages(rng: Generator, _: bool) -> tuple[Floats, Floats]:
    """Three runs in four have no outage."""
    count = rng.poisson(0.3)
    return _steady(rng, count), rng.weibull(0.8, count)


def _clustered_claims(rng: Generator, _: bool) -> tuple[Floats, Floats]:
    """A storm in one run of six brings several claims, the more the larger."""
    force = rng.gamma(3, 1 / 3)
    count = rng.poisson(5 * force) * (rng.random() < 1 / 6)
    return _steady(rng, count), force * rng.exponential(1, count)


def _admission(rng: Generator, _: bool) -> tuple[Floats, Floats]:
    """One design admits 25 jobs at most. The other takes all, and slows with the load."""
    jobs = rng.poisson(25 * rng.lognormal(0, 0.5))
    return _steady(rng, min(jobs, 25)), rng.exponential(0.5 + jobs / 50, jobs)


def _retries(rng: Generator, rare: bool) -> tuple[Floats, Floats]:
    """On a congested day the requests are slow, and each is sent four times."""
    jobs = rng.poisson(40)
    return _steady(rng, jobs), rng.exponential(2 if rare else 1, jobs * (4 if rare else 1))


def _breakdowns(rng: Generator, rare: bool) -> tuple[Floats, Floats]:
    work = rng.lognormal(0, 0.4, 150)
    return work, work * (rng.uniform(2, 4) if rare else 1)


def _spare_capacity(rng: Generator, rare: bool) -> tuple[Floats, Floats]:
    """Runs are so alike that only the good day keeps the arms apart."""
    work = rng.gamma(4, 0.25, 1000)
    return work, work * (0.1 if rare else 1)


def _easy_crowds(rng: Generator, rare: bool) -> tuple[Floats, Floats]:
    """On a rare day one design also gets a crowd of easy requests, which dilutes its tail."""
    crowd = rng.uniform(0, 0.2, 1500 * rare)
    return rng.exponential(1, rng.poisson(50)), np.append(
        rng.exponential(1, rng.poisson(50)), crowd
    )


_RARE = (5, 10, 20, 30)
KINDS = {
    "cycles of a queue": Kind(_busy_period),
    "cycles of a backlog": Kind(_backorders),
    "sparse outages": Kind(_outages),
    "sparse, clustered claims": Kind(_clustered_claims),
    "sizes by design": Kind(_admission),
    "sizes by congestion": Kind(_retries, _RARE),
    "bad days": Kind(_breakdowns, _RARE),
    "good days": Kind(_spare_capacity, _RARE, good=True, tolerances=(0.02, 0.04)),
    "good, crowded days": Kind(_easy_crowds, _RARE, good=True),
}


@dataclass(frozen=True)
class PooledProblem(Problem):
    """Its one output has a list of runs for each arm, and those are summarised only once."""

    @cached_property
    def _summaries(self) -> Floats:
        return np.array([[summary.summarise(run) for run in arm] for arm in self.outputs[OUTPUT]])

    def results(self, seed: int, **terms: Any) -> Iterator[tr.Result]:
        checked = Terms(tuple(self.arms), self.objective, **{**self.terms, **terms})
        referee, days = Referee(checked, sketching=False), self._summaries.shape[1]
        streams = [Stream(days, seed, 0 if checked.is_paired else int(arm)) for arm in self.arms]
        checkpoint, told = referee.opening(), [0] * len(streams)
        while not checkpoint.result.state.ended:
            for arm, target in enumerate(checkpoint.targets):
                referee.extend(arm, self._summaries[arm, streams[arm].first(target)[told[arm] :]])
            told, checkpoint = checkpoint.targets, referee.judge(checkpoint)
            yield checkpoint.result

    def _risks(self, output: str, objective: Any, sign: float) -> Floats:
        return np.array([_risk(arm, objective) for arm in self.outputs[output]])


def _risk(runs: Any, objective: Any) -> float:
    return true_risk(np.concatenate(runs), objective)


@cache
def _days(name: str, one_in: int) -> list[tuple[Floats, ...]]:
    rng = np.random.default_rng([one_in, *name.encode()])
    days = (KINDS[name].run(rng, bool(one_in) and day % one_in == 0) for day in range(DAYS))
    return list(zip(*days, strict=True))


def problem(name: str, number: int) -> Problem:
    """The problem of this kind with this number. The misleading arm is 1.02 tolerances off."""
    kind, rng = KINDS[name], np.random.default_rng([number, *name.encode()])
    one_in, level = kind.one_in[number % len(kind.one_in)], float(rng.choice([0.9, 0.95]))
    risks = tr.VaR(level), tr.CVaR(level), tr.Mean(), tr.Mean(), tr.MeanCVaR(level)
    risk, share = risks[number % 5], float(rng.choice(kind.tolerances))
    steady, uneven = _days(name, one_in)
    own = _risk(uneven, risk)
    # The better arm's risk is `best`, and the other's 1.02 tolerances more.
    best = own if kind.good else own / (1 + 1.02 * share)
    target = own * (1 + 1.02 * share) if kind.good else best
    known = tr.Limits(lower=0) if number % 5 > 2 else None
    terms: dict[str, Any] = {"pooled": True, "paired": bool(rng.random() < 0.7)}
    terms["max_samples"], objective = 12_000, risk
    if limited := rng.random() < 0.3:  # the uneven arm is the cheaper, and the steady one is safe
        limit = tr.Constraint(
            OUTPUT, risk, at_most=best * (1 + 1e-9), tolerance=share * best, assumption=known
        )
        terms["constraints"], target = [limit], best / 2
        objective = tr.Known({"0": 2, "1": 1}, "price")
    else:
        terms |= {"tolerance": share * best, "assumption": known}
    scale = target / _risk(steady, risk)
    arms: Any = [[scale * run for run in steady], uneven]
    label = (
        f"{'a limit on ' * limited}{risk}, {'' if terms['paired'] else 'un'}paired, "
        f"{f'1 in {one_in}, ' * bool(one_in)}tolerance {share:.0%}{', lower = 0' * bool(known)}"
    )
    return PooledProblem({OUTPUT: arms}, objective, terms, label=label)

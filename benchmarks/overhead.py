"""The nats that the default rule gives up to the GLR statistic Z, where races are decided.

The heuristic rule stops on Z itself, so this is the price of a proof. Each instance's leader and
hardest rival get their optimal shares of 9 T* samples. The priors of version 2 were chosen by it.
"""

import numpy as np
from scipy import stats

import tailrace as tr
from benchmarks import cases, options, tables
from benchmarks.cases import Case, two
from tailrace.models import model_for
from tailrace.numerics.projections import fine
from tailrace.problem.versions import EDITIONS
from tailrace.rules.independent.criteria import criterion_for
from tailrace.rules.independent.rule import GRAIN


def instances() -> dict[str, Case]:
    """They span the objectives, orders and limits."""
    cvar, expon, rewards = tr.CVaR(0.9), stats.expon, {"direction": "maximize"}
    skewed = stats.lognorm(2, scale=1.3), stats.lognorm(2)
    gammas = stats.gamma(10, scale=1.15), stats.gamma(10)
    paretos = stats.pareto(1.8), stats.pareto(1.8, scale=2)
    return {
        "the paper's arms": cases.paper(),
        "lognormal": cases.lognormal(),
        "flights": cases.flights(),
        "skewed rewards": two(*skewed, cvar, tr.Limits(lower=0), **rewards),
        "a far limit": two(*gammas, cvar, tr.Limits(0, 1e6), **rewards),
        "order 4": two(stats.norm(), stats.norm(0.3), cvar, tr.MomentBound(4, 20)),
        "order 1.3": two(*paretos, tr.CVaR(0.7), tr.MomentBound(1.3, 12)),
        "a loose bound": two(stats.norm(), stats.norm(8), tr.CVaR(0.8), tr.MomentBound(2, 300)),
        "mean": two(expon(), expon(scale=1.3), tr.Mean(), tr.MomentBound(2, 8)),
        "mean in limits": two(stats.beta(2, 3), stats.beta(2.4, 3), tr.Mean(), tr.Limits(0, 1)),
        "mean-CVaR": two(expon(), expon(scale=1.5), tr.MeanCVaR(0.9), tr.MomentBound(2, 8, 0, 0)),
        "level 0.99": two(stats.beta(2, 5), stats.beta(4, 5), tr.CVaR(0.99), tr.Limits(upper=1)),
        "VaR": two(expon(), expon(scale=1.5), tr.VaR(0.9)),
        "Gaussian": two(stats.norm(), stats.norm(0.3), tr.Mean(), tr.Gaussian(1)),
    }


def overheads(case: Case, runs: int) -> np.ndarray:
    """Under each version: Z less the evidence, plus what the threshold adds to log(1 / delta)."""
    plan, sign = case.plan(100_000, **case.terms), -1.0 if case.terms else 1.0
    rival = max((arm for arm in case.arms if arm != plan.leader), key=plan.weights.get)
    rng, found = np.random.default_rng(0), []
    while len(found) < runs:
        streams = []
        for name in plan.leader, rival:
            arm, count = case.arms[name], round(9 * plan.characteristic_time * plan.weights[name])
            streams.append(sign * (arm(rng, count) if callable(arm) else rng.choice(arm, count)))
        row = [_overhead(case, sign, streams, version) for version in (1, 2)]
        found += [row] if None not in row else []
    return np.mean(found, axis=0)


def _overhead(case: Case, sign: float, streams: list[np.ndarray], version: int) -> float | None:
    """None unless Z is where a race could end."""
    model, pair = EDITIONS[version].part(model_for)(case.objective, case.assumption, sign), []
    for stream in streams:
        if (history := model.history()) is not None:
            history.extend(stream)
        pair.append(model.summary(np.sort(stream), GRAIN, history))
    statistic = pair[0].glr_statistic(pair[1], 0.0, fine) - sum(arm.misfit for arm in pair)
    if not 6 < statistic < 14:
        return None
    rule = criterion_for("mixture", model, 0.05, 2, version=version)
    evidence, threshold = rule.evidence(*pair, 0.0, sum(map(len, streams)))
    return statistic - evidence + threshold - rule.confidence


def main() -> None:
    """Means over `--runs` draws."""
    runs = options.parse(__doc__, runs=10).runs
    tables.header("instance", "version 1", "version 2")
    for name, case in instances().items():
        tables.row(name, *(f"{nats:.1f}" for nats in overheads(case, runs)))


if __name__ == "__main__":
    main()

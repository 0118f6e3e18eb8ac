"""Error rates at delta 0.2 where the guarantee is tightest: every case is a near-tie.

In each, the second arm is better by a hair, so nearly any decision for the first is wrong.
"""

import math

from scipy import stats

import tailrace as tr
from benchmarks import options, tables
from benchmarks.cases import Case, Continuous, atoms, law

DELTA = 0.2
ETA = 0.25  # about 30 checkpoints a race
_HAIR = 1e-6


def _tie(first: object, second: object, *setting: object, **terms: object) -> Case:
    arms = {"worse": first, "better": second}
    return Case(arms, *setting, terms={"delta": DELTA, "max_samples": 2000, **terms})


def _shifted(family: object, *shape: float, by: float = _HAIR, **place: float) -> list[Continuous]:
    """One law, and the same moved down."""
    at = place.pop("loc", 0.0)
    return [law(family(*shape, loc=loc, **place)) for loc in (at + by, at)]


def tight_cases() -> dict[str, Case]:
    """CVaR under a moment bound that the arms all but use up."""
    objective = tr.CVaR(0.6)
    # The heavy-tailed arm usually looks better than it is.
    heavy = law(stats.genpareto(0.45))
    light = law(stats.norm(0, 0.3))
    level = heavy.risk(objective) - light.risk(objective) - _HAIR
    each = {"worse": tr.MomentBound(1.5, 5), "better": tr.MomentBound(1.5, 6.83)}
    return {
        "least favourable pair": _tie(heavy, law(stats.norm(level, 0.3)), objective, each),
        "a rare atom uses the whole bound": _tie(
            atoms({0: 99, 10: 1}), atoms({0.25 - _HAIR: 1}), objective, tr.MomentBound(2, 1)
        ),
        "discrete arms": _tie(
            atoms({0: 6, 1: 3, 3: 1}),
            atoms({0: 6, 1.5 - _HAIR: 4}),
            objective,
            tr.MomentBound(2, 1.2),
        ),
        "negative VaR": _tie(
            *_shifted(stats.norm, loc=-2, scale=0.5), objective, tr.MomentBound(2, 4.25)
        ),
    }


def other_cases() -> dict[str, Case]:
    """Every other objective and assumption."""
    cvar, rare = tr.CVaR(0.8), atoms({0: 49, 10: 1})
    each = {"worse": tr.MomentBound(2, 1.01, centre=200), "better": tr.MomentBound(3, 9, 200.5)}
    return {
        "mean-CVaR": _tie(*_shifted(stats.t, 3), tr.MeanCVaR(0.8, 1, 0.5), tr.MomentBound(2, 3.01)),
        "mean, rare atom": _tie(rare, atoms({0.2 - _HAIR: 1}), tr.Mean(), tr.MomentBound(2, 2)),
        "a centre and a bound per arm": _tie(*_shifted(stats.norm, loc=200), cvar, each),
        "moment bound and lower limit": _tie(
            *_shifted(stats.expon), cvar, tr.MomentBound(2, 2.01, lower=0)
        ),
        "both limits": _tie(rare, atoms({1 - _HAIR: 1}), cvar, tr.Limits(0, 10)),
        "upper limit alone": _tie(rare, atoms({1 - _HAIR: 1}), cvar, tr.Limits(upper=10)),
        "maximize": _tie(
            *_shifted(stats.expon, by=-_HAIR), cvar, tr.MomentBound(2, 2.01), direction="maximize"
        ),
        "a gap just over the tolerance": _tie(
            rare, atoms({0.5 - _HAIR: 1}), cvar, tr.MomentBound(2, 2), tolerance=0.5
        ),
        "VaR": _tie(*_shifted(stats.cauchy), tr.VaR(0.8)),
        "VaR, discrete": _tie(atoms({0: 799, 1: 201}), atoms({0: 800, 1: 200}), tr.VaR(0.8)),
        "Gaussian": _tie(*_shifted(stats.norm), cvar, tr.Gaussian(1)),
        "exponential": _tie(
            law(stats.expon(scale=1 + _HAIR)), law(stats.expon()), cvar, tr.Exponential()
        ),
        "Bernoulli": _tie(
            atoms({0: 8999, 1: 1001}), atoms({0: 9000, 1: 1000}), cvar, tr.Bernoulli()
        ),
        "Poisson": _tie(_poisson(2.001), _poisson(2.0), tr.Mean(), tr.Poisson()),
    }


def _poisson(mean: float) -> object:
    """A population that follows the law to one part in a million."""
    weights = (math.exp(-mean) * mean**k / math.factorial(k) for k in range(20))
    return atoms({k: round(1e6 * weight) for k, weight in enumerate(weights)})


def main() -> None:
    """The tight cases get `--runs` runs, and the others 30% as many."""
    given = options.parse(__doc__, runs=1000)
    tables.header("case", "runs", "wrong winners", "missed intervals", "false violations")
    for group, runs in (tight_cases(), given.runs), (other_cases(), max(given.runs * 3 // 10, 1)):
        for name, case in group.items():
            outcome = case.replicate(runs, given.workers, eta=ETA)
            alarms = sum(run.state == "assumption_violated" for run in outcome.runs) / runs
            rates = outcome.error_rate, 1 - outcome.coverage, alarms
            tables.row(name, runs, *(f"{rate:.1%}" for rate in rates))


if __name__ == "__main__":
    main()

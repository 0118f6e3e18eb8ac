"""Races whose true risks are known, for benchmarks and tests."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, optimize, stats

import tailrace as tr
from tailrace import instances
from tailrace.problem.given import Assumptions
from tailrace.problem.objectives import Objective


@dataclass(frozen=True)
class Continuous:
    """An even mixture of SciPy distributions; its risk comes from quadrature."""

    parts: Sequence[Any]
    sampler: Callable[[np.random.Generator, int], NDArray[np.float64]] | None = None

    def __call__(self, rng: np.random.Generator, size: int) -> NDArray[np.float64]:
        if self.sampler is not None:
            return self.sampler(rng, size)
        (part,) = self.parts
        return part.rvs(size, random_state=rng)

    def risk(self, objective: Objective, sign: float = 1.0) -> float:
        """The risk of the values, whose losses are `sign` times them."""

        def above(loss: float) -> float:
            return np.mean([part.sf(loss) if sign > 0 else part.cdf(-loss) for part in self.parts])

        with np.errstate(all="ignore"):
            var = optimize.brentq(lambda x: above(x) - (1 - objective.level), -1e4, 1e4, xtol=1e-12)
            if isinstance(objective, tr.VaR):
                return sign * var
            cvar = var + integrate.quad(above, var, np.inf)[0] / (1 - objective.level)
        mean = np.mean([part.mean() for part in self.parts])
        return objective.mean_weight * mean + sign * objective.cvar_weight * cvar


def law(distribution: Any) -> Continuous:
    """An arm that follows one SciPy distribution."""
    return Continuous([distribution])


def atoms(counts: Mapping[float, int]) -> NDArray[np.float64]:
    """A discrete arm, as a population to resample."""
    return np.repeat(np.array(list(counts), dtype=float), list(counts.values()))


def population(distribution: Any, size: int = 20_000) -> NDArray[np.float64]:
    """Evenly spread quantiles of a SciPy distribution, to resample."""
    return distribution.ppf((np.arange(size) + 0.5) / size)


def extreme_value(params: Mapping[str, Any]) -> Continuous:
    """An arm in the form of `tailrace.instances`."""
    parts = [
        stats.genpareto(shape, location, scale)
        if params["law"] == "pareto"
        else stats.genextreme(-shape, location, scale)
        for location, scale, shape in params["parts"]
    ]
    return Continuous(parts, partial(instances.simulate, params))


@dataclass(frozen=True)
class Case:
    """Arms, and the terms on which they race."""

    arms: Mapping[str, Continuous | NDArray[np.float64]]
    objective: Objective
    assumption: Assumptions = None
    terms: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def risks(self) -> dict[str, float]:
        """The true risk of each arm that is not a population."""
        sign = -1.0 if self.terms.get("direction") == "maximize" else 1.0
        arms = {name: arm for name, arm in self.arms.items() if isinstance(arm, Continuous)}
        return {name: float(arm.risk(self.objective, sign)) for name, arm in arms.items()}

    def replicate(self, runs: int, workers: int = 1, **terms: Any) -> tr.Replications:
        """Run the race many times."""
        return tr.simulate(
            self.arms,
            self.objective,
            self.assumption,
            runs=runs,
            risks=self.risks,
            workers=workers,
            **{"max_samples": 10**7, **self.terms, **terms},
        )

    def plan(self, size: int = 2_000_000, **terms: Any) -> tr.Plan:
        """The plan from the populations, or from `size` evenly spread quantiles of each part."""
        levels = (np.arange(size) + 0.5) / size
        pilot = {
            name: np.concatenate([part.ppf(levels) for part in arm.parts])
            if isinstance(arm, Continuous)
            else arm
            for name, arm in self.arms.items()
        }
        return tr.plan(pilot, self.objective, self.assumption, **terms)


def two(better: Any, worse: Any, *setting: Any, **terms: Any) -> Case:
    """A race between the populations of two SciPy distributions."""
    return Case({"better": population(better), "worse": population(worse)}, *setting, terms=terms)


def paper() -> Case:
    """The paper's three arms."""
    arms = {name: extreme_value(params) for name, params in instances.PAPER_ARMS.items()}
    return Case(arms, instances.PAPER_OBJECTIVE, instances.PAPER_ASSUMPTION)


def paper_var() -> Case:
    """The paper's three arms under VaR."""
    return replace(paper(), objective=tr.VaR(0.6), assumption=None)


def paper_replicas(rivals: int) -> Case:
    """The paper's best arm against copies of one poor arm."""
    poor = extreme_value({"law": "pareto", "parts": [[2.25, 0.1, 0.01]]})
    arms = {"mixed": paper().arms["mixed"]} | {f"copy-{index}": poor for index in range(rivals)}
    return replace(paper(), arms=arms)


def _lognormal(scale: float, rng: np.random.Generator, size: int) -> NDArray[np.float64]:
    return scale * rng.lognormal(0, 0.8, size)


def lognormal(scales: Sequence[float] = (1, 1.3, 1.6)) -> Case:
    """Scaled lognormal arms at level 0.95."""
    arms = {
        f"x{scale:g}": Continuous([stats.lognorm(0.8, scale=scale)], partial(_lognormal, scale))
        for scale in scales
    }
    return Case(arms, tr.CVaR(0.95), tr.MomentBound(2, 14))


def flights() -> Case:
    """Real arrival delays of four carriers."""
    from examples.flights import delays

    arms = {carrier: delays()[carrier] for carrier in ("US", "AA", "B6", "EV")}
    return Case(arms, tr.CVaR(0.95), tr.MomentBound(2, 4000))

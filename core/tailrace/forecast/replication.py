"""Run one race many times on known arms, to see what it costs and how often it errs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailrace import lazy
from tailrace.errors import InputError, require_count
from tailrace.kernels import Floats
from tailrace.measures import risk
from tailrace.problem.given import Assumptions
from tailrace.problem.objectives import Objective
from tailrace.problem.terms import Terms
from tailrace.race.race import Race, Request
from tailrace.race.results import ArmResult, State
from tailrace.samples.inputs import as_arms, as_samples

joblib = lazy.module("joblib")  # slow to import, and of no use to a single race

Sampler = Callable[[np.random.Generator, int], ArrayLike]
Sources = Mapping[str, Sampler | Floats]

# Without a tolerance a tie never ends, so replications always have a budget.
DEFAULT_MAX_SAMPLES = 1_000_000


@dataclass(frozen=True)
class Replication:
    """How one race went."""

    state: State
    winner: str | None
    samples: int
    wrong: bool
    """Whether it named a winner that is further than the tolerance from the best."""
    covered: bool
    """Whether every interval held its arm's true risk at every checkpoint."""


@dataclass(frozen=True)
class Replications:
    """Many independent replications of one race."""

    runs: tuple[Replication, ...]
    """The replications, each with `state`, `winner`, `samples`, `wrong` and `covered`."""
    risks: Mapping[str, float]
    """The true risks that the replications were judged by."""

    @property
    def error_rate(self) -> float:
        """The share of replications that named a wrong winner."""
        return sum(each.wrong for each in self.runs) / len(self.runs)

    @property
    def coverage(self) -> float:
        """The share of replications in which no interval ever missed."""
        return sum(each.covered for each in self.runs) / len(self.runs)

    @property
    def stopping_times(self) -> NDArray[np.int64]:
        """The samples that each replication used, whether or not it decided."""
        return np.array([each.samples for each in self.runs], dtype=np.int64)


def simulate(
    arms: Mapping[str, Sampler | ArrayLike],
    objective: Objective,
    assumption: Assumptions = None,
    *,
    runs: int = 100,
    risks: Mapping[str, float] | None = None,
    workers: int = 1,
    progress: Callable[[Replication], object] | None = None,
    **keywords: Any,
) -> Replications:
    """Replicate a race, to see what it costs and how often it errs.

    Args:
        arms: For each arm, samples to resample or a function `(rng, size) -> samples`. In a paired
            race, samples of equal length are resampled a whole scenario at a time. Functions
            always get independent generators.
        objective: The risk to compare.
        assumption: As for `Race`.
        runs: How many races.
        risks: The true risk of each arm that is a function.
        workers: How many processes. The outcome depends on `seed`, and not on this.
        progress: Called with each replication as it ends.
        **keywords: Those of `Race`, but for `constraints`.

    Returns:
        Every replication, judged by the true risks. Each sees the same streams under any rule.

    Raises:
        InputError: If an argument cannot be used, or a function lacks its true risk.

    Example:
        >>> outcome = simulate({"a": pilot_a, "b": pilot_b}, CVaR(0.9), runs=50)
        >>> outcome.error_rate, outcome.stopping_times.mean()
    """
    arms = as_arms(arms, "arms")
    require_count("runs", runs, 1)
    require_count("workers", workers, 1)
    terms = Terms(tuple(arms), objective, assumption, **keywords)
    if terms.constraints:
        raise InputError("constraints need several outputs, and arms have one here; leave them out")
    if terms.max_samples is None:
        terms = replace(terms, max_samples=max(DEFAULT_MAX_SAMPLES, len(arms) * terms.block))
    truth = {arm: _true_risk(arm, source, terms, risks or {}) for arm, source in arms.items()}
    sources: Sources = {
        arm: source if callable(source) else as_samples(source, f"samples of {arm!r}")
        for arm, source in arms.items()
    }
    jobs = (joblib.delayed(_replicate)(terms, sources, truth, index) for index in range(runs))
    done = []
    for run in joblib.Parallel(min(workers, runs), return_as="generator")(jobs):
        done.append(run)
        if progress is not None:
            progress(run)
    return Replications(tuple(done), truth)


def _true_risk(
    arm: str, source: Sampler | ArrayLike, terms: Terms, risks: Mapping[str, float]
) -> float:
    if not callable(source):
        return risk(source, terms.objective, terms.direction)
    if arm not in risks:
        raise InputError(
            f"risks lacks arm {arm!r}; give the true risk of each arm that is a function"
        )
    return float(risks[arm])


class _Streams:
    """The samples of one run."""

    def __init__(self, sources: Sources, paired: bool, rngs: list[np.random.Generator]) -> None:
        self._sources, self._rngs = sources, dict(zip(sources, rngs, strict=True))
        sizes = {None if callable(source) else len(source) for source in sources.values()}
        self._shared = rngs[0] if paired and len(sizes) == 1 and None not in sizes else None
        self._scenarios = np.empty(0, np.int64)

    def draw(self, request: Request) -> ArrayLike:
        """The values that a request asks for. An arm's requests come in order."""
        source, rng = self._sources[request.arm], self._rngs[request.arm]
        if callable(source):
            values = source(rng, request.count)
            if np.size(values) != request.count:
                raise InputError(
                    f"arm {request.arm!r} returned {np.size(values)} runs for size "
                    f"{request.count}; return as many as are asked for"
                )
            return values
        if self._shared is None:
            return rng.choice(source, request.count)
        end = request.start + request.count
        while len(self._scenarios) < end:
            more = self._shared.integers(len(source), size=max(1024, len(self._scenarios)))
            self._scenarios = np.append(self._scenarios, more)
        return source[self._scenarios[request.start : end]]


def _holds(arm: ArmResult, truth: float, source: Sampler | Floats, terms: Terms) -> bool:
    lower, upper = arm.lower, arm.upper
    if arm.cap is not None and not lower <= truth <= upper:
        if callable(source):  # its capped risk is unknown, so only the other end can be checked
            lower, upper = (lower, math.inf) if terms.sign > 0 else (-math.inf, upper)
        else:
            capped = np.minimum(terms.sign * source, terms.sign * arm.cap)
            truth = terms.sign * risk(capped, terms.objective)
    rounding = 1e-12 * abs(truth)  # the true risk is rounded too, and may sit exactly on a limit
    return lower - rounding <= truth <= upper + rounding


def _replicate(
    terms: Terms, sources: Sources, truth: Mapping[str, float], index: int
) -> Replication:
    own, *rngs = np.random.default_rng([terms.seed, index]).spawn(len(sources) + 1)
    streams = _Streams(sources, terms.is_paired, rngs)
    race = Race.from_terms(replace(terms, seed=int(own.integers(2**53))), warn=False)
    covered = True
    while not race.done:
        for request in race.ask():
            race.tell(request.arm, request.start, streams.draw(request))
        arms = race.result.arms.items()
        covered = covered and all(
            _holds(arm, truth[name], sources[name], terms) for name, arm in arms
        )
    result = race.result
    losses = {arm: terms.sign * value for arm, value in truth.items()}
    last_place = sorted(losses.values())[terms.top - 1]
    wrong = any(losses[arm] - last_place > terms.tolerance for arm in result.selected)
    return Replication(result.state, result.winner, result.samples, wrong, covered)

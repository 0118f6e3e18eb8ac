"""Race a problem whose uncapped truth is exact, and list the claims that were false."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

import tailrace as tr
from tailrace.kernels import Floats

OUTPUT = "value"


@dataclass(frozen=True)
class Problem:
    """A finite table of equally likely scenarios, and the arguments of its `Race`."""

    outputs: Mapping[str, Floats]
    """For each output, a row for each arm and a column for each scenario.

    If runs are pooled, a third axis has a run's values, filled up with NaN.
    """
    objective: Any
    terms: Mapping[str, Any] = field(default_factory=dict)
    rare: float | None = None
    """Set if the deciding event, 1 run in this many, is rarer than a short race claims to cover.

    A claim is then judged only where its own result says that it covers the event.
    """
    label: str = ""

    @property
    def arms(self) -> list[str]:
        """The arms are named by their rows."""
        return [str(row) for row in range(len(self.outputs[OUTPUT]))]

    @property
    def sign(self) -> float:
        """The factor that turns the objective's values into losses."""
        return -1.0 if self.terms.get("direction") == "maximize" else 1.0

    @cached_property
    def risks(self) -> Floats:
        """Each arm's true objective, as a loss."""
        if isinstance(self.objective, tr.Known):
            return self.sign * np.array([self.objective.values[arm] for arm in self.arms])
        return self._risks(self.terms.get("output", OUTPUT), self.objective, self.sign)

    @cached_property
    def limited(self) -> list[tuple[tr.Constraint, Floats]]:
        """Each constraint, with each arm's true risk on it, as a loss."""
        limits = self.terms.get("constraints", ())
        return [(each, self._risks(each.output, each.objective, each.sign)) for each in limits]

    def feasible(self, *, tolerant: bool) -> Any:
        """Which arms truly meet every limit, with its tolerance or without."""
        met = np.ones(len(self.arms), bool)
        for limit, risks in self.limited:
            met &= ~_above(risks, limit.sign * limit.limit + tolerant * limit.tolerance)
        return met

    def results(self, seed: int, **terms: Any) -> Iterator[tr.Result]:
        """Every checkpoint of one race."""
        terms = {**self.terms, **terms}
        race, scenarios = tr.Race(self.arms, self.objective, **terms), self.outputs[OUTPUT].shape[1]
        streams: dict[int, Stream] = {}
        while not race.done:
            for ask in race.ask():
                key = int(ask.arm) if terms.get("paired") is False else 0
                if key not in streams:
                    streams[key] = Stream(scenarios, seed, key)
                drawn = streams[key].first(ask.start + ask.count)[ask.start :]
                runs = {
                    name: as_runs(rows[int(ask.arm), drawn]) for name, rows in self.outputs.items()
                }
                race.tell(ask.arm, ask.start, runs if "constraints" in terms else runs[OUTPUT])
            yield race.result

    def _risks(self, output: str, objective: Any, sign: float) -> Floats:
        return np.array([true_risk(sign * row, objective) for row in self.outputs[output]])


def as_runs(values: Floats) -> Any:
    return values if values.ndim == 1 else [run[~np.isnan(run)] for run in values]


class Stream:
    """Scenario numbers, drawn as they are needed."""

    def __init__(self, scenarios: int, seed: int, key: int = 0) -> None:
        self._rng, self._scenarios = np.random.default_rng([seed, key]), scenarios
        self._drawn = self._rng.integers(scenarios, size=1024)

    def first(self, count: int) -> Any:
        """The first `count` of them."""
        while len(self._drawn) < count:
            more = self._rng.integers(self._scenarios, size=len(self._drawn))
            self._drawn = np.concatenate([self._drawn, more])
        return self._drawn[:count]


def true_risk(losses: Floats, objective: Any) -> float:
    """The risk of equally likely losses, from its definition and not from the library."""
    losses = losses[~np.isnan(losses)]
    rank = int(np.ceil(objective.level * len(losses) - 1e-9)) - 1
    var = float(np.sort(losses)[rank])
    if isinstance(objective, tr.VaR):
        return var
    cvar = var + np.maximum(losses - var, 0).mean() / (1 - objective.level)
    return float(objective.mean_weight * losses.mean() + objective.cvar_weight * cvar)


@dataclass(frozen=True)
class Outcome:
    """What one race claimed falsely."""

    last: tr.Result
    at_the_end: frozenset[str]
    ever: frozenset[str]
    missed: frozenset[str]
    """The ends of intervals that ever missed."""


def judge(problem: Problem, seed: int, **terms: Any) -> Outcome:
    """Race once, and hold every checkpoint against the truth."""
    ever: set[str] = set()
    missed: set[str] = set()
    for result in problem.results(seed, **terms):
        false = set(false_claims(problem, result))
        if false and _left_open(problem, result, terms.get("rule_version")):
            false.clear()
        ever |= false
        if problem.rare is None:
            missed.update(missed_ends(problem, result))
    return Outcome(result, frozenset(false), frozenset(ever), frozenset(missed))


def _left_open(problem: Problem, result: tr.Result, version: int | None) -> bool:
    """Whether a claim of this result is false through an event that it says it does not cover."""
    if problem.rare is None:
        return False
    if version == 2:  # its verdict quotes a third of the leader's runs
        return problem.rare > result.arms[result.leader].samples / 3
    if (unseen := result.unseen) is None or problem.rare <= unseen.one_in:
        return False
    if not unseen.beyond_worst or unseen.windfall or problem.limited:
        return True
    # Only a leader's run beyond its worst may be to blame, so without those the claims must hold.
    losses = problem.sign * problem.outputs[OUTPUT]
    for name in result.leaders:
        losses[int(name)] = losses[int(name)].clip(max=problem.sign * result.arms[name].worst)
    return not any(false_claims(replace(problem, outputs={OUTPUT: problem.sign * losses}), result))


def false_claims(problem: Problem, result: tr.Result) -> Iterator[str]:
    """The name of each claim of this result that the uncapped truth contradicts."""
    risks, arms = problem.risks, list(result.arms.values())
    feasible, acceptable = problem.feasible(tolerant=False), problem.feasible(tolerant=True)
    leaders = [int(name) for name in result.leaders]
    # The risk to match: the best, or the last of the best few, among the arms that meet the limits.
    mark = np.sort(np.where(feasible, risks, np.inf))[len(leaders) - 1]
    behind = _above(risks[leaders].max(), mark + problem.terms.get("tolerance", 0.0))
    if result.selected and (behind or not acceptable[leaders].all()):
        yield "winner" if len(leaders) == 1 else "shortlist"
    if result.state == "infeasible" and feasible.any():
        yield "infeasible"
    if result.gap_bound is not None and _above(risks[leaders].max(), mark + result.gap_bound):
        yield "gap_bound"
    for best in np.flatnonzero(feasible & (risks <= mark)):
        # An arm within a limit's tolerance may be better still, and may be shown to be.
        outdone = (acceptable & (risks < risks[best])).sum() >= len(leaders)
        if not outdone and str(best) not in result.could_be_best:
            yield "could_be_best"
        if behind and arms[best].ruled_out:
            yield "ruled_out"
    for index, (limit, limited) in enumerate(problem.limited):
        for arm, risk in zip(arms, limited, strict=True):
            met = arm.constraints[index].met if arm.constraints else None
            if met and _above(risk, limit.sign * limit.limit + limit.tolerance):
                yield "met"
            if met is False and risk <= limit.sign * limit.limit:
                yield "broken"


def missed_ends(problem: Problem, result: tr.Result) -> Iterator[str]:
    """For each interval of this result that misses the uncapped truth, the end that does."""
    for row, arm in enumerate(result.arms.values()):
        yield from _missed(arm, problem.sign, problem.risks[row], "")
        for check, (limit, risks) in zip(arm.constraints, problem.limited, strict=False):
            yield from _missed(check, limit.sign, risks[row], " of a limit")


def _missed(interval: Any, sign: float, risk: float, of: str) -> Iterator[str]:
    good, bad = sorted([sign * interval.lower, sign * interval.upper])
    if _above(risk, bad):
        yield "bad end" + of
    if _above(good, risk):
        yield "good end" + of


def _above(value: Any, bound: float) -> Any:
    """Whether `value` passes `bound` by more than the rounding of a sum."""
    return value > bound + 1e-11 * abs(bound)

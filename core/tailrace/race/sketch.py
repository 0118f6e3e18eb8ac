"""The samples in a few numbers, for drawing."""

from dataclasses import replace

import numpy as np

from tailrace.problem.objectives import CVaR, Mean, VaR
from tailrace.problem.questions import BEST
from tailrace.problem.terms import Terms
from tailrace.race.differences import Differences
from tailrace.race.goals.base import Goal
from tailrace.race.results import Result, Scatter, Sketch, TailCurve
from tailrace.rules.base import Rule
from tailrace.rules.pooled.losses import PooledLosses

_ARMS, _POINTS = 64, 32
_FIRST_SCENARIOS, _WORST_SCENARIOS = 160, 20


class Sketcher:
    """Reads a goal's samples, and changes nothing in it. `terms` are the user's."""

    def __init__(self, terms: Terms, goal: Goal) -> None:
        self._terms, self._rule = terms, goal.rules[0]
        unit = terms.draw_size
        compared = terms.is_paired and terms.question == BEST and goal.rule.needs_samples
        self._differences = Differences(goal.rule.losses, terms.sign, unit) if compared else None

    def sketch(self, result: Result) -> Sketch:
        """For a result on all the samples that the goal holds."""
        terms, losses, arms = self._terms, self._rule.losses, range(len(result.arms))
        found = self._differences.to(terms.arms.index(result.leader)) if self._differences else {}
        counted = terms.pooled and not terms.weighted_by  # with weights, a run's size is no count
        pooled = losses.arms if counted and isinstance(losses, PooledLosses) else ()
        return replace(
            _charts(terms, self._rule, result),
            differences=tuple(map(found.get, arms)) if found else (),
            values=tuple(int(arm.runs.sizes.sum()) for arm in pooled),
            samples=result.samples,
        )


def _charts(terms: Terms, rule: Rule, result: Result) -> Sketch:
    """The tails of the best arms on the output that `rule` reads, and the closest pair."""
    arms, leaders = list(result.arms.values()), list(map(terms.arms.index, result.leaders))
    rivals = sorted(
        (at for at, arm in enumerate(arms) if arm.threshold is not None and rule.knows(at)),
        key=lambda at: (
            bool(arms[at].ruled_out or arms[at].passed),
            -rule.count(at),
            rule.rank(at),
        ),
    )
    objective, sign = rule.question.objective, rule.question.sign
    level = 0.95 if isinstance(objective, Mean) else objective.level
    shown = [*filter(rule.knows, leaders), *rivals][:_ARMS]
    tails = {terms.arms[arm]: _tail(rule, arm, level) for arm in shown}
    if not (terms.is_paired and rivals and rule.knows(leaders[0])):
        return Sketch(tails)
    pair = leaders[0], rivals[0]
    shared = min(map(rule.count, pair))
    streams = [rule.losses.by_scenario(arm)[:shared] for arm in pair]
    worst = min(_WORST_SCENARIOS, shared)
    picks = [np.argpartition(stream, -worst)[-worst:] for stream in streams]
    scenarios = np.unique(np.concatenate([np.arange(min(_FIRST_SCENARIOS, shared)), *picks]))
    own, other = (tuple((sign * stream[scenarios]).tolist()) for stream in streams)
    return Sketch(tails, Scatter(terms.arms[pair[0]], terms.arms[pair[1]], own, other))


def _tail(rule: Rule, arm: int, level: float) -> TailCurve:
    (values, shares), sign = rule.losses.tail(arm, _POINTS), rule.question.sign
    var, cvar = (sign * rule.losses.risk(arm, risk(level)) for risk in (VaR, CVaR))
    return TailCurve(tuple((sign * values).tolist()), tuple(shares.tolist()), var, cvar)

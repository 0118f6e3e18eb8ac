"""The samples in a few numbers, for drawing."""

import numpy as np

from tailrace.problem.objectives import CVaR, Mean, VaR
from tailrace.problem.terms import Terms
from tailrace.race.goals.base import Standing
from tailrace.race.results import Scatter, Sketch, TailCurve
from tailrace.rules.base import Rule

_ARMS, _POINTS = 64, 32
_FIRST_SCENARIOS, _WORST_SCENARIOS = 160, 20


def sketch(terms: Terms, rule: Rule, standing: Standing) -> Sketch:
    """The tails of the best arms on the output that `rule` reads, and the closest pair."""
    rivals = sorted(
        filter(rule.knows, standing.against),
        key=lambda arm: (arm not in standing.open, -rule.count(arm), rule.rank(arm)),
    )
    objective, sign = rule.question.objective, rule.question.sign
    level = 0.95 if isinstance(objective, Mean) else objective.level
    shown = [*filter(rule.knows, standing.leaders), *rivals][:_ARMS]
    tails = {terms.arms[arm]: _tail(rule, arm, level) for arm in shown}
    if not (terms.is_paired and rivals and rule.knows(standing.leader)):
        return Sketch(tails)
    pair = standing.leader, rivals[0]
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

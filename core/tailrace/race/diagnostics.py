"""Warnings that the samples suggest. They change no decision."""

import math
from collections.abc import Iterator

import numpy as np

from tailrace.problem.objectives import Known
from tailrace.problem.terms import Terms
from tailrace.race.goals.base import Goal, Standing
from tailrace.rules.base import Rule
from tailrace.samples.kinds import kind_of
from tailrace.samples.tails import INFINITE_VARIANCE, upper_tail
from tailrace.samples.weights import under_one

# With fewer samples, a fitted tail or a correlation says little.
_MIN_SAMPLES = 200
_MAX_SCENARIOS = 5000
_MIN_EMPTY = 20


def warnings(terms: Terms, goal: Goal, standing: Standing) -> Iterator[str]:
    """Whole sentences, each with its cure."""
    kind = kind_of(terms)
    for arm in goal.at_risk(standing):
        shapes = [_tail_shape(rule, arm) for rule in goal.rules if rule.capped]
        cure = "State a bound (`tailrace calibrate` proposes one), or race on VaR"
        if kind.scored:
            cure = "A few runs hold most of its risk, so raise `min_samples`"
        if (shape := max(shapes, default=0.0)) >= INFINITE_VARIANCE:
            yield (
                f"The tail of {terms.arms[arm]!r} looks too heavy for a variance (a tail index of "
                f"about {1 / shape:.2g}), so losses beyond the cap may well matter. {cure}."
            )
            break
    nothing = "is empty or weighs 0" if kind.weighted else "is empty"
    for rule in goal.rules if kind.scored else ():
        ran = (arm for arm in range(len(terms.arms)) if rule.count(arm) >= _MIN_EMPTY)
        if (empty := next((arm for arm in ran if not rule.knows(arm)), None)) is not None:
            yield (
                f"Every run of {terms.arms[empty]!r} so far {nothing}, so it has no risk to "
                "compare and the race cannot end. Return at least one value, or drop the arm."
            )
            break
    weights = goal.rules[0].losses.weights(standing.leader)
    if len(weights) and not kind.relative and (low := under_one(weights)):
        yield f"The weights of {terms.arms[standing.leader]!r} have {low}."
    yield from standing.warnings
    compared = terms.is_paired and goal.rule.needs_samples and standing.against
    if compared and _looks_independent(goal.rule, standing):
        yield (
            "Pairing brings nothing here: the arms' values in one scenario are unrelated. If the "
            "simulator ignores the seed that it is given, draw all its randomness from that seed."
        )


def pairing_advice(terms: Terms) -> list[str]:
    """For a race that has spent its budget: a sentence if it compares arms that could be paired."""
    could = terms.rule == "mixture" and terms.tracking != "optimistic"
    compares = not isinstance(terms.objective, Known) and terms.question != "precision"
    if terms.is_paired or not could or not compares:
        return []
    return [
        "The arms were not paired. If they can be run on the same random numbers, `paired = true` "
        "may take far fewer runs."
    ]


def _tail_shape(rule: Rule, arm: int) -> float:
    if rule.count(arm) < _MIN_SAMPLES or not rule.knows(arm):
        return 0.0
    tail = upper_tail(rule.losses.badness(arm))
    return tail.shape if tail else 0.0


def _looks_independent(rule: Rule, standing: Standing) -> bool:
    """Whether the leader's losses look unrelated to a rival's in the same scenarios.

    It correlates "above the arm's median" for the leader and the rival that has most runs.
    """
    pair = standing.leader, max(standing.against, key=rule.count)
    shared = min(*map(rule.count, pair), _MAX_SCENARIOS)
    if shared < _MIN_SAMPLES:
        return False
    own, other = (
        rule.losses.by_scenario(arm)[:shared] > rule.losses.median_run(arm) for arm in pair
    )
    first, second, both = (np.count_nonzero(each) / shared for each in (own, other, own & other))
    if min(first, second) * shared < _MIN_SAMPLES / 10:
        return False
    correlation = (both - first * second) / math.sqrt(
        first * (1 - first) * second * (1 - second) or 1
    )
    return bool(abs(correlation) < 3 / math.sqrt(shared))

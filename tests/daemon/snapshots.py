"""Made-up snapshots, for the states and sizes that a real race is slow to reach."""

import math
from dataclasses import replace

from tailrace.assumptions import MomentBound
from tailrace.objectives import CVaR
from tailrace.results import ArmResult, Result, State
from tailrace.terms import Terms
from tailraced.protocol.snapshot import ExperimentSnapshot, Snapshot

AWKWARD = (
    "<script>window.hacked=1</script>",
    "=1+1",
    'say "when" \\ it\'s',
    "two\nlines",
    "café 東京",
    "[bold]x[/nope] :smile:",
    "\x1b[2J\u202e",
    "__proto__",
    "</script><!-- $data",
)


def result_at(terms, step, state=State.RUNNING):
    """The first arm leads, and each later one is worse and easier to rule out."""
    arms, decided = {}, state is State.DECIDED
    for place, name in enumerate(terms.arms):
        risk, reach = terms.sign * (1 + place / 3), 6 / math.sqrt(step or 1)
        evidence = step * place * 0.4 - 2 + 20 * decided
        arms[name] = ArmResult(
            samples=10 * step,
            estimate=risk if step else None,
            lower=risk - reach if step else -math.inf,
            upper=risk + reach if step > 1 else math.inf,
            weight=1 / len(terms.arms),
            evidence=evidence if place else None,
            threshold=8.0 if place else None,
            moment_use=0.5 if step else None,
            remaining=100 if step else None,
        )
    reason = "The reason it ended." if state.ended else ""
    return Result(state, terms.arms[0], arms, reason, terms.rule, terms.proven)


def experiment(arms=("a", "b", "c"), state=State.RUNNING, step=15, terms=None, **fields):
    if isinstance(arms, int):
        arms = tuple(f"design-{number}" for number in range(arms))
    defaults = {"objective": CVaR(0.95), "assumption": MomentBound(2, 14)}
    terms = Terms(tuple(arms), **defaults | (terms or {}))
    history = tuple(result_at(terms, earlier) for earlier in range(step))
    now = result_at(terms, step, state)
    made = ExperimentSnapshot("queue", "9f2c01d4", terms, now, history, checkpoints=step)
    return replace(made, **fields)


def with_arm(race, name, **fields):
    arms = {**race.result.arms, name: replace(race.result.arms[name], **fields)}
    return replace(race, result=replace(race.result, arms=arms))


def source(*experiments, **fields):
    snapshot = Snapshot(experiments, **fields)
    return lambda: snapshot

"""The public record of how a race ended, with its evidence. An infinite figure is sent as null.

It has every field of the library's result but those that only steer a race. Its schema is
docs/protocol/decision.schema.json.
"""

from typing import Any

from tailrace.problem.questions import BEST
from tailrace.problem.terms import Terms
from tailraced.protocol import messages
from tailraced.protocol.snapshot import ExperimentSnapshot

_LEFT_OUT = frozenset({"weight", "moment_use", "remaining", "shortlist"})
# These are sent only where they have a value, so a race for the best arm has none.
_FINDINGS = frozenset({"passed", "difference", "ratio", "precise"})
# What remains of an arm when thousands of long names would not let the whole record fit.
_BRIEF_ARM = ("samples", "estimate", "lower", "upper", "evidence", "threshold", "shown_worse")


def decision_of(ended: ExperimentSnapshot) -> dict[str, Any]:
    """The decisions topic's record of an ended race. Nothing in it depends on timing."""
    terms, result = ended.terms, ended.result
    arms = {
        name: _public(arm) | {"charged": ended.charged.get(name, 0)}
        for name, arm in result.arms.items()
    }
    decision = {
        "v": messages.VERSION,
        "experiment": ended.name,
        "run": ended.run,
        "winner": result.winner,
        "samples": result.samples,
        "objective": str(terms.objective),
        "direction": terms.direction,
        "delta": terms.delta,
        "tolerance": terms.tolerance,
        "rule_version": terms.rule_version,
        "paired": terms.is_paired,
        **_public(result),
        "selected": result.selected,
        "could_be_best": result.could_be_best,
        "params": {name: ended.params.get(name, {}) for name in result.selected},
        "arms": arms,
    }
    decision |= {key: value for key, value in goal_keys(terms).items() if value}
    if terms.question == BEST:
        del decision["question"]
    said = {key: getattr(terms, key) for key in ("pooled", "weighted_by", "relative_weights")}
    said |= {"batch": ended.batch, "notes": ended.notes}
    decision |= {key: value for key, value in said.items() if value}
    if len(messages.encode(decision)) < messages.MAX_RECORD_BYTES:
        return decision
    kept = {*_BRIEF_ARM, "passed"}
    brief = {name: {key: arm[key] for key in arm if key in kept} for name, arm in arms.items()}
    del decision["could_be_best"], decision["params"]
    return decision | {"arms": brief, "abridged": True}


def goal_keys(terms: Terms) -> dict[str, Any]:
    """The keys of the other goals as a file has them, and a tolerance's percentage as a share."""
    return {
        "relative_tolerance": terms.relative_tolerance,
        "baseline": terms.baseline,
        "margin": terms.margin,
        "precision": terms.precision,
        "frontier": terms.frontier and terms.frontier.name,
    }


def _public(part: object) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(part).items()
        if name not in _LEFT_OUT and (value is not None or name not in _FINDINGS)
    }

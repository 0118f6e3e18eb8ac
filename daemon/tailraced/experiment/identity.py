"""A race's id: a hash of all that bears on its decision. Stored logs are found by it."""

import hashlib
import json

import msgspec

from tailrace.problem.assumptions import Assumption
from tailrace.problem.objectives import Known, Objective
from tailrace.problem.terms import Terms
from tailraced.experiment import monitors
from tailraced.experiment.keys import Keys

# Every key but these is in the race's id. They may change while a race is under way. Only
# `max_attempts` can change a stream: it tells an error that passes from one that counts.
OPERATIONAL = frozenset(
    {"max_attempts", "max_in_flight", "lease_seconds", "continuation"}
    | {"recheck_tolerance", "keep_samples"}
    | monitors.EDITABLE
)
# The keys of the first release, which are in every id. Others join it unless at their default.
_PLAIN_KEYS = "name", "seed", "block", "max_samples", "direction", "tracking", "mode"
_NUMBER_KEYS = "delta", "eta", "tolerance", "failure_loss"
_FIRST_KEYS = {
    *_PLAIN_KEYS,
    *_NUMBER_KEYS,
    "objective",
    "arms",
    "assumption",
    "rule",
    "rule_version",
}


def race_id(keys: Keys, terms: Terms, later: dict[str, object]) -> str:
    """The id of an experiment with these terms, whose `later_keys` are `later`."""
    form = {key: getattr(keys, key) for key in _PLAIN_KEYS}
    form |= {key: _as_float(getattr(keys, key)) for key in _NUMBER_KEYS}
    form["rule"] = [terms.rule, terms.rule_version]
    form["objective"] = _canonical(terms.objective)
    form["arms"] = [
        [arm, {} if keys.mode == "monitor" else params, _canonical(terms.assumption_of(arm))]
        for arm, params in keys.arms.items()
    ]
    form |= hashed(keys, later) | ({"restarts": keys.restarts} if keys.restarts else {})
    text = json.dumps(form, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def later_keys(keys: Keys, terms: Terms) -> dict[str, object]:
    """The keys that came after the first release, but for those at their default."""
    later = {
        key: msgspec.to_builtins(value)
        for key, value in keys.given().items()
        if key not in _FIRST_KEYS and key not in OPERATIONAL
    }
    later |= {"paired": terms.is_paired or None, "output": keys.objective.output}
    return {key: value for key, value in later.items() if value is not None}


def hashed(keys: Keys, later: dict[str, object]) -> dict[str, object]:
    """Those of the `later_keys` that are in the id.

    Some editions leave out `min_samples = 0`, which only `Experiment.decides_like` tells apart.
    """
    skipped = keys.edition.unhashed_if_falsy
    return {key: item for key, item in later.items() if item or key not in skipped}


def _as_float(value: float | str | None) -> float | str | None:
    return value if isinstance(value, str | None) else float(value)


def _canonical(value: Objective | Assumption | None) -> object:
    if value is None:
        return None
    if isinstance(value, Known):  # its numbers are among the arms' params
        return ["Known", value.name]
    fields = {key: float(number) for key, number in vars(value).items() if number is not None}
    return [type(value).__name__, fields]

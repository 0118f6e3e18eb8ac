"""What the service refuses in an experiment, beyond what the library's `Terms` do."""

import math
import re
from collections.abc import Sequence
from typing import Any

import msgspec

from tailrace.errors import (
    InputError,
    require_between,
    require_choice,
    require_count,
    require_number,
)
from tailrace.problem.assumptions import Assumption, Limits, MomentBound
from tailrace.problem.terms import Terms
from tailrace.samples import summary
from tailraced.experiment.keys import Keys

MODES = ("drive", "observe", "monitor")
SEED_FORMS = ("auto", "generator", "integer", "legacy")
MAX_NAME_LENGTH = 200
MAX_NESTING = 16
# At 25 bytes a value, a block's answer stays under Kafka's default message limit of 1 MB.
MAX_BLOCK = 20_000
MAX_PARAMS_BYTES = 64 * 1024
MAX_INTEGER = 2**63 - 1
# It becomes part of a topic's name.
SIMULATOR_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,38}")


def check_names_and_params(keys: Keys) -> None:
    """Refuse names and params that a command could not carry."""
    _check_name("name", keys.name)
    for arm, params in keys.arms.items():
        _check_name("an arm's name", arm)
        _check_params(f"arms.{arm!r}", params)


def check_settings(keys: Keys) -> None:
    """Refuse a value that the farm or the log has no room for, or no meaning."""
    if keys.simulator is not None and not SIMULATOR_NAME.fullmatch(keys.simulator):
        raise InputError(
            f"simulator is {keys.simulator!r:.60}; give the name that workers serve, such as "
            "bank-v3: up to 39 letters, digits, dots, dashes and underscores"
        )
    require_choice("mode", keys.mode, MODES)
    require_choice("seed_form", keys.given_seed_form, SEED_FORMS)
    if not 0 <= keys.recheck_tolerance < 1:
        raise InputError(
            f"recheck_tolerance is {keys.recheck_tolerance}; give a fraction such as 1e-4, or "
            "set keep_samples = true to check nothing"
        )
    require_count("max_attempts", keys.max_attempts, 1)
    require_count("max_in_flight", keys.max_in_flight, 1)
    require_between("lease_seconds", keys.lease_seconds, 0, math.inf, "give a positive number")
    if keys.block > MAX_BLOCK:
        raise InputError(f"block is {keys.block}; the limit is {MAX_BLOCK}")
    for field in "seed", "max_samples", "max_attempts", "max_in_flight":
        if (getattr(keys, field) or 0) > MAX_INTEGER:
            raise InputError(f"{field} is too large; the limit is {MAX_INTEGER}")


def check_severity(keys: Keys) -> None:
    """Refuse a severity where Tailrace draws no scenarios."""
    if keys.severity is not None:
        _check_name("severity", keys.severity)
        if keys.mode != "drive":
            raise InputError(
                "severity says which scenarios to run, so leave it out to observe; for records "
                "that carry weights, give weighted_by"
            )


def check_run_sizes(keys: Keys) -> None:
    """Refuse a `batch`, `vectorised` or `failure_size` that does not fit the kind of run."""
    for key, size in ("batch", keys.batch), ("failure_size", keys.failure_size):
        if size is not None and require_count(key, size, 1) > summary.MAX_RUN_SIZE:
            raise InputError(f"{key} is {size}; the limit is {summary.MAX_RUN_SIZE:,}")
    if keys.batch is not None and keys.mode == "drive":
        raise InputError(
            'batch cuts one long series into runs, which needs mode = "observe"; for a '
            "simulator whose runs give many values, set pooled = true"
        )
    if keys.batch is not None and keys.weighted_by:
        raise InputError(
            "batch cannot go with weighted_by, as a batch is one pooled run, which carries one "
            "weight; give independent runs, each with its weight"
        )
    if keys.vectorised and keys.mode != "drive":
        raise InputError("vectorised says how to call a simulator, so leave it out to observe")
    charged = keys.pooled and keys.failure_loss is not None
    if charged and keys.failure_size is None and keys.mode == "drive":
        raise InputError(
            "failure_size is missing; give the number of values in a typical run, as a failed "
            "run counts as that many of failure_loss"
        )
    if keys.failure_size is not None and not charged:
        raise InputError("failure_size has no use without pooled and failure_loss; leave it out")


def check_failure_loss(
    keys: Keys, terms: Terms, outputs: Sequence[str | None], charges: Sequence[float]
) -> None:
    """Refuse `charges` that leave one of the `outputs` out, or that break an assumption."""
    for table in keys.constraints:
        needed = keys.failure_loss is not None and table.output != outputs[0]
        if needed != (table.failure_loss is not None):
            cure = (
                "give it a failure_loss too, as a failed run has no value of any output"
                if needed
                else "leave out its failure_loss, and give one at the top of the file"
            )
            raise InputError(f"in the constraint on {table.output!r}, {cure}")
    if keys.failure_loss is None:
        return
    require_number("failure_loss", keys.failure_loss)
    if keys.weighted_by and keys.mode == "drive":
        raise InputError(
            "failure_loss cannot go with weighted_by, as a run that fails gives no weight to "
            "charge it at; have the simulator catch it, and return a loss with the weight"
        )
    charged = dict(zip(outputs, charges, strict=False))
    for arm in terms.arms:
        _check_within(charges[0], terms.assumption_of(arm))
    for table, constraint in zip(keys.constraints, terms.constraints, strict=True):
        if table.failure_loss not in (None, charged[table.output]):
            raise InputError(f"the constraints on {table.output!r} need one failure_loss")
        _check_within(charged[table.output], constraint.assumption)


def _check_within(loss: float, known: Assumption | None) -> None:
    require_number("failure_loss", loss)
    if isinstance(known, MomentBound | Limits):
        below = known.lower is not None and loss < known.lower
        if below or (known.upper is not None and loss > known.upper):
            raise InputError(
                f"failure_loss is {loss:g}, which breaks the assumption {known}; "
                "choose a loss within the limits"
            )


def _check_name(field: str, name: str) -> None:
    if not name.strip():
        raise InputError(f"{field} is empty; give some text")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(
            f"{field} has {len(name)} characters ({name[:20]!r}...); the limit is {MAX_NAME_LENGTH}"
        )


def _check_params(place: str, params: dict[str, Any]) -> None:
    _check_survives_json(place, params, MAX_NESTING)
    if (size := len(msgspec.json.encode(params))) > MAX_PARAMS_BYTES:
        raise InputError(
            f"{place} takes {size} bytes in every command, and the limit is {MAX_PARAMS_BYTES}; "
            "give the simulator a path to the data instead"
        )


def _check_survives_json(place: str, value: object, depth: int) -> None:
    if isinstance(value, dict | list):
        if depth == 0:
            raise InputError(f"{place} is nested too deeply; the limit is {MAX_NESTING} levels")
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _check_survives_json(f"{place}.{key}", item, depth - 1)
    elif isinstance(value, int):
        if abs(value) > MAX_INTEGER:
            raise InputError(f"{place} does not fit in 64 bits; put it in quotes")
    elif not (isinstance(value, str | None) or (isinstance(value, float) and math.isfinite(value))):
        raise InputError(f"{place} is {value}, which JSON cannot carry; put it in quotes")

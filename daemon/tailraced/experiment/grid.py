"""Turn a file's `[grid]`, `[space]` or `designs` into its arms."""

import json
from pathlib import Path
from typing import Any

from tailrace.errors import InputError
from tailrace.problem.conditions import is_condition
from tailrace.problem.grids import grid
from tailrace.problem.spaces import space
from tailraced.experiment.designs import read_designs

ARM_SOURCES = ("arms", "grid", "space", "designs")
# More than any record of the log holds. It stops a small file from making gigabytes of arms.
_MAX_ARMS_BYTES = 2**20
# A param with one of these names is taken for a misplaced key. The set never grows, as a file that
# has a param named like a later key, such as `margin`, must keep working.
_RACE_KEYS = frozenset(
    {"name", "objective", "arms", "assumption", "constraints", "delta", "eta", "rule", "top"}
    | {"rule_version", "tolerance", "max_samples", "min_samples", "direction", "tracking", "block"}
    | {"seed", "seed_form", "paired", "pooled", "vectorised", "simulator", "deterministic", "mode"}
    | {"batch", "failure_loss", "failure_size", "max_attempts", "max_in_flight", "lease_seconds"}
    | {"recheck_tolerance", "keep_samples", "continuation"}
)


def arms_from(source: str, value: Any, points: Any, folder: Path) -> Any:
    """The arms that one of `ARM_SOURCES` gives. A table of designs is looked for in `folder`."""
    if source == "arms":
        return value
    if source == "designs":
        arms = _designs(value, folder)
    elif source == "grid":
        arms = grid(**_params("grid", value))
    else:
        arms = _space(value, points)
    size = 0
    for params in arms.values():
        if (size := size + len(json.dumps(params, default=str))) > _MAX_ARMS_BYTES:
            raise InputError(
                f"{source} makes over 1 MiB of params; give the simulator paths to its data instead"
            )
    return arms


def _params(source: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{source} is {table!r:.60}; make it a table, headed [{source}]")
    for name, value in table.items():
        misplaced = name in _RACE_KEYS or (name == "where" and is_condition(value, table))
        if misplaced and isinstance(value, str | int | float):
            raise InputError(
                f"{source}.{name} looks like a key of the race; move it to the top of the file, "
                "above the first [table], or if it is a param, put its value in brackets"
            )
    return table


def _space(table: Any, points: Any) -> dict[str, dict[str, Any]]:
    params = _params("space", table)
    if "points" in params:
        raise InputError(
            "space.points is the number of designs; move it to the top of the file, above the "
            "first [table], or if it is a param, rename it"
        )
    if points is None:
        raise InputError("points is missing; with [space], add points = 256 at the top of the file")
    whole = isinstance(points, float) and points.is_integer()  # as in points = 1e3
    return space(int(points) if whole else points, **params)


def _designs(name: Any, folder: Path) -> dict[str, dict[str, Any]]:
    if not isinstance(name, str | Path) or "\0" in str(name):
        raise InputError(f'designs is {name!r:.60}; give a path in quotes, such as "designs.csv"')
    path = folder / name
    try:
        return read_designs(path)
    except InputError as error:
        raise InputError(f"designs: {path}: {error}") from None

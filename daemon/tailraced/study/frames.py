"""A study as pandas data frames."""

from collections.abc import Collection, Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace import lazy
from tailrace.samples.batch import Batch
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report.goals import verdict_of

pandas = lazy.module("pandas", extra="pandas")

_FIGURES = (
    *("estimate", "lower", "upper", "samples", "evidence", "threshold"),
    *("cap", "floor", "worst"),
)
_VERSUS_LEADER = {
    "vs_leader": "estimate",
    "vs_leader_rough_lower": "rough_lower",
    "vs_leader_rough_upper": "rough_upper",
    "vs_leader_runs": "runs",
}


def arms_frame(study: ExperimentSnapshot) -> Any:
    """A row for each arm, in the order in which they were given."""
    result, verdict = study.result, verdict_of(study)
    arms, standing, open_arms = result.arms, verdict.statuses, set(result.could_be_best)
    columns: dict[str, Any] = {
        figure: np.array([getattr(arm, figure) for arm in arms.values()], dtype=float)
        for figure in _FIGURES
    }
    columns["samples"] = columns["samples"].astype(np.int64)
    columns["status"] = [standing[name].value for name in arms]
    columns["could_be_best"] = [name in open_arms for name in arms]
    columns["charged"] = [study.charged.get(name, 0) for name in arms]
    if differences := verdict.differences:
        for column, field in _VERSUS_LEADER.items():
            each = [getattr(differences.get(name), field, None) for name in arms]
            columns[column] = np.array(each, dtype=float)
        places = {name: place for place, name in enumerate(verdict.order, 1)}
        columns["vs_leader_rank"] = [places[name] for name in arms]
    if study.terms.precision is not None:
        columns["precise"] = [arm.precise for arm in arms.values()]
    if study.terms.baseline is not None:
        columns["passed"] = [arm.passed for arm in arms.values()]
        for figure, end in product(("difference", "ratio"), ("estimate", "lower", "upper")):
            each = [getattr(getattr(arm, figure), end, None) for arm in arms.values()]
            columns[f"{figure}_{end}"] = np.array(each, dtype=float)
    for place, constraint in enumerate(study.terms.constraints):
        found = [arm.constraints[place] if arm.constraints else None for arm in arms.values()]
        for figure in "estimate", "lower", "upper", "met":
            name = _unused_name(f"{constraint.output}_{figure}", columns, "next_")
            columns[name] = [each and getattr(each, figure) for each in found]
    for output, means in _by_key(study.output_means, arms).items():
        columns[_unused_name(f"mean_{output}", columns, "output_")] = means
    params = _param_columns(study, columns)
    return pandas.DataFrame({"arm": list(arms), **params, **columns})


def runs_frame(study: ExperimentSnapshot, samples: Mapping[str, Batch]) -> Any:
    """A row for each run, arm by arm and in the order of each arm's stream."""
    arms = [samples[name] for name in study.result.arms]
    # The folder may have gained runs since the result was read.
    counts = [arm.samples for arm in study.result.arms.values()]

    def joined(parts: list[Any]) -> NDArray[Any]:
        return np.concatenate([part[:count] for part, count in zip(parts, counts, strict=True)])

    columns = {
        "index": joined([np.arange(count) for count in counts]),
        "value": joined([arm.values for arm in arms]),
        "failed": joined([np.isin(np.arange(len(arm)), arm.failed) for arm in arms]),
    }
    if study.terms.is_paired:  # by this column `tailrace analyze` knows a saved frame for paired
        columns["scenario"] = columns["index"]
    ours, outputs = {"arm", "scenario"}, dict.fromkeys(out for arm in arms for out in arm.outputs)
    if weight := study.terms.weighted_by:
        columns["weight"] = joined([arm.outputs[weight] for arm in arms])
    renamed = weight == "weight" or study.severity is not None
    for output in (each for each in outputs if each != weight or not renamed):
        parts = [arm.outputs.get(output, np.full(len(arm.values), np.nan)) for arm in arms]
        columns[_unused_name(output, {*ours, *columns}, "output_")] = joined(parts)
    for name in dict.fromkeys(name for arm in arms for name in arm.inputs or ()):
        own = ((arm.inputs or {}).get(name, [None] * len(arm)) for arm in arms)
        cells = joined([np.array(each, object) for each in own]).tolist()
        columns[_unused_name(name, {*ours, *columns}, "input_")] = cells
    params = _param_columns(study, {*ours, *columns})
    labels = pandas.DataFrame({"arm": list(study.result.arms), **params})
    labels = labels.loc[labels.index.repeat(counts)].reset_index(drop=True)
    return pandas.concat([labels, pandas.DataFrame(columns)], axis="columns")


def _param_columns(study: ExperimentSnapshot, taken: Collection[str]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for param, values in _by_key(study.params, study.result.arms).items():
        columns[_unused_name(param, {"arm", *taken, *columns}, "param_")] = values
    return columns


def _by_key(rows: Mapping[str, Mapping[str, Any]], arms: Collection[str]) -> dict[str, list[Any]]:
    """Rows by arm as columns by key, with None where an arm lacks the key."""
    keys = dict.fromkeys(key for row in rows.values() for key in row)
    return {key: [rows.get(arm, {}).get(key) for arm in arms] for key in keys}


def _unused_name(name: str, taken: Collection[str], prefix: str) -> str:
    """A user's name gives way to a column of ours, so that ours always mean the same."""
    while name in taken:
        name = prefix + name
    return name

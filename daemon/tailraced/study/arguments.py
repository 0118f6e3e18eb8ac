"""Turn the arguments of `run` into the keys of an experiment file, so one check serves both."""

from collections.abc import Iterable, Mapping
from typing import Any

from tailrace.errors import InputError
from tailrace.problem.assumptions import Assumption
from tailrace.problem.constraints import Constraint
from tailrace.problem.grids import arm_name
from tailrace.problem.objectives import Known, Objective
from tailraced.admin.submission import check_size
from tailraced.experiment.checks import MAX_NESTING
from tailraced.experiment.definition import Experiment
from tailraced.experiment.file import experiment_from
from tailraced.experiment.grid import ARM_SOURCES
from tailraced.experiment.sections import FAMILIES, OBJECTIVES

Keys = dict[str, Any]

DEFAULT_NAME = "study"
_PLACE = "run()"
_KIND_OF = {make: kind for kind, (make, _) in OBJECTIVES.items()}
_FAMILY_OF = {make: family for family, (make, _) in FAMILIES.items()}


def experiment_of(arms: object, objective: object, assumption: object, keys: Keys) -> Experiment:
    """The experiment that a file with the same content would give, with the same run hash."""
    try:
        document = _document(arms, objective, assumption, dict(keys))
    except InputError as error:
        raise InputError(f"{_PLACE}: {error}") from None
    experiment = experiment_from(document, _PLACE)
    if experiment.mode != "drive":
        raise InputError(f"{_PLACE}: mode {experiment.mode!r} needs Kafka; use `tailrace serve`")
    if isinstance(objective, Known):
        _check_known(objective, experiment, "objective={'kind': 'known', 'param': ...}")
    if isinstance(prices := keys.get("frontier"), Known):
        _check_known(prices, experiment, "frontier as the name of the param")
    check_size(experiment)
    return experiment


def _document(arms: object, objective: object, assumption: object, keys: Keys) -> Keys:
    document: Keys = {"name": DEFAULT_NAME, "objective": _objective(objective)}
    if (output := keys.pop("output", None)) is not None:
        document["objective"]["output"] = output
    if arms is not None:
        document["arms"] = _arms(arms)
    elif not keys.keys() & set(ARM_SOURCES):
        raise InputError("arms is missing; give for instance tr.grid(servers=[2, 3])")
    if assumption is not None:
        document["assumption"] = _assumptions(assumption)
    if (limits := keys.pop("constraints", None)) is not None:
        several = isinstance(limits, Iterable) and not isinstance(limits, Mapping | str)
        document["constraints"] = [_constraint(each) for each in (limits if several else [limits])]
    if isinstance(prices := keys.get("frontier"), Known):
        keys["frontier"] = prices.name
    return document | keys


def _arms(arms: Any) -> dict[str, Any]:
    if hasattr(arms, "columns") and hasattr(arms, "to_dict"):  # a data frame, with a row an arm
        arms = arms.to_dict("records")
    if isinstance(arms, Mapping):
        named = list(_plain(arms, "arms").items())
    elif isinstance(arms, Iterable) and not isinstance(arms, str):
        rows = [_plain(row, "arms") for row in arms]
        named = [(arm_name(row) if isinstance(row, dict) else "", row) for row in rows]
    else:
        named = [("", arms)]
    found: dict[str, Any] = {}
    for name, params in named:
        if not isinstance(params, dict):
            raise InputError(
                f"arms has {params!r:.60} in place of an arm's params; give "
                "tr.grid(servers=[2, 3]), or a mapping such as {'two': {'servers': 2}, ...}"
            )
        if name in found:
            raise InputError(f"arms has {name:.60} twice; give each arm once")
        found[name] = params
    return found


def _plain(value: Any, place: str, depth: int = MAX_NESTING + 1) -> Any:
    """Params travel as JSON: tuples and arrays become lists, and NumPy's numbers Python's."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, Mapping | list | tuple):
        if not isinstance(value, str | int | float | None):
            raise InputError(
                f"{place} is {value!r:.60}, which cannot be stored; give a number, text or a "
                "list, and let the simulator look the object up by that"
            )
        return value
    if depth == 0:
        raise InputError(f"arms is nested too deeply; the limit is {MAX_NESTING} levels")
    if not isinstance(value, Mapping):
        return [_plain(item, place, depth - 1) for item in value]
    for key in value:
        if not isinstance(key, str):
            raise InputError(f"{place} has the key {key!r:.60}; names must be text")
    return {str(key): _plain(item, f"{place}.{key}", depth - 1) for key, item in value.items()}


def _objective(objective: object) -> Keys:
    if isinstance(objective, Mapping):
        return dict(objective)
    if isinstance(objective, Known):
        return {"kind": "known", "param": objective.name}
    if not isinstance(objective, Objective):
        raise InputError(f"objective is {objective!r:.60}; give one such as tr.CVaR(0.95)")
    return {"kind": _KIND_OF[type(objective)], **vars(objective)}


def _check_known(known: Known, experiment: Experiment, instead: str) -> None:
    for arm, params in experiment.arms.items():
        if known.values.get(arm) != params[known.name]:
            raise InputError(
                f"{_PLACE}: the known values and the params of {arm!r} disagree on "
                f"{known.name!r}; give {instead}"
            )


def _assumptions(given: object) -> Keys:
    """One assumption, one for each arm, or the table of a file."""
    if isinstance(given, Mapping):
        # What `calibrate` returns for an arm stands for its assumption.
        own = {str(arm): getattr(each, "assumption", each) for arm, each in given.items()}
        if any(isinstance(each, Assumption) for each in own.values()):
            return {"arms": {arm: _assumption(each) for arm, each in own.items()}}
    return _assumption(given)


def _assumption(given: object) -> Keys:
    if isinstance(given, Mapping):
        return dict(given)
    if not isinstance(given, Assumption):
        raise InputError(
            f"assumption is {given!r:.60}; give one such as tr.MomentBound(order=2, bound=10), "
            "or none at all"
        )
    family = _FAMILY_OF.get(type(given))
    return vars(given) | ({"family": family} if family else {})


def _constraint(given: object) -> Keys:
    if isinstance(given, Mapping):
        return dict(given)
    if not isinstance(given, Constraint):
        raise InputError(
            f"constraints has {given!r:.60}; give for instance "
            "[tr.Constraint('wait', tr.CVaR(0.95), at_most=5)]"
        )
    table = dict(vars(given))
    table |= _objective(table.pop("objective"))
    return table | {"assumption": _assumption(given.assumption or {})}

"""An experiment in the making: fields from a file or a table's arms, changed by flags."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import tomlkit
from tomlkit.items import InlineTable

from tailrace.errors import InputError
from tailrace.forecast.calibration import Calibration, calibrate
from tailrace.problem.questions import BEST
from tailraced.experiment.definition import Experiment
from tailraced.experiment.file import MAX_FILE_BYTES, build_experiment, plain_key, read_fields
from tailraced.experiment.sections import OBJECTIVES, ArmAssumption
from tailraced.offline.tables import SamplesByArm, name_of
from tailraced.text_file import decode, read_bytes

DEFAULT_LEVEL = 0.95
_OBJECTIVE_KEYS = ("kind", "level", "mean_weight", "cvar_weight")
_LIMITS = ("lower", "upper")
_TRY_IT = (
    "run it with a small max_samples and --state, which says how many more runs it needs and "
    "keeps those that it made"
)
_CAVEAT = "# Proposed from a pilot. The guarantee holds only if these bounds are true.\n"


@dataclass(frozen=True)
class Draft:
    """The fields of an experiment, whose assumption may be unfinished."""

    path: Path
    fields: dict[str, Any]
    text: str = ""
    """The TOML that the fields came from, whose comments are worth keeping."""

    @classmethod
    def from_file(cls, path: Path) -> Self:
        """The draft in an experiment file. Runs of a severity have the weights of `samples()`."""
        if (fields := read_fields(path)).get("mode") == "monitor":
            raise InputError(f"{path}: a monitor takes live values; give it to `tailrace serve`")
        if fields.get("severity") is not None:
            floor = build_experiment(path, fields).terms().winner_samples
            fields |= {"severity": None, "weighted_by": "weight", "min_samples": floor}
        return cls(path, fields, decode(read_bytes(path, MAX_FILE_BYTES)).content)

    @classmethod
    def from_arms(cls, paths: Sequence[Path], arms: Iterable[str]) -> Self:
        """A race among the arms of a table, named after its files."""
        objective = {"kind": "cvar", "level": DEFAULT_LEVEL}
        path = Path(name_of(paths))
        stem = " or ".join(each.stem for each in paths) if len(paths) > 1 else path.stem
        name = stem[:100].encode(errors="replace").decode()
        return cls(path, {"name": name, "objective": objective, "arms": {arm: {} for arm in arms}})

    def changed(self, flags: Mapping[str, Any]) -> Self:
        """This draft with `flags`, named like the file's keys, in place of what it says."""
        own = {key: flags[key] for key in _OBJECTIVE_KEYS if key in flags}
        objective = self.fields["objective"]
        if own.get("kind", "known") != "known":  # a percentile such as p99 uses none of the keys
            _, used = OBJECTIVES.get(own["kind"], (None, ()))
            objective = {key: value for key, value in objective.items() if key in (*used, "output")}
        stated = {key: flags[key] for key in ArmAssumption.__struct_fields__ if key in flags}
        assumption = self.fields.get("assumption", {}) | stated
        if "arms" in assumption:
            assumption["arms"] = {
                arm: {key: value for key, value in table.items() if key not in stated}
                for arm, table in assumption["arms"].items()
            }
        rest = {key: value for key, value in flags.items() if key not in own | stated}
        tables = {"objective": objective | own, "assumption": assumption}
        return replace(self, fields=self.fields | rest | tables)

    def experiment(self) -> Experiment:
        """The checked experiment."""
        return build_experiment(self.path, self.fields)

    def for_forecast(self) -> Experiment:
        """The checked experiment, if a pilot can tell how its race would go."""
        if (experiment := self.experiment()).constraints:
            raise InputError(
                f"{self.path}: a race with constraints cannot be forecast from a pilot, as which "
                f"arms run depends on several outputs at once; {_TRY_IT}"
            )
        terms = experiment.terms()
        if terms.question != BEST or terms.relative_tolerance:
            key = "a percentage as the tolerance" if terms.question == BEST else terms.question
            raise InputError(
                f"{self.path}: a race with {key} cannot be forecast from a pilot; {_TRY_IT}, or "
                "`analyze` the pilot's table"
            )
        if experiment.vectorised:
            raise InputError(f"{self.path}: leave vectorised out to forecast the race run by run")
        if experiment.weighted_by:
            raise InputError(
                f"{self.path}: a weighted race cannot be forecast from a pilot; {_TRY_IT}, or "
                "`analyze` a table of its runs"
            )
        if experiment.pooled:
            raise InputError(
                f"{self.path}: a pooled race cannot be forecast from a pilot, which has one number "
                f"a run; {_TRY_IT}, or `analyze` a table of its runs"
            )
        return experiment

    def outline(self) -> Experiment:
        """The experiment, checked in all but its bound, for which a placeholder stands."""
        stated = self.fields.get("assumption", {})
        if self.fields.get("pooled") or self.fields.get("batch"):
            raise InputError(
                f"{self.path}: a pooled race takes no bound, as one on single losses says nothing "
                "of a run's; race it as it is"
            )
        if self.fields.get("weighted_by"):
            raise InputError(
                f"{self.path}: a weighted race takes no bound, as one on losses says nothing of "
                "their weights; race it as it is"
            )
        if "family" in stated:
            raise InputError(f"{self.path}: assumption.family needs no bound; remove it to get one")
        if self.fields["objective"].get("kind") == "known":
            raise InputError(
                f"{self.path}: the objective is known, so it needs no bound; to get one for a "
                "constraint, calibrate a file that has its output as the objective"
            )
        inside = stated.get("lower", stated.get("upper", 0))
        kept = {key: stated[key] for key in ("order", *_LIMITS) if key in stated}
        placeholder = {"order": 2, "bound": 1, "centre": inside} | kept
        return build_experiment(self.path, self.fields | {"assumption": placeholder})

    def calibrate(self, pilot: SamplesByArm) -> dict[str, Calibration]:
        """Proposals that keep the stated limits, and an order or centre stated for all arms."""
        shared = self.fields.get("assumption", {})
        kept = {key: shared[key] for key in ("order", "centre") if key in shared}
        own = {arm: shared | shared.get("arms", {}).get(arm, {}) for arm in pilot}
        limits: dict[str, Any] = {
            side: {arm: own[arm].get(side) for arm in pilot} for side in _LIMITS
        }
        terms = self.outline().terms()
        try:
            return calibrate(
                # The objective's output comes before those of any constraints.
                {arm: values.reshape(len(values), -1)[:, 0] for arm, values in pilot.items()},
                objective=terms.objective,
                direction=terms.direction,
                delta=terms.delta,
                tolerance=terms.tolerance,
                **limits,
                **kept,
            )
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def with_proposals(self, proposals: Mapping[str, Calibration]) -> Self:
        """This draft with the proposed bounds in place of its own."""
        old = self.fields.get("assumption", {})
        arms = {}
        for arm, proposal in proposals.items():
            own, moment = old.get("arms", {}).get(arm, {}), proposal.assumption
            proposed = {"order": moment.order, "centre": moment.centre, "bound": moment.bound}
            arms[arm] = proposed | {key: own[key] for key in _LIMITS if key in own}
        shared = {key: old[key] for key in ("order", "centre", *_LIMITS) if key in old}
        return replace(self, fields=self.fields | {"assumption": shared | {"arms": arms}})

    def toml(self) -> str:
        """The experiment file: the text that it came from, edited, and then the arms' bounds."""
        document = tomlkit.parse(self.text.replace(_CAVEAT, ""))
        shared = dict(self.fields["assumption"])
        arms = shared.pop("arms")
        written = _spelling(document, "assumption")
        if isinstance(document.get(written), InlineTable):
            del document[written]  # as nothing can be added to it from elsewhere
        wanted = self.fields | {"assumption": shared}
        if any(plain_key(key) == "grid" for key in document):  # which stands for the arms
            own = {plain_key(key): value for key, value in document.items()}
            own = {key: own[key] for key in ("grid", "where") if key in own}
            wanted = {key: value for key, value in wanted.items() if key != "arms"} | own
        _edit(document, wanted)
        bounds = tomlkit.dumps({_spelling(document, "assumption"): {"arms": arms}})
        return f"{document.as_string().strip()}\n\n{_CAVEAT}{bounds}"


def _spelling(table: Mapping[str, Any], name: str) -> str:
    return next((key for key in table if plain_key(key) == name), name)


def _edit(table: Any, wanted: Mapping[str, Any]) -> None:
    """Make `table` hold `wanted`, key by key, as replacing a table would drop its comments."""
    for key in [key for key in table if plain_key(key) not in wanted]:
        del table[key]
    for name, value in wanted.items():
        key = _spelling(table, name)
        if key in table and name in ("objective", "assumption"):
            _edit(table[key], value)
        elif table.get(key, {}) != value:
            table[key] = value

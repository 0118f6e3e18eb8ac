"""The flags that analyze, calibrate, plan and simulate share, in groups."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tailrace.problem.terms import Terms
from tailraced.cli.options import Timeout
from tailraced.cli.simulators import CommandFlag, ScenariosFlag
from tailraced.offline.draft import DEFAULT_LEVEL
from tailraced.worker.simulators.runs import TIMEOUT_SECONDS

Number = float | None
Count = int | None
Word = str | None
Words = list[str] | None


def _flag(metavar: str, help: str, *names: str, **more: Any) -> Any:
    return Option(*names, metavar=metavar, help=help, show_default=False, **more)


@dataclass(frozen=True)
class Source:
    """An experiment and a table, of which either may be all there is."""

    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...",
            help="A table of runs, a file for each arm, - for standard input, or an "
            "experiment (.toml).",
        ),
    ]
    data: Annotated[list[Path] | None, _flag("TABLE", "The runs, when FILE is an experiment.")] = (
        None
    )
    arm: Annotated[
        Words, _flag("COLUMN", "The column that names each row's arm; repeat to join.", "--arm")
    ] = None
    value: Annotated[Word, _flag("COLUMN", "The column of values.", "--value")] = None
    only: Annotated[Words, _flag("ARM", "Read this arm; repeat for each.")] = None
    where: Annotated[Words, _flag("COLUMN=X", "Read only these rows; or COLUMN!=X.")] = None
    scenario: Annotated[
        Word, _flag("COLUMN", "Pair the rows that agree in this column.", "--scenario")
    ] = None
    replication: Annotated[
        Word,
        _flag("COLUMN", "Pool the rows that agree in this column as one run.", "--replication"),
    ] = None
    sum_by: Annotated[
        Word, _flag("COLUMN", "Add up the rows that agree in this column as one run.")
    ] = None
    total_runs: Annotated[
        Count, _flag("N", "Each arm had N runs, and those with no row count as 0.", min=1)
    ] = None
    missing: Annotated[
        Word, _flag("HOW", "Blanks, -1 and -999: charge (as --failure-loss), drop or keep.")
    ] = None
    weighted_by: Annotated[
        Word, _flag("COLUMN", "Each run's weight: its likelihood ratio.", "--weighted-by")
    ] = None
    failed: Annotated[Words, _flag("COLUMN=X", "These rows failed; or COLUMN!=X.")] = None
    ignore: Annotated[Words, _flag("COLUMN", "Take this column to mean nothing.")] = None
    header_rows: Annotated[
        Count, _flag("N", "The rows above the runs, where in doubt.", min=0, max=100)
    ] = None
    sheet: Annotated[Word, _flag("NAME", "The sheet of a workbook.")] = None
    decimal: Annotated[Word, _flag("MARK", "The decimal mark, where in doubt: . or ,")] = None
    encoding: Annotated[Word, _flag("NAME", "The table's encoding, such as cp1250.")] = None


@dataclass(frozen=True)
class TermFlags:
    """Flags named like the keys of an experiment file, which they override."""

    kind: Annotated[
        Word, _flag("KIND", "cvar (default), var, p99, mean-cvar, mean.", "--objective")
    ] = None
    level: Annotated[
        Number, _flag("L", f"{DEFAULT_LEVEL} (default) looks at the worst {1 - DEFAULT_LEVEL:.0%}.")
    ] = None
    mean_weight: Annotated[Number, _flag("W", "For mean-cvar (default 1).")] = None
    cvar_weight: Annotated[Number, _flag("W", "For mean-cvar (default 1).")] = None
    direction: Annotated[Word, _flag("WAY", "minimize (default) or maximize.")] = None
    failure_loss: Annotated[Number, _flag("X", "The value that a failed run counts as.")] = None
    deterministic: Annotated[
        bool | None, Option("--deterministic", help="Values that repeat exactly are no mistake.")
    ] = None
    relative_weights: Annotated[
        bool | None, Option("--relative-weights", help="Weights are known only up to a factor.")
    ] = None
    order: Annotated[Number, _flag("P", "Assume E|X - centre|^P <= bound.")] = None
    centre: Annotated[Number, _flag("C", "The centre of that moment.")] = None
    lower: Annotated[Number, _flag("X", "No value is ever below this.")] = None
    upper: Annotated[Number, _flag("X", "No value is ever above this.")] = None


@dataclass(frozen=True)
class RaceFlags(TermFlags):
    """With the flags that do not matter to the choice of a bound."""

    bound: Annotated[Number, _flag("B", "The bound on the moment.")] = None
    family: Annotated[Word, _flag("NAME", "gaussian, bernoulli, poisson or exponential.")] = None
    variance: Annotated[Number, _flag("V", "The known variance of a gaussian family.")] = None
    delta: Annotated[
        Number, _flag("D", f"The chance of error allowed (default {Terms.delta}).")
    ] = None
    tolerance: Annotated[
        Word, _flag("T", "Accept a winner this close to the best: 0.5, or 2%.")
    ] = None
    rule: Annotated[Word, _flag("NAME", "mixture (default), paper or heuristic.")] = None
    paired: Annotated[
        bool | None,
        Option(
            "--paired/--no-paired",
            show_default=False,
            help="Whether run k of every arm has the same random numbers.",
        ),
    ] = None
    min_samples: Annotated[Count, _flag("N", "With no assumption, the least a winner needs.")] = (
        None
    )
    top: Annotated[Count, _flag("M", "Find the best M arms.")] = None


@dataclass(frozen=True)
class GoalFlags(RaceFlags):
    """With the flags that ask another question than which arm is best."""

    baseline: Annotated[Word, _flag("ARM", "Pass or fail each other arm against this one.")] = None
    margin: Annotated[Word, _flag("M", "How much worse still passes: 0.5, or 5%.")] = None
    precision: Annotated[Word, _flag("P", "Measure each arm to within this: 0.5, or 2%.")] = None
    frontier: Annotated[Word, _flag("PRICE", "Find the arms that no arm as cheap beats.")] = None


@dataclass(frozen=True)
class PilotFlags:
    """How to get samples when there are none on disk."""

    # Unlike a race's, this one has no variable, which would get in the way of reading a table.
    simulator: Annotated[Word, _flag("FILE:FUNC", "Run a pilot of the experiment.")] = None
    command: CommandFlag = None
    scenarios: ScenariosFlag = None
    samples: Annotated[int, Option(metavar="N", help="The pilot's runs of each arm.")] = 1000
    state: Annotated[Path | None, _flag("DIR", "Keep the pilot's runs here, and reuse them.")] = (
        None
    )
    save_pilot: Annotated[Path | None, _flag("PATH", "Save the pilot as a table.")] = None
    workers: Annotated[int, Option(min=1, max=1024, metavar="N", help="Processes to use.")] = 1
    timeout: Timeout = TIMEOUT_SECONDS


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let typer see each field of a command's dataclass parameters as a flag of its own."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def regrouped(**flags: Any) -> None:
        made = {
            name: group(
                **{field.name: flags.pop(field.name) for field in dataclasses.fields(group)}
            )
            for name, group in groups.items()
        }
        command(**made, **flags)

    regrouped.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    regrouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regrouped

"""The flags that analyze, calibrate, plan and simulate share, and the samples that they name."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from tailraced.cli.console import say

if TYPE_CHECKING:
    from tailraced.experiment.definition import Experiment
    from tailraced.offline.draft import Draft
    from tailraced.offline.tables import Table

Number = float | None
Word = str | None


def _flag(metavar: str, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help, show_default=False)


@dataclass(frozen=True)
class Source:
    """An experiment and a table, of which either may be all there is."""

    file: Annotated[
        Path, Argument(metavar="FILE", help="A table of samples, or an experiment (.toml).")
    ]
    data: Annotated[Path | None, _flag("TABLE", "The samples, when FILE is an experiment.")] = None
    arm: Annotated[Word, _flag("COLUMN", "The column that names each row's arm.", "--arm")] = None
    value: Annotated[Word, _flag("COLUMN", "The column of values.", "--value")] = None
    only: Annotated[list[str] | None, _flag("ARM", "Read this arm; repeat for each.")] = None
    sheet: Annotated[Word, _flag("NAME", "The sheet of a workbook.")] = None
    decimal: Annotated[Word, _flag("MARK", "The decimal mark, where in doubt: . or ,")] = None
    encoding: Annotated[Word, _flag("NAME", "The table's encoding, such as cp1250.")] = None


@dataclass(frozen=True)
class TermFlags:
    """Flags named like the keys of an experiment file, which they override."""

    kind: Annotated[Word, _flag("KIND", "cvar (default), var, mean-cvar, mean.", "--objective")] = (
        None
    )
    level: Annotated[Number, _flag("L", "0.95 (default) looks at the worst 5%.")] = None
    mean_weight: Annotated[Number, _flag("W", "For mean-cvar (default 1).")] = None
    cvar_weight: Annotated[Number, _flag("W", "For mean-cvar (default 1).")] = None
    direction: Annotated[Word, _flag("WAY", "minimize (default) or maximize.")] = None
    order: Annotated[Number, _flag("P", "Assume E|X - centre|^P <= bound.")] = None
    centre: Annotated[Number, _flag("C", "The centre of that moment.")] = None
    lower: Annotated[Number, _flag("X", "No value is ever below this.")] = None
    upper: Annotated[Number, _flag("X", "No value is ever above this.")] = None


@dataclass(frozen=True)
class RaceFlags(TermFlags):
    """With the flags that only matter once there is a bound."""

    bound: Annotated[Number, _flag("B", "The bound on the moment.")] = None
    family: Annotated[Word, _flag("NAME", "gaussian, bernoulli, poisson or exponential.")] = None
    variance: Annotated[Number, _flag("V", "The known variance of a gaussian family.")] = None
    delta: Annotated[Number, _flag("D", "The chance of error allowed (default 0.05).")] = None
    tolerance: Annotated[Number, _flag("T", "Accept a winner this close to the best.")] = None
    rule: Annotated[Word, _flag("NAME", "mixture (default), paper or heuristic.")] = None


@dataclass(frozen=True)
class PilotFlags:
    """How to get samples when there are none on disk."""

    simulator: Annotated[Word, _flag("MOD:FUNC", "Run a pilot, when FILE is an experiment.")] = None
    samples: Annotated[int, Option(metavar="N", help="Pilot samples per arm.")] = 1000
    save_pilot: Annotated[Path | None, _flag("PATH", "Keep the pilot, as JSON Lines.")] = None
    workers: Annotated[int, Option(min=1, max=1024, metavar="N", help="Processes to use.")] = 1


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


def gather(
    source: Source,
    terms: TermFlags,
    pilot: PilotFlags | None,
    check: "Callable[[Draft], Experiment]",
) -> "tuple[Draft, Table]":
    """The experiment and its samples. `check` runs before any simulator is paid for."""
    from tailrace.errors import InputError
    from tailraced.offline.draft import Draft

    flags = {
        key: value.strip().lower() if isinstance(value, str) else value
        for key, value in vars(terms).items()
        if value is not None
    }
    simulator = pilot.simulator if pilot else None
    if pilot and pilot.save_pilot and not simulator:
        raise InputError("--save-pilot has nothing to save without --simulator; leave it out")
    if source.file.suffix.lower() != ".toml":
        if source.data or simulator:
            raise InputError(
                f"{source.file}: --data and --simulator need an experiment (.toml) here"
            )
        table = _read(source.file, source, tuple(source.only or ()))
        draft = Draft.from_arms(source.file, table.samples).changed(flags)
        check(draft)
        return draft, table
    draft = Draft.from_file(source.file).changed(flags)
    experiment = check(draft)
    if source.only:
        raise InputError(
            f"--only has no use with {source.file}, which names the arms; leave it out"
        )
    if source.data and not simulator:
        return draft, _read(source.data, source, tuple(experiment.arms))
    if pilot and simulator and not source.data:
        return draft, _run(experiment, simulator, pilot)
    either = "either --simulator MOD:FUNC or " if pilot else ""
    raise InputError(f"{source.file} holds no samples; give {either}--data TABLE")


def _read(path: Path, source: Source, only: tuple[str, ...]) -> "Table":
    from tailraced.offline.tables import Layout, read_table

    layout = Layout(source.arm, source.value, only, source.sheet, source.decimal, source.encoding)
    table = read_table(path, layout)
    for note in table.notes:
        say(f"{path}: {note}")
    return table


def _run(experiment: "Experiment", simulator: str, flags: PilotFlags) -> "Table":
    from tailraced.offline.pilot import as_json_lines, run_pilot
    from tailraced.offline.tables import Table
    from tailraced.text_file import check_vacant, write_text

    if flags.save_pilot:
        check_vacant(flags.save_pilot)
    with progress_bar("Running the pilot", flags.samples * len(experiment.arms)) as advance:
        samples = run_pilot(experiment, simulator, flags.samples, flags.workers, advance)
    if flags.save_pilot:
        write_text(flags.save_pilot, as_json_lines(samples))
    return Table(samples, dict.fromkeys(samples, 0))


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Give `advance(steps)`. A terminal shows a bar, and a pipe gets a line for each quarter."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    live = console.is_interactive
    with Progress(console=console, transient=True, disable=not live) as bar:
        task, done = bar.add_task(title, total=total), 0

        def advance(steps: int) -> None:
            nonlocal done
            done += steps
            bar.update(task, completed=done)
            if not live and 4 * done // total > 4 * (done - steps) // total:
                say(f"{title}: {done:,} of {total:,}")

        yield advance

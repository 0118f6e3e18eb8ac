"""Each arm's samples from one file or several, with an account of all that is left out."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from tailrace.errors import InputError
from tailraced.experiment.cells import read_number
from tailraced.offline.tables import meanings
from tailraced.offline.tables.files import STANDARD_INPUT, open_grids
from tailraced.offline.tables.grid import Notes
from tailraced.offline.tables.header import find_header, names_statistics
from tailraced.offline.tables.labels import ArmNames
from tailraced.offline.tables.layout import APART, EXPORT_RUNS, SUMMARY, Layout, fold, listed, tally
from tailraced.offline.tables.pairing import arrange
from tailraced.offline.tables.roles import check_units
from tailraced.offline.tables.rows import Reading, RowReader, Runs
from tailraced.offline.tables.unused import Rows
from tailraced.offline.tables.values import Floats

SamplesByArm = Mapping[str, Floats]
Pool = Callable[[Reading], dict[str, Runs]]

_MANY_ROWS = 10
_ENDINGS = re.compile(r"(\.[A-Za-z][A-Za-z0-9]*)?(\.(gz|bz2|xz|zst|lz4|zip))?$")


@dataclass(frozen=True)
class Table:
    """The samples in a file, in its order or that of their scenarios."""

    samples: SamplesByArm
    """Flat for one output, and else with a column for each; or a summary of each pooled run."""
    missing: Mapping[str, int]
    """How many rows of each arm held no value."""
    notes: tuple[str, ...] = ()
    """Whatever was skipped or guessed, in sentences."""
    charged: Mapping[str, int] = field(default_factory=dict)
    """How many runs of each arm failed, and count as the stated loss."""
    paired_by: str | None = None
    """What makes position k of every arm the same scenario; None if nothing does."""
    pooled: bool = False
    reading: Reading = field(default_factory=lambda: Reading(Layout(), ArmNames(())))

    @cached_property
    def sampled(self) -> Mapping[str, Rows]:
        """Some rows of each arm, with the columns that were not used; empty if there are none."""
        return {arm: own.sampled for arm, own in self.reading.runs.items() if own.sampled}


def read_table(
    paths: Sequence[Path], layout: Layout, finish: Callable[[Reading], Table] | None = None
) -> Table:
    """The samples in a table, or a file for each arm. `finish` takes the place of `table_of`.

    Raises:
        InputError: rather than guess at a number, take for a sample what is none, or drop one
            unreported. The message names the file, the line and the flag that settles it.
    """
    if len(paths) == 1 and layout.value and not layout.arm:
        raise InputError(APART)
    reading = Reading(layout, ArmNames(layout.only))
    for path, arm in zip(paths, _file_arms(paths), strict=True):
        if arm and not layout.arm and reading.arms.match(arm) is None:
            reading.notes.append(f"Skipped {name_of([path])}, which is no arm that was asked for.")
            continue
        with _naming([path]):
            said = _read_file(path, reading, arm)
        reading.notes += [f"In {name_of([path])}: {note}" for note in said] if arm else said
    with _naming(paths):
        return (finish or table_of)(reading)


def table_of(reading: Reading, pool: Pool | None = None) -> Table:
    """The rows, lined up where they are paired. `pool` makes one row of each run's."""
    missing, notes = _check_arms(reading), Notes(list(reading.notes))
    runs = pool(reading) if pool else reading.runs
    runs = {arm: runs[arm] for arm in reading.layout.only or runs}
    samples, paired_by = arrange(runs, reading, notes)
    lone = [arm for arm, each in runs.items() if len(each.values) == 1]
    if lone and max(len(each.values) for each in runs.values()) >= _MANY_ROWS:
        notes.add(f"There is only one row of {listed(lone, 5)}. Check that it is no misspelt arm.")
    numbers = Counter(read_number(arm, ".") for arm in runs) - Counter({None: len(runs)})
    if alike := [arm for arm in runs if numbers[read_number(arm, ".")] > 1]:
        notes.add(f"The arms {listed(alike, 6)} are kept apart. If some are one, spell them alike.")
    if +missing:
        notes.add(
            f"{missing.total():,} missing value(s) were left out ({tally(+missing)}). "
            "If the runs that give no value are the bad ones, the risk is understated."
        )
    return Table(
        {arm: each[:, 0] if each.shape[1] == 1 else each for arm, each in samples.items()},
        {arm: missing[arm] for arm in runs},
        tuple(notes.said),
        {arm: int(each.failed.sum()) for arm, each in runs.items()},
        paired_by,
        bool(pool),
        reading,
    )


def name_of(paths: Sequence[Path]) -> str:
    """The files of a table, for a message."""
    names = ["standard input" if path == STANDARD_INPUT else str(path) for path in paths]
    return ", ".join(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more files"


@contextmanager
def _naming(paths: Sequence[Path]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name_of(paths)}: {error}") from None


def _file_arms(paths: Sequence[Path]) -> Sequence[str | None]:
    """The arm that each of several files stands for: its name, its folder's, or its whole path."""
    if len(paths) == 1:
        return [None]
    stems = ["stdin" if p == STANDARD_INPUT else _ENDINGS.sub("", p.name, 1) for p in paths]
    for names in stems, [path.parent.name for path in paths], list(map(str, paths)):
        if all(names) and len(set(map(fold, names))) == len(paths):
            return [name.encode(errors="replace").decode() for name in names]
    ((twice, _),) = Counter(paths).most_common(1)
    raise InputError(f"{name_of([twice])} is given twice; name each file once")


def _read_file(path: Path, reading: Reading, arm: str | None) -> list[str]:
    notes, layout = Notes(), reading.layout
    with ExitStack() as stack:
        grids = open_grids(path, layout, stack)
        try:
            header = find_header(grids, layout)
            runs = RowReader(header, reading, arm, notes).read()
            if {len(each.values) for each in runs.values()} == {1} and names_statistics(grids):
                raise InputError(f"{SUMMARY}; {EXPORT_RUNS}")
        except InputError as error:
            if "--value" in str(error) and names_statistics(grids):
                error = InputError(f"{error}. If it {SUMMARY}, {EXPORT_RUNS}")
            word = grids[0].row_word if grids else "line"
            raise InputError(re.sub(r"\bline(?= \d)", word, str(error), count=1)) from None
    if header.grid.guessed_encoding and not "".join(runs).isascii():
        notes.add("Read as Windows-1252. If names look wrong, give --encoding.")
    reading.runs |= runs
    return notes.sentences()


def _check_arms(reading: Reading) -> Counter[str]:
    """Refuse an arm that is none, and count the missing values of the others."""
    runs, layout, wide = reading.runs, reading.layout, reading.wide
    missing = Counter({a: int(np.isnan(each.values).any(axis=1).sum()) for a, each in runs.items()})
    counts = {arm: len(each.values) - missing[arm] for arm, each in runs.items()}
    if not any(counts.values()):
        raise InputError("has no samples below its header; check the columns and arms")
    for arm in layout.only or runs:
        if not counts.get(arm):
            raise InputError(f"has no samples of {arm!r}; add some, or choose arms with --only")
        lone = counts[arm] == 1 and not layout.only and not wide
        words = meanings.SUMMARIES if max(counts.values()) > 1 else meanings.TOTALS
        if lone and fold(arm).rstrip(":") in words:
            raise InputError(
                f"the row {arm!r} looks like a summary; remove it, or choose arms with --only"
            )
    check_units({arm: each.unit for arm, each in runs.items()})
    return missing

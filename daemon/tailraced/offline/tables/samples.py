"""Collect each arm's samples from below a header, and account for all that is left out."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailrace.terms import MAX_ARMS
from tailraced.offline.tables.formats import Cell, Row, open_grids
from tailraced.offline.tables.layout import Header, Layout, find_header, fold
from tailraced.offline.tables.numbers import is_missing, is_number, read_numbers

_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "average", "mean"}
_ASK_FOR_COLUMNS = "name the columns with --arm and --value, or the arms with --only"

Entry = tuple[int, str, Cell]
"""A line number, an arm's label and a value, as written."""


@dataclass(frozen=True)
class Table:
    """The samples in a file, in its order."""

    samples: Mapping[str, NDArray[np.float64]]
    missing: Mapping[str, int]
    """How many cells of each arm held no value."""
    notes: tuple[str, ...] = ()
    """Whatever was skipped or guessed, in sentences."""


def read_table(path: Path, layout: Layout) -> Table:
    """The samples in a table. Raises rather than guess at a number or drop one unreported."""
    try:
        header = find_header(open_grids(path, layout.encoding), layout)
        return _Reading(header, layout).table()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Reading:
    """One pass over the rows."""

    def __init__(self, header: Header, layout: Layout) -> None:
        self._header = header
        self._layout = layout
        self._notes: list[str] = []
        self._row_width: int | None = None
        self._arm_of: dict[str, str | None] = {}
        self._folded = {fold(arm): arm for arm in layout.only}

    def table(self) -> Table:
        """Read all rows."""
        long = self._header.long
        entries = self._long_entries(*long) if long else self._wide_entries()
        missing: Counter[str] = Counter()
        places: dict[str, list[int]] = {arm: [] for arm in self._layout.only}
        cells: list[Cell] = []
        lines: list[int] = []
        for line, label, cell in entries:
            if (arm := self._arm(label)) is None:
                continue
            own = places.setdefault(arm, [])
            if is_missing(cell):
                missing[arm] += 1
            else:
                own.append(len(cells))
                cells.append(cell)
                lines.append(line)
        self._check_arms(places, cells)
        delimiter = self._header.grid.delimiter
        values = np.array(read_numbers(cells, lines, delimiter, self._layout.decimal))
        samples = {arm: values[own] for arm, own in places.items()}
        if not long and not self._layout.only:
            _refuse_counters(samples)
        self._note_the_rest(missing, samples)
        return Table(samples, {arm: missing[arm] for arm in samples}, tuple(self._notes))

    def _rows(self) -> Iterator[Row]:
        header, width = self._header, len(self._header.cells)
        skipped: dict[str, list[int]] = {}
        for line, cells in header.grid.rows():
            filled = len(cells) - cells.count("")
            if line == header.line or not filled:
                continue
            if line < header.line:
                skipped.setdefault("above the header", []).append(line)
            elif cells == header.cells and not is_number(cells[-1]):
                skipped.setdefault("repeating the header", []).append(line)
            elif filled == 1 and str(cells[0]).startswith("# "):
                skipped.setdefault("of comment", []).append(line)
            elif self._overflows(cells):
                raise InputError(
                    f"line {line} has {len(cells)} cells and the header has {width}; "
                    f"put quotes around cells that contain {header.grid.delimiter or ','!r}"
                )
            else:
                yield line, cells + [""] * (width - len(cells))
        for why, lines in skipped.items():
            self._notes.append(f"Skipped {len(lines)} line(s) {why}, from line {lines[0]}.")

    def _overflows(self, cells: list[Cell]) -> bool:
        width = len(self._header.cells)
        if self._row_width is None:
            self._row_width = max(width, len(cells))
        if len(cells) <= width:
            return False
        # A row may end in empty cells. But where only some do, a comma within a number may have
        # pushed an empty last cell out.
        shifted = self._header.grid.delimiter == "," and len(cells) > self._row_width
        return shifted or any(cell != "" for cell in cells[width:])

    def _long_entries(self, arm: int, value: int) -> Iterator[Entry]:
        for line, cells in self._rows():
            label = str(cells[arm])
            if label == "" or (label == "null" and self._header.grid.keyed):
                raise InputError(f"line {line} names no arm; fill that in, or remove the line")
            yield line, label, cells[value]

    def _wide_entries(self) -> Iterator[Entry]:
        labels = [str(cell) for cell in self._header.cells]
        arms = Counter(self._arm(label) for label in labels if label)
        if twice := [arm for arm, times in arms.items() if arm and times > 1]:
            raise InputError(f"has two columns named {twice[0]!r}; rename one")
        if lacking := [arm for arm in self._layout.only if arm not in arms]:
            raise InputError(f"has no column {lacking[0]!r}; if it is long, give --arm and --value")
        unnamed = set()
        for line, cells in self._rows():
            if isinstance(cells[0], str) and cells[0].lower() in _SUMMARIES:
                raise InputError(f"line {line} looks like a summary, not samples; remove it")
            for column, (label, cell) in enumerate(zip(labels, cells, strict=False), 1):
                if label:
                    yield line, label, cell
                elif cell != "":
                    unnamed.add(column)
        self._notes += [
            f"Skipped column {column}, which has no name." for column in sorted(unnamed)
        ]

    def _arm(self, label: str) -> str | None:
        if label not in self._arm_of:
            self._arm_of[label] = self._match(label)
        return self._arm_of[label]

    def _match(self, label: str) -> str | None:
        if only := self._layout.only:
            if label in only:
                return label
            # Exports put an apostrophe before a name that a spreadsheet would take for a formula.
            return self._folded.get(fold(label)) or self._folded.get(fold(label.removeprefix("'")))
        label = unicodedata.normalize("NFC", label)
        if (other := self._folded.setdefault(fold(label), label)) != label:
            raise InputError(
                f"has arms {other!r} and {label!r}, which differ only in case or spacing; "
                "list the arms that you mean with --only"
            )
        if len(self._folded) > MAX_ARMS:
            raise InputError(f"has more than the limit of {MAX_ARMS} arms; check the arm column")
        return label

    def _check_arms(self, places: dict[str, list[int]], cells: list[Cell]) -> None:
        if not cells:
            raise InputError("has no samples below its header; check the columns and arms")
        for arm, own in places.items():
            if not own:
                raise InputError(f"has no samples of {arm!r}; add some, or choose arms with --only")
            if not self._header.long and not any(is_number(cells[place]) for place in own):
                raise InputError(f"column {arm!r} holds no numbers; {_ASK_FOR_COLUMNS}")
            if len(own) == 1 and not self._layout.only and fold(arm).rstrip(":") in _SUMMARIES:
                raise InputError(
                    f"the row {arm!r} looks like a summary; remove it, or choose arms with --only"
                )

    def _note_the_rest(self, missing: Counter[str], samples: Mapping[str, object]) -> None:
        if others := list(self._arm_of.values()).count(None):
            self._notes.append(
                f"Skipped {others} other {'arm' if self._header.long else 'column'}(s)."
            )
        if self._header.grid.guessed_encoding and not "".join(samples).isascii():
            self._notes.append("Read as Windows-1252. If names look wrong, give --encoding.")
        if missing:
            each = ", ".join(f"{count} of {arm!r}" for arm, count in missing.most_common(10))
            self._notes.append(
                f"{missing.total()} missing value(s) were left out ({each}"
                f"{', ...' if len(missing) > 10 else ''}). If the runs that give no value are "
                "the bad ones, the risk is understated."
            )


def _refuse_counters(samples: Mapping[str, NDArray[np.float64]]) -> None:
    for arm, values in samples.items():
        if len(values) > 4 and (np.diff(values) == 1).all():
            raise InputError(f"column {arm!r} counts the rows and is no arm; {_ASK_FOR_COLUMNS}")

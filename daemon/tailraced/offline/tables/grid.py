"""What every format is turned into: a few rows to find the header in, then batches of columns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.experiment.cells import Cell, is_number

Row = tuple[int, list[Cell]]
"""A line number and its cells. An empty cell is ""."""

LISTS = -1  # in `Chunk.labels`, where a file has lists: which list each row is from
_BATCH_CELLS = 200_000


@dataclass(frozen=True)
class Chunk:
    """Some consecutive rows, by column."""

    lines: NDArray[Any]
    labels: dict[int, pa.Array]
    """Text, by the column's index."""
    values: Sequence[pa.Array]
    """Text or float64, in the order asked for."""
    unused: Callable[[int, NDArray[np.intp]], pa.Array]
    """Gives the cells of any other column in some of the rows, in any type."""

    def picked(self, keep: NDArray[np.bool_]) -> "Chunk":
        """The rows for which `keep` is true."""
        return self if keep.all() else self.taken(np.flatnonzero(keep))

    def taken(self, kept: NDArray[np.intp]) -> "Chunk":
        """The rows at these places."""
        labels = {column: cells.take(kept) for column, cells in self.labels.items()}
        values = [cells.take(kept) for cells in self.values]
        return Chunk(self.lines[kept], labels, values, lambda c, rows: self.unused(c, kept[rows]))


@dataclass
class Notes:
    """Whatever a reading skipped or guessed."""

    said: list[str] = field(default_factory=list)
    _skipped: dict[str, tuple[int, int]] = field(default_factory=dict)

    def skip(self, why: str, line: int, count: int = 1) -> None:
        """Count lines that are left out, from `line` on."""
        first, before = self._skipped.get(why, (line, 0))
        self._skipped[why] = first, before + count

    def add(self, sentence: str) -> None:
        """Keep a sentence."""
        self.said.append(sentence)

    def cut(self, line: int) -> None:
        """Say that the last line is left out."""
        self.add(
            f"Left out line {line}, the last, which looks half written. "
            "If it is whole, end the file with a line end."
        )

    def sentences(self) -> list[str]:
        """All of the notes."""
        skipped = sorted(self._skipped.items(), key=lambda item: item[1])
        lines = [f"Skipped {n:,} line(s) {why}, from line {line}." for why, (line, n) in skipped]
        return lines + self.said


@dataclass(frozen=True)
class Body:
    """The part of a grid that is wanted."""

    start: int
    """The first line below the header."""
    header: list[Cell]
    """As written, so that a repeat of it is known; empty if there is none."""
    width: int
    row_width: int
    """The cells of the first row, which may end in empty ones past `width`."""
    labels: Sequence[int]
    values: Sequence[int]
    notes: Notes


class Grid(ABC):
    """One reading of a file: a sheet, or the text as split by one delimiter."""

    delimiter = ""
    sheet: str | None = None
    keyed = False
    """Whether the first row is known to be the header."""
    guessed_encoding = False
    aliases: Mapping[str, str] = {}
    """Other names for columns."""
    repeated: Set[int] = frozenset()
    """The columns that describe a whole file or arm, and no single run."""
    row_word = "line"

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Every row, one at a time."""

    def batches(self, body: Body) -> Iterator[Chunk]:
        """The wanted columns of the rows that may hold samples."""
        return self._batched((row for row in self.rows() if row[0] >= body.start), body)

    def _batched(self, rows: Iterable[Row], body: Body) -> Iterator[Chunk]:
        kept = (row for row in rows if self._holds_samples(row, body))
        while chunk := list(islice(kept, max(1, _BATCH_CELLS // body.width))):
            lines = np.array([line for line, _ in chunk])
            table = [cells + [""] * (body.width - len(cells)) for _, cells in chunk]
            yield batch_of(lines, partial(_cells, table), body)

    def _holds_samples(self, row: Row, body: Body) -> bool:
        line, cells = row
        if not (filled := len(cells) - cells.count("")):
            return False
        if cells == body.header and not is_number(cells[-1]):
            body.notes.skip("repeating the header", line)
            return False
        if str(cells[0]).startswith("# ") and filled == 1:
            body.notes.skip("of comment", line)
            return False
        # A row may end in empty cells. But where only some do, a comma within a number may have
        # pushed an empty last cell out.
        shifted = self.delimiter == "," and len(cells) > body.row_width
        if shifted or any(cell != "" for cell in cells[body.width :]):
            raise InputError(
                f"line {line} has {len(cells)} cells and the header has {body.width}; "
                f"put quotes around cells that contain {self.delimiter or ','!r}, or, if the file "
                "has several kinds of record, keep one"
            )
        return True


def batch_of(
    lines: NDArray[Any], cells: Callable[[int, NDArray[np.intp]], list[Cell]], body: Body
) -> Chunk:
    """A batch from a function that gives a column's cells in some rows."""

    def text(column: int, rows: NDArray[np.intp]) -> pa.Array:
        return pa.array(map(str, cells(column, rows)), pa.string())

    every = np.arange(len(lines))
    values = [_value_column(cells(column, every)) for column in body.values]
    return Chunk(lines, {column: text(column, every) for column in body.labels}, values, text)


def _cells(table: list[list[Cell]], column: int, rows: NDArray[np.intp]) -> list[Cell]:
    return [table[row][column] for row in rows.tolist()]


def as_cell(value: object) -> Cell:
    """A typed value as a cell. Whole numbers become text, as they often name arms."""
    return value if isinstance(value, float) else "" if value is None else str(value).strip()


def _value_column(cells: list[Cell]) -> pa.Array:
    if all(isinstance(cell, float) for cell in cells):
        return pa.array(cells, pa.float64())
    return pa.array(map(_without_mark, cells), pa.string())


def _without_mark(cell: Cell) -> str:
    """A typed 1.25 as 125e-2, which is the same under either decimal mark."""
    if isinstance(cell, str) or not math.isfinite(cell):
        return str(cell)
    negative, digits, exponent = Decimal(repr(cell)).as_tuple()
    return f"{'-' * negative}{''.join(map(str, digits))}e{exponent}"

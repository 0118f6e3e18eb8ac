"""Columns of cells as numbers, with one decimal mark for a file. Two meanings are refused."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.experiment import cells as spelling
from tailraced.offline.tables.grid import Notes

Floats = NDArray[np.float64]

_PLAIN = r"^-?[0-9]+(?:\{}[0-9]+)?(?:[eE][+-]?[0-9]+)?$"
# Such as 1.234, which is a number under either mark.
_TWO_WAYS = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_FORMS = {"%": ("percentages", "fractions: 5% is 0.05"), ":": ("durations", "seconds")}


@dataclass(frozen=True)
class _Texts:
    """The text columns of one batch, end to end, and where their values go."""

    cells: pa.Array
    lines: NDArray[Any]
    columns: list[int]
    into: Floats

    def first(self, marked: NDArray[np.bool_]) -> tuple[int, str]:
        """The line and the text of the marked cell that comes first in the file."""
        row, column = divmod(int(marked.reshape(-1, len(self.lines)).T.argmax()), len(self.columns))
        return int(self.lines[row]), self.cells[column * len(self.lines) + row].as_py()

    def matching(self, pattern: str) -> NDArray[np.bool_]:
        """Which cells have this pattern in them."""
        return np.asarray(pc.match_substring_regex(self.cells, pattern))

    def has(self, character: str) -> bool:
        """Whether any cell has this character."""
        return character.encode() in bytes(self.cells.buffers()[2] or b"")


class ValueReader:
    """Takes batches of cells, and gives all their values at the end. A missing value is NaN."""

    def __init__(self, delimiter: str, decimal: str | None, notes: Notes) -> None:
        self._delimiter, self._mark, self._notes = delimiter, decimal, notes
        self._parts: list[Floats] = []
        self._waiting: list[_Texts] = []
        """Batches that cannot be read until a cell shows the decimal mark."""
        self._currencies: set[str] = set()
        self._forms: Counter[str] = Counter()

    def add(self, columns: Sequence[pa.Array], lines: NDArray[Any]) -> None:
        """Take the next rows."""
        part = np.full((len(columns), len(lines)), math.nan)
        self._parts.append(part)
        written = [index for index, cells in enumerate(columns) if cells.type == pa.string()]
        for index in sorted(set(range(len(columns))) - set(written)):
            part[index] = columns[index].to_numpy()
            for place in np.flatnonzero(np.isinf(part[index]))[:1]:
                raise _no_number(lines[place], str(part[index, place]))
        if not written:
            return
        cells = pa.concat_arrays([columns[index] for index in written])
        texts = _Texts(cells, lines, written, part)
        if self._mark is None and any(map(texts.has, spelling.MARKS)):
            self._mark = _evident_mark(texts)
            self._waiting.append(texts)
        else:
            self._convert(texts, self._mark or ".")
        if self._mark is not None:
            self._convert_waiting(self._mark)

    def finish(self) -> list[Floats]:
        """The values of each batch, with a row for each column."""
        doubts = [(texts, texts.matching(r"\d[.,]\d{3}")) for texts in self._waiting]
        self._convert_waiting(".")
        if doubts := [(texts, marked) for texts, marked in doubts if marked.any()]:
            self._check_point_is_usual(doubts)
        for form, count in (+self._forms).items():
            name, meaning = _FORMS[form]
            if count < sum(np.count_nonzero(abs(part) > 0) for part in self._parts):
                raise InputError(f"mixes {name} with other numbers; write all in one way")
            self._notes.add(f"{name.title()} were read as {meaning}.")
        return self._parts

    def _check_point_is_usual(self, doubts: list[tuple[_Texts, NDArray[np.bool_]]]) -> None:
        # Files with decimal commas are not split by commas, and tend to semicolons.
        filled = sum(np.count_nonzero(~np.isnan(part)) for part in self._parts)
        every = filled == sum(marked.sum() for _, marked in doubts)
        usual = self._delimiter == "," or (self._delimiter != ";" and every)
        if not usual or any(texts.has(",") for texts, _ in doubts):
            line, cell = _Texts.first(*doubts[0])
            point, comma = (spelling.read_number(cell, mark) for mark in spelling.MARKS)
            raise InputError(
                f"line {line} has {cell!r}, which could mean {point:g} or {comma:g}; "
                "give the decimal mark with --decimal . or --decimal ,"
            )

    def _convert_waiting(self, mark: str) -> None:
        while self._waiting:
            self._convert(self._waiting.pop(0), mark)

    def _convert(self, texts: _Texts, mark: str) -> None:
        values, spelled = _plain_values(texts, mark)
        if len(spelled):
            coded = texts.cells.take(spelled).dictionary_encode()
            cells, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
            values[spelled] = np.array([_spelled_value(cell, mark) for cell in cells])[codes]
            for form in _FORMS:
                own = spelled[np.array([form in cell for cell in cells])[codes]]
                self._forms[form] += int(np.count_nonzero(abs(values[own]) > 0))
            self._currencies.update(spelling.CURRENCY.findall("".join(cells)))
        if len(self._currencies) > 1:
            signs = " and ".join(sorted(self._currencies))
            raise InputError(f"mixes amounts in {signs}; convert them to one")
        if (bad := np.isinf(values)).any():
            raise _no_number(*texts.first(bad), mark)
        texts.into[texts.columns] = values.reshape(len(texts.columns), -1)


def _evident_mark(texts: _Texts) -> str | None:
    """The mark, once a cell is not a number under both. If it is none, it is refused later."""
    for cell in texts.cells.filter(texts.matching("[.,]") & ~texts.matching(_TWO_WAYS)):
        if len(marks := spelling.marks_of(text := cell.as_py())) < 2 and not spelling.is_missing(
            text
        ):
            return (*marks, ".")[0]
    return None


def _plain_values(texts: _Texts, mark: str) -> tuple[Floats, NDArray[np.intp]]:
    """The values that Arrow can read, and the places of the cells that it cannot."""
    cells = texts.cells
    if not texts.has("," if mark == "." else "."):
        filled = cells if mark == "." else pc.replace_substring(cells, ",", ".")
        if pc.min(lengths := pc.binary_length(cells)).as_py() == 0:
            filled = pc.if_else(pc.equal(lengths, 0), None, filled)
        with suppress(pa.ArrowInvalid):
            return np.asarray(filled.cast(pa.float64())), np.empty(0, np.intp)
    plain = texts.matching(_PLAIN.format(mark))
    pointed = pc.replace_substring(pc.if_else(plain, cells, None), ",", ".")
    return np.array(pointed.cast(pa.float64())), np.flatnonzero(~plain)


def _spelled_value(cell: str, mark: str) -> float:
    """The value, NaN if it is missing, or infinity if the cell is to be refused."""
    if (value := spelling.read_duration(cell)) is None:
        value = math.nan if spelling.is_missing(cell) else spelling.read_number(cell, mark)
    return math.inf if value is None else value


def _no_number(line: int, cell: str, mark: str = ".") -> InputError:
    fault = (
        f"but the decimal mark elsewhere is {mark!r}; use one throughout"
        if spelling.is_number(cell)
        else "which is no finite number; give a number without units, or a duration as h:mm:ss"
    )
    return InputError(f"line {line} has {cell!r:.60}, {fault}")

"""CSV and its kin.

Arrow parses each block of plain rows. It can neither pad a short row nor refuse a stray quote, nor
say on which line a row began, so a block with anything odd in it goes through `csv` row by row.
"""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tailrace.errors import InputError
from tailraced.experiment.cells import Cell
from tailraced.offline.tables.grid import Body, Chunk, Grid, Row
from tailraced.offline.tables.limits import MAX_COLUMNS, MAX_LINE_LENGTH
from tailraced.offline.tables.text import Lines, TextBlocks

SPACES = " "
# The comma comes late, as it also turns up inside numbers.
_DELIMITERS = "\t;|," + SPACES
_MARK = "\ufeff"  # joining files leaves byte-order marks in the middle
# The last line is compared with this many before it, and with no fewer than the second figure.
_REFERENCE_ROWS, _LEAST_REFERENCE_ROWS = 500, 10
csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))  # a cell may hold a long list


def delimited_grids(text: TextBlocks) -> list[Grid]:
    """The text as split by each delimiter that it may have."""
    declared = re.match(r'(?i)"?sep=(.)"?\n', text.opening)
    return [Delimited(text, each) for each in (declared[1] if declared else _DELIMITERS)]


class Delimited(Grid):
    """Text split by one delimiter. Any run of spaces counts as one."""

    def __init__(self, text: TextBlocks, delimiter: str) -> None:
        self._text, self.delimiter = text, delimiter

    def rows(self) -> Iterator[Row]:
        blocks = iter(self._text)
        for block in blocks:
            yield from self._rows_of(block, blocks)

    def batches(self, body: Body) -> Iterator[Chunk]:
        blocks = filter(lambda block: block.data, (each.since(body.start) for each in self._text))
        recent: deque[Lines] = deque(maxlen=2)
        for block in blocks:
            if not block.ended and self._is_cut(block, recent, body):
                body.notes.cut(block.first)
            elif batch := self._plain_batch(block, body):
                yield batch
            else:
                yield from self._batched(self._rows_of(block, blocks), body)
            recent.append(block)

    def _rows_of(self, block: Lines, following: Iterator[Lines]) -> Iterator[Row]:
        """The rows of `block`, and of further blocks for as long as a quoted cell runs on."""
        line, end = block.first, block.first + len(block.ends)

        def lines() -> Iterator[str]:
            nonlocal end
            yield from block.lines()
            for further in following:
                end += len(further.ends)
                yield from further.lines()

        source = map(_spaced, lines()) if self.delimiter == SPACES else lines()
        reader = csv.reader(source, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        try:
            while line < end:
                cells = next(reader)
                if len(cells) > MAX_COLUMNS:
                    raise InputError(
                        f"line {line} has more than the limit of {MAX_COLUMNS} columns"
                    )
                yield line, [cell.lstrip(_MARK).strip() for cell in cells]
                line = block.first + reader.line_num
        except csv.Error as error:
            raise InputError(f"line {line} is not valid CSV ({error}); check its quotes") from None

    def _plain_batch(self, block: Lines, body: Body) -> Chunk | None:
        """The block's rows, if each is one full line of samples."""
        if (table := self._parsed(block.data, body.row_width)) is None:
            return None
        spaces = b"\t\v\f\x1c\x1d\x1e\x1f ".replace(self.delimiter.encode(), b"")
        padded = not block.data.isascii() or any(space in block.data for space in spaces)
        padded |= self.delimiter.isspace() and b'"' in block.data

        @cache
        def column(index: int) -> pa.Array:
            cells = table.column(index).combine_chunks()
            return pc.utf8_trim_whitespace(cells) if padded else cells

        def has_row(cells: Sequence[Cell]) -> bool:
            alike = True
            for index, cell in enumerate(cells[: body.row_width]):
                if not pc.any(alike := pc.and_(alike, pc.equal(column(index), cell))).as_py():
                    return False
            return bool(cells)

        lines, past = block.filled_lines, range(body.width, body.row_width)
        if (
            len(lines) != table.num_rows
            or has_row([""] * body.width)
            or has_row(body.header)
            or (b"#" in block.data and pc.any(pc.starts_with(column(0), "#")).as_py())
            or any(pc.any(pc.not_equal(column(index), "")).as_py() for index in past)
        ):
            return None
        labels = {index: column(index) for index in body.labels}
        values = [column(index) for index in body.values]
        return Chunk(lines, labels, values, lambda index, rows: table[index].chunk(0).take(rows))

    def _parsed(self, data: bytes, width: int) -> pa.Table | None:
        if not self.delimiter.isascii() or (not data.isascii() and _MARK.encode() in data):
            return None
        if self.delimiter == SPACES and b'"' not in data:
            data = data.replace(b"\t", b" ")
            while b"  " in data:
                data = data.replace(b"  ", b" ")
            data = data.replace(b"\n ", b"\n").replace(b" \n", b"\n").lstrip(b" ")
        if b'"' in data and not _is_plainly_quoted(data, self.delimiter):
            return None
        names = [str(index) for index in range(width)]
        try:
            return pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(data) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None

    def _is_cut(self, last: Lines, recent: Sequence[Lines], body: Body) -> bool:
        """Whether a last line without a line end is unlike the lines above it, as if cut short."""
        above: list[list[Cell]] = []
        for block in recent:
            with suppress(InputError):
                tail = block.since(last.first - _REFERENCE_ROWS)
                above += [cells for _, cells in self._rows_of(tail, iter(())) if any(cells)]
        if len(above) < _LEAST_REFERENCE_ROWS:
            return False
        try:
            ((_, cells),) = self._rows_of(last, iter(()))
        except InputError:  # it ends within quotes
            return True
        if not any(cells) or str(cells[0]).startswith("# ") or cells == body.header:
            return False
        index = len(cells) - 1
        if len(cells) < min(body.width, *map(len, above)):
            return True
        if last.data.endswith(b'"\n') or index not in (*body.labels, *body.values):
            return False
        cell, others = str(cells[index]), [str(row[index]) for row in above if len(row) > index]
        if index in body.values:  # what counts of a number is its form
            fixed = len({len(each) - each.find(".") for each in others}) == 1
            cell, *others = (_form(each, fixed) for each in (cell, *others))
            if cell.isdigit() and any(map(str.isdigit, others)):
                if f"{cell}0" in others:
                    body.notes.add(f"Line {last.first} has no line end, and was read as whole.")
                return False
        return cell not in others and any(other.startswith(cell) for other in others)


def _form(number: str, fixed: bool) -> str:
    """With 0 for each digit, and one 0 for all decimals unless their number is fixed."""
    form = re.sub(r"\d", "0", number.lstrip("+-"))
    return form if fixed else re.sub(r"[.,]0+", ".0", form)


def _spaced(line: str) -> str:
    """A line of columns split by spaces, as `csv` can read it. A comment stays one cell."""
    line = line.replace("\t", " ").strip()
    return '"{}"\n'.format(line.replace('"', '""')) if line.startswith("#") else f"{line}\n"


def _is_plainly_quoted(data: bytes, delimiter: str) -> bool:
    """Whether every cell that opens with a quote does so at once, and closes it on its line."""
    split = rf"\x{ord(delimiter):02x}"
    cell = rf'"(?:[^"\n]|"")*"| *(?:[^" \n{split}][^\n{split}]*)?'
    if delimiter == SPACES:
        cell = r'"(?:[^"\n\t]|"")*"|[^" \n\t]+|\n*'
    pattern = rf"\A(?:(?:{cell})[\n{split}])*\z"
    return bool(pc.match_substring_regex(pa.array([data], pa.binary()), pattern)[0].as_py())

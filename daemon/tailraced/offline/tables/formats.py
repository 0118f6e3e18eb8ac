"""Turn a file into rows of cells, in each way that it could be meant."""

import csv
import io
import json
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tailrace.errors import InputError
from tailraced.text_file import decode, read_bytes

MAX_TABLE_BYTES = 256 * 2**20
MAX_COLUMNS = 4096
MAX_LINE_LENGTH = 1_000_000
# The comma is last, as it also turns up inside numbers.
_DELIMITERS = "\t;|,"

Cell = str | float
Row = tuple[int, list[Cell]]
"""A line number and its cells. An empty cell is ""."""


@dataclass(frozen=True)
class Grid:
    """One reading of a file: a sheet, or the text as split by one delimiter."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    sheet: str | None = None
    keyed: bool = False
    """Whether the first row is known to be the header."""
    guessed_encoding: bool = False


def open_grids(path: Path, encoding: str | None) -> list[Grid]:
    """The possible readings, likeliest first. The content decides, and not the file's name."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"\x1f\x8b"):
        raise InputError("is compressed; unpack it first")
    text = decode(data, encoding)
    if not re.search(r"\S", text.content):
        raise InputError("is empty; give a table with a header and samples")
    if re.match(r"\s*\[\s*\{", text.content):
        raise InputError("is one JSON array; write one object a line, as `jq -c '.[]'` does")
    if re.match(r'\s*\{\s*["}]', text.content):
        return [Grid(partial(_json_rows, text.content), keyed=True, guessed_encoding=text.guessed)]
    declared = re.match(r'(?i)"?sep=(.)"?\n', text.content)
    return [
        Grid(partial(_csv_rows, text.content, delimiter), delimiter, guessed_encoding=text.guessed)
        for delimiter in (declared[1] if declared else _DELIMITERS)
    ]


def _lines(content: str) -> Iterator[str]:
    for number, line in enumerate(re.finditer(r".*\n|.+", content), 1):
        if line.end() - line.start() > MAX_LINE_LENGTH:
            raise InputError(
                f"line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters; "
                "give each sample a line"
            )
        yield line[0]


def _csv_rows(content: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(_lines(content), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"line {line} has more than the limit of {MAX_COLUMNS} columns")
            # Joining files leaves byte-order marks in the middle.
            yield line, [cell.lstrip("\ufeff").strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} is not valid CSV ({error}); check its quotes") from None


def _json_rows(content: str) -> Iterator[Row]:
    keys: dict[str, None] = {}
    for _, record in _json_records(content):
        keys.update(dict.fromkeys(record))
        if len(keys) > MAX_COLUMNS:
            raise InputError(f"has more than the limit of {MAX_COLUMNS} different keys")
    yield 0, [key.strip() for key in keys]
    for line, record in _json_records(content):
        # A null is a missing value, even when the line holds nothing else.
        cells = (record.get(key, "") for key in keys)
        yield line, ["null" if cell is None else _cell(cell) for cell in cells]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"has the key {key!r:.60} twice; keep one")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_object)


def _json_records(content: str) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, text in enumerate(_lines(content), 1):
        if not (text := text.lstrip("\ufeff").strip()):
            continue
        try:
            record = _DECODER.decode(text)
        except InputError as error:
            raise InputError(f"line {line} {error}") from None
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "too deep or too long")
            raise InputError(
                f"line {line} is not JSON ({cause}); write one object a line"
            ) from None
        if not isinstance(record, dict):
            raise InputError(f"line {line} is no JSON object; write one object a line")
        yield line, record


def _sheets(data: bytes) -> list[Grid]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            "needs openpyxl to be read; run `pip install openpyxl`, or save it as CSV"
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_TABLE_BYTES:
            raise InputError(f"unpacks to more than the limit of {MAX_TABLE_BYTES // 2**20} MiB")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise anything
        raise InputError(
            f"is an archive but no readable xlsx workbook ({error}); unpack it, or save it again"
        ) from None
    return [Grid(partial(_sheet_rows, sheet), sheet=sheet.title) for sheet in book.worksheets]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers understate them, which would cut rows off
    try:
        for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, ["" if cell is None else _cell(cell) for cell in cells]
    except Exception as error:
        raise InputError(f"sheet {sheet.title!r} is damaged ({error}); save it again") from None


def _cell(value: object) -> Cell:
    # Whole numbers stay text, as they often name arms.
    return value if isinstance(value, float) else str(value).strip()

"""The sheets of an xlsx workbook."""

import warnings
from collections.abc import Iterator
from typing import IO, Any

from tailrace import lazy
from tailrace.errors import InputError
from tailraced.offline.tables.grid import Grid, Row, as_cell


def sheet_grids(file: IO[bytes]) -> list[Grid]:
    """A grid for each sheet."""
    openpyxl = lazy.load("openpyxl", extra="xlsx")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except Exception as error:  # a damaged workbook can raise anything
        raise InputError(f"is no readable xlsx workbook ({error}); save it again") from None
    return [_Sheet(sheet) for sheet in book.worksheets]


class _Sheet(Grid):
    def __init__(self, sheet: Any) -> None:
        self._cells, self.sheet = sheet, sheet.title

    def rows(self) -> Iterator[Row]:
        self._cells.reset_dimensions()  # some writers understate them, which would cut rows off
        try:
            for line, cells in enumerate(self._cells.iter_rows(values_only=True), 1):
                yield line, [as_cell(cell) for cell in cells]
        except Exception as error:
            raise InputError(f"sheet {self.sheet!r} is damaged ({error}); save it again") from None

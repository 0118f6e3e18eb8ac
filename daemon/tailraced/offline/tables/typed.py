"""Formats whose cells have types: Parquet, Arrow (Feather), NumPy's .npy and xlsx."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from tailrace import lazy
from tailrace.errors import InputError
from tailraced.offline.tables import limits
from tailraced.offline.tables.grid import Body, Chunk, Grid, Row, as_cell

_BATCH_ROWS = 2**16
_ROWS_AT_ONCE = 128


def as_labels(cells: pa.Array) -> pa.Array:
    """A typed column as text, spelled as Python does. A null is an empty cell."""
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
    if pa.types.is_integer(cells.type) or pa.types.is_temporal(cells.type):
        return cells.cast(pa.string()).fill_null("")
    if pa.types.is_dictionary(cells.type):
        return as_labels(cells.dictionary).take(cells.indices).fill_null("")
    if pa.types.is_floating(cells.type) or pa.types.is_boolean(cells.type):
        coded = cells.dictionary_encode()
        return _spelled(coded.dictionary).take(coded.indices).fill_null("")
    return _spelled(cells)


def _spelled(cells: pa.Array) -> pa.Array:
    plain = (c.decode(errors="replace") if isinstance(c, bytes) else c for c in cells.to_pylist())
    return pa.array([str(as_cell(cell)) for cell in plain], pa.string())


def as_values(cells: pa.Array) -> pa.Array:
    """A typed column as float64 if it holds numbers, and else as text. A null is missing."""
    if pa.types.is_duration(cells.type):  # in seconds, whatever unit each column is stored in
        ticks = np.timedelta64(1, "s") / np.timedelta64(1, cells.type.unit)
        return pc.divide(as_values(cells.cast(pa.int64())), ticks)
    numeric = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
    if any(test(cells.type) for test in numeric):
        return cells.cast(pa.float64(), safe=False).fill_null(math.nan)
    return as_labels(cells)


class Typed(Grid):
    """Batches of Arrow columns. The fields of a struct are named by their dotted path."""

    keyed, row_word = True, "row"

    def __init__(
        self, form: str, schema: pa.Schema, read: Callable[[], Iterator[pa.RecordBatch]]
    ) -> None:
        self._form, self._read = form, read
        names = _flat(schema.empty_table()).column_names
        # pandas stores an index without a name under this one.
        self._names = ["" if name.startswith("__index_level_") else name for name in names]

    def rows(self) -> Iterator[Row]:
        yield 0, [name.strip() for name in self._names]
        for first, columns in self._tables():
            for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
                with _damage(self._form):
                    part = [as_values(cells.slice(start, _ROWS_AT_ONCE)) for cells in columns]
                rows = zip(*(cells.to_pylist() for cells in part), strict=True)
                yield from enumerate(map(list, rows), first + start)

    def batches(self, body: Body) -> Iterator[Chunk]:
        for first, columns in self._tables():
            with _damage(self._form):
                labels = {index: as_labels(columns[index]) for index in body.labels}
                values = [as_values(columns[index]) for index in body.values]
            lines = first + np.arange(len(columns[0]))
            yield Chunk(lines, labels, values, partial(lambda c, n, rows: c[n].take(rows), columns))

    def _tables(self) -> Iterator[tuple[int, Sequence[pa.Array]]]:
        first, size = 1, 0
        with _damage(self._form):
            for batch in self._read():
                if (size := size + batch.nbytes) > limits.MAX_TABLE_BYTES:
                    raise limits.too_large(limits.MAX_TABLE_BYTES, "unpacks to")
                if batch.num_rows and batch.num_columns:
                    table = _flat(pa.Table.from_batches([batch]))
                    yield first, [column.combine_chunks() for column in table.columns]
                    first += batch.num_rows


def parquet_grid(file: IO[bytes]) -> Grid:
    """The table in a Parquet file."""
    with _damage("Parquet"):
        parquet = pyarrow.parquet.ParquetFile(file)
        groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
        size = max(sum(group.total_byte_size for group in groups), 8 * parquet.metadata.num_rows)
        if size > limits.MAX_TABLE_BYTES:
            raise limits.too_large(limits.MAX_TABLE_BYTES, "unpacks to")
        return Typed(
            "Parquet",
            parquet.schema_arrow,
            lambda: parquet.iter_batches(_BATCH_ROWS, use_threads=False),
        )


def arrow_grid(file: IO[bytes]) -> Grid:
    """The table in an Arrow file, which pandas and R call Feather."""
    with _damage("Arrow"):
        reader = pa.ipc.open_file(file)
        count = reader.num_record_batches
        return Typed("Arrow", reader.schema, lambda: map(reader.get_batch, range(count)))


def npy_grid(file: IO[bytes]) -> Grid:
    """The columns of an array, by the names of its fields or else numbered from 1."""
    try:
        array = np.load(file, allow_pickle=False)
    except Exception as error:  # a damaged header can raise anything
        cause = "it holds Python objects" if "pickle" in str(error) else error
        raise InputError(
            f"is no readable .npy file ({cause}); save an array of numbers with numpy.save"
        ) from None
    if array.ndim not in ((1,) if array.dtype.names else (1, 2)) or not array.size:
        raise InputError(
            f"holds an array of shape {array.shape}; save one with a row for each run and a "
            "column for each arm"
        )
    if array.dtype.names:
        columns = {name: array[name] for name in array.dtype.names}
    elif array.ndim == 2 and array.shape[1] > array.shape[0]:
        raise InputError(
            f"holds an array of shape {array.shape}, which would be {array.shape[1]:,} arms with "
            f"{array.shape[0]:,} run(s) each; save its transpose, with a column for each arm"
        )
    else:
        each = array.reshape(len(array), -1).T
        columns = {str(number): column for number, column in enumerate(each, 1)}
    with _damage(".npy"):
        native = {name: c.astype(c.dtype.newbyteorder("=")) for name, c in columns.items()}
        table = pa.table(native)
    return Typed(".npy", table.schema, lambda: iter(table.to_batches(_BATCH_ROWS)))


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


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


@contextmanager
def _damage(form: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"is no readable {form} file ({str(error).strip():.200}); save it again"
        ) from None

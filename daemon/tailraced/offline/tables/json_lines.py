"""JSON Lines, with nested fields named by their dotted path.

Arrow parses each block whose fields have the types seen so far. Any other block goes through
`json` line by line, which learns the new fields or names the line that is wrong.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.experiment.cells import Cell
from tailraced.offline.tables.grid import Body, Chunk, Grid, Notes, Row, as_cell
from tailraced.offline.tables.limits import MAX_COLUMNS
from tailraced.offline.tables.text import Lines, TextBlocks
from tailraced.offline.tables.typed import as_labels, as_values

FieldPath = tuple[str, ...]

_ARROW_TYPES = {
    frozenset(): pa.string(),
    frozenset({str}): pa.string(),
    frozenset({bool}): pa.bool_(),
    frozenset({int}): pa.int64(),
    frozenset({float}): pa.float64(),
    frozenset({int, float}): pa.float64(),
}
# k6 names the same two fields differently in its CSV and its JSON.
_K6 = {"metric_name": "metric", "metric_value": "data.value"}
_STRAY = dict.fromkeys("#/", "a comment") | dict.fromkeys("]}", "a stray comma or bracket")
_MAX_DEPTH, _KEPT_BLOCKS = 16, 128


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"has the key {key!r:.60} twice; keep one")
    return record


DECODER = json.JSONDecoder(object_pairs_hook=_object)


def flattened(record: Mapping[str, Any], above: FieldPath = ()) -> dict[FieldPath, Any]:
    """The fields of an object and of the objects within it."""
    fields: dict[FieldPath, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and len(above) < _MAX_DEPTH:
            fields |= flattened(value, (*above, key))
        else:
            fields[(*above, key)] = value
    return fields


def cell_of(value: Any) -> Cell:
    """A null is a missing value. JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    cell = "null" if value is None else as_cell(value)
    return cell if isinstance(cell, float) else cell.encode(errors="replace").decode()


def not_json(error: Exception, line: int) -> InputError:
    """The refusal of what the decoder raised."""
    if isinstance(error, InputError):
        return InputError(f"line {line} {error}") if line > 1 else error
    at = getattr(error, "doc", "")[getattr(error, "pos", 0) :][:1]
    cause = _STRAY.get(at) or getattr(error, "msg", "too deep or too long")
    cure = "write one whole value, or one object a line"
    return InputError(f"line {line} is not JSON ({cause}); {cure}")


def records_of(block: Lines, notes: Notes | None = None) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each line's object. With `notes`, a last line that is cut short is left out."""
    for line, text in enumerate(block.lines(), block.first):
        if (text := text.lstrip("\ufeff").strip()).startswith(("#", "//")):
            (notes or Notes()).skip("of comment", line)
        elif text:
            try:
                record = DECODER.decode(text)
            except (ValueError, RecursionError) as error:
                unfinished = not block.ended and isinstance(error, json.JSONDecodeError)
                if notes and line > 1 and unfinished:
                    return notes.cut(line)
                raise not_json(error, line) from None
            if not isinstance(record, dict):
                raise InputError(f"line {line} is no JSON object; write one object a line")
            yield line, record


class JsonLines(Grid):
    """One object a line, of which each is a row."""

    keyed = True

    def __init__(self, text: TextBlocks) -> None:
        self._text = text
        self._types: dict[FieldPath, set[type]] = {}
        self._tables: dict[int, pa.Table] = {}
        """Blocks that were parsed with every field as it is now known, by their first line."""
        for count, block in enumerate(text):  # a key for failures may turn up on the last line
            if not self._types or (table := self._parsed(block, "error")) is None:
                self._learn(block)
            elif count < _KEPT_BLOCKS:
                self._tables[block.first] = table
        if {".".join(path) for path in self._types} >= set(_K6.values()):
            self.aliases = _K6

    def rows(self) -> Iterator[Row]:
        yield 0, [cell_of(".".join(path)) for path in self._types]
        for block in self._text:
            yield from self._rows_of(block, Notes())

    def batches(self, body: Body) -> Iterator[Chunk]:
        for block in self._text:
            if batch := self._plain_batch(block, body):
                yield batch
            else:
                yield from self._batched(self._rows_of(block, body.notes), body)

    def _learn(self, block: Lines) -> None:
        before = sum(map(len, self._types.values()))
        for _, record in records_of(block, Notes()):
            for path, value in flattened(record).items():
                self._types.setdefault(path, set()).add(type(value))
            if len(self._types) > MAX_COLUMNS:
                raise InputError(f"has more than the limit of {MAX_COLUMNS} different keys")
        if sum(map(len, self._types.values())) > before:
            self._tables.clear()
        # Arrow has no type for a field of mixed types, or for one that is at times an object.
        objects = {path[:depth] for path in self._types for depth in range(len(path))}
        kinds = {p: _ARROW_TYPES.get(frozenset(t - {type(None)})) for p, t in self._types.items()}
        self._kinds = {path: kind for path, kind in kinds.items() if kind and path not in objects}
        self._mixed = any(not kind and list not in self._types[p] for p, kind in kinds.items())

    def _rows_of(self, block: Lines, notes: Notes) -> Iterator[Row]:
        for line, record in records_of(block, notes):
            fields = flattened(record)
            yield line, [cell_of(fields.get(path, "")) for path in self._types]

    def _plain_batch(self, block: Lines, body: Body) -> Chunk | None:
        paths = list(self._types)
        # Arrow would turn the name 2 into 2.0, in a field that also holds 2.5.
        if any({int, float} <= self._types[paths[index]] for index in body.labels):
            return None
        if self._mixed or any(paths[n] not in self._kinds for n in (*body.labels, *body.values)):
            return None
        if (table := self._tables.pop(block.first, None) or self._parsed(block, "ignore")) is None:
            return None

        def column(index: int) -> pa.Array:
            cells = table.column(paths[index][0]).combine_chunks()
            for key in paths[index][1:]:
                cells = pc.struct_field(cells, [cells.type.get_field_index(key)])
            return cells

        def unused(index: int, rows: NDArray[np.intp]) -> pa.Array:
            return column(index).take(rows) if paths[index] in self._kinds else pa.nulls(len(rows))

        labels = {index: as_labels(column(index)) for index in body.labels}
        values = [as_values(column(index)) for index in body.values]
        return Chunk(block.filled_lines, labels, values, unused)

    def _parsed(self, block: Lines, others: str) -> pa.Table | None:
        """A block's fields of one type, if Arrow finds an object on each line and nothing amiss."""
        # Arrow takes a line of `null` for an object, and may crash on it.
        if not block.ended or block.data.count(b"\n{") + 1 != len(block.filled_lines):
            return None
        try:
            table = block.data.startswith(b"{") and pyarrow.json.read_json(
                pa.BufferReader(block.data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
                pyarrow.json.ParseOptions(
                    explicit_schema=pa.schema(_fields(self._kinds)),
                    unexpected_field_behavior=others,
                ),
            )
        except (pa.ArrowException, UnicodeError):
            return None
        return table if table and table.num_rows == len(block.filled_lines) else None


def _fields(kinds: Mapping[FieldPath, pa.DataType]) -> list[tuple[str, pa.DataType]]:
    within: dict[str, dict[FieldPath, pa.DataType]] = {}
    for path, kind in kinds.items():
        within.setdefault(path[0], {})[path[1:]] = kind
    return [(key, own[()] if () in own else pa.struct(_fields(own))) for key, own in within.items()]

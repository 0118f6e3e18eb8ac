"""JSON Lines, with nested fields named by their dotted path.

Arrow parses each block whose fields have the types seen so far. Any other block goes through
`json` line by line, which learns the new fields or names the line that is wrong.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from tailrace.errors import InputError
from tailraced.offline.tables.grid import Batch, Body, Grid, Row, as_cell
from tailraced.offline.tables.limits import MAX_COLUMNS
from tailraced.offline.tables.text import Block, TextBlocks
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
_MAX_DEPTH = 16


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


class Records(Grid):
    """JSON objects, of which each is a row."""

    keyed = True

    def __init__(self, records: Iterable[tuple[int, dict[FieldPath, Any]]]) -> None:
        self._records = records
        self._types: dict[FieldPath, set[type]] = {}
        self._learn(records)

    def rows(self) -> Iterator[Row]:
        yield 0, [".".join(path).strip() for path in self._types]
        yield from self._rows_of(self._records)

    def _learn(self, records: Iterable[tuple[int, dict[FieldPath, Any]]]) -> None:
        for _, fields in records:
            for path, value in fields.items():
                self._types.setdefault(path, set()).add(type(value))
            if len(self._types) > MAX_COLUMNS:
                raise InputError(f"has more than the limit of {MAX_COLUMNS} different keys")

    def _rows_of(self, records: Iterable[tuple[int, dict[FieldPath, Any]]]) -> Iterator[Row]:
        for line, fields in records:
            # A null is a missing value, even when the line holds nothing else.
            cells = (fields.get(path, "") for path in self._types)
            yield line, ["null" if cell is None else _printable(as_cell(cell)) for cell in cells]


class JsonLines(Records):
    """One object a line."""

    def __init__(self, text: TextBlocks) -> None:
        super().__init__(())
        self._text, self._cut = text, 0
        self.guessed_encoding = text.guessed_encoding
        for block in text:  # a key that marks a failure may first turn up on the last line
            if not self._types or self._parsed(block, self._types, "error") is None:
                self._learn(self._records_of(block))
        if {".".join(path) for path in self._types} >= set(_K6.values()):
            self.aliases = _K6

    def rows(self) -> Iterator[Row]:
        yield from super().rows()
        for block in self._text:
            yield from self._rows_of(self._records_of(block))

    def batches(self, body: Body) -> Iterator[Batch]:
        for block in self._text:
            if batch := self._plain_batch(block, body):
                yield batch
            else:
                yield from self._batched(self._rows_of(self._records_of(block)), body)
        if self._cut:
            body.notes.cut(self._cut)

    def _plain_batch(self, block: Block, body: Body) -> Batch | None:
        paths = list(self._types)
        # Arrow would turn the name 2 into 2.0, in a field that also holds 2.5.
        if any({int, float} <= self._types[paths[index]] for index in body.labels):
            return None
        wanted = [paths[index] for index in (*body.labels, *body.values)]
        if any(self._arrow_type(path) is None for path in wanted):
            return None
        if (table := self._parsed(block, wanted, "ignore")) is None:
            return None

        def column(index: int) -> pa.Array:
            cells = table.column(paths[index][0]).combine_chunks()
            for key in paths[index][1:]:
                cells = pc.struct_field(cells, [cells.type.get_field_index(key)])
            return cells

        labels = {index: as_labels(column(index)) for index in body.labels}
        values = [as_values(column(index)) for index in body.values]
        return Batch(block.filled_lines, labels, values)

    def _arrow_type(self, path: FieldPath) -> pa.DataType | None:
        """None for a field of mixed types, and for one that is at times an object."""
        if any(len(other) > len(path) and other[: len(path)] == path for other in self._nested):
            return None
        return _ARROW_TYPES.get(frozenset(self._types[path] - {type(None)}))

    def _learn(self, records: Iterable[tuple[int, dict[FieldPath, Any]]]) -> None:
        super()._learn(records)
        self._nested = [path for path in self._types if len(path) > 1]

    def _parsed(self, block: Block, paths: Iterable[FieldPath], others: str) -> pa.Table | None:
        """These fields of a block, if Arrow finds one object on each line and nothing amiss."""
        tree: dict[str, Any] = {}
        for path in paths:
            if (kind := self._arrow_type(path)) is not None:
                branch = tree
                for key in path[:-1]:
                    branch = branch.setdefault(key, {})
                branch[path[-1]] = kind
        # Arrow takes a line of `null` for an object, and may crash on it.
        if not block.ended or block.data.count(b"\n{") + 1 != len(block.filled_lines):
            return None
        try:
            table = block.data.startswith(b"{") and pyarrow.json.read_json(
                pa.BufferReader(block.data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
                pyarrow.json.ParseOptions(
                    explicit_schema=pa.schema(_fields(tree)), unexpected_field_behavior=others
                ),
            )
        except (pa.ArrowException, UnicodeError):
            return None
        return table if table and table.num_rows == len(block.filled_lines) else None

    def _records_of(self, block: Block) -> Iterator[tuple[int, dict[FieldPath, Any]]]:
        for line, text in enumerate(block.lines(), block.first):
            if not (text := text.lstrip("\ufeff").strip()):
                continue
            try:
                record = DECODER.decode(text)
            except InputError as error:
                raise InputError(f"line {line} {error}") from None
            except (ValueError, RecursionError) as error:
                if not block.ended and self._types and text.startswith("{"):
                    self._cut = line
                    return
                cause = getattr(error, "msg", "too deep or too long")
                raise InputError(
                    f"line {line} is not JSON ({cause}); write one object a line"
                ) from None
            if not isinstance(record, dict):
                raise InputError(f"line {line} is no JSON object; write one object a line")
            yield line, flattened(record)


def _fields(tree: Mapping[str, Any]) -> list[tuple[str, pa.DataType]]:
    return [
        (key, pa.struct(_fields(kind)) if isinstance(kind, dict) else kind)
        for key, kind in tree.items()
    ]


def _printable(cell: str | float) -> str | float:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    plain = isinstance(cell, float) or cell.isascii()
    return cell if plain else str(cell).encode(errors="replace").decode()

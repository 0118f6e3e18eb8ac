"""Records nested in JSON.

The table is where the values are: the field that a flag names, or else the one with most numbers.
Each list on the way to it is spread into rows, which repeat the fields of the objects around them.
A list within a list of values stays whole, as one cell.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, product
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.experiment.cells import Cell
from tailraced.offline.tables import limits
from tailraced.offline.tables.grid import LISTS, Body, Chunk, Grid, Row, batch_of
from tailraced.offline.tables.json_lines import DECODER, cell_of, flattened, not_json, records_of
from tailraced.offline.tables.layout import Layout, fold
from tailraced.offline.tables.meanings import SPREADS, SUMMARIES
from tailraced.offline.tables.text import TextBlocks

FieldPath = tuple[str, ...]
Fields = dict[FieldPath, Any]
# Some rows: the fields that all of them share, and the columns in which they differ.
# The field with an empty path identifies the list that the rows are from.
Part = tuple[Fields, dict[FieldPath, Sequence[Any]]]

_SURVEYED, _NAMED = 200, 2**40


def document_grid(text: TextBlocks, layout: Layout) -> Grid | None:
    """The table in nested JSON; None if each line of the file is rather a row."""
    default = "value" if re.search(r'(?i)"arm"\s*:', text.opening) else "\0"
    wanted = fold((*layout.value, *layout.only, default)[0])
    first, _, rest = re.sub(r"\A((#|//).*\n\s*)*", "", text.opening).partition("\n")
    lines = first[0] == "{" and rest.lstrip("\ufeff \t\n").startswith(("{", "#", "//"))
    fields: Fields = {}
    with suppress(ValueError, RecursionError):
        fields = flattened(record := DECODER.decode(first)) if first[0] == "{" else {}
        if fields and list not in map(type, fields.values()) and _tabular(record) is record:
            return None
    try:
        if lines and not isinstance(fields.get(_route([fields], wanted)), list):
            return None
        if (data := text.whole(limits.MAX_DOCUMENT_BYTES)) is None:
            raise limits.too_large(limits.MAX_DOCUMENT_BYTES, "is nested JSON of")
        records = [each for block in text for _, each in records_of(block)] if lines else None
        return _Nested(records or DECODER.decode(data.decode().rstrip("\x1a")), wanted, layout)
    except (ValueError, RecursionError) as error:
        raise not_json(error, getattr(error, "lineno", 1)) from None


class _Nested(Grid):
    keyed, row_word = True, "record"

    def __init__(self, document: Any, wanted: str, layout: Layout) -> None:
        around, records = _table(document, wanted, bool(layout.value))
        self._parts, self._summaries = _without_summaries(list(_spread(records, wanted)))
        paths = dict.fromkeys(path for part in self._parts for path in chain(*part) if path)
        self._around = {path: text for path, text in around.items() if path not in paths}
        self._paths = [*paths, *self._around]
        self._sizes = [max(map(len, lists.values()), default=1) for _, lists in self._parts]
        if sum(self._sizes) * len(self._paths) > limits.MAX_TABLE_BYTES // 8:
            raise limits.too_large(limits.MAX_TABLE_BYTES, "spreads into")
        self.repeated = set(range(len(paths), len(self._paths)))
        # A list of named results, each with its list of runs, needs no flags.
        shared, lists = next((part for part in self._parts if part[1]), ({}, {}))
        runs = [".".join(path) for path in lists]
        kept = [own for own, _ in self._parts]
        for each, path in product(layout.where, paths):
            if _is_named(path, fold(each.column)) and path in shared:
                kept = [own for own in kept if each.names(str(own.get(path, ""))) == each.equal]
        for path in sorted(filter(None, shared), key=lambda path: "name" not in path[-1]):
            names = {own[path] for own in kept if isinstance(own.get(path), str)}
            if len(names) == len(kept) and not runs[0].endswith(".1"):
                self.aliases = {"arm": ".".join(path), "value": runs[0], "exit_code": "exit_codes"}
                self.repeated |= {n for n, path in enumerate(paths) if path not in lists}
                break

    def rows(self) -> Iterator[Row]:
        yield 0, [cell_of(".".join(path)) for path in self._paths]
        places = ((part, row) for part, size in enumerate(self._sizes) for row in range(size))
        for line, place in enumerate(places, 1):
            yield line, [self._cell(path, *place) for path in self._paths]

    def batches(self, body: Body) -> Iterator[Chunk]:
        if self._summaries:
            body.notes.add(f"Skipped {self._summaries:,} record(s) that sum up the others.")
        parts = np.repeat(np.arange(len(self._sizes)), self._sizes)
        places = np.arange(len(parts)) - np.cumsum([0, *self._sizes])[parts]

        def cells(column: int, rows: NDArray[np.intp]) -> list[Cell]:
            each = zip(parts[rows].tolist(), places[rows].tolist(), strict=True)
            return [self._cell(self._paths[column], part, place) for part, place in each]

        batch = batch_of(1 + np.arange(len(parts)), cells, body)
        batch.labels[LISTS] = pa.array([own.get((), 0) for own, _ in self._parts]).take(parts)
        yield batch

    def _cell(self, path: FieldPath, part: int, place: int) -> Cell:
        shared, lists = self._parts[part]
        if path in lists:
            return cell_of(lists[path][place]) if place < len(lists[path]) else ""
        return cell_of(shared.get(path, self._around.get(path, "")))


def _table(node: Any, wanted: str, is_value: bool) -> tuple[Fields, list[Any]]:
    """The outermost list on the way to the values, as records, and the text beside that way."""
    around: Fields = {}
    while isinstance(node := _tabular(node), dict):
        fields: Fields = {(key,): each for key, each in node.items()}
        around |= {path: each for path, each in fields.items() if isinstance(each, str)}
        node = fields.get(route := _route([fields], wanted))
        lists = {key: each for (key,), each in fields.items() if _has_values(each)}
        if _has_values(node) and is_value and _is_named(route, wanted):
            return around, [{key: each for key, each in lists.items() if len(each) == len(node)}]
        if _is_flat(node):  # a list for each column
            return around, [{key: each for key, each in lists.items() if _is_flat(each)}]
        nested = [{"name": key, "runs": each} for key, each in lists.items() if not _is_flat(each)]
        if _has_values(node) and len(nested) > 1:
            return around, nested
    if not isinstance(node, list):
        raise InputError("is JSON with no list of runs, as a summary is; export each run")
    return around, [{"1": node}] if _has_values(node) else node


def _tabular(node: Any) -> Any:
    """A table that is laid out in another way as a list of records; anything else as it is."""
    if _is_matrix(node):
        node = {"columns": list(range(1, len(node[0]) + 1)), "data": node}
    if not isinstance(node, dict) or not node:
        return node
    rows, names = next(filter(_is_matrix, node.values()), None), node.get("columns")
    if rows and isinstance(names, list) and len(set(map(str, names))) == len(rows[0]) == len(names):
        return [dict(zip(map(str, names), row, strict=True)) for row in rows]
    first = next(iter(node.values()))
    alike = (isinstance(each, dict) and each.keys() == first.keys() for each in node.values())
    if not first or not all(alike):
        return node
    if any(isinstance(each, list) for each in flattened(first).values()):
        return [{"name": key, **record} for key, record in node.items()] if len(node) > 1 else node
    # Rows are numbered, or else they outnumber the columns.
    numbered = [all(key.isdigit() for key in keys) for keys in (first, node)]
    if not numbered[0] and (numbered[1] or len(first) < len(node)):
        return list(node.values())
    return [{name: column[row] for name, column in node.items()} for row in first]


def _spread(
    records: list[Any], wanted: str, above: FieldPath = (), shared: Fields | None = None
) -> Iterator[Part]:
    if not all(isinstance(record, dict) for record in records):
        raise InputError("has a list of both objects and other things; make each item an object")
    flat = [flattened(record, above) for record in records]
    route = _route(flat[:_SURVEYED], wanted)
    for fields in flat:
        own = (shared or {}) | {p: v for p, v in fields.items() if not isinstance(v, list)}
        if not isinstance(chosen := fields.get(route), list):
            yield own, {}
        elif not _has_values(chosen):
            yield from _spread(chosen, wanted, route, own | {(): id(chosen)})
        else:
            # Beside a record's own fields, a list of another length is about something else.
            beside = {p: v for p, v in fields.items() if _is_flat(v) and p[:-1] == route[:-1]}
            beside = {p: v for p, v in beside.items() if len(v) == len(chosen) or not own}
            values = _columns(route, chosen, wanted)
            yield own | {(): id(chosen)}, values | beside if own else beside | values


def _columns(path: FieldPath, items: list[Any], wanted: str) -> dict[FieldPath, Sequence[Any]]:
    """One column. But pairs, or many short lists that no flag names, are numbered columns."""
    rows, whole = items, f".{'.'.join(path).casefold()}".endswith(f".{wanted}")
    while rows and all(isinstance(each, list) for each in rows):
        width = len(rows[0]) if _is_matrix(rows) else 0
        if width == 2 or (not whole and len(rows) > 20 * width > 20):
            return {(*path, str(n)): each for n, each in enumerate(zip(*rows, strict=True), 1)}
        rows = list(chain.from_iterable(rows))
    return {path: items}


def _route(records: list[Fields], wanted: str) -> FieldPath:
    """The field that is the one wanted or holds it, or else that with the most numbers."""
    paths: Counter[FieldPath] = Counter()
    for fields in records:
        for path, each in fields.items():
            if _is_named(path, wanted) and not isinstance(each, dict):
                return path
            if isinstance(each, list | dict):
                paths[path] += _weight(each, path, wanted)
    return next((path for path, weight in paths.most_common(1) if weight), ())


def _weight(node: Any, path: FieldPath, wanted: str) -> int:
    """About how many numbers are in the fullest column; very many if one is the column wanted."""
    if isinstance(node, dict):
        each = (_weight(node[key], (*path, key), wanted) for key in islice(node, _SURVEYED))
        return max(each, default=0) + len(node) * all(map(str.isdigit, node))
    if isinstance(node, list):
        first = node[:_SURVEYED]
        return sum(_weight(each, path, wanted) for each in first) * len(node) // (len(first) or 1)
    return _NAMED if _is_named(path, wanted) else int(type(node) in (int, float))


def _is_named(path: FieldPath, wanted: str) -> bool:
    """Whether a field is the one wanted, or has it among its numbered columns."""
    name = f".{'.'.join(path).casefold()}"
    return name.endswith((f".{wanted}", "." + re.sub(r"\.\d+$", "", wanted)))


def _has_values(node: Any) -> bool:
    return isinstance(node, list) and dict not in map(type, node)


def _is_flat(node: Any) -> bool:
    return isinstance(node, list) and not {list, dict} & set(map(type, node))


def _is_matrix(node: Any) -> bool:
    rows = node if isinstance(node, list) else []
    return bool(rows) and all(_is_flat(row) and len(row) == len(rows[0]) > 0 for row in rows)


def _without_summaries(parts: list[Part]) -> tuple[list[Part], int]:
    """Less the records with a field that others lack, and that says "mean", "stddev" and so on."""
    for path in {path for shared, _ in parts for path, each in shared.items() if each in SPREADS}:
        runs = [part for part in parts if path not in part[0]]
        if runs and len({shared.get(path) for shared, _ in parts} & SUMMARIES) > 1:
            return runs, len(parts) - len(runs)
    return parts, 0

"""One pass over a table's rows, which sorts them into each arm's runs."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailrace.problem.terms import MAX_ARMS
from tailrace.samples.weights import refusal
from tailraced.experiment.cells import BRACKETS, list_separator
from tailraced.offline.tables import meanings
from tailraced.offline.tables.filters import Failures, Mask, Where
from tailraced.offline.tables.grid import LISTS, Body, Chunk, Notes
from tailraced.offline.tables.header import Header
from tailraced.offline.tables.labels import UNNAMED, ArmNames, Identifiers, coded_together
from tailraced.offline.tables.layout import Layout, flag, listed, unquoted
from tailraced.offline.tables.roles import assign_roles, unit_in
from tailraced.offline.tables.screening import screen_wide
from tailraced.offline.tables.typed import as_labels
from tailraced.offline.tables.unused import Rows, Unused
from tailraced.offline.tables.values import Floats, ValueReader

_UNWANTED, _NAMELESS = -1, -2


@dataclass(frozen=True)
class Runs:
    """One arm's rows, in the order of the file."""

    values: Floats
    """A row for each run and a column for each output. NaN stands for a missing value."""
    failed: Mask
    """Which rows hold the stated loss of a failed run."""
    unit: str | None = None
    sampled: Rows | None = None
    scenarios: NDArray[np.int64] | None = None
    replications: NDArray[np.int64] | None = None
    lists: NDArray[np.int64] | None = None


@dataclass
class Reading:
    """Each arm's rows before they are pooled or paired, and what their files have in common."""

    layout: Layout
    arms: ArmNames
    runs: dict[str, Runs] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    identifiers: Identifiers = field(default_factory=Identifiers)
    columns: dict[str, str] = field(default_factory=lambda: {"scenario": "", "replication": ""})
    wide: bool = False
    listed_cells: bool = False
    marks_failures: bool = False
    units: dict[str, dict[str, None]] = field(default_factory=dict)
    """The labels in each unused column that may hold units."""


class RowReader:
    """Reads the rows below a header. `arm` is the one that the whole file stands for."""

    def __init__(self, header: Header, reading: Reading, arm: str | None, notes: Notes) -> None:
        self._header, self._reading, self._file_arm, self._notes = header, reading, arm, notes
        layout = reading.layout
        self._roles = roles = assign_roles(header, layout, reading.arms, bool(arm), notes)
        self._where, self._failures = Where(roles.where, header), Failures(roles, header)
        self._unused = Unused(roles.unused, reading.units)
        # Like a file split by commas, these are written by programs, which use a point.
        plain = header.single or header.grid.delimiter == " "
        self._values = ValueReader("," if plain else header.grid.delimiter, layout.decimal, notes)
        self._codes: dict[str, int] = {}
        self._unwanted: set[str] = set()
        self._filtered: dict[str, None] = {}
        self._kept: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self._line = 0
        self._separator: str | None = None
        reading.marks_failures |= bool(roles.failed or roles.statuses)

    def read(self) -> dict[str, Runs]:
        """Each arm's runs."""
        header, roles = self._header, self._roles
        rows = (cells for _, cells in header.below if not str(cells[0]).startswith("# "))
        width = len(header.names)
        written = header.own[0][1] if header.own else []
        widths = width, max(width, len(next(rows, ())))
        body = Body(header.start, written, *widths, roles.labels, roles.values, self._notes)
        batches = header.grid.batches(body)
        # Arrow lets go of the interpreter's lock, so the next batch is parsed meanwhile.
        with ThreadPoolExecutor(1, "table") as parser:
            coming = parser.submit(next, batches, None)
            while batch := coming.result():
                coming = parser.submit(next, batches, None)
                self._take(batch)
        parts = self._values.finish()
        unmet = self._where.unmet()
        if not parts:
            none = "no samples below its header; check the columns and arms"
            raise InputError(f"has {unmet[0] if unmet else none}")
        self._notes.said += [f"There is {sentence}." for sentence in unmet]
        values = np.concatenate(parts, axis=1)
        parts.clear()
        return self._sorted(values, {name: np.concatenate(p) for name, p in self._kept.items()})

    def _take(self, batch: Chunk) -> None:
        roles = self._roles
        batch = self._picked_by_where(batch) if roles.where else batch
        codes = self._arm_codes(batch)
        if (nameless := codes == _NAMELESS).any():
            self._skip_nameless(batch.picked(nameless))
        batch, codes = batch.picked(codes >= 0), codes[codes >= 0]
        lone = len(roles.values) == 1 + bool(weight := self._reading.layout.weight)
        if lone and not self._line and batch.values[0].type == pa.string():
            self._separator = list_separator(batch.values[0].unique()[:20].to_pylist())
        batch, codes = self._spread(batch, codes) if self._separator else (batch, codes)
        if not len(codes):
            return
        self._refuse_summaries(batch)
        if LISTS in batch.labels:
            self._kept["lists"].append(np.asarray(batch.labels[LISTS]))
        self._unused.watch(batch, codes)
        failed = self._failures.rows(batch)
        self._kept["arms"].append(codes)
        self._kept["failed"].append(failed)
        for name, column in ("scenario", roles.scenario), ("replication", roles.run):
            if column is not None:
                ids = self._reading.identifiers.of(batch.labels[column])
                self._kept[f"{name}s"].append(ids)
                self._reading.columns[name] = self._header.names[column]
                if getattr(self._reading.layout, name) and (lack := ids <= UNNAMED).any():
                    line = batch.lines[lack.argmax()]
                    raise InputError(f"line {line} names no {name}; fill that in, or remove it")
        self._line = int(batch.lines[-1])
        columns = list(batch.values)
        if failed.any():  # the cells of a failed row may hold anything
            blanks = ("" if cells.type == pa.string() else math.nan for cells in columns)
            columns = list(map(pc.if_else, repeat(failed), blanks, columns))
        if weight:  # a run that failed keeps its weight
            columns[-1] = batch.values[-1]
            self._kept["lines"].append(batch.lines)
        self._values.add(columns, batch.lines)

    def _spread(self, batch: Chunk, codes: NDArray[Any]) -> tuple[Chunk, NDArray[Any]]:
        """A row for each item of the lists in the cells. [] has none, unless its run failed."""
        self._reading.listed_cells, cells = True, as_labels(batch.values[0])
        lists = pc.split_pattern_regex(pc.utf8_trim(cells, BRACKETS), self._separator)
        kept = np.asarray(pc.not_equal(cells, "[]")) | self._failures.rows(batch)
        rows, every = np.asarray(lists.value_parent_indices()), np.arange(len(codes))

        def unused(column: int, own: NDArray[np.intp]) -> pa.Array:  # it may hold long lists too
            return pc.utf8_slice_codeunits(as_labels(batch.unused(column, every)), 0, 99).take(own)

        labels = batch.labels | {LISTS: pa.array(batch.lines)}
        spread = Chunk(batch.lines, labels, batch.values[1:], unused).taken(own := rows[kept[rows]])
        return replace(spread, values=[lists.filter(kept).flatten(), *spread.values]), codes[own]

    def _picked_by_where(self, batch: Chunk) -> Chunk:
        keep = self._where.rows(batch)
        if not keep.all():
            dropped = batch.picked(~keep)
            self._notes.skip("by --where", int(dropped.lines[0]), len(dropped.lines))
            if self._roles.arms and len(self._filtered) < MAX_ARMS:
                rows, _ = coded_together([dropped.labels[column] for column in self._roles.arms])
                self._filtered |= dict.fromkeys(filter(None, map(self._label, rows)))
        return batch.picked(keep)

    def _arm_codes(self, batch: Chunk) -> NDArray[Any]:
        if not self._roles.arms:
            code = 0 if self._file_arm is None else self._code(self._file_arm)
            return np.full(len(batch.lines), code, np.int16)
        rows, codes = coded_together([batch.labels[column] for column in self._roles.arms])
        return np.array([self._code(self._label(row)) for row in rows], np.int16).take(codes)

    def _label(self, cells: tuple[str, ...]) -> str:
        """A row's arm as written. Several columns are joined as `tailrace.grid` names its arms."""
        blank = ("", "null") if self._header.grid.keyed else ("",)
        if all(cell in blank for cell in cells):
            return ""
        names = (self._header.names[column] for column in self._roles.arms)
        joined = ", ".join(f"{n}={unquoted(cell)}" for n, cell in zip(names, cells, strict=True))
        label = joined if len(cells) > 1 or joined in self._reading.layout.only else cells[0]
        return f"{self._file_arm}, {label}" if self._file_arm else label

    def _code(self, label: str) -> int:
        if not label:
            return _NAMELESS
        if (arm := self._reading.arms.match(label)) is None:
            self._unwanted.add(label)
            return _UNWANTED
        return self._codes.setdefault(arm, len(self._codes))

    def _skip_nameless(self, batch: Chunk) -> None:
        """Skip records of another kind, such as k6's definitions, and refuse any other."""
        valued = np.zeros(len(batch.lines), bool) if self._header.grid.keyed else batch.lines >= 0
        for cells in batch.values:
            empty = pc.is_in(cells.cast(pa.string()), pa.array(["", "null", "nan"]))
            valued |= ~empty.to_numpy(zero_copy_only=False)
        if valued.any():
            others = flag("--where", f"{self._header.names[self._roles.arms[0]]}!=")
            raise InputError(
                f"line {batch.lines[valued.argmax()]} names no arm; fill that in, or leave out "
                f"such lines with {others}, or pick one kind of row with --where"
            )
        self._notes.skip("with neither an arm nor a value", int(batch.lines[0]), len(batch.lines))

    def _refuse_summaries(self, batch: Chunk) -> None:
        for column in self._roles.row_labels:
            name = self._header.names[column]
            numbering = not name or meanings.labels_rows(name, self._header.cells(column))
            words = meanings.SUMMARIES if numbering else meanings.TOTALS
            cells = pc.ascii_rtrim(pc.ascii_lower(batch.labels[column]), ":")
            if (row := pc.index(pc.is_in(cells, pa.array(words)), True).as_py()) >= 0:
                condition = f"{name or column + 1}!={batch.labels[column][row]}"
                raise InputError(
                    f"line {batch.lines[row]} looks like a summary, not samples; remove it, or "
                    f"give {flag('--where', condition)}"
                )

    def _sorted(self, values: Floats, kept: dict[str, NDArray[Any]]) -> dict[str, Runs]:
        roles, reading, header = self._roles, self._reading, self._header
        self._kept.clear()
        codes, failed = kept.pop("arms"), kept.pop("failed")
        losses = values[:-1] if (weight := reading.layout.weight) else values
        if weight:  # to leave out a run for want of a weight would hide its loss
            lines, bad = kept.pop("lines"), ~(values[-1] >= 0) & (failed | ~np.isnan(losses).all(0))
            if bad.any():
                raise InputError(f"line {lines[bad][0]} has {refusal(values[-1, bad][0])}")
        counts = Counter(codes[failed].tolist())
        by_arm = {arm: counts[self._codes.get(arm, 0)] for arm in roles.wide or self._codes}
        self._failures.settle(+Counter(by_arm), reading.layout.charges, self._notes)
        sampled = self._unused.sample(values, codes, failed)
        places: Iterable[tuple[str, Any, Any]]  # each arm's columns of values, and its rows
        if roles.wide:
            reading.wide, ends = True, (header.start, self._line)
            columns, rows = screen_wide(roles.wide, losses, ends, reading.layout, self._notes)
            each = ([n, -1] if weight else slice(n, n + 1) for n in columns.values())
            places = zip(columns, each, repeat(slice(rows)))
        else:
            if self._unwanted:
                self._notes.add(f"Skipped {len(self._unwanted)} other arm(s).")
            if gone := [label for label in self._filtered if label not in self._codes]:
                self._notes.add(f"--where left no row of {listed(gone, 5)}.")
            places = zip(self._codes, repeat(slice(None)), _places(codes, len(self._codes)))
        if failed.any():  # only now, or the stated loss would be screened as if it were data
            losses.T[failed] = reading.layout.charges
        runs = {}
        for arm, outputs, own in places:
            some = sampled and sampled[self._codes.get(arm, 0)]
            runs[arm] = Runs(
                values[outputs, own].T,
                failed[own],
                unit_in(header, int(np.array(roles.values)[outputs][0])),
                Rows(some.values[:, outputs], some.unused) if some else None,
                **{name: column[own] for name, column in kept.items()},
            )
        return runs


def _places(codes: NDArray[Any], count: int) -> Iterable[NDArray[np.intp]]:
    """The rows of each code, in order."""
    if count <= 8:  # a pass for each is then quicker than a sort, and takes less memory
        return (np.flatnonzero(codes == code) for code in range(count))
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

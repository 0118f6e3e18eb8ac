"""One pass over a table's rows, which sorts them into each arm's runs."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailrace.problem.terms import MAX_ARMS
from tailrace.samples.weights import refusal
from tailraced.offline.tables import meanings
from tailraced.offline.tables.filters import Failures, Mask, Where
from tailraced.offline.tables.grid import Batch, Body, Notes
from tailraced.offline.tables.header import Header
from tailraced.offline.tables.labels import ArmNames, Identifiers, are_unnamed, coded_together
from tailraced.offline.tables.layout import Layout, flag, listed, unquoted
from tailraced.offline.tables.roles import assign_roles, unit_in
from tailraced.offline.tables.screening import screen_wide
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


@dataclass
class Shared:
    """What the files of one reading have in common."""

    layout: Layout
    arms: ArmNames
    identifiers: Identifiers = field(default_factory=Identifiers)
    scenario_column: str = ""
    replication_column: str = ""
    wide: bool = False
    units: dict[str, dict[str, None]] = field(default_factory=dict)
    """The labels in each unused column that may hold units."""


class RowReader:
    """Reads the rows below a header. `file_arm` is the arm that the whole file stands for."""

    def __init__(self, header: Header, shared: Shared, file_arm: str | None, notes: Notes) -> None:
        self._header, self._shared, self._file_arm, self._notes = header, shared, file_arm, notes
        layout = shared.layout
        self._roles = roles = assign_roles(header, layout, shared.arms, bool(file_arm), notes)
        self._where, self._failures = Where(roles.where, header), Failures(roles, header)
        self._unused = Unused(roles.unused, shared.units)
        # Like a file split by commas, these are written by programs, which use a point.
        plain = header.single or header.grid.delimiter == " "
        self._values = ValueReader("," if plain else header.grid.delimiter, layout.decimal, notes)
        self._codes: dict[str, int] = {}
        self._unwanted: set[str] = set()
        self._filtered: dict[str, None] = {}
        self._kept: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self._line = 0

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

    def _take(self, batch: Batch) -> None:
        roles = self._roles
        if roles.where:
            batch = self._picked_by_where(batch)
        codes = self._arm_codes(batch)
        if (nameless := codes == _NAMELESS).any():
            self._skip_nameless(batch.picked(nameless))
        batch, codes = batch.picked(codes >= 0), codes[codes >= 0]
        if not len(codes):
            return
        self._refuse_summaries(batch)
        self._unused.watch(batch, codes)
        failed = self._failures.rows(batch)
        self._kept["arms"].append(codes)
        self._kept["failed"].append(failed)
        for name, column in ("scenario", roles.scenario), ("replication", roles.run):
            if column is not None:
                self._kept[f"{name}s"].append(
                    ids := self._shared.identifiers.of(batch.labels[column])
                )
                if getattr(self._shared.layout, name) and (lack := are_unnamed(ids)).any():
                    line = batch.lines[lack.argmax()]
                    raise InputError(f"line {line} names no {name}; fill that in, or remove it")
        self._line = int(batch.lines[-1])
        columns = [_blanked(cells, failed) for cells in batch.values]
        if self._shared.layout.weight:  # a run that failed keeps its weight
            columns[-1] = batch.values[-1]
            self._kept["lines"].append(batch.lines)
        self._values.add(columns, batch.lines)

    def _picked_by_where(self, batch: Batch) -> Batch:
        keep = self._where.rows(batch)
        if not keep.all():
            dropped = batch.picked(~keep)
            self._notes.skip("by --where", int(dropped.lines[0]), len(dropped.lines))
            if self._roles.arms and len(self._filtered) < MAX_ARMS:
                rows, _ = coded_together([dropped.labels[column] for column in self._roles.arms])
                self._filtered |= dict.fromkeys(filter(None, map(self._label, rows)))
        return batch.picked(keep)

    def _arm_codes(self, batch: Batch) -> NDArray[Any]:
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
        label = joined if len(cells) > 1 or joined in self._shared.layout.only else cells[0]
        return f"{self._file_arm}, {label}" if self._file_arm else label

    def _code(self, label: str) -> int:
        if not label:
            return _NAMELESS
        if (arm := self._shared.arms.match(label)) is None:
            self._unwanted.add(label)
            return _UNWANTED
        return self._codes.setdefault(arm, len(self._codes))

    def _skip_nameless(self, batch: Batch) -> None:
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

    def _refuse_summaries(self, batch: Batch) -> None:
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
        roles, shared, header = self._roles, self._shared, self._header
        self._kept.clear()
        codes, failed = kept.pop("arms"), kept.pop("failed")
        if weight := [-1] * bool(shared.layout.weight):
            _check_weights(values, failed, kept.pop("lines"))
        losses = values[: len(values) - len(weight)]
        counts = np.bincount(codes[failed], minlength=max(1, len(self._codes))).tolist()
        by_arm = {arm: counts[self._codes.get(arm, 0)] for arm in roles.wide or self._codes}
        self._failures.settle(+Counter(by_arm), shared.layout.charges, self._notes)
        sampled = self._unused.sample(values, codes, failed)
        if roles.scenario is not None:
            shared.scenario_column = header.names[roles.scenario]
        if roles.run is not None:
            shared.replication_column = header.names[roles.run]
        places: Iterable[tuple[str, Any, Any]]  # each arm's columns of values, and its rows
        if roles.wide:
            shared.wide, lines = True, (header.start, self._line)
            columns, rows = screen_wide(roles.wide, losses, lines, shared.layout, self._notes)
            places = (
                (arm, [n, -1] if weight else slice(n, n + 1), slice(rows))
                for arm, n in columns.items()
            )
        else:
            if self._unwanted:
                self._notes.add(f"Skipped {len(self._unwanted)} other arm(s).")
            if gone := [label for label in self._filtered if label not in self._codes]:
                self._notes.add(f"--where left no row of {listed(gone, 5)}.")
            places = zip(self._codes, repeat(slice(None)), _places(codes, len(self._codes)))
        if failed.any():  # only now, or the stated loss would be screened as if it were data
            losses.T[failed] = shared.layout.charges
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


def _check_weights(values: Floats, failed: Mask, lines: NDArray[Any]) -> None:
    """To leave out a run for want of a weight would hide its loss."""
    bad = ~(values[-1] >= 0) & (failed | ~np.isnan(values[:-1]).all(axis=0))
    if bad.any():
        raise InputError(f"line {lines[bad.argmax()]} has {refusal(values[-1][bad.argmax()])}")


def _places(codes: NDArray[Any], count: int) -> Iterable[NDArray[np.intp]]:
    """The rows of each code, in order."""
    if count <= 8:  # a pass for each is then quicker than a sort, and takes less memory
        return (np.flatnonzero(codes == code) for code in range(count))
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _blanked(cells: pa.Array, failed: Mask) -> pa.Array:
    """Without the cells of failed rows, which may hold anything."""
    blank = "" if cells.type == pa.string() else math.nan
    return pc.if_else(failed, blank, cells) if failed.any() else cells

"""Which rows are wanted, and which of them failed."""

from collections import Counter
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.offline.tables.grid import Chunk, Notes
from tailraced.offline.tables.header import Header
from tailraced.offline.tables.labels import coded, mapped
from tailraced.offline.tables.layout import Condition, flag, listed, tally
from tailraced.offline.tables.meanings import marks_failure
from tailraced.offline.tables.roles import Conditions, Roles

Mask = NDArray[np.bool_]


class Where:
    """The rows that meet every condition. Several values for one column are alternatives."""

    def __init__(self, conditions: Conditions, header: Header, name: str = "--where") -> None:
        self._conditions, self._header, self._name = conditions, header, name
        self._met: set[Condition] = set()

    def each(self, batch: Chunk) -> list[Mask]:
        """For each condition, the rows that meet it."""
        masks = []
        for column, condition in self._conditions:
            labels, codes = coded(batch.labels[column])
            named = np.array([condition.names(label) for label in labels], bool)
            self._met |= {condition} if named.any() else set()
            masks.append((named == condition.equal)[codes])
        return masks

    def rows(self, batch: Chunk) -> Mask:
        """The rows to keep."""
        either: dict[object, Mask] = {}
        for (column, condition), mask in zip(self._conditions, self.each(batch), strict=True):
            group = column if condition.equal else condition
            either[group] = either.get(group, mask) | mask
        return reduce(np.logical_and, either.values())

    def unmet(self) -> list[str]:
        """A sentence for each value that no row has, and that may be mistyped."""
        return [
            f"no row with the value in {flag(self._name, str(condition))}; "
            f"its first rows hold {listed(dict.fromkeys(map(str, self._header.cells(column))))}"
            for column, condition in self._conditions
            if condition not in self._met
        ]


class Failures:
    """The rows whose runs failed, by --failed or else by a column such as `success`."""

    def __init__(self, roles: Roles, header: Header) -> None:
        self._stated, self._statuses = Where(roles.failed, header, "--failed"), roles.statuses
        self._columns, self._names = [c for c, _ in roles.failed] + [*roles.statuses], header.names
        self._first: tuple[int, int, str] | None = None

    def rows(self, batch: Chunk) -> Mask:
        """The rows that failed."""
        failed = np.zeros(len(batch.lines), bool)
        masks = self._stated.each(batch)
        for column, kind in self._statuses.items():
            masks.append(mapped(batch.labels[column], partial(marks_failure, kind), bool))
        for column, mask in zip(self._columns, masks, strict=True):
            if self._first is None and mask.any():
                row = int(mask.argmax())
                self._first = int(batch.lines[row]), column, batch.labels[column][row].as_py()
            failed |= mask
        return failed

    def settle(self, counts: Counter[str], charges: Sequence[float], notes: Notes) -> None:
        """Refuse failures that have no stated loss, and say how the others were counted."""
        for unmet in self._stated.unmet():
            notes.add(f"There is {unmet}.")
        if self._first is None:
            return
        line, column, label = self._first
        name = self._names[column]
        which = f"({tally(counts)}), from line {line}, where {name!r} is"
        if charges:
            loss = " and ".join(f"{each:g}" for each in charges)
            notes.add(f"Counted {loss} for each failed row {which} {label!r:.40}.")
            return
        keep = f"{name}!={label}"
        raise InputError(
            f"has rows that failed {which} {label!r:.40}, and a failure can look fast or cheap; "
            f"say what one costs with --failure-loss X, leave them out with "
            f"{flag('--where', keep)}, or take them as they are with {flag('--ignore', name)}"
        )

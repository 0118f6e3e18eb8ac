"""Look in the values for rows and columns that are no samples."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.offline.tables import meanings
from tailraced.offline.tables.filters import flag
from tailraced.offline.tables.grid import Batch, Notes
from tailraced.offline.tables.labels import coded
from tailraced.offline.tables.layout import ASK_FOR_COLUMNS, Layout, fold, listed
from tailraced.offline.tables.values import Floats

# A pattern in fewer rows than this may well be chance.
_LEAST_ROWS = 10
_MOST_CATEGORIES = 20
# Groups are taken for different metrics when their ranges do not meet and their medians are this
# many times apart. Milliseconds and bytes, or two units of time, are further apart as a rule.
_APART = 10
_ROWS_COMPARED = 100_000


class Splits:
    """Watches for a column that splits the values into different metrics."""

    def __init__(self, metrics: list[int], categories: list[int], names: Sequence[str]) -> None:
        self._names = names
        self._metrics: dict[int, dict[str, None]] = {column: {} for column in metrics}
        self._labels: dict[int, dict[str, int]] = {column: {} for column in categories}
        self._codes: dict[int, list[NDArray[np.int8]]] = {column: [] for column in categories}

    def refuse_metrics(self, batch: Batch) -> None:
        """Refuse a second label in a column with a name such as "metric"."""
        for column, seen in self._metrics.items():
            seen |= dict.fromkeys(filter(None, batch.labels[column].unique().to_pylist()))
            if len(seen) > 1:
                raise self._mixture(column, list(seen))

    def watch(self, batch: Batch) -> None:
        """Keep the categories of these rows."""
        for column, known in list(self._labels.items()):
            labels, codes = coded(batch.labels[column])
            own = [known.setdefault(label, len(known)) for label in labels]
            if len(known) > _MOST_CATEGORIES:
                del self._labels[column], self._codes[column]
            else:
                self._codes[column].append(np.array(own, np.int8)[codes])

    def check(self, values: Floats, arms: NDArray[Any], notes: Notes) -> None:
        """Refuse a category that gives each run several values of different kinds."""
        for column, known in self._labels.items():
            if len(known) < 2:
                continue
            own = (arms == 0) & ~np.isnan(values)
            codes, first = np.concatenate(self._codes[column])[own], values[own]
            groups = {label: first[codes == code] for label, code in known.items()}
            if not (pair := _far_apart(groups)):
                continue
            # Outcomes such as "hit" and "miss" come in any numbers, and metrics in equal ones.
            if abs(len(groups[pair[0]]) - len(groups[pair[1]])) <= 1:
                raise self._mixture(column, list(known))
            name = self._names[column]
            notes.add(
                f"Values with {pair[0]!r} and {pair[1]!r} in column {name!r} lie far apart. "
                "If they measure different things, pick one, as with "
                f"{flag('--where', f'{name}={pair[0]}')}."
            )

    def _mixture(self, column: int, labels: list[str]) -> InputError:
        name = self._names[column]
        likely = next((label for label in labels if "duration" in label), labels[0])
        return InputError(
            f"mixes different metrics, as column {name!r} shows ({listed(labels, 10)}); pick one, "
            f"as with {flag('--where', f'{name}={likely}')}, or pool them with "
            f"{flag('--ignore', name)}"
        )


def _far_apart(groups: dict[str, Floats]) -> tuple[str, str] | None:
    large = {label: each for label, each in groups.items() if len(each) >= _LEAST_ROWS}
    medians = {label: np.median(each[:_ROWS_COMPARED]) for label, each in large.items()}
    for low, high in pairwise(sorted(large, key=medians.__getitem__)):
        small, big = sorted((abs(medians[low]), abs(medians[high])))
        if large[low].max() < large[high].min() and big / _APART >= small:
            return low, high
    return None


def screen_wide(
    arms: list[str], values: Floats, lines: tuple[int, int], layout: Layout, notes: Notes
) -> tuple[dict[str, int], int]:
    """The columns that are arms, and how many rows hold samples.

    `values` has a row for each column, and `lines` are the first and the last line.
    """
    kept = {arm: index for index, arm in enumerate(arms)}
    with np.errstate(all="ignore"):
        for arm, index in list(kept.items()) if not layout.only else ():
            if _counts_rows(values[index]):
                raise InputError(
                    f"column {arm!r} counts the rows and is no arm; leave it out with "
                    f"{flag('--ignore', arm)}, or {ASK_FOR_COLUMNS}"
                )
            if fold(arm) in meanings.TOTALS and _sums_up(values[:, :_ROWS_COMPARED], index):
                notes.add(f"Skipped column {arm!r}, which sums up the others and is no arm.")
                del kept[arm]
        columns, rows = [values[index] for index in kept.values()], values.shape[1]
        if rows <= _LEAST_ROWS or len(columns) < 2:
            return kept, rows
        if layout.header_rows is None:
            _check_first_row(columns, lines[0], notes)
        if all(_ends_in(column, np.nansum) for column in columns):
            notes.add(f"Left out line {lines[1]}, the last, which holds the sums of the columns.")
            return kept, rows - 1
        if all(_ends_in(column, np.nanmean) for column in columns):
            notes.add(f"Line {lines[1]} holds the means of the columns. Remove it if it is no run.")
    return kept, rows


def _counts_rows(column: Floats) -> bool:
    """Whether a column is 1, 2, 3 and so on, with a few left out or in any order."""
    first = column[:1000][~np.isnan(column[:1000])]
    if len(first) < 5 or (first != np.round(first)).any() or len(np.unique(first)) < len(first):
        return False
    column = column[~np.isnan(column)]
    steps = np.diff(column)
    if (steps == 1).all():
        return True
    if len(column) < 2 * _LEAST_ROWS:
        return False
    regular = steps[0] != 0 and np.mean(steps == np.median(steps)) > 0.8
    dense = np.ptp(column) < 1.5 * len(column) and len(np.unique(column)) == len(column)
    return bool(regular or dense)


def _sums_up(values: Floats, index: int) -> bool:
    others = np.delete(values, index, axis=0)
    total = np.nansum(others, axis=0)
    close = (np.allclose(values[index], total / by, 1e-3, 0) for by in (1, max(1, len(others))))
    return len(others) > 1 and values.shape[1] > 2 and any(close)


def _check_first_row(columns: list[Floats], line: int, notes: Notes) -> None:
    """Speak up if the first row is unlike the rest, as the numbers of a second header are."""
    first = np.array([column[0] for column in columns])
    rest = np.array([column[1:_ROWS_COMPARED] for column in columns])
    whole = (first == np.round(first)).all() and not (rest == np.round(rest)).all(axis=0).any()
    low, high = np.fmin.reduce(rest, axis=1), np.fmax.reduce(rest, axis=1)
    outside = ((first < low) | (first > high)).all()
    cure = "give --header-rows with the number of rows above the samples"
    if whole and outside and first.any():
        raise InputError(
            f"line {line} is unlike the rows below it, and may be a second header; {cure}: "
            "2 for a header of two rows, or 1 if that line holds samples"
        )
    if (whole or outside) and rest.shape[1] >= 5 * _LEAST_ROWS:
        notes.add(f"Line {line} is unlike the rows below it. If it is part of the header, {cure}.")


def _ends_in(column: Floats, summary: Any) -> bool:
    """Whether the last value is this summary of the others, and like none of them."""
    last, rest = column[-1], column[:-1]
    if np.count_nonzero(abs(rest[:_ROWS_COMPARED]) > 0) < _LEAST_ROWS:
        return False
    spread = np.nanstd(rest[:_ROWS_COMPARED])
    return bool(abs(last - summary(rest)) <= 1e-3 * spread + 1e-6 * abs(last) and last not in rest)

"""Put rows whose order depends on their values back into a random one.

Some rules learn from earlier rows how to bet on later ones, which is valid only if the order says
nothing about the values. A sample that was sorted, and is then shuffled, is distributed as the
sample that was drawn. That is not so for a series in time, which `batches` deals with. Other
tables keep their order, so that adding rows extends the same streams.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tailrace.errors import InputError
from tailrace.samples.kinds import unweighted
from tailrace.samples.ranks import ranks
from tailraced.offline.tables import SamplesByArm, Table
from tailraced.race.dependence import Floats, serial_correlation

# Each test fires on a column of independent rows with a chance of about 1e-8 or less.
_CHANCE, _SIGMAS = 1e-8, 6.0
_ROWS_TESTED = 4000
_MOST_GROUPS, _LEAST_GROUP = 20, 25
_TIME = re.compile(r"[12]\d{9}|\d{4}-\d\d-\d\d[T ]\d")


def ordered_arm(table: Table) -> str | None:
    """An arm whose rows are sorted, drift or follow one another, alone or against another's."""
    return next((arm for arm, series in _series(table) if _is_ordered(series)), None)


def was_sorted(table: Table) -> bool:
    """Whether sorting by value, perhaps within a few groups, accounts for the order of the rows."""
    ordered = [
        (arm, _is_in_sorted_groups(each)) for arm, each in _series(table) if _is_ordered(each)
    ]
    arms = {arm for arm, is_sorted in ordered if is_sorted and not _is_timed(table, arm)}
    # Sorting by one column of a wide table puts the others in some order too.
    together = table.paired_by or len(set(map(len, table.samples.values()))) == 1
    others = together and not any(_is_timed(table, arm) for arm, _ in ordered)
    return bool(arms) and all(arm in arms or others for arm, _ in ordered)


def by_the_clock(table: Table) -> tuple[str, bool] | None:
    """A column of times that the rows are far from following, and whether they depend in it."""
    found = None
    for arm, rows in table.sampled.items():
        clocks = [
            (name, np.unique(times, return_inverse=True)[1]) for name, times in _clocks(table, arm)
        ]
        if not clocks or any(
            ranks(times.astype(float)) @ ranks(np.arange(len(times), dtype=float)) > 0.99
            for _, times in clocks
        ):
            return None
        name, times = clocks[0]
        order = np.lexsort([np.random.default_rng(0).random(len(times)), times])
        values = rows.values[order][~np.isnan(rows.values[order].max(axis=1))]
        if len(values) and any(map(_is_ordered, values.T)):
            return name, True
        found = name, False
    return found


def in_random_order(table: Table) -> Table:
    """The table, shuffled and with a note if its order depends on its values."""
    if not (ordered := ordered_arm(table)):
        return table
    arms = _columns(table)
    each = [arm for arm, values in arms.items() if _is_sorted(values[:, 0])]
    if table.paired_by == "position" and len(each) > 1:
        raise InputError(
            f"the values of {each[0]!r} and {each[1]!r} are each sorted, so their rows may "
            "no longer be the same scenarios; name the scenarios with --scenario, or do not pair"
        )
    # Scenarios that only some arms ran were picked by their values too, so they must go.
    most = min(map(len, arms.values())) if table.paired_by else None
    kept = {arm: values[:most] for arm, values in table.samples.items()}
    samples = shuffled(kept, paired=bool(table.paired_by))
    lost = sum(map(len, arms.values())) - sum(map(len, samples.values()))
    note = (
        f"The order of the rows of {ordered!r} depends on their values, so they were shuffled"
        f"{f', less {lost:,} in scenarios that some arm lacks' if lost else ''}."
    )
    if not (was_sorted(table) or by_the_clock(table)):
        note += " They seem not to be independent, and a race needs runs that are."
    return replace(table, samples=samples, notes=(*table.notes, note))


def shuffled(samples: SamplesByArm, *, paired: bool) -> SamplesByArm:
    """Each arm's runs in a random order, which is the same at every call."""
    rng = np.random.default_rng(0)
    if not paired:
        return {arm: rng.permutation(values) for arm, values in samples.items()}
    # A scenario stays among those that the same arms ran.
    ends = pairwise(sorted({0, *map(len, samples.values())}))
    order = np.concatenate([start + rng.permutation(stop - start) for start, stop in ends])
    return {arm: values[order[: len(values)]] for arm, values in samples.items()}


def _columns(table: Table) -> dict[str, Floats]:
    """A column for each output. A pooled run goes by its mean."""
    kind = unweighted(pooled=table.pooled)
    return {arm: kind.numbers(own) for arm, own in table.samples.items()}


def _series(table: Table) -> Iterator[tuple[str, Floats]]:
    arms = _columns(table)
    yield from ((arm, column) for arm, values in arms.items() for column in values.T)
    if table.paired_by:  # it may be sorted by the difference of two arms
        yield from ((arm, each) for arm in arms for each in _differences(arms, arm))


def _clocks(table: Table, arm: str) -> Iterator[tuple[str, list[str]]]:
    """The columns that hold the times of an arm's sampled rows, all within a year or so."""
    for name, column in table.sampled[arm].unused.items() if arm in table.sampled else ():
        some = column[:: len(column) // 100 + 1].to_pylist()
        close = len({cell[:3] for cell in some}) <= 2
        if len(set(some)) > 10 and close and all(map(_TIME.match, some)):
            yield name, column.to_pylist()


def _is_timed(table: Table, arm: str) -> bool:
    """Whether the rows are in the order of time, which sorting would have undone."""
    return any(times == sorted(times) for _, times in _clocks(table, arm))


def _differences(arms: dict[str, Floats], arm: str) -> list[Floats]:
    """The arm's values less those of each of the first few arms."""
    own, others = arms[arm][:, 0], [each[:, 0] for name, each in arms.items() if name != arm][:3]
    parts = (slice(0, n, -(-n // _ROWS_TESTED)) for n in (min(len(own), len(o)) for o in others))
    with np.errstate(over="ignore"):
        return [own[part] - other[part] for other, part in zip(others, parts, strict=True)]


def _is_ordered(values: Floats) -> bool:
    correlation, error = serial_correlation(values[:_ROWS_TESTED])
    spread = values[:: -(-len(values) // _ROWS_TESTED)]
    return _is_sorted(values) or _trends(spread) or correlation > _SIGMAS * error


def _is_sorted(values: Floats) -> bool:
    """Whether the values only rise or only fall, which a random order would all but never do."""
    if not ((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all()):
        return False
    ties = np.diff(np.flatnonzero(values[1:] != values[:-1]), prepend=-1, append=len(values) - 1)
    orders = math.lgamma(len(values) + 1) - sum(math.lgamma(n + 1) for n in ties[ties > 1].tolist())
    return orders > -math.log(_CHANCE / 2)


def _is_in_sorted_groups(values: Floats) -> bool:
    """Whether the values turn back only a few times, as where one group ends and another starts."""
    rises, falls = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    return bool(min(rises, falls) <= min(_MOST_GROUPS, max(rises, falls) // _LEAST_GROUP))


def _trends(values: Floats) -> bool:
    """Spearman's test against the position: its variance is 1 / (n - 1) in a random order."""
    correlation = ranks(values) @ ranks(np.arange(len(values), dtype=float))
    return bool(abs(correlation) * math.sqrt(len(values) - 1) > _SIGMAS)

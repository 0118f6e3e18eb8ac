"""Pool a table's rows into runs: by their replication, or as batches of one long series an arm.

A queue's waits follow one another, so its rows are far less evidence than as many runs. Batches
that are much longer than its memory are nearly independent, as in the method of batch means. That
is an approximation: a memory longer than the series cannot be seen in it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailrace.errors import InputError
from tailrace.problem.terms import Terms
from tailrace.samples.summary import of_blocks, summarise
from tailraced.offline.tables import Table
from tailraced.offline.tables.rows import Reading, Runs
from tailraced.race.dependence import Floats, serial_correlation

MAX_POOLED_RUNS = 100_000  # each takes 4 kB, however few its values
# Fewer batches than this say too little about their own correlation.
_LEAST_BATCHES = 32
# More than this in every arm add little evidence, and longer ones are safer.
_AMPLE_BATCHES = 1000
# A correlation r between neighbours understates a variance by 1 + 2 r. Doubling the size halves r.
_CORRELATION, _SAFETY = 0.1, 2
_SIGMAS, _LOOKED_AT = 5.5, 4096
COLLECT = (
    "Collect independent runs, each from a fresh start with a seed of its own, and name their "
    "column with --replication; or a much longer series of raw values, without its warm-up."
)


def pooled(reading: Reading) -> dict[str, Runs]:
    """A row for each replication or list, in the order of their first rows, with its summary."""
    runs, scenario_column = reading.runs, reading.columns["scenario"]

    def row(values: Floats) -> Floats:
        columns = list(values.T)
        if reading.layout.weight:  # a run with no values counts for nothing at any weight
            columns[-1] = np.unique(columns[-1]) if len(values) else np.ones(1)
            if len(columns[-1]) > 1:
                raise InputError(
                    f"has a run of {arm!r} whose rows have different weights; a pooled run has one"
                )
        return np.hstack([*map(summarise, columns)])

    made = {}
    for arm, own in runs.items():
        names = own.replications if reading.layout.replication else own.lists
        names = np.arange(len(own.values)) if names is None else names
        order = np.argsort(names, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(names[order])) + 1)
        if len(groups) * len(runs) > MAX_POOLED_RUNS:
            raise InputError(f"has over the limit of {MAX_POOLED_RUNS:,} runs; check --replication")
        groups.sort(key=lambda rows: rows[0])
        firsts, ids = [rows[0] for rows in groups], own.scenarios
        if ids is not None and any((ids[rows] != ids[rows[0]]).any() for rows in groups):
            raise InputError(
                f"has a run of {arm!r} with several values in column {scenario_column!r}; "
                "give that as --replication, or --ignore it if it does not name the random numbers"
            )
        whole = ~np.isnan(own.values.max(axis=1))
        table = [row(own.values[rows[whole[rows]]]) for rows in groups]
        made[arm] = replace(
            own,
            values=np.array(table),
            failed=np.array([own.failed[rows].all() for rows in groups]),
            scenarios=None if ids is None else ids[firsts],
            replications=None if own.replications is None else own.replications[firsts],
        )
    return made


def follows_itself(terms: Terms, table: Table) -> str | None:
    """An arm whose rows plainly depend on earlier ones, near or far, in the body or the tail."""
    for arm, series in _series(terms, table):
        while len(series) >= _LEAST_BATCHES:
            correlation, error = serial_correlation(series[:_LOOKED_AT])
            if correlation > _SIGMAS * error:
                return arm
            series = _sums(series, 8)
    return None


def batch_size(terms: Terms, table: Table) -> int:
    """Twice the least power of 2 from which on the batches of every arm look independent.

    Raises:
        InputError: if there is none.
    """
    lengths = [len(values) for values in table.samples.values()]
    least = max(min(lengths) // (_SAFETY * _AMPLE_BATCHES), sum(lengths) // MAX_POOLED_RUNS + 1)
    # The more series are tested, the further the worst of them strays by chance.
    needed, sigmas = least, math.sqrt(2 * math.log(4 * len(lengths)))
    for arm, rows in _series(terms, table):
        size, series = least, _sums(rows, least)
        passed = False
        while len(series) >= _LEAST_BATCHES:
            correlation, error = serial_correlation(series)
            # Once a size has passed, a longer one must fail plainly, as a slow drift makes it.
            margin = (sigmas + 1) * error if passed else sigmas / math.sqrt(len(series))
            passed = correlation <= _CORRELATION + margin
            size, series = 2 * size, _sums(series, 2)
            needed = needed if passed else max(needed, size)
        if not passed and size > least:
            raise InputError(
                f"the rows of {arm!r} depend on each other, and no batch size makes them look "
                "independent: the values drift, or are running averages, or the series is short "
                f"for its memory. So there is no verdict. {COLLECT} If the rows were only grouped "
                "or sorted by another column, restore their order."
            )
    return min(_SAFETY * needed, *lengths)


def batched(table: Table, size: int) -> Table:
    """A summary of each whole batch, in place of the rows."""
    counts = {arm: len(values) // size for arm, values in table.samples.items()}
    if not all(counts.values()) or sum(counts.values()) > MAX_POOLED_RUNS:
        raise InputError(
            f"batches of {size:,} rows make {min(counts.values()):,} of one arm and "
            f"{sum(counts.values()):,} in all; give a --batch that makes at least one of each, "
            f"and at most {MAX_POOLED_RUNS:,}"
        )
    samples, charged = {}, {}
    for arm, count in counts.items():
        samples[arm] = of_blocks(table.samples[arm], size)
        # A guard must still see an arm in which every row failed.
        charged[arm] = count * table.charged.get(arm, 0) // len(table.samples[arm])
    return replace(table, samples=samples, charged=charged)


def _series(terms: Terms, table: Table) -> Iterator[tuple[str, Floats]]:
    """For each output, whether each row is past its median, and whether it is in the tail."""
    judged = [(terms.output, terms.objective, terms.sign)]
    judged += [(each.output, each.objective, each.sign) for each in terms.constraints]
    for arm, values in table.samples.items():
        for output, objective, sign in judged:
            if output in terms.outputs:
                column = values.reshape(len(values), -1)[:, terms.outputs.index(output)]
                losses = column if sign > 0 else -column
                some = losses[:: len(losses) // 10_000 | 1]
                for level in np.unique(
                    np.quantile(some, [0.5, max(0.9, objective.level)], method="lower")
                ):
                    yield arm, losses > level


def _sums(series: Floats, size: int) -> Floats:
    groups = series[: len(series) // size * size].reshape(-1, size)
    # Counting truths in bytes spares a copy of a long series as floats.
    small = series.dtype == bool and size < 256
    sums = np.einsum("ij->i", groups.view(np.uint8)) if small else groups.sum(axis=1)
    return np.asarray(sums, np.float64)

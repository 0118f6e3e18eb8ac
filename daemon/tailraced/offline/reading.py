"""From files to a table of runs: what the flags and the rows themselves say that a run is."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tailrace.errors import InputError
from tailraced.offline import absent, batches, missing
from tailraced.offline.tables import Layout, Table, read_table
from tailraced.offline.tables.layout import flag, listed
from tailraced.offline.tables.meanings import SUMMARIES
from tailraced.offline.tables.rows import Reading
from tailraced.offline.tables.samples import table_of


def read(paths: Sequence[Path], layout: Layout, signs: Sequence[float]) -> Table:
    """The runs in some files. `signs` make each output, but a weight, a loss."""
    return read_table(paths, layout, partial(_finished, signs=signs))


def _finished(reading: Reading, signs: Sequence[float]) -> Table:
    layout, reading = reading.layout, missing.settled(_without_aggregates(reading), signs)
    pooled, value = bool(layout.replication) and not layout.summed, (*layout.value, "value")[0]
    if not layout.replication and value not in layout.ignore and _lists_are_runs(reading):
        note = (
            "Each list counts as one run, as its values may depend on each other. If every value "
            f"is an independent run, give {flag('--ignore', value)}."
        )
        pooled, reading = True, replace(reading, notes=[*reading.notes, note])
    if layout.total_runs and pooled:
        raise InputError("--total-runs adds runs of one value, and these have many; give --sum-by")
    reading = absent.summed(reading) if layout.summed else reading
    reading = absent.with_zeros(reading, layout.total_runs) if layout.total_runs else reading
    return table_of(reading, batches.pooled if pooled else None)


def _lists_are_runs(reading: Reading) -> bool:
    """An inner list or a list in a cell is a run. An arm's only list is the list of its runs."""
    lists = [own.lists for own in reading.runs.values() if own.lists is not None]
    several = any(1 < len(np.unique(own)) < len(own) for own in lists)
    return bool(lists) and (reading.listed_cells or several)


def _without_aggregates(reading: Reading) -> Reading:
    """Without the lone rows, such as sort_mean and sort_cv, that sum up the rows of arm `sort`."""
    lone = [arm for arm, own in reading.runs.items() if len(own.values) == 1]
    parts = {arm: found for arm in lone if (found := re.fullmatch(r"(.+)[_ /:-](\w+)", arm))}
    bases = {found[1] for found in parts.values() if found[2].lower() in SUMMARIES}
    bases &= reading.runs.keys() - set(lone)
    skipped = [arm for arm, found in parts.items() if found[1] in bases]
    if not skipped or reading.layout.only:
        return reading
    runs = {arm: own for arm, own in reading.runs.items() if arm not in skipped}
    note = f"Skipped {listed(skipped, 5)}, which sum up the rows of other arms."
    return replace(reading, runs=runs, notes=[*reading.notes, note])

"""Line up the runs that share a scenario, and refuse many rows from one run."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.offline.tables import meanings
from tailraced.offline.tables.grid import Notes
from tailraced.offline.tables.layout import flag
from tailraced.offline.tables.rows import Reading, Runs
from tailraced.offline.tables.values import Floats

Ids = Mapping[str, NDArray[np.int64]]

# Seeds drawn at random coincide now and then: n of 2**31 values give about n / 2**31 of the rows.
_SHARED_BY_CHANCE = 0.01
# With more rows than this for each replication, the rows are taken for steps of one run.
_ROWS_PER_RUN = 1.25


def arrange(
    runs: Mapping[str, Runs], reading: Reading, notes: Notes
) -> tuple[dict[str, Floats], str | None]:
    """Each arm's values without the missing ones, and what pairs them, if anything does.

    Position k of every paired arm is the same scenario. An arm may end before the others do.
    """
    layout, column = reading.layout, reading.columns["scenario"]
    scenarios = _of_all({arm: each.scenarios for arm, each in runs.items()})
    named = not layout.scenario and meanings.key(column) in meanings.SCENARIOS
    if named and all((own == own[0]).all() for own in scenarios.values()):
        scenarios = {}  # the column only says what was studied
    replications = _of_all({arm: each.replications for arm, each in runs.items()})
    if scenarios and (layout.scenario or _share(scenarios) > _SHARED_BY_CHANCE):
        _check_one_row_each(scenarios, column, reading, 1, notes)
        if not layout.scenario:
            notes.add(f"The arms share the values of column {column!r}, so rows were paired by it.")
        return _aligned(runs, positions_of(scenarios), column, notes), f"column {column!r}"
    if scenarios:
        _check_one_row_each(scenarios, column, reading, _ROWS_PER_RUN, notes)
    elif replications:
        name = reading.columns["replication"]
        _check_one_row_each(replications, name, reading, _ROWS_PER_RUN, notes)
        if not layout.paired and _share(replications) > 1 / 2:
            notes.add(
                f"If runs with the same {name!r} share their random numbers, pair them with "
                f"{flag('--scenario', name)}. They were taken to be independent."
            )
    if layout.paired or (reading.wide and layout.weight):  # arms with one weight share a scenario
        positions = {arm: np.arange(len(each.values)) for arm, each in runs.items()}
        return _aligned(runs, positions, "", notes), "position"
    return {arm: _present(each.values) for arm, each in runs.items()}, None


def _of_all(ids: Mapping[str, NDArray[np.int64] | None]) -> Ids:
    known = {arm: own for arm, own in ids.items() if own is not None}
    return known if len(known) > 1 and len(known) == len(ids) else {}


def _present(values: Floats) -> Floats:
    missing = np.isnan(values).any(axis=1)
    return values[~missing] if missing.any() else values


def _distinct(ids: NDArray[np.int64]) -> NDArray[np.int64]:
    ordered = ids if (ids[1:] >= ids[:-1]).all() else np.sort(ids)
    return ordered.compress(np.append(True, ordered[1:] != ordered[:-1]))


def are_prefixes(ids: Ids) -> bool:
    """Whether every arm has the first identifiers of the longest."""
    longest = max(ids.values(), key=len)
    return all(np.array_equal(own, longest[: len(own)]) for own in ids.values())


def _share(ids: Ids) -> float:
    """The largest share of an arm's identifiers that another arm has too."""
    if are_prefixes(ids):
        return 1.0
    each = [_distinct(own) for own in ids.values()]
    ordered = np.sort(np.concatenate(each))
    common = ordered[1:][ordered[1:] == ordered[:-1]]
    found = (common.searchsorted(own, "right") > common.searchsorted(own) for own in each)
    return max(float(mask.mean()) for mask in found)


def _check_one_row_each(ids: Ids, column: str, reading: Reading, most: float, notes: Notes) -> None:
    repeats = 0
    for arm, own in ids.items():
        distinct = len(_distinct(own))
        repeats += len(own) - distinct
        if len(own) > most * distinct:
            numbers, counts = np.unique(own, return_counts=True)
            label = reading.identifiers.label(int(numbers[counts.argmax()]))
            ignore = f"give {flag('--ignore', column)}"
            raise InputError(
                f"has {counts.max():,} rows of {arm!r} with {label!r:.40} in column {column!r}, "
                "and rows from one run are not independent samples; pool them with "
                f"{flag('--replication', column)}, add them up with --sum-by, keep one with "
                "--where, or add the column that tells them apart to --arm; if each row is "
                f"a run of its own, {'check --scenario' if reading.layout.scenario else ignore}"
            )
    if repeats:
        notes.add(f"{repeats:,} row(s) repeat an arm's {column!r}. Remove any that are copies.")


def positions_of(ids: Ids) -> Ids:
    """Each row's place in the order of the scenarios.

    Numbers that count the scenarios give that order, as the rows may stand in the order in which
    the runs ended, or be sorted by value. Otherwise it is that of their first rows.
    """
    longest = max(ids.values(), key=len)
    if are_prefixes(ids) and (longest[1:] > longest[:-1]).all():
        return {arm: np.arange(len(own)) for arm, own in ids.items()}
    joined = np.concatenate([longest, *ids.values()])
    numbers, firsts, places = np.unique(joined, return_index=True, return_inverse=True)
    if numbers[0] < 0 or numbers[-1] - numbers[0] >= 2 * len(numbers):
        places = np.argsort(np.argsort(firsts))[places]
    ends = np.cumsum([len(longest), *map(len, ids.values())])
    return dict(zip(ids, np.split(places, ends)[1:-1], strict=True))


def _aligned(
    runs: Mapping[str, Runs], positions: Ids, column: str, notes: Notes
) -> dict[str, Floats]:
    """Drop each scenario that an arm lacks, unless it lacks all the later ones as well."""
    present = {arm: ~np.isnan(each.values).any(axis=1) for arm, each in runs.items()}
    has = {arm: positions[arm][present[arm]] for arm in runs}
    complete = np.ones(max(int(own.max()) for own in has.values()) + 1, bool)
    for own in has.values():
        found = np.zeros(own.max() + 1, bool)
        found[own] = True
        complete[: len(found)] &= found
    aligned = {}
    for arm, own in has.items():
        order = np.argsort(own, kind="stable")
        aligned[arm] = runs[arm].values[present[arm]][order[complete[own[order]]]]
        if len(aligned[arm]) < len(own) / 2:
            way_out = f"{flag('--ignore', column)} and no --scenario" if column else "no --paired"
            raise InputError(
                f"has only {len(aligned[arm]):,} of the {len(own):,} runs of {arm!r} in scenarios "
                "that the other arms have too; give --total-runs N if the rest had no loss, "
                f"--missing charge if they failed, or {way_out} if the runs are independent"
            )
    if lost := sum(map(len, has.values())) - sum(map(len, aligned.values())):
        notes.add(
            f"Left out {lost:,} run(s) in scenarios that some arm lacks. If those are the bad "
            "scenarios, the risk is understated."
        )
    return aligned

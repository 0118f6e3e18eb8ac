"""Runs that have no row: years with no loss, and requests that a stalled load test never sent."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from tailrace.errors import InputError
from tailraced.offline.plug_in import Arms, Choice, Finding, Floats
from tailraced.offline.tables.layout import flag, tally
from tailraced.offline.tables.rows import Reading, Runs

MAX_RUNS = 100_000_000  # in all arms; as many as a file within the size limit can have rows
_LEAST_ROWS, _MOST_EVENTS, _MOST_ADDED = 30, 4, 1_000_000
# Random arrivals leave a pause of 15 times the median once in 30,000 steps.
_SILENCE, _LEAST_SILENT = 15, 0.02
_SESSIONS = 0.8  # if every arm is silent for more than this share, they were run now and then
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?")


def summed(reading: Reading) -> Reading:
    """One row for each run of --sum-by, which holds the sum of its rows."""
    runs = {}
    for arm, own in reading.runs.items():
        assert own.replications is not None
        # Numbered runs go by their numbers, and named ones, which are below 0, by their first rows.
        keys = np.where(own.replications < 0, 2**62 - own.replications, own.replications)
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        runs[arm] = replace(
            own,
            values=np.column_stack([np.bincount(groups, column) for column in own.values.T]),
            failed=np.bincount(groups, own.failed) > 0,
            scenarios=None if own.scenarios is None else own.scenarios[firsts],
            replications=own.replications[firsts],
        )
    return replace(reading, runs=runs)


def with_zeros(reading: Reading, count: int) -> Reading:
    """`count` runs of each arm, of which those without a row are 0.

    The zeros must not come last, as the order of runs may not depend on their values. They go
    where the runs' numbers say, or else to places drawn at random.
    """
    layout, rng, runs = reading.layout, np.random.default_rng(0), {}
    most, arm = max((len(own.values), arm) for arm, own in reading.runs.items())
    if count * len(reading.runs) > MAX_RUNS:
        raise InputError(f"--total-runs makes over the limit of {MAX_RUNS:,} runs in all arms")
    if most > count:
        raise InputError(
            f"has {most:,} rows of {arm!r}, and --total-runs is {count:,}; if a run has several "
            "rows, add them up with --sum-by COLUMN"
        )
    ids = [
        own.replications if own.scenarios is None else own.scenarios
        for own in reading.runs.values()
    ]
    known = [own for own in ids if own is not None and len(np.unique(own)) == len(own)]
    every = np.unique(np.concatenate(known)) if len(known) == len(ids) else np.arange(count + 1)
    # Numbers that span far more than the runs are labels, such as seeds.
    beyond = len(every) > count or count <= np.ptp(every) < 10 * count
    if beyond and (layout.scenario or layout.summed):
        raise InputError(
            f"has more than {count:,} runs, or several rows for one; check --total-runs, or add up "
            "each run's rows with --sum-by COLUMN"
        )
    shared, numbers = rng.permutation(count), every - (every[0] > 0)
    if numbers[0] < 0 or numbers[-1] >= count:
        numbers = np.sort(shared[: len(every)])
    for (arm, own), own_ids in zip(reading.runs.items(), ids, strict=True):
        if by_id := len(every) <= count and own_ids is not None:
            places = numbers[every.searchsorted(own_ids)]
        else:
            places = (shared if layout.paired else rng.permutation(count))[: len(own.values)]
        values, failed = np.zeros((count, own.values.shape[1])), np.zeros(count, bool)
        values[places], failed[places] = own.values, own.failed
        numbered = np.arange(count) if by_id else None
        scenarios = None if own.scenarios is None else numbered
        replications = None if own.replications is None else numbered
        runs[arm] = Runs(values, failed, own.unit, own.sampled, scenarios, replications)
    added = Counter({arm: count - len(own.values) for arm, own in reading.runs.items()})
    note = f"Counted 0 for each run that has no row ({tally(added)})."
    return replace(reading, runs=runs, notes=[*reading.notes, note], wide=False)


def gaps(name: str, numbers: Arms, choice: Choice, reading: Reading) -> Finding | None:
    """The column may count the runs, of which those that have no row could change the winner."""
    layout, ignore = reading.layout, flag("--ignore", name)
    if layout.summed or layout.weight or not _is_a_counter(list(numbers.values())):
        return None
    distinct = {arm: len(np.unique(own)) / len(own) for arm, own in numbers.items()}
    span = np.ptp(np.concatenate(list(numbers.values()))) + 1
    repeats = min(distinct.values()) < 1
    sum_by = f"add up each run's rows with {flag('--sum-by', name)}"
    if layout.total_runs:
        if span <= layout.total_runs and not repeats:
            return None
        fault = (
            f"spans {span:,.0f} runs; check --total-runs"
            if span > layout.total_runs
            else f"repeats; {sum_by}"
        )
        return Finding(f"column {name!r} {fault}, or give {ignore} if it does not count the runs")
    # The rows are a sample. So count all of them, but take the share of repeats from the sample.
    present = {arm: len(reading.runs[arm].values) * distinct[arm] for arm in numbers}
    # An arm with no gaps before its last row may just have been run less.
    whole = {arm for arm, own in numbers.items() if present[arm] > 0.99 * (np.ptp(own) + 1) > 9}
    absent = {arm: max(0, 1 - present[arm] / span) for arm in numbers if arm not in whole}
    if not absent:
        return None

    def overturned(arms: Iterable[str], value: Floats) -> bool:
        filled = dict(choice.values)
        for arm in absent.keys() & arms:
            count = min(len(filled[arm]) * absent[arm] / (1 - absent[arm]), _MOST_ADDED)
            filled[arm] = np.r_[filled[arm], np.tile(value, (round(count), 1))]
        return choice.is_verdict and choice.shortfall(filled) > 0

    values = np.concatenate(list(choice.values.values()))
    no_zeros = np.mean(values[:, 0] > 0) > 0.99 or np.mean(values[:, 0] < 0) > 0.99
    # Beside an arm that has every run, gaps are runs that were lost, unless a flag left them out.
    lost = bool(whole) and not layout.where and layout.missing != "drop"
    # Arrival times in whole units have gaps too. But they are about as dense in every arm, and do
    # not stop just short of a round number, as the years of a catalogue do.
    densities = [present[arm] / (np.ptp(own) + 1) for arm, own in numbers.items()]
    rounds = 10 ** np.floor(np.log10(span)) * np.array([1, 2, 2.5, 5, 10])
    short = (rounds[rounds >= span][0] - span) * max(map(len, numbers.values())) / span
    counted = max(densities) > 1.2 * min(densities) or short < 10
    overturns = (no_zeros and counted and overturned(absent, 0 * values[0])) or (
        lost and overturned(choice.chosen, values[(choice.sign * values[:, 0]).argmax()])
    )
    share, arm = max((share, arm) for arm, share in absent.items())
    if not overturns and (share < 0.05 or not (no_zeros or lost)):
        return None
    return Finding(
        f"column {name!r} seems to count the runs, and has gaps: {share:.0%} of them have no row "
        f"of {arm!r}{', which could change the winner' * overturns}. If those had no loss, give "
        f"the number of runs with --total-runs N{f' and {sum_by}' * repeats}; if "
        f"they failed, add a row for each; or else give {ignore}",
        overturns,
    )


def _is_a_counter(arms: list[Floats]) -> bool:
    """Whether the arms' numbers are picked from one range as if by chance, each for itself."""
    every = np.concatenate(arms)
    if not ((every % 1 == 0) & (every >= 0) & (every < MAX_RUNS)).all():
        return False
    low, span = every.min(), np.ptp(every) + 1

    def is_even(own: Floats) -> bool:
        numbers = np.unique(own)
        count, neighbours = len(numbers), len(numbers) ** 2 / span
        uneven = abs((numbers - low) / span - np.arange(count) / count).max()
        # Out of order, only the lack of repeats tells a counter from sizes or users' numbers.
        ordered = np.mean(np.diff(own) >= 0) > 0.95 or (count == len(own) and neighbours > 20)
        # Seeds and fixed strides have no neighbours.
        close = np.count_nonzero(np.diff(numbers) == 1) > max(neighbours / 2, 5)
        return bool(
            uneven < 0.05 + 2 / count**0.5 and ordered and close and len(own) < _MOST_EVENTS * count
        )

    # Numbers that no two arms share count the rows of the whole file.
    shared = len(np.unique(every)) < sum(len(np.unique(own)) for own in arms) or len(arms) == 1
    longest = max(arms, key=len)
    return shared and len(longest) >= _LEAST_ROWS and is_even(longest)


def times_in(cells: pa.Array) -> Floats | None:
    """The seconds of a column of dates with times, if it is one."""
    if not _DATE.match(cells[0].as_py().replace("/", "-")):
        return None
    found = (_DATE.match(cell.replace("/", "-")) for cell in cells.to_pylist())
    try:
        dates = np.array([each and each[0] for each in found], "datetime64[us]")
    except ValueError:
        return None
    return np.asarray(dates.astype(float) / 1e6)


def silences(name: str, times: Arms, values: Arms) -> Finding | None:
    """The column may be a clock, by which an arm sent nothing for long stretches."""
    shares = {arm: _silent_share(own, values[arm][:, 0]) for arm, own in times.items()}
    silent = sorted((arm for arm in shares if shares[arm] >= _LEAST_SILENT), key=shares.__getitem__)
    if not silent or min(shares.values()) > _SESSIONS:
        return None
    each = " and ".join(f"{arm!r} sent nothing for {shares[arm]:.0%}" for arm in silent[:-4:-1])
    return Finding(
        f"by column {name!r}, {each} of the time. A load test that waits for answers sends nothing "
        "while they are slow, so its rows understate the tail; send at a fixed rate instead",
        False,
    )


def _silent_share(times: Floats, values: Floats) -> float:
    if len(times) < _LEAST_ROWS or not times.min() >= 0:
        return 0.0
    epoch = any(
        1e9 <= times.min() / unit <= times.max() / unit < 3e9 for unit in (1, 1e3, 1e6, 1e9)
    )
    # Other numbers are a clock if they rise, and a very slow row is next to their longest step.
    rises = np.diff(times)
    around = values[rises.argmax() :][:2]
    if not epoch and not (np.mean(rises > 0) > 0.9 and np.mean(values > around.max()) < 0.01):
        return 0.0
    if len(steps := np.diff(np.unique(times))) < _LEAST_ROWS:
        return 0.0
    return float(steps[steps > _SILENCE * np.median(steps)].sum() / steps.sum())

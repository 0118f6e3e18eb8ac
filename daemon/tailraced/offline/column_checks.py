"""No winner that a column which was not used could overturn.

Each check looks at what the cells hold, and never at the column's name. It asks whether the column
plainly suggests another reading of the values, and whether that reading has another winner. Like a
guard, it only withholds a verdict, so it cannot add to the chance of a wrong one.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from functools import cached_property
from itertools import product

import numpy as np
import pyarrow as pa

from tailrace.problem.objectives import Known
from tailrace.problem.terms import Terms
from tailraced.experiment.cells import Cell, is_number, marks_of, read_number
from tailraced.offline import absent
from tailraced.offline.plug_in import Arms, Choice, Finding, Floats, in_proportion
from tailraced.offline.tables import Table
from tailraced.offline.tables.filters import Mask
from tailraced.offline.tables.labels import mapped
from tailraced.offline.tables.layout import EXPORT_RUNS, SUMMARY, flag, fold, listed
from tailraced.offline.tables.meanings import SUMMARIES, unit_named
from tailraced.offline.tables.rows import Reading
from tailraced.offline.tables.unused import SAMPLED_ROWS, Rows
from tailraced.offline.weights import unnamed_weights

_MOST_LABELS, _LEAST_ROWS, _ARMS_COMPARED = 64, 10, 20
_MOST_LEVELS, _GROWTH_ROWS = 200, 500
_YES_OR_NO = re.compile(
    r"true|false|yes|no|[tfynj01]|[01][.,]0+|ok|ko|nok|wahr|falsch|ja|nein|nee|nej|vrai|faux|oui"
    r"|non|s[ií]|sim|não|verdadero|falso|vero|tak|nie|да|нет|是|否|真|假|はい|いいえ|null|"
)
_LEVEL = re.compile(
    r"(p|q)?[ (_]?(\d{1,3}(?:[.,]\d+)?)\)? ?(?:%|th)?(?: ?(?:line|pct|percentile))?"
)
# An amount of time or money for each second, such as a pause or a price, is a loss.
_SPEED = re.compile(r"(?!([num]?s|min|h|k?[$€£¥]|USD|EUR|GBP)/).+/([num]?s|min)|rps|[kMG]?bps")


def findings(terms: Terms, table: Table, chosen: Collection[str] = ()) -> Iterator[Finding]:
    """What speaks against choosing these arms, or else those that look best."""
    for name, labels in table.reading.units.items():
        yield from _mixed_units(name, labels)
    for arm, values in table.samples.items():  # in a wide table, the levels pass for an arm
        if (
            len(values) <= _MOST_LEVELS
            and values.ndim == 1
            and _are_percentiles(arm, values.tolist())
        ):
            yield _summary(arm)
    arms = {arm: full for arm, rows in table.sampled.items() if len((full := _full(rows)).values)}
    choice = Choice(terms, {arm: rows.values for arm, rows in arms.items()}, chosen)
    with np.errstate(all="ignore"):
        buckets = bool(arms) and _are_buckets([rows.values[:, 0] for rows in arms.values()])
    for name in dict.fromkeys(name for rows in arms.values() for name in rows.unused):
        cells = {arm: rows.unused[name] for arm, rows in arms.items() if name in rows.unused}
        first = next(iter(cells.values()))[:_MOST_LEVELS].to_pylist()
        if _are_percentiles(name, first):
            yield _summary(name)
        elif cells.keys() >= choice.chosen:
            column = _Column(name, cells, choice)
            with np.errstate(all="ignore"):
                rivals = cells.keys() > choice.chosen
                found = rivals and (
                    column.as_flag() or column.as_split() or column.as_counts(buckets)
                )
                found = found or column.as_numbers(table.reading)
            if found:
                yield found


def speed_unit(terms: Terms, table: Table) -> str | None:
    """The unit of the values, if the file gives one and it is a number for each second."""
    units = {own.unit for own in table.reading.runs.values()}
    if not any(units):
        units = {unit_named(label) for label in _unit_labels(table) if label}
    speeds = [unit for unit in units if unit and _SPEED.fullmatch(unit)]
    known = isinstance(terms.objective, Known)
    return min(speeds) if speeds and len(speeds) == len(units) and not known else None


def _unit_labels(table: Table) -> Collection[str]:
    """The labels of the column of units that is most likely to describe the values."""
    layout = table.reading.layout
    picked = {each.column: [each.value] for each in layout.where if each.equal}
    columns = {**table.reading.units, **{n: own for n, own in picked.items() if unit_named(own[0])}}
    others = {fold(name) for rows in table.sampled.values() for name in rows.unused}
    # Beside a column `rate`, rate_unit describes that. But JMH's score sums up the values.
    stems = {name: re.fullmatch(r"([^.]+?)[ _]?units?", fold(name)) for name in columns}
    free = [name for name, stem in stems.items() if not (stem and stem[1] in others)]
    value = fold("".join(layout.value[:1]))
    name = max(
        free,
        key=lambda name: SequenceMatcher(None, fold(name), value).find_longest_match().size,
        default="",
    )
    return columns.get(name, ())


def _mixed_units(name: str, labels: Collection[str]) -> Iterator[Finding]:
    units = {label: unit for label in labels if (unit := unit_named(label))}
    # Single letters such as s and m are as likely to be sizes or hosts.
    plain = max(map(len, units), default=0) > 1 and 2 * len(units) > sum(map(bool, labels))
    if plain and len(set(units.values())) > 1:
        one = flag("--where", f"{name}={next(iter(units))}")
        yield Finding(
            f"the values are in different units, as column {name!r} shows ({listed(units, 5)}); "
            f"convert them to one, pick one with {one}, or give {flag('--ignore', name)} if those "
            "are not the units of the values"
        )


def _summary(name: str) -> Finding:
    return Finding(f"the table {SUMMARY}: column {name!r} holds percentiles; {EXPORT_RUNS}")


def _are_percentiles(name: str, cells: Sequence[Cell]) -> bool:
    """Whether cells are levels such as p50, p90 and p99, perhaps among a mean and a maximum."""
    found = [_LEVEL.fullmatch(fold(cell)) for cell in cells if fold(cell) not in SUMMARIES]
    levels = [float(each[2].replace(",", ".")) for each in found if each]
    if len(set(levels)) < 2 or len(levels) < len(found) or max(levels) > 100:
        return False
    levels = [round(level * (100 if max(levels) <= 1 else 1), 6) for level in levels]
    if levels == sorted(levels) and re.search("per[cz]entil|[qkc][uvw]antil", fold(name)):
        return True
    usual = sum(level in (0, 25, 50, 75, 90, 95, 99, 99.9, 99.99, 100) for level in levels)
    rising = len(levels) > 2 and levels == sorted(set(levels))
    spelled = all(each and each[1] for each in found)
    return (spelled or rising) and usual > len(levels) / 2 and bool({90, 95, 99} & set(levels))


def _full(rows: Rows) -> Rows:
    full = ~np.isnan(rows.values).any(axis=1)
    return Rows(rows.values[full], {name: own.filter(full) for name, own in rows.unused.items()})


class _Column:
    """One column's cells, in the same rows as the choice's values."""

    def __init__(self, name: str, cells: Mapping[str, pa.Array], choice: Choice) -> None:
        self._name, self._cells, self._choice = name, cells, choice
        self._ignore = flag("--ignore", name)
        self._values = {arm: choice.values[arm] for arm in cells}
        coded = pa.concat_arrays(list(cells.values())).dictionary_encode()
        labels, codes = coded.dictionary[: _MOST_LABELS + 1].to_pylist(), coded.indices.to_numpy()
        self._numeric = all(is_number(label) for label in labels if label)
        if len(labels) > _MOST_LABELS:  # as of error messages, of which only the presence counts
            blank = coded.dictionary.index("").as_py()
            labels, codes = ([] if self._numeric or blank < 0 else ["", "..."]), codes != blank
        self._labels: list[str] = labels
        ends = np.cumsum([len(own) for own in cells.values()])
        self._codes = dict(zip(cells, np.split(codes, ends[:-1]), strict=True))
        self._is_flag = all(_YES_OR_NO.fullmatch(fold(label)) for label in labels)
        if not any(own.min() < own.max() for own in self._codes.values()):
            self._labels = []  # it describes arms, and no runs

    def as_flag(self) -> Finding | None:
        """It may say which runs failed, and they are far commoner in some arms."""
        if not self._is_flag and _are_a_series(self._labels):
            return None
        chosen = sorted(self._choice.chosen)
        pairs = [(arm, rival) for arm in chosen for rival in self._codes if rival not in chosen]
        for (code, label), (arm, rival) in product(enumerate(self._labels), pairs):
            rows = self._codes[arm] == code, self._codes[rival] == code
            if _differ_sharply(*rows) and self._may_be_a_state(arm, rival, *rows):
                return Finding(
                    f"column {self._name!r} is {label!r:.40} in {rows[0].mean():.0%} of the rows "
                    f"of {arm!r} and {rows[1].mean():.0%} of those of {rival!r}, and a run that "
                    f"failed can look fast or cheap; if one of {listed(self._labels, 5)} marks a "
                    f"failure, give {flag('--failed', f'{self._name}=VALUE')} and --failure-loss "
                    f"X, or else {self._ignore}"
                )
        return None

    def _may_be_a_state(self, arm: str, rival: str, own: Mask, other: Mask) -> bool:
        values = np.r_[self._values[arm][:, 0], self._values[rival][:, 0]]
        if _is_a_threshold(values, np.r_[own, other]):
            return False
        # Other words than yes and no may name hosts or days. But those come in stretches, and a
        # state is the same nearly throughout a sound arm.
        changes = max(np.count_nonzero(np.diff(self._codes[each])) for each in (arm, rival))
        usual = other.mean() > 0.9 or (own.all() and len(self._labels) == 2)
        return self._is_flag or bool(usual and changes >= len(self._labels))

    def as_split(self) -> Finding | None:
        """It may say which quantity each value is, and one of them has another winner."""
        choice, parts, warning = self._choice, {}, None
        for code, label in enumerate(self._labels):
            part = {arm: self._values[arm][own == code] for arm, own in self._codes.items()}
            part = {arm: own for arm, own in part.items() if len(own) >= _LEAST_ROWS}
            if part.keys() > choice.chosen:
                parts[label] = part
        medians = {
            label: np.median(part[min(choice.chosen)][:, 0]) for label, part in parts.items()
        }
        for label, part in parts.items() if len(parts) > 1 else ():
            others = (other for other in parts if other != label)
            other = parts[max(others, key=lambda other: abs(medians[other] - medians[label]))]
            both = [arm for arm in part if arm in other][:_ARMS_COMPARED]
            apart = [_apart(part[arm][:, 0], other[arm][:, 0]) for arm in both]
            # As a rule each run gives every quantity once. A second output that only goes with
            # the values has no such pattern.
            even = all(self._as_many(arm, len(part[arm]), len(other[arm])) for arm in both)
            named = self._is_flag or not self._numeric
            if not ((choice.is_verdict or any(apart)) if even else all(apart) and named):
                continue
            plain = even and max(apart) >= 10
            split = f"column {self._name!r} splits each arm into different quantities"
            one = flag("--where", f"{self._name}={label}")
            cure = (
                f"({listed(parts, 10)}); pick one, as with {one}, or pool them with {self._ignore}"
            )
            if choice.shortfall(part) > 0 and (plain or choice.is_overturned(part, len(parts))):
                return Finding(f"{split} that disagree on the winner {cure}")
            warning = warning or (Finding(f"{split} {cure}", False) if plain else None)
        return warning

    def as_counts(self, buckets: bool) -> Finding | None:
        """It may say how many runs have each value, or how many each value is the total of."""
        if not self._numeric or not any(len(own.unique()) > 1 for own in self._cells.values()):
            return None
        choice, first = self._choice, slice(_GROWTH_ROWS)
        growing = (
            _grows_with(self._values[arm][first, 0], _numbers(own[first]))
            for arm, own in self._cells.items()
        )
        if all(growing):
            reading = {arm: self._values[arm] / own[:, None] for arm, own in self._numbers.items()}
            typical = max(np.median(reading[arm][:, 0]) for arm in choice.chosen)
            if choice.shortfall(reading) > 0.02 * typical:
                return Finding(
                    f"the values grow with column {self._name!r}, as totals do, and divided by it "
                    f"they have another winner; divide them, or give {self._ignore} if the totals "
                    "are what counts"
                )
        if buckets and all(map(_could_count, self._numbers.values())):
            reading = {arm: _expanded(self._values[arm], own) for arm, own in self._numbers.items()}
            overturns = choice.shortfall(reading) > 0
            return Finding(
                f"the values are buckets, and column {self._name!r} seems to count the runs in "
                f"each{', which gives another winner' * overturns}; export a row for each run, or "
                f"give {self._ignore} if each row is one",
                overturns,
            )
        return None

    def as_numbers(self, reading: Reading) -> Finding | None:
        """It may hold weights, or count runs or time of which some have no row."""
        name, choice = self._name, self._choice
        if not self._numeric:
            dates = {arm: absent.times_in(own) for arm, own in self._cells.items()}
            times = {arm: own for arm, own in dates.items() if own is not None}
            return absent.silences(name, times, self._values)
        return (
            (None if reading.layout.weight else unnamed_weights(name, self._numbers, choice))
            or absent.gaps(name, self._numbers, choice, reading)
            or absent.silences(name, self._numbers, self._values)
        )

    @cached_property
    def _numbers(self) -> Arms:
        return {arm: _numbers(own) for arm, own in self._cells.items()}

    def _as_many(self, arm: str, first: int, second: int) -> bool:
        """Whether two counts are equal, but for the error of having sampled the arm's rows."""
        sampled = len(self._values[arm]) > 0.9 * SAMPLED_ROWS
        return abs(first - second) <= 1 + 4 * sampled * math.sqrt(first + second)


def _are_a_series(labels: Collection[str]) -> bool:
    """Whether labels are numbered or lettered, as hosts, dates and counts are, and no codes."""
    if all(map(is_number, labels)):
        codes = len(labels) == 2 or any(re.fullmatch(r"[1-5]\d\d", label) for label in labels)
        return not (codes and len(labels) <= 6 and {"0", "200"} & set(labels))
    stems = {re.sub(r"\d+|(?<![a-zA-Z])[a-zA-Z]\b|(?<=[a-z])[A-Z]$", "", each) for each in labels}
    return len(stems) == 1 and all(labels)


def _is_a_threshold(values: Floats, marked: Mask) -> bool:
    """Whether the marks only say which side of a limit a value is on, with no gap at the limit."""
    low, high = sorted([np.sort(values[marked]), np.sort(values[~marked])], key=lambda own: own[0])
    points = np.unique(values)
    place = int(points.searchsorted(high[0]))
    around = np.diff(points[max(0, place - _LEAST_ROWS) : place + _LEAST_ROWS])
    return bool(len(around) > _LEAST_ROWS and 0 < high[0] - low[-1] < around.sum() / 3)


def _differ_sharply(first: Mask, second: Mask) -> bool:
    """By a twentieth of the rows, by four times in odds, and by five standard errors."""
    counts = np.count_nonzero(first), np.count_nonzero(second)
    low, high = sorted([counts[0] / len(first), counts[1] / len(second)])
    both = sum(counts) / (len(first) + len(second))
    error = np.sqrt(both * (1 - both) * (1 / len(first) + 1 / len(second)))
    return bool(high - low >= max(0.05, 5 * error) and high * (1 - low) >= 4 * low * (1 - high))


def _apart(first: Floats, second: Floats) -> float:
    """The ratio of two groups' medians; 0 unless nine in ten of each lie clear of the other's."""
    one, two = (
        np.sort(own)[[len(own) // 10, len(own) // 2, ~(len(own) // 10)]] for own in (first, second)
    )
    small, large = sorted([abs(one[1]), abs(two[1])])
    return float(large / small) if one[2] < two[0] or two[2] < one[0] else 0.0


def _numbers(cells: pa.Array) -> Floats:
    try:
        numbers: Floats = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        numbers = mapped(cells, _number, float)
    return numbers


def _number(cell: str) -> float | None:
    """A count is whole, so 1,000 and 1.000 are both a thousand."""
    return max((read_number(cell, mark) or 0 for mark in marks_of(cell)), default=None)


def _is_a_grid(values: Floats) -> bool:
    """Whether values were laid out in advance: each as often as the next, and none close by."""
    points, times = np.unique(values, return_counts=True)
    if len(points) < 2 or np.median(times) < times.max():
        return False
    # Among n random draws the least step is about 1 / n of a typical one, or of its neighbour.
    # The chance that it is over k / n is about exp(-k).
    steps = np.diff(points)
    near = np.minimum(steps[1:] / steps[:-1], steps[:-1] / steps[1:]).min(initial=1) * 2
    return bool(
        times.max() > 1 + 9 / len(points) or len(steps) * max(near, steps.min() / steps.mean()) > 15
    )


def _are_buckets(arms: list[Floats]) -> bool:
    """Whether each arm's values are a grid, or have no repeats and are mostly another's too."""
    points, times = np.unique(np.concatenate(arms), return_counts=True)

    def is_shared(own: Floats) -> bool:
        return bool(
            len(np.unique(own)) == len(own) and np.mean(times[points.searchsorted(own)] > 1) > 0.7
        )

    return all(_is_a_grid(own) or is_shared(own) for own in arms)


def _could_count(numbers: Floats) -> bool:
    shares = np.isclose(numbers.sum(), [1, 100], rtol=0.02).any()
    return bool(numbers.min() >= 0 < numbers.max() < 1e15 and (shares or (numbers % 1 == 0).all()))


def _expanded(values: Floats, counts: Floats) -> Floats:
    """Rows in proportion to their counts, or to the steps of counts that never fall."""
    order = np.argsort(values[:, 0], kind="stable")
    if counts[order[0]] > 1e9:  # times, which count nothing
        return values
    steps = np.diff(counts[order], prepend=0)
    return in_proportion(values[order], steps if (steps >= 0).all() else counts[order])


def _grows_with(values: Floats, counts: Floats) -> bool:
    """Whether the values are in proportion to some whole numbers.

    Unless those were laid out in advance, they may be a second output that goes with the first.
    Then the fit must be close, and not that of one quantity measured twice.
    """
    if len(values) < _LEAST_ROWS or not ((counts > 0) & (counts % 1 == 0) & (values > 0)).all():
        return False
    each = np.log(values / counts)
    left = np.std(each) / np.std(np.log(values))
    return bool(
        left < 0.6 if _is_a_grid(counts) else left < 0.3 and abs(np.median(each)) > np.log(2)
    )

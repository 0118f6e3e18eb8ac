"""Whether an arm's runs contradict one unchanging law (docs/proof.md, "Drift").

The greatest and the least of an arm's first 16, 64, 256, ... runs are **records**. Under one law,
each later run reaches a record with the same chance, so those that do are spread evenly. The test
looks for a point in the stream before and after which their shares differ too much.
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats
from tailrace.problem.terms import Terms
from tailrace.race.results import Result
from tailrace.rules.intervals import oriented
from tailrace.samples.kinds import kind_of

FALSE_ALARM = 0.1
"""The share of delta with which a race with no drift may be ended for drift."""
_RECORD_RUNS = 16 * 4 ** np.arange(15)
# The points at which a change is looked for lie a tenth apart.
_POINTS = np.unique(np.ceil(16 * 1.1 ** np.arange(230)).astype(np.int64))
_FEWEST_RUNS = 48  # no change in fewer can reach the threshold
_MAX_PENDING = 4096
_SIDES = (np.greater_equal, np.fmax), (np.less_equal, np.fmin)


class Drift:
    """Watches each output of each arm. A pooled run is read as the mean of its values."""

    def __init__(self, terms: Terms, unit: int = 1) -> None:
        """Each row that is given stands for `unit` of the user's runs."""
        self._terms, self._unit, self._kind = terms, unit, kind_of(terms)
        self._watches: dict[int, list[Watch]] = {}
        self._uncleared: set[int] = set()
        """The arms that have not passed the test since their last runs."""
        streams = len(terms.arms) * len(terms.outputs)
        self._nats = math.log(streams / (FALSE_ALARM * terms.delta))

    def extend(self, arm: int, table: Floats) -> None:
        """Append runs, as the referee is given them."""
        columns = self._kind.numbers(table).T
        self._uncleared.add(arm)
        if arm not in self._watches:
            self._watches[arm] = [Watch() for _ in columns]
        for watch, column in zip(self._watches[arm], columns, strict=True):
            watch.extend(column)

    def reason(self) -> str | None:
        """A sentence on the first arm whose runs contradict one law, if any do."""
        for arm in sorted(self._uncleared):
            for output, watch in zip(self._terms.outputs, self._watches[arm], strict=False):
                if change := watch.change(self._nats):
                    what = "values" if output is None else f"values of {output!r}"
                    return (
                        f"Arm {self._terms.arms[arm]!r} changed at about its run "
                        f"{float(f'{change.run * self._unit:.2g}'):,.0f}: its {what} after that "
                        f"are too often {'high' if change.rose else 'low'} to be independent draws "
                        "from the law of those before. Race on runs from a steady period, in the "
                        "order in which they were made."
                    )
            self._uncleared.remove(arm)
        return None


def contradiction(terms: Terms, result: Result) -> str | None:
    """A sentence if a verdict's own intervals refute it. One or the other has then erred."""
    if not result.selected or result.gap_bound is None:
        return None
    ends = {name: oriented((arm.lower, arm.upper), terms.sign) for name, arm in result.arms.items()}
    chosen = max(result.selected, key=lambda name: ends[name][0])
    for name, arm in result.arms.items():
        rival = name not in result.selected and arm.feasible is not False
        if rival and ends[name][1] + result.gap_bound < ends[chosen][0]:
            return (
                f"The evidence is for arm {chosen!r}, but the intervals show {name!r} to be "
                "better. The runs may have changed during the race; race again on fresh ones."
            )
    return None


class Change(NamedTuple):
    """Where a stream changed."""

    run: int
    """About how many runs came before the change."""
    rose: bool


class Watch:
    """The test for drift on one stream of numbers, of which it keeps only a few counts.

    How the stream was cut into calls of `extend` does not change the result.
    """

    def __init__(self) -> None:
        self._count, self._pending = 0, [np.empty(0)]
        # In `_extremes`, `_records` and `_passed`, side 0 is for the greatest value and side 1 for
        # the least.
        self._extremes = np.array([-math.inf, math.inf])
        self._records: list[Floats] = []
        self._passed = np.zeros((2, 0, 0))
        """For each side and record, how many runs reached it in each stretch between two points."""
        self._tested: tuple[int, Change | None] = 0, None

    def extend(self, values: Floats) -> None:
        """Append to the stream. A value that is not a number reaches no record."""
        if len(values) >= _MAX_PENDING:  # too many to be worth a copy
            self._count_pending()
            self._count_values(values)
        else:
            self._pending.append(values.copy())
            if len(self._pending) > 32:
                self._count_pending()

    def change(self, nats: float) -> Change | None:
        """A change that the stream shows. Under one law it ever does with chance exp(-nats)."""
        if self._count + sum(map(len, self._pending)) >= _FEWEST_RUNS:
            self._count_pending()
        if self._tested[0] != self._count >= _FEWEST_RUNS:
            self._tested = self._count, self._test(nats)
        return self._tested[1]

    def _count_pending(self) -> None:
        pending, self._pending = self._pending, [np.empty(0)]
        self._count_values(np.concatenate(pending))

    def _count_values(self, values: Floats) -> None:
        while len(values):  # in parts that end where a record is set, and are small enough
            due = int(_RECORD_RUNS[len(self._records)]) - self._count
            part, values = values[: min(due, 2**18)], values[min(due, 2**18) :]
            self._count_part(part)
            if len(part) == due:
                self._records.append(self._extremes.copy())

    def _count_part(self, values: Floats) -> None:
        start, self._count = self._count, self._count + len(values)
        first, last = _POINTS.searchsorted([start, self._count - 1], "right")
        _, records, stretches = self._passed.shape
        if (records, stretches) != (len(self._records), last + 1):
            before, self._passed = self._passed, np.zeros((2, len(self._records), last + 1))
            self._passed[:, :records, :stretches] = before
        cuts = np.concatenate([[0], _POINTS[first:last] - start, [len(values)]])
        # A tie counts as reaching a record, or a change in the rate of 0/1 values would not show.
        for side, (reaches, extreme) in enumerate(_SIDES):
            places, kept_values, last_record = None, values, math.nan
            for index, record in enumerate(self._records):  # each is at least as far out
                if places is None or record[side] != last_record:
                    kept = reaches(kept_values, last_record := record[side]).nonzero()[0]
                    places, kept_values = (
                        kept if places is None else places[kept],
                        kept_values[kept],
                    )
                if not len(places):
                    break
                found = places.searchsorted(cuts)
                self._passed[side, index, first:] += found[1:] - found[:-1]
            self._extremes[side] = extreme.reduce(kept_values, initial=self._extremes[side])

    def _test(self, nats: float) -> Change | None:
        before = self._passed.cumsum(axis=2)
        before, total = before[..., :-1], before[..., -1:]
        starts, points = _RECORD_RUNS[: before.shape[1], None], _POINTS[: before.shape[2]]
        share = total / (self._count - starts)
        # Given the total, either part's count is hypergeometric, so Hoeffding's bound applies.
        early = _surprise(before, (points - starts).clip(min=0), share)
        late = _surprise(total - before, self._count - np.maximum(points, starts), share)
        # A union over both signs of each test, and over all counts n with mass 1 / (n log^2 n).
        union = math.log(2 * before.size * self._count * math.log(self._count) ** 2)
        if not (fired := np.maximum(early, late) > nats + union).any():
            return None
        side, record, at = np.unravel_index(np.where(fired, early + late, 0).argmax(), early.shape)
        due = share[side, record, 0] * (points[at] - starts[record, 0])
        return Change(int(points[at]), bool((before[side, record, at] < due) == (side == 0)))


@np.errstate(all="ignore")
def _surprise(passed: Floats, runs: Floats, share: Floats) -> Floats:
    """`runs` times the KL divergence from `passed` / `runs` to `share`: Hoeffding's exponent."""
    due, others = runs * share, runs - passed
    found: Floats = np.where(passed > 0, passed * np.log(passed / due), 0.0)
    return found + np.where(others > 0, others * np.log(others / (runs - due)), 0.0)

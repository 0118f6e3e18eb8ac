"""Values that are missing: blanks, codes such as -1, and scenarios that a paired arm lacks.

Runs that never finish give no value, and they are the worst. So a verdict must still hold when the
missing values of the arms that it favours are as bad as any in the table.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailraced.offline.tables.filters import Mask
from tailraced.offline.tables.layout import tally
from tailraced.offline.tables.pairing import are_prefixes, positions_of
from tailraced.offline.tables.rows import Reading, Runs
from tailraced.offline.tables.values import Floats

CHOICES = "charge", "drop", "keep"
CURE = (
    "Count each as X with --missing charge --failure-loss X, or leave them out knowingly with "
    "--missing drop"
)
# Codes as losses, by the sign that makes them so. A reward of 1 or 99 is often the top of a scale.
_CODES = {1: re.compile(r"-1|-9+(\.9+)?"), -1: re.compile(r"-999+(\.9+)?")}
_LEAST_OTHER_VALUES = 4


class Missing:
    """Which values of a reading are missing. `signs` make each output, but a weight, a loss."""

    def __init__(self, reading: Reading, signs: Sequence[float], *, scenarios: bool) -> None:
        """With `scenarios`, an arm gets blank rows for those that it lacks."""
        self.reading = _with_absent_scenarios(reading, len(signs)) if scenarios else reading
        self._signs, self._lacks_scenarios = np.array(signs), self.reading is not reading
        self._codes = [
            [] if reading.layout.missing == "keep" else _codes(self._columns(place), sign)
            for place, sign in enumerate(signs)
        ]
        self.masks = {arm: self._mask(own.values) for arm, own in self.reading.runs.items()}
        self.counts = +Counter({arm: int(own.any(axis=1).sum()) for arm, own in self.masks.items()})
        self.plain = all(abs(code) >= 99 for own in self._codes for code in own)
        self.codes = " or ".join(f"{code:.10g}" for own in self._codes for code in own)

    def replaced(self, values: Sequence[float], *, failed: bool) -> Reading:
        """The reading with each output's missing values replaced, and marked as `failed`."""
        runs = {}
        for arm, own in self.reading.runs.items():
            if some := own.sampled:  # no check on other columns should see the codes
                some = replace(some, values=_put(some.values, self._mask(some.values), np.nan))
            runs[arm] = replace(
                own,
                values=_put(own.values, self.masks[arm], values),
                failed=own.failed | (failed & self.masks[arm].any(axis=1)),
                sampled=some,
            )
        return replace(self.reading, runs=runs)

    def at_worst(self, arms: Collection[str], *, paired: bool) -> Reading:
        """The reading in which what these arms lack is the worst value in the table.

        The other arms are given no such handicap. Their blanks stay out, or, as that would take
        the scenario from every paired arm, are drawn from their own values.
        """
        worst = [
            sign * max(np.nanmax(sign * own) for own in self._columns(place))
            for place, sign in enumerate(self._signs)
        ]
        runs, rng = dict(self.reading.runs), np.random.default_rng(0)
        for arm in self.counts:
            values, mask = runs[arm].values, self.masks[arm]
            if arm in arms:
                runs[arm] = replace(runs[arm], values=_put(values, mask, worst))
            elif paired:
                drawn = rng.choice(values[~np.isnan(values).any(axis=1)], len(values))
                runs[arm] = replace(runs[arm], values=_put(values, mask, drawn[:, : len(worst)]))
        return replace(self.reading, runs=runs)

    def share(self, arm: str) -> float:
        """The part of an arm's rows that lack a value."""
        return self.counts[arm] / len(self.masks[arm])

    def refusal(self, arms: Collection[str]) -> InputError:
        """What to say if the verdict does not hold with what these arms lack as the worst."""
        arm = max(self.counts.keys() & arms or self.counts, key=self.share)
        coded = f", or are {self.codes}, which seems to stand for none" * bool(self.codes)
        return InputError(
            f"no verdict, as values are missing{coded} ({tally(self.counts)}; "
            f"{self.share(arm):.1%} of the rows of {arm!r}). They could all be the worst, as "
            f"for runs that never finished, and then the verdict would not hold. {CURE}"
            + f". If {self.codes} is a true value, give --missing keep" * bool(self.codes)
            + ". If absent scenarios had no loss, give --total-runs N" * self._lacks_scenarios
        )

    def _columns(self, place: int) -> list[Floats]:
        return [own.values[:, place] for own in self.reading.runs.values()]

    def _mask(self, values: Floats) -> Mask:
        mask: Mask = np.isnan(values[:, : len(self._signs)])
        if self.reading.wide and mask[-1:].all():  # blanks below a short column are only padding
            mask[len(mask) - mask[::-1, 0].argmin() :] = False
        for place, codes in enumerate(self._codes):
            for code in codes:
                mask[:, place] |= values[:, place] == code
        return mask


def settled(reading: Reading, signs: Sequence[float]) -> Reading:
    """The reading with its missing values charged or dropped, if the flags say so.

    As in a race, a run with no value has failed, unless a column says which runs did. -1 stays
    as it is until a flag speaks: were it a true value, to drop it could make a wrong winner.
    """
    layout = reading.layout
    if layout.missing == "charge" and not layout.charges:
        raise InputError("--missing charge needs the value to charge; give --failure-loss X")
    missing = Missing(reading, signs, scenarios=layout.missing == "charge")
    implied = bool(layout.charges) and not reading.marks_failures and layout.missing != "drop"
    notes = []
    if missing.counts and (implied or layout.missing == "charge"):
        reading = missing.replaced(layout.charges, failed=True)
        losses = " and ".join(f"{each:g}" for each in layout.charges)
        coded = f", or is {missing.codes}" * bool(missing.codes)
        notes = [
            f"Counted {losses} for each value that is missing{coded} ({tally(missing.counts)})."
        ]
    elif missing.codes and (missing.plain or layout.missing == "drop"):
        reading = missing.replaced([np.nan] * len(signs), failed=False)
        notes = [f"Read {missing.codes} as missing. If it is a true value, give --missing keep."]
    elif missing.codes:
        notes = [f"The value {missing.codes} may stand for none. The figures take it as it is."]
    elif implied:
        notes = ["No column says which rows failed; name one with --failed COLUMN=VALUE."]
    return replace(reading, notes=reading.notes + notes)


def _put(values: Floats, mask: Mask, new: Any) -> Floats:
    """A copy with `new` where `mask` is true. The mask has no column for a weight."""
    copy = values.copy()
    np.copyto(copy[:, : mask.shape[1]], new, where=mask)
    return copy


def _codes(columns: list[Floats], sign: float) -> list[float]:
    """The best values, if they are -1 or all nines and lie apart from the others."""

    def is_code(loss: float) -> bool:
        return bool(_CODES[int(sign)].fullmatch(f"{loss:.10g}"))

    best = np.fmin if sign > 0 else np.fmax
    if not is_code(sign * best.reduce([best.reduce(own) for own in columns])):
        return []
    every = sign * np.concatenate(columns)
    losses, counts = np.unique(every[~np.isnan(every)], return_counts=True)
    leading = next((n for n, loss in enumerate(losses) if not is_code(loss)), 0)
    for end in range(min(leading, len(losses) - _LEAST_OTHER_VALUES), 0, -1):
        (code, first, second), near = losses[end - 1 : end + 2], counts[end - 1 : end + 2]
        # Whole numbers may truly start at -1. Their counts then rise, or fall gently.
        gentle = (near[:-1] <= 1.5 * near[1:] + 3 * np.sqrt(near[:-1])).all()
        ordinary = (code, first, second) == (-1, 0, 1) and gentle
        if first > code / 2 and (code <= -99 or (first >= 0 and not ordinary)):
            return [sign * loss for loss in losses[:end].tolist()]
    return []


def _with_absent_scenarios(reading: Reading, outputs: int) -> Reading:
    """With a blank run for each scenario that an arm lacks between its first and its last."""
    ids = {arm: own.scenarios for arm, own in reading.runs.items() if own.scenarios is not None}
    if len(ids) < len(reading.runs) or are_prefixes(ids):
        return reading
    added = dict(_absent(reading, ids, outputs))
    return replace(reading, runs=reading.runs | added) if added else reading


def _absent(
    reading: Reading, ids: dict[str, NDArray[np.int64]], outputs: int
) -> Iterator[tuple[str, Runs]]:
    places = positions_of(ids)
    has = {arm: np.unique(own) for arm, own in places.items()}
    owners = np.bincount(np.concatenate(list(has.values())))
    # A row of each scenario, from any arm, gives its identifier and its weight.
    _, firsts = np.unique(np.concatenate(list(places.values())), return_index=True)
    scenarios = np.concatenate(list(ids.values()))[firsts]
    blanks = np.concatenate([own.values for own in reading.runs.values()])[firsts]
    blanks[:, :outputs] = np.nan
    for arm, own in reading.runs.items():
        absent = np.setdiff1d(np.arange(has[arm][0], has[arm][-1]), has[arm])
        if len(absent) and np.mean(owners[has[arm]] > 1) > 1 / 2:  # else the seeds are its own
            absent = absent.repeat(len(own.values) // len(has[arm]))  # a pooled run's usual size
            runs: dict[str, Any] = {
                name: np.r_[old, old.max() + 1 + absent]
                for name in ("replications", "lists")
                if (old := getattr(own, name)) is not None
            }
            runs["values"] = np.r_[own.values, blanks[absent]]
            runs["failed"] = np.r_[own.failed, np.zeros(len(absent), bool)]
            yield arm, replace(own, scenarios=np.r_[ids[arm], scenarios[absent]], **runs)

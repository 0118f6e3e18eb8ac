"""Tell runs that repeat because a seed is ignored from values that honestly recur.

Independent runs may well be equal: an arm can be constant, discrete, resampled from a table, or
nearly always 0. But whatever their distribution, every order of them is equally likely. So these
tests look at where equal values lie, and never at how many there are. Evidence is in nats.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# By the bounds below, independent runs reach this with a chance under 1e-10 at any one look.
CERTAIN = 30.0
# Evidence at which repeats are in doubt. Honest runs reach it about once in 1,000.
DOUBT = 7.0
# How many of an arm's first runs a race searches for repeats.
SEARCHED_RUNS = 2048
# Labels are searched as characters, and so must stay below the surrogates.
MAX_VALUES = 50_000

Labels = NDArray[np.intp]


class FirstRuns:
    """The first `most` runs of one arm, with a number for each output, and how they repeat."""

    def __init__(self, most: int) -> None:
        self._most = most
        self.runs, self.varies = 0, False
        """How many runs the arm has had in all, and whether any two of them differ."""
        self.first: NDArray[Any] = np.empty(0)
        self.searched = 0, 0.0, 0
        """How many runs the last search covered, its evidence, and their period; 0 for clumps."""

    def extend(self, numbers: NDArray[np.float64]) -> None:
        """Take the arm's next runs, of which there is at least one."""
        if (room := self._most - self.runs) > 0:
            self.first = np.concatenate([self.first.reshape(-1, numbers.shape[1]), numbers[:room]])
        self.varies = self.varies or bool((numbers != self.first[0]).any())
        self.runs += len(numbers)

    @property
    def looks_drawn(self) -> bool:
        """Whether it is constant, at a value with more digits than a count or a price has."""
        if self.varies or self.runs < 2:
            return False
        return any(
            not any(
                math.isclose(value, short, rel_tol=1e-12)
                for short in (round(value, 2), float(f"{value:.5g}"))
            )
            for value in self.first[0].tolist()
        )

    def search(self, length: int, *, clumps: bool = True) -> float:
        """The evidence that the first `length` runs repeat."""
        if self.searched[0] != length:
            labels = labelled(self.first[:length])
            period, evidence = cycle(labels)
            self.searched = length, evidence, period
            if clumps and evidence < DOUBT:
                self.searched = length, clumping(labels), 0
        return self.searched[1]


def labelled(values: NDArray[np.float64]) -> Labels:
    """For each of the first runs, a number that equal runs share. A run may be a row."""
    first = values[:MAX_VALUES]
    rows = first.ndim > 1 and first.shape[1] > 1
    return np.unique(first, return_inverse=True, axis=0 if rows else None)[1].reshape(-1)


def cycle(labels: Labels) -> tuple[int, float]:
    """The period at which the runs repeat exactly, and the evidence that this is no chance.

    Each later period has the first one's order with a chance of 1 over the number of its distinct
    orders. A union over the periods costs log n.
    """
    text = labels.astype("<u4").tobytes().decode("utf-32-le")
    period = text.find(text[: len(text) // 2], 1)
    if period < 2 or text[period:] != text[:-period]:
        return 0, 0.0
    return period, _log_orders(labels[:period]) * (len(text) // period - 1) - math.log(len(text))


def restarting(labels: Labels, starts: Sequence[int]) -> float:
    """The evidence that the pieces of a stream, which begin at `starts`, all begin alike.

    They do if each was drawn from a new generator with one fixed seed. The longest piece then
    fixes all the others, so this compares its distinct orders with those of the whole stream.
    """
    pieces = np.split(labels, sorted(at for at in starts if 0 < at < len(labels)))
    longest = max(pieces, key=len)
    if not all(np.array_equal(piece, longest[: len(piece)]) for piece in pieces):
        return 0.0
    return _log_orders(labels) - _log_orders(longest)


def _log_orders(labels: Labels) -> float:
    alike = sum(math.lgamma(count + 1) for count in np.bincount(labels).tolist())
    return math.lgamma(len(labels) + 1) - alike


def clumping(labels: Labels) -> float:
    """The evidence that equal runs lie too close together, as with a seed from the clock.

    Were each run put in either half by a coin, a value that occurs m times would lie all in one
    with chance 2^(1 - m). Hoeffding's (1963) Theorem 1 bounds the number of such values. That the
    halves are of equal size raises the bound by a factor of at most sqrt(2 n).
    """
    half = len(labels) // 2
    size = int(labels.max(initial=0)) + 1
    early = np.bincount(labels[:half], minlength=size)
    total = early + np.bincount(labels[half : 2 * half], minlength=size)
    early, total = early[total > 1], total[total > 1]
    if not len(total):
        return 0.0
    seen = float(np.mean((early == 0) | (early == total)))
    chance = float(np.mean(0.5 ** (total.clip(max=1000) - 1)))  # clipping only raises it
    if seen <= chance:
        return 0.0
    rest = (1 - seen) * math.log((1 - seen) / (1 - chance)) if seen < 1 else 0.0
    return len(total) * (seen * math.log(seen / chance) + rest)

"""The wealth of the capped bets, from below, and its certified infimum over the rival's VaR.

docs/proof.md, "Paired arms", has the derivation. With w the mean's share, the bet at cap M pays

    h = M + w (y - x) + (1 - w) (max(y, z) - max(x, g))

at the price p = M + (1 - w) level (z - g) - allowance. Wherever h <= 0 or M + z - g <= 0, its
wealth is taken to be 0, which understates it.
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats, kernel, reduction
from tailrace.kernels.paired.scenarios import GUESS, QUIET, SIZE, Scenarios
from tailrace.kernels.sums import logarithm

_MAX_CELLS = 200
_RUIN = -1e300
# From _MANY scenarios on, logarithms are most of the work, so _FACTORS payoffs share one.
_FACTORS, _MANY = 8, 2048


class Bets(NamedTuple):
    """Bets at rising caps, and the tests that mix them."""

    caps: Floats
    allowance: float
    """What the tolerance takes off a price."""
    masses: Floats
    """A row for each test, with the prior mass that it puts on each bet."""
    needed: int
    """How many of the first tests must pass."""
    level: float
    mean_share: float
    threshold: float
    multiplies: bool = True
    """Take one log of a product of payoffs, for speed.

    This changes the rounding, so rule version 2 turns it off.
    """


@reduction
def _log_sum(counts: Floats, values: Floats, shift: float) -> float:
    """Sum of counts * log(values + shift), where every argument is positive."""
    total = 0.0
    for i in range(len(values)):
        total += counts[i] * logarithm(values[i] + shift)
    return total


@reduction
def _log_product(values: Floats, shift: float) -> float:
    """Sum of log(values + shift), with one logarithm for each `_FACTORS` values.

    Every factor is above 1e-6, so none underflows. Lowering a huge one understates the sum.
    """
    total, part, scale = 0.0, len(values) // _FACTORS, 1.0 / shift
    rows = values.reshape(_FACTORS, part)
    for i in range(part):
        product = 1.0
        for k in range(_FACTORS):
            product *= min(1.0 + rows[k, i] * scale, 1e30)
        total += logarithm(product)
    return total + len(values) * math.log(shift)


@kernel
def _log_wealth(
    seen: Scenarios, bets: Bets, z: float, middle: float, work: Floats, wealth: Floats
) -> None:
    """Each bet's log wealth at z, from below, as a function that is concave in z.

    max(y, z) is read as y if y > `middle` and else as z, which is never more, and -log p as its
    tangent at `middle`, which is never more either. Both are exact where z is `middle`.
    """
    batches, share = seen.batches, bets.mean_share
    count, kept = batches.shape[1], len(seen.leader)
    payoffs, counts = work[0, : kept + count], work[1, : kept + count]
    prices, lean = work[2, :count], (1.0 - share) * bets.level
    least, many = math.inf, kept // _FACTORS * _FACTORS if bets.multiplies and kept >= _MANY else 0
    for b in range(count):
        guess = batches[GUESS, b] if share < 1.0 else z  # the mean alone has no VaR
        # Numba checks a signed index for being negative, which keeps a loop off the vector units.
        for s in range(np.uint64(seen.starts[b]), np.uint64(seen.starts[b + 1])):
            x, y = seen.leader[s], seen.rival[s]
            tails = (y if y > middle else z) - max(x, guess)
            payoffs[s] = share * (y - x) + (1.0 - share) * tails
        payoffs[kept + b], counts[kept + b] = z - guess, batches[QUIET, b]
        prices[b] = lean * (middle - guess)
        least = min(least, z - guess, middle - guess)
    for s in range(kept):
        if payoffs[s] < least:
            least = payoffs[s]
    for r in range(len(bets.caps)):
        cap, wealth[r] = bets.caps[r], _RUIN
        if least > -cap * (1.0 - 1e-6):  # closer to ruin, rounding could overstate the log
            # A smaller allowance understates the wealth, and this one keeps every price positive.
            shift, drift = cap - min(bets.allowance, cap * min(0.5, 1.0 - lean)), 0.0
            for b in range(count):
                drift += batches[SIZE, b] / (prices[b] + shift)
            paid = _log_sum(batches[SIZE], prices, shift) + lean * drift * (z - middle)
            wealth[r] = _log_sum(counts[many:], payoffs[many:], cap) - paid
            if many:
                wealth[r] += _log_product(payoffs[:many], cap)


@kernel
def _cell(
    seen: Scenarios, bets: Bets, start: float, end: float, work: Floats, out: Floats
) -> float:
    """Fill `out` with a lower bound on each test's log wealth, for all z in [start, end].

    Returns the least of those among the tests that must pass.

    For weights q that sum to 1, log sum m exp(F) >= sum q (F + log m - log q), which is concave in
    z and so least at an end. The sum of each bet's own least value is a second bound.
    """
    size, middle = len(bets.caps), 0.5 * (start + end)
    first, last, typical, lowest = work[3, :size], work[4, :size], work[5, :size], work[6, :size]
    _log_wealth(seen, bets, start, middle, work, first)
    if end > start:
        _log_wealth(seen, bets, end, middle, work, last)
    ceiling = min(bets.threshold + 30.0, 700.0)  # lowering a wealth is safe, and exp stays finite
    for r in range(size):
        last[r] = last[r] if end > start else first[r]
        mean = min(0.5 * (first[r] + last[r]), ceiling)
        typical[r], lowest[r] = math.exp(mean), math.exp(min(first[r], last[r], ceiling))
        first[r], last[r] = (first[r] - mean, last[r] - mean) if typical[r] > 0.0 else (0.0, 0.0)
    least = math.inf
    for test in range(len(out)):
        total = at_start = at_end = floor = 0.0
        for r in range(size):
            weight = bets.masses[test, r] * typical[r]
            total, floor = total + weight, floor + bets.masses[test, r] * lowest[r]
            at_start, at_end = at_start + weight * first[r], at_end + weight * last[r]
        out[test] = math.log(floor) if floor > 0.0 else _RUIN
        if total > 0.0 and end > start:
            out[test] = max(
                out[test], min(math.log(total) + min(at_start, at_end) / total, ceiling)
            )
        if test < bets.needed:
            least = min(least, out[test])
    return least


@kernel
def _split(rival: Floats, start: float, end: float, seed: float) -> float:
    """Where to split a cell: towards `seed`, and if possible at one of the rival's losses.

    The wealth has a kink at each of those, so a split there tightens the bound most.
    """
    aim = start + (end - start) * (0.25 if start == seed else 0.75 if end == seed else 0.5)
    split, distance = aim, 0.2 * (end - start)
    for y in rival:
        if abs(y - aim) < distance:
            split, distance = y, abs(y - aim)
    return split


@kernel
def least_wealth(seen: Scenarios, bets: Bets, low: float, high: float, seed: float) -> Floats:
    """A lower bound on each test's log wealth for all z in [low, high], by branch and bound.

    Every z stays in some cell, so stopping early only understates. The bound is within 0.02 nats
    where that could decide. `seed` is a guess at the minimiser.
    """
    tests, room = len(bets.masses), max(len(seen.leader) + seen.batches.shape[1], len(bets.caps))
    work = np.ones((7, room))
    bounds = np.empty((_MAX_CELLS + 1, tests))
    best = _cell(seen, bets, seed, seed, work, bounds[0])
    lowest: Floats = bounds[0]
    if low == high:
        return lowest
    if best <= 0.0:
        return np.full(tests, _RUIN)
    starts, ends, least = np.empty(_MAX_CELLS), np.empty(_MAX_CELLS), np.empty(_MAX_CELLS)
    starts[0], ends[0], starts[1], ends[1] = low, seed, seed, high
    for cell in range(2):
        least[cell] = _cell(seen, bets, starts[cell], ends[cell], work, bounds[cell])
    cells = 2
    while cells < _MAX_CELLS and best > 0.0:
        worst = 0
        for cell in range(cells):
            worst = cell if least[cell] < least[worst] else worst
        start, end = starts[worst], ends[worst]
        split = _split(seen.rival, start, end, seed)
        slack = max(0.02, 0.5 * abs(best - bets.threshold))
        if least[worst] >= best - slack or not start < split < end:
            break
        best = min(best, _cell(seen, bets, split, split, work, bounds[_MAX_CELLS]))
        ends[worst], starts[cells], ends[cells] = split, split, end
        for cell in (worst, cells):
            least[cell] = _cell(seen, bets, starts[cell], ends[cell], work, bounds[cell])
        cells += 1
    for cell in range(1, cells):
        for test in range(tests):
            lowest[test] = min(lowest[test], bounds[cell, test])
    return lowest

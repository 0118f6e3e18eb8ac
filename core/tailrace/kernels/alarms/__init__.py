"""The bets behind a monitor's alarm, in the units of the losses. docs/proof.md derives them."""

import numpy as np

from tailrace.kernels import Floats, kernel

Line = tuple[float, float, float, float, float]
"""In the proof's terms: a1, L, a2, v - a1 L, and 1 / (1 - level) or 0 if the tail has no weight."""

# A cell's wealth is cut off at this many times the threshold, so that it stays finite. Cutting it
# off can only delay an alarm.
_CEILING = 1e3
_LARGEST = 1e300


@kernel
def _payoff(loss: float, line: Line, low: float, high: float) -> float:
    """The least payoff of any u from `low` to `high`, so a cell never overstates the evidence."""
    mean_weight, least, tail_weight, limit, odds = line
    over = min(tail_weight * loss - limit, _LARGEST)
    tail = 1 + over * (low if over > 0 else high)
    # A loss on the limit, in the cell that reaches to infinity, gives NaN here and must pay 0.
    tail = min(tail, _LARGEST) if tail > 0 else 0.0
    return mean_weight * (loss - least) * low + odds * tail


@kernel
def payoffs(losses: Floats, line: Line, low: float, high: float) -> Floats:
    """The payoff of each loss, in the cell of u from `low` to `high`."""
    paid = np.empty(len(losses))
    for index in range(len(losses)):
        paid[index] = _payoff(losses[index], line, low, high)
    return paid


@kernel
def bet(
    losses: Floats,
    line: Line,
    edges: Floats,
    stakes: Floats,
    book: Floats,
    filled: int,
    batch: int,
    threshold: float,
    stop: bool,
) -> tuple[int, int]:
    """Update each cell's wealth after each batch, by the Shiryaev-Roberts recursion.

    Once every cell has reached `threshold`, the alarm fires and all wealth restarts from 0.

    `book` has a column for each cell. It has a row for the wealth of each stake, and a last row for
    the summed payoffs of the `filled` losses of the unfinished batch.

    Returns how many losses had been read at the last firing, or with `stop` at the first, and which
    cell had the least wealth then. The count is 0 if nothing fired.
    """
    paid, cells = book[-1], len(edges) - 1
    totals, ceiling = np.empty(cells), _CEILING * threshold
    read = poorest = 0
    for index in range(len(losses)):
        for cell in range(cells):
            paid[cell] += _payoff(losses[index], line, edges[cell], edges[cell + 1])
        filled += 1
        if filled < batch:
            continue
        totals[:] = 0.0
        for row in range(len(stakes)):
            wealth, held, staked = book[row], 1 - stakes[row], stakes[row] / batch
            for cell in range(cells):
                wealth[cell] = min((wealth[cell] + 1) * (held + staked * paid[cell]), ceiling)
                totals[cell] += wealth[cell]
        paid[:], filled, short = 0.0, 0, 0
        for cell in range(cells):
            short += totals[cell] < threshold * len(stakes)
        if not short:
            read, poorest = index + 1, int(totals.argmin())
            book[:] = 0.0
            if stop:
                break
    return read, poorest

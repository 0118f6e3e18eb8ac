"""From target weights to whole blocks. Each rule sees the past alone, as the guarantee needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tailrace.kernels import Floats
from tailrace.race.samplers.base import Counts


@dataclass(frozen=True, eq=False)
class Allotment:
    """The next `blocks` blocks of `block` runs each, and all that sharing them out depends on."""

    blocks: int
    block: int
    counts: Counts
    weights: Floats
    active: NDArray[np.bool_]
    """The arms still in the race."""
    credit: Floats
    seed: tuple[int, int]


def cumulative(allotment: Allotment) -> tuple[Counts, Floats]:
    """C-tracking (Garivier and Kaufmann, 2016): follow the running sum of the weights.

    A floor under the weights forces exploration, so each arm's count grows like sqrt(n).
    """
    least = 0.5 / math.sqrt(float(allotment.active.sum()) ** 2 + float(allotment.counts.sum()))
    weights = np.maximum(allotment.weights, least * allotment.active)
    return _settle(allotment, weights / weights.sum())


def equal(allotment: Allotment) -> tuple[Counts, Floats]:
    """The same share for every active arm: the baseline that tracking is measured against."""
    return _settle(allotment, allotment.active / allotment.active.sum())


def randomized(allotment: Allotment) -> tuple[Counts, Floats]:
    """The paper's batches: feed arms below sqrt(n) samples first, and draw the rest at random."""
    fed = math.sqrt(float(allotment.counts.sum()) + allotment.blocks * allotment.block)
    starved = np.ceil((fed - allotment.counts).clip(min=0) * allotment.active / allotment.block)
    spare = allotment.blocks - int(starved.sum())
    if spare < 0:
        return largest_first(starved, allotment.blocks), allotment.credit
    drawn = np.random.default_rng(allotment.seed).multinomial(spare, allotment.weights)
    return starved.astype(np.int64) + drawn, allotment.credit


TRACKERS: dict[str, Callable[[Allotment], tuple[Counts, Floats]]] = {
    "cumulative": cumulative,
    "randomized": randomized,
    "equal": equal,
}


def _settle(allotment: Allotment, weights: Floats) -> tuple[Counts, Floats]:
    """Blocks for the arms owed most, and the samples that each is owed afterwards."""
    owed = allotment.credit / allotment.block + weights * allotment.blocks
    given = largest_first(np.where(weights > 0, owed, -np.inf), allotment.blocks)
    return given, (owed - given) * allotment.block


def largest_first(owed: Floats, blocks: int) -> Counts:
    """Whole numbers that sum to `blocks` and leave the largest debt as small as possible."""
    given: Counts = np.floor(owed.clip(min=0)).astype(np.int64)
    for _ in range(int(given.sum()) - blocks):
        given[np.where(given > 0, owed - given, np.inf).argmin()] -= 1
    for _ in range(blocks - int(given.sum())):
        given[(owed - given).argmax()] += 1
    return given

"""Drive mode: from answers in any order to each arm's stream.

Short runs come back first, and long runs are often the large losses. So blocks count in the order
of their numbers, and never in the order in which they arrive.
"""

from array import array
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tailrace.results import Checkpoint
from tailraced.experiment.definition import Experiment
from tailraced.ingest.streams import (
    CONFLICT,
    DUPLICATE,
    ERROR,
    NEW,
    Arrival,
    Samples,
    Stream,
    unknown_arm,
)
from tailraced.protocol.messages import Answer, Reason, Unusable

# How far past an arm's first missing block another may lie.
MAX_REORDER_BLOCKS = 100_000


class BlockStream(Stream):
    """A stream that arrives as numbered blocks. The first answer for a block counts."""

    def __init__(self, name: str, index: int, size: int) -> None:
        super().__init__(name, index)
        self.size = size
        self.first_missing = 0
        self._early: dict[int, array[float]] = {}
        self._fingerprints = array("I")

    @property
    def received(self) -> int:
        return self.length + self.size * len(self._early)

    def has(self, block: int) -> bool:
        """Whether a block has been answered."""
        return block < self.first_missing or block in self._early

    def add(self, block: int, values: list[float]) -> Arrival:
        """Put a block in its place."""
        if block == self.first_missing:
            self.extend(values)
            block += 1
            while block in self._early:
                self.waiting.extend(self._early.pop(block))
                block += 1
            self.first_missing = block
            return NEW
        if self.has(block):
            return DUPLICATE if self._agrees(block, array("d", values)) else CONFLICT
        self._early[block] = array("d", values)
        return NEW

    def take(self, length: int) -> Samples:
        samples = super().take(length)
        self._fingerprints.frombytes(_fingerprints(samples, self.size).tobytes())
        return samples

    def _agrees(self, block: int, values: "array[float]") -> bool:
        if block < len(self._fingerprints):
            return bool(self._fingerprints[block] == _fingerprints(np.array(values), self.size)[0])
        start = block * self.size - self.taken
        return values == (self._early.get(block) or self.waiting[start : start + self.size])


class Blocks:
    """Drive mode: a checkpoint is due when the blocks that the previous one planned are in."""

    def __init__(self, experiment: Experiment) -> None:
        self._size = experiment.block
        self.streams = [BlockStream(arm, i, self._size) for i, arm in enumerate(experiment.arms)]
        self.by_name = {stream.name: stream for stream in self.streams}

    def accept(self, answer: Answer, key: bytes | None) -> Arrival:
        """Take in an answer of this run, or raise `Unusable` and change nothing."""
        stream, block, values = self.by_name.get(answer.arm), answer.block, answer.values
        if stream is None:
            raise unknown_arm(answer)
        if block is None or block < 0 or answer.run is None:
            raise Unusable(Reason.MALFORMED, "an answer needs the run and block of its command")
        if block - stream.first_missing > MAX_REORDER_BLOCKS:
            raise Unusable(
                Reason.TOO_FAR_AHEAD,
                f"block {block} is more than {MAX_REORDER_BLOCKS} past block "
                f"{stream.first_missing}, the first one missing",
            )
        if (values is None) == (answer.error is None):
            raise Unusable(Reason.MALFORMED, "an answer needs either values or an error")
        if values is None:
            return DUPLICATE if stream.has(block) else ERROR
        if len(values) != self._size:
            raise Unusable(Reason.WRONG_COUNT, f"{len(values)} values for a block of {self._size}")
        return stream.add(block, values)

    def due(self, previous: Checkpoint) -> Sequence[int] | None:
        """Each arm's length at the checkpoint after `previous`, if those samples are in."""
        each = zip(self.streams, previous.targets, strict=True)
        return previous.targets if all(stream.length >= target for stream, target in each) else None


def _fingerprints(samples: Samples, size: int) -> NDArray[np.uint32]:
    """32 bits for each block, to tell a repeated answer from a different one without keeping it."""
    mixed = samples.view(np.uint64).reshape(-1, size) @ _multipliers(size)
    mixed >>= np.uint64(32)
    return mixed.astype(np.uint32)


@lru_cache(maxsize=16)
def _multipliers(size: int) -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(2**64, size=size, dtype=np.uint64) | np.uint64(1)

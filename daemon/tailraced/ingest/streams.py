"""An arm's sample stream, which is all that a decision sees."""

import struct
from array import array
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from tailraced.protocol.messages import Answer, Reason, Unusable

Samples = NDArray[np.float64]


class Arrival(Enum):
    """What a usable record turned out to be."""

    NEW = auto()
    DUPLICATE = auto()
    CONFLICT = auto()
    ERROR = auto()


NEW, DUPLICATE, CONFLICT, ERROR = Arrival


class Stream:
    """One arm's samples in order. It keeps those that have not yet been taken for a checkpoint."""

    def __init__(self, name: str, index: int) -> None:
        self.name, self.index = name, index
        self.taken = 0
        self.waiting = array("d")

    @property
    def length(self) -> int:
        """How many samples have arrived with none missing before them."""
        return self.taken + len(self.waiting)

    @property
    def received(self) -> int:
        """How many samples have arrived."""
        return self.length

    def extend(self, values: list[float]) -> None:
        """Append the next samples."""
        if len(values) < 16:
            self.waiting.fromlist(values)
        else:  # packing is slower to start, and over twice as quick for each value
            self.waiting.frombytes(struct.pack(f"{len(values)}d", *values))

    def take(self, length: int) -> Samples:
        """Hand over the samples from the last call's `length` up to this one's."""
        count = max(0, length - self.taken)
        samples = np.array(memoryview(self.waiting)[:count], dtype=np.float64)
        del self.waiting[:count]
        self.taken += count
        return samples


def unknown_arm(answer: Answer) -> Unusable:
    """The refusal of a record whose arm is not in the race."""
    return Unusable(Reason.UNKNOWN_ARM, f"{answer.experiment!r} has no arm {answer.arm!r}")

"""An arm's sample stream, which is all that a decision sees."""

import struct
from array import array
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from tailraced.ingest.outputs import Column, NamedOutputs
from tailraced.protocol.messages import Answer, Reason, Unusable

Samples = NDArray[np.float64]


class Arrival(Enum):
    """What a usable record turned out to be."""

    NEW = auto()
    DUPLICATE = auto()
    CONFLICT = auto()
    ERROR = auto()
    ASIDE = auto()
    """The values of a side block."""


NEW, DUPLICATE, CONFLICT, ERROR, ASIDE = Arrival


class Stream:
    """One arm's samples in order. It keeps those that have not yet been taken for a checkpoint."""

    def __init__(self, name: str, index: int, outputs: Sequence[str | None] = (None,)) -> None:
        """`outputs` are those that the decision reads. The first comes as an answer's `values`."""
        self.name, self.index = name, index
        self.taken = 0
        self.waiting = array("d")
        self.named = NamedOutputs([output for output in outputs if output])
        self._output, self._needs = outputs[0], [output for output in outputs[1:] if output]

    @property
    def length(self) -> int:
        """How many samples have arrived with none missing before them."""
        return self.taken + len(self.waiting)

    @property
    def received(self) -> int:
        """How many samples have arrived."""
        return self.length

    def check(self, values: list[float], answer: Answer) -> None:
        """Raise `Unusable` unless the answer has the outputs that go with its values."""
        if lacking := self.lacking(values, answer):
            raise Unusable(Reason.MALFORMED, f"outputs has no number for {lacking!r}")

    def lacking(self, values: list[float], answer: Answer) -> str | None:
        """An output that the decision reads and that some run, though it did not fail, lacks."""
        if answer.outputs is None and not self._needs:
            return None
        given, failed = self.columns(values, answer), set(answer.failed or ())
        for name, column in given.items():
            if len(column) != len(values):
                raise Unusable(
                    Reason.WRONG_COUNT, f"{len(column)} of output {name!r} for {len(values)} values"
                )
        for name in self._needs:
            if given.get(name, [None] * len(values)).count(None) > len(failed):
                return name
        return None

    def columns(self, values: list[float], answer: Answer | None) -> dict[str, Column]:
        """An answer's outputs by name, `values` among them. A run that failed has none."""
        outputs = (answer and answer.outputs) or {}
        given: dict[str, Column] = {
            name: each if isinstance(each, list) else [each] for name, each in outputs.items()
        }
        if self._output:
            given[self._output] = values
        if answer and (failed := set(answer.failed or ())):
            for name, column in given.items():
                given[name] = [None if run in failed else each for run, each in enumerate(column)]
        return given

    def extend(self, values: list[float], answer: Answer | None = None) -> None:
        """Append the next samples, with the outputs of the answer that they came in."""
        if self.named.columns or (answer is not None and answer.outputs):
            self.named.extend(self.columns(values, answer), len(self.waiting), len(values))
        if len(values) < 16:
            self.waiting.fromlist(values)
        else:  # packing is slower to start, and over twice as quick for each value
            self.waiting.frombytes(struct.pack(f"{len(values)}d", *values))

    def peek(self, count: int) -> Samples:
        """The first waiting samples: flat, or with a column for each output that is read."""
        samples = np.array(memoryview(self.waiting)[:count], dtype=np.float64)
        if not self._needs:
            return samples
        return np.column_stack([samples, *(self.named.first(name, count) for name in self._needs)])

    def take(self, length: int) -> Samples:
        """Hand over the samples from the last call's `length` up to this one's."""
        count = max(0, length - self.taken)
        samples = self.peek(count)
        del self.waiting[:count]
        if count:
            self.named.drop(count)
        self.taken += count
        return samples


def unknown_arm(answer: Answer) -> Unusable:
    """The refusal of a record whose arm is not in the race."""
    return Unusable(Reason.UNKNOWN_ARM, f"{answer.experiment!r} has no arm {answer.arm!r}")

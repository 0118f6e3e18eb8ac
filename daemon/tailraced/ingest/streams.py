"""An arm's sample stream, which is all that a decision sees."""

import struct
from array import array
from enum import Enum, auto

import numpy as np

from tailrace.samples import weights
from tailrace.samples.batch import Batch, Matrix
from tailraced.experiment.definition import Experiment
from tailraced.ingest.outputs import NamedOutputs
from tailraced.protocol.messages import Answer, Reason, Unusable


class Arrival(Enum):
    """What a usable record turned out to be."""

    NEW = auto()
    DUPLICATE = auto()
    CONFLICT = auto()
    ERROR = auto()
    ASIDE = auto()
    """The values of a side block."""
    REFUSED = auto()
    """From a worker that could not do what was asked."""


NEW, DUPLICATE, CONFLICT, ERROR, ASIDE, REFUSED = Arrival


class Stream:
    """One arm's runs in order. It keeps those that have not yet been taken for a checkpoint."""

    def __init__(self, name: str, index: int, experiment: Experiment) -> None:
        self.name, self.index = name, index
        self.length = 0
        """How many runs have arrived with none missing before them."""
        self.taken = 0
        self.kind = kind = experiment.run_kind
        self.named = NamedOutputs(experiment.outputs, kind)
        self._output, *needs = experiment.outputs
        self.needs = [output for output in needs if output]
        """The outputs that the decision reads, after the one that comes as `values`."""
        self.bare = not (self._output or kind.scored)
        """Whether every run so far is one number with no name."""
        self._charges = experiment.charged_runs
        self._width = len(experiment.outputs) * kind.width
        self._waiting = array("d")
        """The rows of the referee's table, end to end."""

    @property
    def received(self) -> int:
        """How many runs have arrived."""
        return self.length

    def extend(self, batch: Batch) -> None:
        """Append the next runs."""
        values = batch.values
        if batch.outputs or not self.bare:
            named = {**batch.outputs, self._output: values} if self._output else batch.outputs
            self.named.extend(named, batch.failed, self.length - self.taken, len(values))
            self.bare = False
        if batch.failed or not isinstance(values, list) or (self.needs and len(values) >= 16):
            self._waiting.frombytes(batch.table(self.needs, self._charges).tobytes())
            self.length += len(values)
        elif self.needs:  # NumPy is slow to start
            for row in zip(values, *[batch.outputs[name] for name in self.needs], strict=True):
                self._waiting.extend(row)
            self.length += len(values)
        else:
            self.append(values)

    def append(self, values: list[float]) -> None:
        """`extend(Batch(values))` for a `bare` stream, in a third of the time."""
        if (count := len(values)) < 16:
            self._waiting.fromlist(values)
        else:  # packing is slower to start, and over twice as quick for each value
            self._waiting.frombytes(struct.pack(f"{count}d", *values))
        self.length += count

    def peek(self, count: int, skipped: int = 0) -> Matrix:
        """The first waiting runs, after `skipped` of them."""
        start, width = skipped * self._width, self._width
        table = np.array(memoryview(self._waiting)[start : start + count * width], dtype=np.float64)
        return table.reshape(-1, width) if width > 1 else table

    def take(self, length: int) -> Matrix:
        """Hand over the runs from the last call's `length` up to this one's."""
        count = max(0, length - self.taken)
        table = self.peek(count)
        if count:
            del self._waiting[: count * self._width]
            self.named.drop(count)
            self.taken += count
        return table

    def check_weights(self, batch: Batch, first: int) -> None:
        """Raise `InputError` if a run lacks a usable weight. They are numbered from `first`."""
        if self.kind.weighted:
            name = self.needs[-1]
            column = np.asarray(batch.outputs.get(name, self.kind.stacked([np.nan] * len(batch))))
            weights.check(self.kind.weights(column), f"output {name!r} of arm {self.name!r}", first)

    def numbers(self, table: Matrix) -> Matrix:
        """`RunKind.numbers`, and flat if the decision reads one output."""
        means = self.kind.numbers(table)
        return means if self.needs else means[:, 0]


def unknown_arm(answer: Answer) -> Unusable:
    """The refusal of a record whose arm is not in the race."""
    return Unusable(Reason.UNKNOWN_ARM, f"{answer.experiment!r} has no arm {answer.arm!r}")

"""Observe mode: from records of live traffic to each arm's stream."""

import math
from array import array
from collections import deque
from collections.abc import Sequence

import numpy as np

from tailrace.errors import InputError
from tailrace.race.results import Checkpoint
from tailrace.samples import summary
from tailrace.samples.batch import Batch
from tailraced.experiment.definition import Experiment
from tailraced.ingest.batches import MAX_RUNS, batch_of
from tailraced.ingest.repeats import Repeats
from tailraced.ingest.streams import (
    DUPLICATE,
    NEW,
    Arrival,
    Stream,
    unknown_arm,
)
from tailraced.protocol.messages import Answer, Reason, Unusable

# An observation is a duplicate if its id is among at least this many latest ones.
REMEMBERED_IDS = 250_000
MIN_OBSERVED_GROWTH = 0.001


def observed_values(answer: Answer) -> list[float] | None:
    """An observation's values; None if it has only runs."""
    values = answer.values if answer.value is None else [answer.value]
    if not (values or answer.runs) or (answer.values is not None and answer.value is not None):
        raise Unusable(Reason.MALFORMED, "an observation needs either a value or some values")
    return values


class Observations:
    """Observe mode: samples count in log order, and checkpoints fall at totals fixed in advance."""

    def __init__(self, experiment: Experiment) -> None:
        self.streams = [Stream(arm, at, experiment) for at, arm in enumerate(experiment.arms)]
        self._pooled, self._batch = experiment.pooled, experiment.batch
        self._unbatched = [array("d") for _ in self.streams]
        self.by_name = {stream.name: stream for stream in self.streams}
        self._growth = max(experiment.eta, MIN_OBSERVED_GROWTH)
        self._budget = experiment.max_samples or math.inf
        self._total = 0
        self._next_total: float = len(self.streams)
        self._marks: deque[list[int]] = deque()
        self._repeats = Repeats(REMEMBERED_IDS)
        self.begin = self._repeats.begin

    def accept(self, answer: Answer, key: bytes | None) -> Arrival:
        """Take in an observation, or raise `Unusable` and change nothing."""
        stream = self.by_name.get(answer.arm)
        if stream is None:
            raise unknown_arm(answer)
        values = observed_values(answer)
        plain = stream.bare and answer.outputs is None and answer.runs is None
        batch = None if plain else self._checked(stream, answer)
        identity = None if answer.id is None else hash((stream.index, str(answer.id)))
        if self._repeats.seen(key, identity):
            return DUPLICATE
        if self._total < self._budget:
            before = stream.length
            if batch is None:
                stream.append(values or [])
            elif runs := self._in_batches(stream, batch, self._batch) if self._batch else batch:
                stream.extend(runs)
            self._total += stream.length - before
            while self._total >= self._next_total:
                self._mark(stream)
        return NEW

    def due(self, previous: Checkpoint) -> Sequence[int] | None:
        """Each arm's length at the checkpoint after `previous`, if those samples are in."""
        while self._marks and sum(self._marks[0]) <= previous.result.samples:
            self._marks.popleft()
        return self._marks[0] if self._marks else None

    def _checked(self, stream: Stream, answer: Answer) -> Batch:
        # Only a worker's answer can have failed runs, so an observation's `failed` is ignored.
        given, answer.failed = answer.values or answer.value, None
        if answer.runs is not None and (given is not None or self._batch or not self._pooled):
            raise Unusable(Reason.MALFORMED, "runs needs pooled = true, and no batch or values")
        if self._pooled and not self._batch and answer.runs is None:  # the record is one run
            outputs = {name: [run] for name, run in (answer.outputs or {}).items()}
            answer.runs, answer.run_outputs = [given], outputs
        try:
            batch = batch_of(answer)
            stream.check_weights(batch, stream.length)
        except InputError as error:
            raise Unusable(Reason.MALFORMED, str(error)) from None
        if stream.needs and (lacking := batch.lacking(stream.needs)):
            raise Unusable(Reason.MALFORMED, f"outputs has no number for {lacking!r}")
        if self._batch and len(batch) > MAX_RUNS * self._batch:
            raise Unusable(Reason.TOO_LARGE, f"the record holds more than {MAX_RUNS} batches")
        return batch

    def _in_batches(self, stream: Stream, values: Batch, size: int) -> Batch:
        """Add to the arm's series, and give a run for each `size` values that are now in."""
        series, outputs = self._unbatched[stream.index], len(stream.needs) + 1
        series.frombytes(values.table(stream.needs).tobytes())
        if not (whole := len(series) - len(series) % (size * outputs)):
            return Batch([])
        rows = summary.of_blocks(np.array(series[:whole]).reshape(-1, outputs), size)
        del series[:whole]
        first, *others = np.hsplit(rows, outputs)
        return Batch(first, dict(zip(stream.needs, others, strict=True)))

    def _mark(self, last: Stream) -> None:
        # The mark may fall inside a record, so that it does not matter how producers batch.
        total = int(self._next_total)
        lengths = [stream.length for stream in self.streams]
        lengths[last.index] -= self._total - total
        self._marks.append(lengths)
        following = min(total + math.ceil(self._growth * total), self._budget)
        self._next_total = following if following > total else math.inf

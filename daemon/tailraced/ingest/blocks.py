"""Drive mode: from answers in any order to each arm's stream.

Short runs come back first, and long runs are often the large losses. So blocks count in the order
of their numbers, and never in the order in which they arrive.
"""

import math
from array import array
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailrace.race.results import Checkpoint
from tailrace.samples.batch import Batch, Matrix
from tailraced.experiment.definition import Experiment
from tailraced.ingest import side_blocks
from tailraced.ingest.batches import batch_of
from tailraced.ingest.inputs import ScenarioInputs
from tailraced.ingest.side_blocks import SideBlock
from tailraced.ingest.streams import (
    ASIDE,
    CONFLICT,
    DUPLICATE,
    ERROR,
    NEW,
    REFUSED,
    Arrival,
    Stream,
    unknown_arm,
)
from tailraced.ingest.workers import Workers
from tailraced.protocol.messages import MAX_ERROR_LENGTH, Answer, Reason, Unusable

# How far past an arm's first missing block another may lie.
MAX_REORDER_BLOCKS = 100_000
# How many of an arm's first samples are kept, to run some again.
OPENING_SAMPLES = 2048


class BlockStream(Stream):
    """A stream that arrives as numbered blocks. The first answer for a block counts."""

    def __init__(self, name: str, index: int, experiment: Experiment) -> None:
        super().__init__(name, index, experiment)
        self.size = experiment.block
        self.first_missing = 0
        self.failed = array("q")
        """The positions of the runs that were charged, in order."""
        self.first_error = ""
        self.inputs = ScenarioInputs(self.size, experiment.terms().signs[0])
        self._latest: tuple[int, Batch | list[float]] | None = None
        self._opening_length = self.size * max(2, math.ceil(OPENING_SAMPLES / self.size))
        self._opening = self.numbers(self.peek(0))
        self._early: dict[int, Batch] = {}
        self._fingerprints = array("I")

    @property
    def received(self) -> int:
        return self.length + self.size * len(self._early)

    @property
    def latest(self) -> tuple[int, Batch] | None:
        """The last block in order, of those in which no run failed."""
        if self._latest is None:
            return None
        block, runs = self._latest
        return block, Batch(runs) if isinstance(runs, list) else runs

    def has(self, block: int) -> bool:
        """Whether a block has been answered."""
        return block < self.first_missing or block in self._early

    def charged(self, length: int) -> int:
        """How many of the first `length` runs failed."""
        return bisect_left(self.failed, length)

    def opening(self, length: int) -> Matrix:
        """The `numbers` of the stream's first `length` runs, or of as many as are kept.

        They stay available after a checkpoint has taken them.
        """
        length = min(length, self._opening_length)
        if length <= len(self._opening):
            return self._opening[:length]
        return np.concatenate([self._opening, self.numbers(self.peek(length - self.taken))])

    def rows(self, batch: Batch) -> Matrix:
        """A block as `opening` would give it."""
        return self.numbers(batch.table(self.needs, self._charges))

    def add_values(self, block: int, values: list[float]) -> Arrival:
        """`add` for a block that is nothing but values."""
        if block != self.first_missing or self._early or not self.bare:
            return self.add(block, Batch(values))
        self.append(values)
        self._latest, self.first_missing = (block, values), block + 1
        return NEW

    def add(self, block: int, batch: Batch) -> Arrival:
        """Put a block in its place."""
        if block != self.first_missing:
            if self.has(block):
                return DUPLICATE if self._agrees(block, batch) else CONFLICT
            if self.size >= 16:  # an array takes a quarter of a list's memory
                batch = replace(batch, values=np.asarray(batch.values))
            self._early[block] = batch
            return NEW
        while True:
            if not batch.failed:
                self._latest = block, batch
            else:
                if not self.failed:
                    self.first_error = (batch.error or "")[:MAX_ERROR_LENGTH]
                self.failed.extend(self.length + run for run in batch.failed)
            if batch.inputs:
                values = self.rows(batch).reshape(self.size, -1)[:, 0]
                self.inputs.extend(self.length, batch.inputs, values)
            self.extend(batch)
            self.first_missing = block = block + 1
            if block not in self._early:
                return NEW
            batch = self._early.pop(block)

    def take(self, length: int) -> Matrix:
        table = super().take(length)
        self.inputs.drop(length)
        if len(table):
            self._fingerprints.frombytes(self._fingerprinted(table).tobytes())
            if room := self._opening_length - len(self._opening):
                self._opening = np.concatenate([self._opening, self.numbers(table[:room])])
        return table

    def _agrees(self, block: int, batch: Batch) -> bool:
        table = batch.table(self.needs, self._charges)
        if block < len(self._fingerprints):
            return bool(self._fingerprints[block] == self._fingerprinted(table)[0])
        if block in self._early:
            return np.array_equal(table, self._early[block].table(self.needs, self._charges))
        return np.array_equal(table, self.peek(self.size, block * self.size - self.taken))

    def _fingerprinted(self, table: Matrix) -> NDArray[np.uint32]:
        """32 bits for each block, to tell a repeated answer from another without keeping it."""
        size = self.size * self._width
        mixed = table.reshape(-1, size).view(np.uint64) @ _multipliers(size)
        mixed >>= np.uint64(32)
        return mixed.astype(np.uint32)


class Blocks:
    """Drive mode: a checkpoint is due when the blocks that the previous one planned are in."""

    def __init__(self, experiment: Experiment) -> None:
        self._size, self._pooled = experiment.block, experiment.pooled
        self._charging, self._several = bool(experiment.charges), len(experiment.outputs) > 1
        self.streams = [BlockStream(arm, at, experiment) for at, arm in enumerate(experiment.arms)]
        self.by_name = {stream.name: stream for stream in self.streams}
        self.workers = Workers(experiment)
        self._understood: tuple[str, ...] | None = None
        self._worker: str | None = None
        """With `_understood`, what the last fit worker said. Its next answers need no check."""

    def accept(self, answer: Answer, key: bytes | None) -> Arrival:
        """Take in an answer of this race, or raise `Unusable` and change nothing.

        Runs that cannot stand for their block make an `ERROR`, or are `REFUSED`, and the answer
        gets the reason as its `error`.
        """
        stream, block = self.by_name.get(answer.arm), answer.block
        if stream is None:
            raise unknown_arm(answer)
        if block is None or block < 0 or answer.run is None:
            raise Unusable(Reason.MALFORMED, "an answer needs the run and block of its command")
        count, aside = self._size, block - stream.first_missing > MAX_REORDER_BLOCKS
        if aside:
            if not side_blocks.FIRST <= block < side_blocks.END:
                raise Unusable(
                    Reason.TOO_FAR_AHEAD,
                    f"block {block} is more than {MAX_REORDER_BLOCKS} past block "
                    f"{stream.first_missing}, the first one missing",
                )
            whole = SideBlock.numbered(block).is_check and block < side_blocks.PROBES
            count = count if whole else 1
        runs = answer.values if answer.runs is None else answer.runs
        if (runs is None) == (answer.error is None):
            raise Unusable(Reason.MALFORMED, "an answer needs either values or an error")
        if runs is not None and len(runs) != count:
            raise Unusable(Reason.WRONG_COUNT, f"{len(runs)} values for a block of {count}")
        known = answer.understood == self._understood and answer.worker == self._worker
        if aside or runs is None or answer.note or not known:
            if objection := self.workers.objection(answer):
                answer.error = objection
                return REFUSED
            if runs and not aside and self.workers.fields.issubset(answer.understood):
                self._understood, self._worker = answer.understood, answer.worker
        if runs is not None:
            if (answer.runs is not None) != self._pooled:
                raise Unusable(Reason.MALFORMED, "runs is for a pooled race, and values for others")
            more = answer.outputs or answer.failed or answer.inputs
            if not (aside or self._pooled or self._several or more):
                return stream.add_values(block, runs)
            if (batch := self._checked(stream, answer, aside)) is not None:
                return ASIDE if aside else stream.add(block, batch)
        return DUPLICATE if stream.has(block) else ERROR

    def due(self, previous: Checkpoint) -> Sequence[int] | None:
        """Each arm's length at the checkpoint after `previous`, if those samples are in."""
        each = zip(self.streams, previous.targets, strict=True)
        return previous.targets if all(stream.length >= target for stream, target in each) else None

    def _checked(self, stream: Stream, answer: Answer, aside: bool) -> Batch | None:
        try:
            batch = batch_of(answer)
            stream.check_weights(batch, 0 if aside else (answer.block or 0) * self._size)
        except InputError as error:
            answer.error = str(error)
            return None
        if lacking := batch.lacking(stream.needs):
            answer.error = (
                f"the answer has no number for output {lacking!r}, which the experiment needs"
            )
        elif batch.failed and (aside or not self._charging):
            answer.error = batch.error or "a run failed"
        return batch if answer.error is None else None


@lru_cache(maxsize=16)
def _multipliers(size: int) -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(2**64, size=size, dtype=np.uint64) | np.uint64(1)

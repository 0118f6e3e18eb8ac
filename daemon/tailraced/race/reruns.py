"""Run a few stored blocks again, to learn whether the simulator is still the one that made them."""

import math
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from enum import Enum, auto
from itertools import count, islice
from typing import TypeVar

import numpy as np

from tailrace.samples import repeats
from tailrace.samples.batch import Matrix
from tailraced.dispatch.dispatcher import Dispatcher
from tailraced.dispatch.leases import BlockId
from tailraced.errors import ServiceError
from tailraced.ingest.blocks import BlockStream
from tailraced.ingest.side_blocks import SideBlock

# Blocks are run in pairs until a simulator that is not reproducible would have agreed with itself
# in all of them with a chance of at most exp(-LUCK).
LUCK = 12.0
FEWEST_PAIRS = 6
# A `difference` up to this size may be rounding or a small edit, and only the user knows which.
SLIGHT = 1e-3
NUMPY_CHANGED = "The same seeds now give other values, and NumPy has changed"

_Key = TypeVar("_Key")
_Making = Generator[None, None, Mapping[_Key, Matrix]]


class Finding(Enum):
    """What running stored blocks again has shown."""

    SAME = auto()
    CHANGED = auto()
    NOT_REPRODUCIBLE = auto()


class SimulatorChanged(ServiceError):
    """Stored samples can be neither used nor dropped without the user's word."""


def numpy_change(stored: str, now: str) -> str | None:
    """A sentence that blames NumPy for changed values, if its two versions are known and differ."""
    if stored in ("", now) or not now:
        return None
    return (
        f"{NUMPY_CHANGED} to {now}, which may draw other random numbers. The stored runs were "
        f"made with numpy=={stored}."
    )


def difference(stored: Matrix, again: Matrix, among: Matrix | None = None) -> float:
    """The largest relative difference of two blocks. `among` is more of the arm's runs.

    A value near 0 has the rounding of the larger terms that cancelled in it, so it is measured
    against a typical value. In values that share a large offset, a shift by their whole range
    would look small, so they are measured against at most a thousand times that range.
    """
    among = stored if among is None else among
    with np.errstate(all="ignore"):
        scale = np.maximum(np.maximum(abs(stored), abs(again)), np.median(abs(among), axis=0))
        spread = np.ptp(among, axis=0)
        scale = np.where(spread > 0, np.minimum(scale, spread / SLIGHT), scale)
        return float(np.where(stored == again, 0, abs(stored - again) / scale).max(initial=0))


def recheck(
    stored: Mapping[_Key, Matrix],
    make: Callable[[Sequence[_Key], int], _Making[_Key]],
    tolerance: float,
    others: Callable[[_Key], Sequence[_Key]] = lambda key: (),
    among: Callable[[_Key], Matrix | None] = lambda key: None,
) -> Generator[None, None, Finding]:
    """Whether the simulator still gives the `stored` blocks.

    `make(keys, turn)` runs blocks, and may yield while it waits. Each turn is a run of its own.
    A block that differs is run twice, to tell an edit from a simulator that never repeats itself;
    and, as two runs may agree by luck, so are the `others` of its arm, in growing batches.

    Raises:
        SimulatorChanged: The values repeat, and differ only slightly from those stored.
    """
    again = yield from make(list(stored), 0)
    gaps = {key: difference(stored[key], again[key], among(key)) for key in stored}
    worst = max(gaps, key=gaps.__getitem__, default=None)
    if worst is None or gaps[worst] <= tolerance:
        return Finding.SAME
    keys = [worst, *others(worst)]
    for power in range(len(keys).bit_length()):
        batch = keys[2**power - 1 : 2 ** (power + 1) - 1]
        first = (yield from make(batch, 0)) if power else again
        second = yield from make(batch, 1)
        if any(difference(first[key], second[key], among(key)) > tolerance for key in batch):
            return Finding.NOT_REPRODUCIBLE
    if gaps[worst] <= SLIGHT:
        raise SimulatorChanged(
            f"The simulator's values differ from the stored ones by up to {gaps[worst]:.1e} of "
            f"their size, and recheck_tolerance is {tolerance:g}. Nothing was dropped. If that is "
            "rounding, as on other processors, raise recheck_tolerance or set keep_samples = true, "
            "and start again. If it is an edit, choose another seed to start afresh."
        )
    return Finding.CHANGED


def recheck_now(
    stored: Mapping[_Key, Matrix], make: Callable[[_Key], Matrix], tolerance: float
) -> Finding:
    """`recheck`, where `make` gives a block at once."""

    def made(keys: Sequence[_Key], turn: int) -> _Making[_Key]:
        yield from ()
        return {key: make(key) for key in keys}

    try:
        next(recheck(stored, made, tolerance))
    except StopIteration as end:
        return Finding(end.value)
    raise AssertionError("nothing was waited for")


class Reruns:
    """Has the farm run stored blocks again. The answers are only compared, and never counted.

    The generators here yield while they wait for the farm.
    """

    def __init__(
        self,
        streams: Sequence[BlockStream],
        dispatcher: Dispatcher,
        nonce: int,
        environments: Callable[[], Iterable[str]] = tuple,
    ) -> None:
        """`nonce` tells these commands from those of an earlier check, whose answers are stale.

        `environments()` sets the farm to each environment, such as a thread limit, that the study
        has had before, and yields a description of it. If the loop over them is left early, the
        farm stays in that environment.
        """
        self._streams, self._dispatcher, self._nonce = streams, dispatcher, nonce
        self._environments = environments
        self.environment: str | None = None
        """The earlier environment in which the stored blocks repeat, if one was needed."""

    def check(
        self, stored: Sequence[BlockStream], tolerance: float
    ) -> Generator[None, None, Finding]:
        """Run blocks of the `stored` streams again, and compare. Each must have a `witness`."""
        expected = dict(filter(None, map(witness, stored)))
        # The newest block too, in case the simulator changed while these were being stored.
        longest = max(stored, key=lambda stream: stream.length)
        if longest.latest:
            expected[longest.index, longest.latest[0]] = longest.rows(longest.latest[1])
        streams = {stream.index: stream for stream in stored}

        def others(block: BlockId) -> list[BlockId]:
            numbers = (number for number in count() if number != block[1])
            return [(block[0], each) for each in islice(numbers, _pairs(streams[block[0]]) - 1)]

        def among(block: BlockId) -> Matrix:
            return streams[block[0]].opening(streams[block[0]].length)

        def differing(blocks: Iterable[BlockId], turn: int) -> Generator[None, None, list[BlockId]]:
            again = yield from self._run(blocks, turn)
            gaps = {each: difference(expected[each], again[each], among(each)) for each in again}
            return [each for each in gaps if gaps[each] > tolerance]

        slight = None
        try:
            finding = yield from recheck(expected, self._run, tolerance, others, among)
        except SimulatorChanged as error:
            finding, slight = Finding.CHANGED, error
        if finding is Finding.CHANGED:
            telling = (yield from differing(expected, 0))[:1]
            for turn, environment in enumerate(self._environments(), 2):
                if not (yield from differing(telling, turn)) and not (
                    yield from differing(expected, turn)
                ):
                    finding, slight, self.environment = Finding.SAME, None, environment
                    self._nonce += turn  # the earlier turns' answers are of other environments
                    break
        if slight:
            raise slight
        if finding is not Finding.CHANGED:  # these streams count, so later ones must match them
            self._environments = tuple
        return finding

    def _run(
        self, blocks: Iterable[BlockId], turn: int
    ) -> Generator[None, None, dict[BlockId, Matrix]]:
        answers = self._dispatcher.aside
        asked = {
            (arm, number): (arm, SideBlock(number, True, self._nonce + turn).number)
            for arm, number in blocks
        }
        self._dispatcher.want_aside(each for each in asked.values() if each not in answers)
        while not all(each in answers for each in asked.values()):
            yield
        return {block: self._streams[block[0]].rows(answers[each]) for block, each in asked.items()}


def witness(stream: BlockStream) -> tuple[BlockId, Matrix] | None:
    """The block of a stream to run again, with its stored values; None if none will do.

    Of the first blocks with no failed run, it is the one with the most extreme value.

    A typical block of an arm that is mostly 0 would look the same after any edit.
    """
    opening = stream.opening(stream.length)
    if not len(opening):
        return None
    columns = opening.reshape(len(opening), -1)
    with np.errstate(over="ignore", invalid="ignore"):
        distances = np.nan_to_num(abs(columns - np.median(columns, axis=0)))
    farthest = distances.reshape(len(opening) // stream.size, -1).max(axis=1)
    farthest[[run // stream.size for run in stream.failed[: stream.charged(len(opening))]]] = -1
    if farthest[number := int(farthest.argmax())] < 0:
        return None
    return (stream.index, number), opening[number * stream.size : (number + 1) * stream.size]


def _pairs(stream: BlockStream) -> int:
    """How many blocks to run twice to rule out luck, at no more cost than the stream's own."""
    opening = stream.opening(stream.length)
    labels = repeats.labelled(opening.reshape(len(opening) // stream.size, -1))
    collision = float(np.sum((np.bincount(labels) / len(labels)) ** 2))
    needed = math.ceil(LUCK / -math.log(collision)) if collision < 1 else FEWEST_PAIRS
    return min(needed, max(FEWEST_PAIRS, stream.first_missing // 2))

"""Continue a study: copy into a race the blocks that earlier races of its name have paid for.

A block belongs to an arm's stream, and not to the terms of a race. The copies are answers like any
other, so the race's own records are all that a replay or an audit needs.
"""

import json
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import msgspec

from tailraced.errors import LogError, ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.ingest.blocks import Blocks, BlockStream
from tailraced.ingest.streams import NEW
from tailraced.ingest.workers import Workers
from tailraced.protocol import catalog, messages
from tailraced.protocol.journal import Checked
from tailraced.protocol.messages import Answer, Unusable
from tailraced.protocol.status import Listing
from tailraced.race.reruns import (
    NUMPY_CHANGED,
    Finding,
    Reruns,
    SimulatorChanged,
    difference,
    numpy_change,
    witness,
)
from tailraced.transport.base import Log, Topic

# The engine attends to its other races after this many records, which take about 0.1 seconds.
SLICE_RECORDS = 20_000
# Blocks that were running when a race ended are looked for this far past its ending.
LATE_RECORDS = 10_000
# The search stops after this many earlier races of a changed simulator, as each costs a few blocks
# to check.
MAX_CHANGED_RACES = 3

CHANGED = (
    "The simulator has changed since this run's samples were stored: it now gives other values "
    "for the same seeds. Start again, with the edit to begin afresh, or without it to carry on. "
    "If the model is the same, set keep_samples = true first."
)
_OTHER_ENVIRONMENT = "The stored runs repeat only with {}, so this study keeps those."
_KEPT = "keep_samples is set, so stored runs were used with no check of the simulator."
_NOT_REPRODUCIBLE = (
    "The simulator gives different values for one seed, so stored runs were used without a "
    "check that it is unchanged. If it was edited, choose another seed to start afresh."
)


def has_changed(reason: str) -> bool:
    """Whether a race failed because its stored samples cannot be made again."""
    return reason == CHANGED or reason.startswith(NUMPY_CHANGED)


class Reuse:
    """Checks a race's stored blocks, and adds those of earlier races."""

    def __init__(
        self,
        experiment: Experiment,
        streams: Sequence[BlockStream],
        workers: Workers,
        reruns: Reruns,
        log: Log,
        write: Callable[[Answer | Checked], None],
    ) -> None:
        self._experiment, self._streams, self._reruns = experiment, streams, reruns
        self._workers, self._log, self._write = workers, log, write
        self._notes: dict[str, None] = {}

    def work(self, *, copy: bool) -> Iterator[None]:
        """Yield until the farm may be asked for new blocks. Raises `SimulatorChanged`."""
        own = [stream for stream in self._streams if witness(stream)]
        if own and not (yield from self._trusted(own, self._experiment.keep_samples)):
            numpy = self._numpy_change(self._workers)
            cure = "Start again with that version to carry on, or without it to begin afresh."
            raise SimulatorChanged(f"{numpy} {cure}" if numpy else CHANGED)
        if copy:
            yield from self._copy_earlier_races()
        if copy or self._notes:
            reused = sum(stream.received for stream in self._streams) if copy else 0
            name, run = self._experiment.name, self._experiment.run
            self._write(Checked(experiment=name, run=run, reused=reused, notes=tuple(self._notes)))

    def _trusted(self, stored: Sequence[BlockStream], keep: bool) -> Generator[None, None, bool]:
        if keep:
            self._notes[_KEPT] = None
            return True
        finding = yield from self._reruns.check(stored, self._experiment.recheck_tolerance)
        if finding is Finding.NOT_REPRODUCIBLE:
            self._notes[_NOT_REPRODUCIBLE] = None
        if self._reruns.environment:
            self._notes[_OTHER_ENVIRONMENT.format(self._reruns.environment)] = None
        return finding is not Finding.CHANGED

    def _numpy_change(self, makers: Workers) -> str | None:
        return numpy_change(makers.stored_numpy, self._workers.checking_numpy)

    def _copy_earlier_races(self) -> Iterator[None]:
        changed: list[tuple[int, str | None]] = []
        obstacles = []
        # keep_samples vouches only for the latest race that has samples. Older ones may be of a
        # model that was replaced long ago.
        latest = True
        for source in self._earlier_races():
            if obstacle := _obstacle(source.experiment, self._experiment):
                obstacles.append(obstacle)
                continue
            if all(source.received.get(each.name, 0) <= each.received for each in self._streams):
                latest &= not any(source.received.values())
                continue
            stored = yield from source.load(lambda _: None)
            streams = [stream for stream in stored.streams if witness(stream)]
            keep, latest = self._experiment.keep_samples and latest, latest and not streams
            if not streams or not all(map(self._agrees, streams)):
                continue
            if (yield from self._trusted(streams, keep)):
                yield from self._copy(source, {stream.name for stream in streams})
                continue
            lost = sum(stream.received for stream in streams)
            changed.append((lost, self._numpy_change(stored.workers)))
            if len(changed) == MAX_CHANGED_RACES:
                break
        nothing = not any(stream.received for stream in self._streams)
        if changed:
            lost, numpy = changed[0]
            cause = numpy or "The simulator has changed: it gives other values for the same seeds."
            self._notes[
                f"{cause} So {lost:,} stored runs were not reused. To keep them across a change "
                "that leaves the model the same, continue with keep_samples = true."
            ] = None
        elif obstacles and nothing:
            self._notes[f"No stored run could be reused, as {obstacles[0]}."] = None

    def _earlier_races(self) -> Iterator["_Source"]:
        """The newest first, as it holds copies of what it could use of the others."""
        for listing in reversed(catalog.read_listings(self._log, self._experiment.name)):
            if listing.run != self._experiment.run:
                try:
                    yield _Source(self._log, listing, self._experiment)
                except LogError:
                    raise
                except ServiceError:  # written by a later release
                    continue

    def _agrees(self, stored: BlockStream) -> bool:
        """Whether a stored stream starts as ours does. If not, another simulator made it."""
        ours = self._streams[stored.index]
        length = min(ours.length, stored.length)
        tolerance = self._experiment.recheck_tolerance
        return not length or difference(ours.opening(length), stored.opening(length)) <= tolerance

    def _copy(self, source: "_Source", arms: set[str]) -> Iterator[None]:
        ours = {stream.name: stream for stream in self._streams}
        last: list[tuple[BlockStream, int]] = []

        def keep(answer: Answer) -> None:
            stream, block = ours[answer.arm], answer.block or 0
            if answer.arm in arms and not stream.has(block):
                self._write(answer)
                last[:] = [(stream, block)]

        yield from source.load(keep)
        while not all(stream.has(block) for stream, block in last):
            yield


class _Source:
    """An earlier race, as the later one `target` can use it."""

    def __init__(self, log: Log, listing: Listing, target: Experiment) -> None:
        self._log, self._listing, self._target = log, listing, target
        self.experiment, self._progress = listing.experiment(), listing.progress()
        self._understood = tuple(sorted(Workers(target).fields))
        theirs = self.experiment.arms
        self._arms = {
            arm for arm, params in target.arms.items() if _same_params(params, theirs.get(arm))
        }
        reported = zip(theirs, self._progress.received if self._progress else (), strict=False)
        self.received = {
            # Only an ending is sure to count all blocks.
            arm: count if listing.ended else float("inf")
            for arm, count in reported
            if arm in self._arms
        }

    def load(self, on_new: Callable[[Answer], None]) -> Generator[None, None, Blocks]:
        """Read its blocks into new streams of the target, calling `on_new` with each."""
        stored, partition = Blocks(self._target), self._listing.partition
        workers = Workers(self.experiment)
        assert self._progress is not None
        span = self._log.spans(Topic.SAMPLES, [partition])[partition]
        position, end = max(span.start, self._progress.start), span.stop
        if self._listing.ended:
            end = min(end, self._progress.offset + LATE_RECORDS)
        while position < end:
            count = min(SLICE_RECORDS, end - position)
            records = islice(self._log.read(Topic.SAMPLES, partition, position), count)
            position = end
            for record in records:
                position = record.offset + 1
                with suppress(Unusable):
                    answer = self._converted(messages.decode_answer(record.value), workers)
                    if answer and stored.accept(answer, None) is NEW:
                        on_new(answer)
            if position < end:
                yield
        return stored

    def _converted(self, answer: Answer, workers: Workers) -> Answer | None:
        """A stored answer as the target's own command would have got it; None if it cannot be."""
        source, target = self.experiment, self._target
        if answer.run != self._listing.run or workers.objection(answer):
            return None
        first, others = ("runs", "run_outputs") if target.pooled else ("values", "outputs")
        if answer.arm not in self._arms or (values := getattr(answer, first)) is None:
            return None
        if not source.charges_single_runs and values == [source.failure_loss] * len(values):
            return None
        # Which runs count as failed depends on the outputs that are read.
        if answer.failed and not (target.charges_single_runs and source.outputs == target.outputs):
            return None
        answer.run, was, wanted = target.run, source.outputs[0], target.outputs[0]
        answer.understood = self._understood  # it counted there, so no worker is in doubt here
        if was == wanted:
            return answer
        outputs = dict(getattr(answer, others) or {})
        column = outputs.pop(wanted or "", None)
        if not isinstance(column, list) or None in column:
            return None
        if was:
            outputs[was] = list(values)
        return msgspec.structs.replace(answer, **{first: column, others: outputs or None})


def _same_params(ours: object, theirs: object) -> bool:
    """Whether two arms' params are equal as JSON.

    Python's == takes 1, 1.0 and true for one value, and a simulator may not.
    """
    return json.dumps(ours, sort_keys=True) == json.dumps(theirs, sort_keys=True)


def _obstacle(source: Experiment, target: Experiment) -> str | None:
    """Why no stream of `source` is one of `target`, as a clause."""
    for key in "mode", "seed", "block", "simulator", "pooled", "severity":
        if getattr(source, key) != getattr(target, key):
            return f"{key} has changed"
    if source.candidates != target.candidates:
        return "the level has changed, and scenarios are drawn by severity for one level"
    if (paired := source.terms().is_paired) != target.terms().is_paired:
        was = "paired" if paired else "not paired"
        return f"they were {was}; set paired = {str(paired).lower()} to reuse them"
    if (whole := bool(source.vectorised)) != bool(target.vectorised):
        return f"vectorised has changed; set it to {str(whole).lower()} to reuse them"
    return None

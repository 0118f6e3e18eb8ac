"""Read a stored race back: its last snapshot, and its samples."""

import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tailrace import lazy
from tailrace.errors import InputError
from tailrace.race.results import Sketch
from tailrace.samples.batch import Batch
from tailraced.protocol import catalog
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.protocol.status import Listing
from tailraced.race.ledger import Ledger
from tailraced.race.replay import RecordsGone, Replay
from tailraced.transport.base import Log
from tailraced.transport.sqlite import SqliteLog, is_in_use

if TYPE_CHECKING:
    from tailrace.race import referee
else:
    referee = lazy.module("tailrace.race.referee")


def latest_listing(log: Log) -> Listing:
    """The present race of a state folder's study."""
    if not (current := catalog.current(catalog.read_listings(log))):
        raise InputError("the state folder holds no run yet; start one with `tailrace run --state`")
    return max(current.values(), key=lambda listing: listing.submitted_at)


def saved_snapshot(folder: Path) -> ExperimentSnapshot:
    """`read_snapshot` for the present race of a state folder, which is only read."""
    with closing(SqliteLog(folder, read_only=True)) as log:
        stored = read_snapshot(log, listing := latest_listing(log))
    if stored.result.state.ended or is_in_use(folder):
        return stored
    moment = last.written_at if (last := listing.progress()) else listing.submitted_at
    note = (
        f"It was stopped before its end, at {time.strftime('%Y-%m-%d %H:%M', time.gmtime(moment))} "
        f"UTC. To resume it, run it again with the state folder {folder.resolve().name!r}."
    )
    farm = replace(stored.farm, in_flight=0, stalled=(), samples_per_second=None, idle_seconds=0.0)
    return replace(stored, stopped_at=moment, farm=farm, notes=(*stored.notes, note))


def read_snapshot(log: Log, listing: Listing) -> ExperimentSnapshot:
    """A race's last snapshot, with its history if the log still holds its records."""
    reported = listing.snapshot()
    with suppress(RecordsGone):
        replayed = (ledger := _replayed(log, listing)).snapshot()
        # A race that was refused at its submission has an ending that only its report tells of.
        if replayed.result.state.ended or not listing.ended:
            sketch = reported.sketch
            compares = replayed.terms.is_paired or replayed.terms.pooled
            if not sketch or (compares and sketch.samples != replayed.result.samples):
                sketch = _sketched_again(ledger, replayed) or sketch
            return replace(replayed, farm=reported.farm, unserved=reported.unserved, sketch=sketch)
    return reported


def _sketched_again(ledger: Ledger, shown: ExperimentSnapshot) -> Sketch | None:
    """A sketch is not in the log, so a crash or an earlier release may have left none that fits."""
    each = list(zip(ledger.ordering.streams, shown.result.arms.values(), strict=True))
    if not shown.result.samples or any(stream.length < arm.samples for stream, arm in each):
        return None
    holder = referee.Referee(shown.terms)
    for stream, arm in each:
        holder.extend(stream.index, stream.peek(arm.samples))
    return holder.sketch(shown.result)


def read_samples(log: Log, listing: Listing) -> dict[str, Batch]:
    """By arm, the runs that the last checkpoint rests on. Raises `RecordsGone`.

    A run that failed has `failure_loss` in `values`, and no outputs. A pooled run is given by its
    means, and has the output `size`.
    """
    ledger, samples = _replayed(log, listing), {}
    arms, kind = ledger.snapshot().result.arms, ledger.experiment.run_kind
    for stream in ledger.ordering.streams:
        if stream.length < (count := arms[stream.name].samples):
            raise RecordsGone(log, listing)
        table = stream.peek(count)
        failed = ledger.blocks[stream.index].failed if ledger.blocks else ()
        values = kind.numbers(table)[:, 0]
        outputs = {name: stream.named.first(name, count) for name in stream.named.columns}
        if kind.many:
            outputs.setdefault("size", kind.sizes(table)[:, 0])
        inputs = ledger.blocks[stream.index].inputs.first(count) if ledger.blocks else None
        charged = tuple(run for run in failed if run < count)
        samples[stream.name] = Batch(values, outputs, charged, inputs=inputs)
    return samples


def _replayed(log: Log, listing: Listing) -> Ledger:
    replay = Replay(log, listing)
    for _ in replay.checkpoints():
        pass
    return replay.ledger

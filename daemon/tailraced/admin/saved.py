"""Read a stored run back: its last snapshot, and its samples."""

from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from tailrace.errors import InputError
from tailrace.samples.batch import Batch
from tailraced.protocol import catalog
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.protocol.status import RunRecord
from tailraced.race.ledger import Ledger
from tailraced.race.replay import RecordsGone, Replay
from tailraced.transport.base import Log
from tailraced.transport.sqlite import SqliteLog


def latest_run(log: Log) -> RunRecord:
    """The present run of a state folder's study."""
    if not (current := catalog.current(catalog.read_runs(log))):
        raise InputError("the state folder holds no run yet; start one with `tailrace run --state`")
    return max(current.values(), key=lambda listing: listing.submitted_at)


def saved_snapshot(folder: Path) -> ExperimentSnapshot:
    """`read_snapshot` for the present run of a state folder, which is only read."""
    with closing(SqliteLog(folder, read_only=True)) as log:
        return read_snapshot(log, latest_run(log))


def read_snapshot(log: Log, listing: RunRecord) -> ExperimentSnapshot:
    """A run's last snapshot, with its history if the log still holds its records."""
    reported = listing.snapshot()
    with suppress(RecordsGone):
        replayed = _replayed(log, listing).snapshot()
        # A run that was refused at its submission has an ending that only its report tells of.
        if replayed.result.state.ended or not listing.ended:
            kept = {name: getattr(reported, name) for name in ("farm", "unserved", "sketch")}
            return replace(replayed, **kept)
    return reported


def read_samples(log: Log, listing: RunRecord) -> dict[str, Batch]:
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


def _replayed(log: Log, listing: RunRecord) -> Ledger:
    replay = Replay(log, listing)
    for _ in replay.checkpoints():
        pass
    return replay.ledger

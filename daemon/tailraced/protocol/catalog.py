"""The status topic: which runs exist, where each lives, and how far it has come.

It tells a new owner where to start its replay, and lets `status` answer without a daemon. Each run
has three keys, so that no late progress record can overwrite a definition or an ending.
"""

import time

import msgspec

from tailraced.experiment.definition import Experiment
from tailraced.protocol import messages
from tailraced.protocol.fence import Fence
from tailraced.protocol.journal import FORMAT
from tailraced.protocol.status import Progress, RunRecord
from tailraced.transport.base import Log, Topic

MAX_EXPERIMENTS = 2000


class _Definition(msgspec.Struct, frozen=True):
    v: int
    name: str
    run: str
    partition: int
    submitted_at: float
    experiment: msgspec.Raw
    fence: Fence | None = None


def write_definition(
    log: Log, experiment: Experiment, partition: int, fence: Fence | None = None
) -> None:
    """List a run."""
    run, raw = experiment.run, msgspec.Raw(messages.encode(experiment))
    definition = _Definition(FORMAT, experiment.name, run, partition, time.time(), raw, fence)
    log.append(Topic.STATUS, 0, messages.encode(definition), f"definition:{run}".encode())


def write_progress(log: Log, run: str, progress: Progress) -> None:
    """Report on a run. After an ending, no replay reads the run's records again."""
    kind = "ending" if progress.state.ended else "progress"
    log.append(Topic.STATUS, 0, messages.encode(progress), f"{kind}:{run}".encode())


def read_runs(log: Log) -> list[RunRecord]:
    """Every run, oldest first."""
    latest = {record.key or b"": record.value for record in log.read(Topic.STATUS, 0)}
    decoder, listings = msgspec.json.Decoder(_Definition), []
    for key, value in latest.items():
        if not key.startswith(b"definition:"):
            continue
        try:
            found = messages.decode(value, decoder)
        except messages.Unusable:  # deleted by a tombstone, or not ours
            continue
        ending = latest.get(f"ending:{found.run}".encode())
        listings.append(
            RunRecord(
                found.name,
                found.run,
                found.partition % log.partitions(Topic.SAMPLES),
                found.submitted_at,
                ended=ending is not None,
                _experiment=bytes(found.experiment),
                _progress=ending or latest.get(f"progress:{found.run}".encode()),
            )
        )
    return sorted(listings, key=lambda listing: listing.submitted_at)


def current(listings: list[RunRecord]) -> dict[str, RunRecord]:
    """For each name, the run that it means: the unfinished one, or else the latest."""
    return {each.name: each for each in sorted(listings, key=lambda listing: not listing.ended)}

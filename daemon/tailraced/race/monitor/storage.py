"""A monitor's state, stored among its samples, so that a replay can start from there."""

import hashlib
from contextlib import suppress

import msgspec

from tailrace import __version__
from tailrace.problem.monitors import TrackerState
from tailrace.race.results import State
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.ingest.repeats import Remembered
from tailraced.protocol import journal, messages
from tailraced.protocol.monitors import Happening, Point, Pointer
from tailraced.transport.base import Log, Topic

# Raise it with any change to `Stored` or its parts, and to the cells and stakes of the bets.
FORMAT = 1
_PART_BYTES = 700_000  # in base64, a third more


class Stored(msgspec.Struct, frozen=True, kw_only=True):
    """A monitor that has read all records below some offset. It is stored as MessagePack."""

    v: int = FORMAT
    definition: Experiment
    state: State
    trackers: list[TrackerState]
    alarms: list[int]
    remembered: Remembered | None = None
    duplicates: int = 0
    history: tuple[Point, ...] = ()
    happenings: tuple[Happening, ...] = ()


class _Envelope(msgspec.Struct):
    v: int


def store(log: Log, partition: int, stored: Stored) -> Pointer:
    """Write a state, and return once it is safe to point to it."""
    data, definition = msgspec.msgpack.encode(stored), stored.definition
    digest, starts = hashlib.sha256(data).hexdigest()[:32], range(0, len(data), _PART_BYTES)
    offset = log.spans(Topic.SAMPLES, [partition])[partition].stop
    for number, start in enumerate(starts):
        part = journal.StatePart(
            experiment=definition.name,
            run=definition.run,
            digest=digest,
            number=number,
            data=data[start : start + _PART_BYTES],
        )
        log.append(Topic.SAMPLES, partition, messages.encode(part))
    log.flush()
    return Pointer(offset, digest, len(starts))


def load(log: Log, partition: int, pointer: Pointer) -> Stored | None:
    """None if the log no longer holds all of it."""
    parts, digest = {}, pointer.digest.encode()
    for record in log.read(Topic.SAMPLES, partition, pointer.offset):
        with suppress(messages.Unusable):
            part = journal.decode_record(record.value) if digest in (record.value or b"") else None
            if isinstance(part, journal.StatePart):
                parts[part.number] = part.data
        if len(parts) == pointer.parts:
            break
    data = b"".join(parts[number] for number in sorted(parts))
    if not hashlib.sha256(data).hexdigest().startswith(pointer.digest):
        return None
    if (version := msgspec.msgpack.decode(data, type=_Envelope).v) != FORMAT:
        raise ServiceError(
            f"its state has format {version}, which release {__version__} cannot read; upgrade "
            "Tailrace"
        )
    return msgspec.msgpack.decode(data, type=Stored)

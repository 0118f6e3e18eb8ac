"""The status topic: which races exist, where each lives, and how far it has come.

It tells a new owner where to start its replay, and lets `status` answer without a daemon. Each race
has three keys, so that no late progress record can overwrite a definition or an ending.

Kafka drops erased keys only after a day or more. So a purge also copies what remains to the end of
the topic, and leaves a bookmark from which readers start. The copies have keys of their own, and
yield to any later record of the key that they stand for.
"""

import time
from collections.abc import Iterable
from contextlib import suppress
from itertools import takewhile

import msgspec

from tailraced.experiment.definition import Experiment
from tailraced.protocol import messages
from tailraced.protocol.fence import Fence
from tailraced.protocol.journal import FORMAT
from tailraced.protocol.status import Listing, Progress
from tailraced.transport.base import Log, Record, SharedLog, Topic

MAX_EXPERIMENTS = 2000
# The bookmark is sought from the end, in stretches of this many offsets and then ever more.
FIRST_STRETCH, STRETCH_GROWTH = 500, 16

_DEFINITION, _PROGRESS, _ENDING = _KINDS = b"definition:", b"progress:", b"ending:"
_COPY, _BOOKMARK = b"copy:", b"bookmark"


class _Definition(msgspec.Struct, frozen=True):
    v: int
    name: str
    run: str
    partition: int
    submitted_at: float
    experiment: msgspec.Raw
    fence: Fence | None = None


class _Bookmark(msgspec.Struct, frozen=True):
    v: int
    start: int


_DEFINITIONS, _BOOKMARKS = msgspec.json.Decoder(_Definition), msgspec.json.Decoder(_Bookmark)


def write_definition(
    log: Log, experiment: Experiment, partition: int, fence: Fence | None = None
) -> None:
    """List a race."""
    run, raw = experiment.run, msgspec.Raw(messages.encode(experiment))
    definition = _Definition(FORMAT, experiment.name, run, partition, time.time(), raw, fence)
    log.append(Topic.STATUS, 0, messages.encode(definition), _DEFINITION + run.encode())


def write_progress(log: Log, run: str, progress: Progress) -> None:
    """Report on a race. After an ending, no replay reads the race's records again."""
    kind = _ENDING if progress.state.ended else _PROGRESS
    stamped = msgspec.structs.replace(progress, topic_id=log.identity(Topic.SAMPLES))
    log.append(Topic.STATUS, 0, messages.encode(stamped), kind + run.encode())


def read_listings(log: Log, name: str | None = None) -> list[Listing]:
    """Every race, or every race of one name, oldest first."""
    latest, listings = _latest(_read_from_bookmark(log)), []
    partitions = log.partitions(Topic.SAMPLES)
    quoted = b"" if name is None else messages.encode(name)
    for key, value in latest.items():
        if not key.startswith(_DEFINITION) or quoted not in value:
            continue
        try:
            found = messages.decode(value, _DEFINITIONS)
        except messages.Unusable:  # not ours
            continue
        ending = latest.get(_ENDING + found.run.encode())
        listings.append(
            Listing(
                found.name,
                found.run,
                found.partition % partitions,
                found.submitted_at,
                ended=ending is not None,
                _experiment=bytes(found.experiment),
                _progress=ending or latest.get(_PROGRESS + found.run.encode()),
                fence=found.fence,
            )
        )
    named = (each for each in listings if name in (None, each.name))
    return sorted(named, key=lambda each: each.submitted_at)


def current(listings: list[Listing]) -> dict[str, Listing]:
    """For each name, the race that it means: the unfinished one, or else the latest."""
    return {each.name: each for each in sorted(listings, key=lambda each: not each.ended)}


def erase_listings(log: SharedLog, ids: Iterable[str]) -> None:
    """Take races off the list, and spare readers their records. It is safe to stop at any point."""
    start = log.spans(Topic.STATUS, [0])[0].stop
    records = _read_from_bookmark(log)
    latest, stored = _latest(records), {record.key for record in records}
    listed = {key.removeprefix(_DEFINITION) for key in latest if key.startswith(_DEFINITION)}
    listed -= {each.encode() for each in ids}
    # Definitions first, as a race without its ending would start again. Reports that have no
    # definition are left by a purge that was stopped, and go too.
    for kind in _KINDS:
        for key in latest:
            if key.startswith(kind) and key.removeprefix(kind) not in listed:
                if _COPY + key in stored:
                    log.erase(Topic.STATUS, 0, _COPY + key)
                log.erase(Topic.STATUS, 0, key)
        log.flush()
    resume, start = start, log.spans(Topic.STATUS, [0])[0].stop
    for key, value in _latest([*records, *log.read(Topic.STATUS, 0, resume)]).items():
        if key.startswith(_KINDS):
            log.append(Topic.STATUS, 0, value, _COPY + key)
    log.flush()
    log.append(Topic.STATUS, 0, messages.encode(_Bookmark(FORMAT, start)), _BOOKMARK)
    log.flush()


def _latest(records: Iterable[Record]) -> dict[bytes, bytes]:
    latest = {record.key or b"": record.value for record in records}
    copies = {key.removeprefix(_COPY): latest[key] for key in latest if key.startswith(_COPY)}
    merged = copies | latest
    return {key: value for key, value in merged.items() if value and not key.startswith(_COPY)}


def _read_from_bookmark(log: Log) -> list[Record]:
    """The records from the last bookmark's start on, or from a little earlier; all without one."""
    span = log.spans(Topic.STATUS, [0])[0]
    records: list[Record] = []
    start, stretch, bookmarked = span.stop, FIRST_STRETCH, None
    while start > (floor := max(span.start, bookmarked or 0)):
        stop, start = start, floor if bookmarked is not None else max(floor, start - stretch)
        earlier = list(takewhile(lambda r: r.offset < stop, log.read(Topic.STATUS, 0, start)))  # noqa: B023
        for record in reversed(earlier):
            if bookmarked is None and record.key == _BOOKMARK:
                with suppress(messages.Unusable):
                    bookmark = messages.decode(record.value, _BOOKMARKS)
                    bookmarked = bookmark.start if bookmark.v == FORMAT else 0
        records, stretch = earlier + records, stretch * STRETCH_GROWTH
    return records

"""Take ended races off the list, so that `status` and takeovers stay quick."""

import time
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress

from tailrace.errors import InputError
from tailraced.errors import ServiceError
from tailraced.protocol import catalog, journal, messages
from tailraced.protocol.status import Listing
from tailraced.transport.base import SharedLog, Topic


def purge(
    log: SharedLog, age_seconds: float, names: Collection[str] = (), *, dry_run: bool = False
) -> tuple[list[Listing], int]:
    """Purge the races of `names`, or of all, that ended at least `age_seconds` ago.

    Gives those races, and how many remain. A later race of a name can rest on an earlier one's
    samples. So a name that is under way keeps all its races, and a name that keeps any race also
    keeps those whose samples are still stored.
    """
    listings, studies = catalog.read_listings(log), defaultdict(list)
    for each in listings:
        studies[each.name].append(each)
    if unknown := [name for name in names if name not in studies]:
        raise InputError(
            f"there is no experiment {unknown[0]!r}; `tailrace status` lists those there are"
        )
    spans = log.spans(Topic.SAMPLES, range(log.partitions(Topic.SAMPLES)))
    cutoff, purged = time.time() - age_seconds, []
    for study in (studies[name] for name in dict.fromkeys(names or studies)):
        if all(each.ended for each in study):
            old = [(each, end) for each in study for at, end in [_ending(each)] if at <= cutoff]
            whole = len(old) == len(study)
            purged += [each for each, end in old if whole or end <= spans[each.partition].start]
    if purged and not dry_run:
        catalog.erase_listings(log, (each.run for each in purged))
        for each in catalog.current(purged).values():  # a daemon shows one race of a name
            entry = journal.Purged(experiment=each.name, run=each.run)
            log.append(Topic.SAMPLES, each.partition, messages.encode(entry))
        log.flush()
    return purged, len(listings) - len(purged)


def _ending(run: Listing) -> tuple[float, float]:
    """When it ended, and the offset that its records lie below."""
    with suppress(ServiceError):
        if progress := run.progress():
            return progress.written_at, progress.offset
    return run.submitted_at, float("inf")

"""What an operator can do. Each act is a record in the log, so it outlasts any daemon."""

import time
from collections.abc import Collection

from tailrace.errors import InputError
from tailrace.race.results import State
from tailraced.protocol import catalog, journal, messages
from tailraced.protocol.status import Listing
from tailraced.transport.base import Log, Topic


def find(log: Log, name: str, run: str | None = None) -> Listing:
    """The race that a name means now, or one particular race."""
    listings = [each for each in catalog.read_listings(log, name) if run in (None, each.run)]
    by_name = catalog.current(listings)
    if name not in by_name:
        which = f"no experiment {name!r}" if run is None else f"no run {run!r} of {name!r}"
        raise InputError(f"there is {which}; `tailrace status` lists those there are")
    return by_name[name]


def declare(log: Log, name: str, state: State, patience: float) -> tuple[Listing, bool]:
    """Pause, resume or cancel. Gives the race, and whether a daemon acted within `patience`."""
    listing = find(log, name)
    if listing.ended:
        if (ending := listing.snapshot().result.state) is state:
            return listing, True
        raise InputError(f"experiment {name!r} has ended as {ending}, and an end never reverts")
    write_declaration(
        log, listing, state, "Cancelled by an operator." if state is State.CANCELLED else ""
    )
    log.flush()
    deadline = time.monotonic() + patience
    while True:
        listing = find(log, name, listing.run)
        progress = listing.progress()
        done = progress is not None and (progress.state is state or progress.state.ended)
        if done or time.monotonic() >= deadline:
            return listing, done
        time.sleep(0.2)


def untaken(log: Log, listings: Collection[str], patience: float) -> list[Listing]:
    """Those of `listings` that no daemon has reported on within `patience`."""
    deadline = time.monotonic() + patience
    while True:
        waiting = [
            each for each in catalog.read_listings(log) if each.run in listings and not each.taken
        ]
        if not waiting or time.monotonic() >= deadline:
            return waiting
        time.sleep(0.2)


def write_declaration(log: Log, listing: Listing, state: State, reason: str) -> None:
    """Append the record that puts a race in `state`."""
    entry = journal.Declared(experiment=listing.name, run=listing.run, state=state, reason=reason)
    log.append(Topic.SAMPLES, listing.partition, messages.encode(entry))

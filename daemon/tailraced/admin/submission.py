"""Start experiments, by writing their definitions to the log."""

from collections.abc import Sequence

from tailrace.errors import InputError
from tailrace.results import State
from tailraced.admin.control import write_declaration
from tailraced.experiment.definition import Experiment
from tailraced.protocol import catalog, journal, messages
from tailraced.protocol.catalog import MAX_EXPERIMENTS
from tailraced.protocol.fence import fence_now
from tailraced.protocol.status import RunRecord
from tailraced.transport.base import Log, Topic

# A decision repeats the arms' names and adds 200 bytes for each, and must fit in one message too.
MAX_DEFINITION_BYTES = 500_000


def check_size(experiment: Experiment) -> None:
    """Refuse an experiment that would not fit in the log."""
    if (size := len(messages.encode(experiment))) > MAX_DEFINITION_BYTES:
        raise InputError(
            f"experiment {experiment.name!r} takes {size} bytes, and the limit is "
            f"{MAX_DEFINITION_BYTES}; give the simulator paths to its data instead"
        )


def submit(log: Log, experiments: Sequence[Experiment], *, replace: bool = False) -> set[str]:
    """Start experiments, all or none. Gives the names of those whose run had ended already.

    An unfinished run of the same name and another definition is refused, or else cancelled.
    """
    listings = catalog.read_runs(log)
    by_name = catalog.current(listings)
    ended = {listing.run for listing in listings if listing.ended}
    wanted = [experiment for experiment in experiments if experiment.run not in ended]
    _check(wanted, {name: each for name, each in by_name.items() if not each.ended}, replace)
    homes, fences, now = {}, {}, fence_now(log)
    for experiment in wanted:
        # A name keeps its partition for good, so that daemons know where to forward its records.
        known = by_name.get(experiment.name)
        hashed = log.partition_for(Topic.SAMPLES, experiment.name.encode())
        homes[experiment.name] = known.partition if known else hashed
        fences[experiment.name] = known.fence if known and known.run == experiment.run else now
        if known and not known.ended and known.run != experiment.run:
            write_declaration(log, known, State.CANCELLED, f"Replaced by run {experiment.run}.")
    log.flush()
    for experiment in wanted:
        catalog.write_definition(log, experiment, homes[experiment.name], fences[experiment.name])
    log.flush()
    for experiment in wanted:
        entry = messages.encode(journal.submission(experiment, fences[experiment.name]))
        log.append(Topic.SAMPLES, homes[experiment.name], entry)
    log.flush()
    return {each.name for each in experiments} - {each.name for each in wanted}


def _check(wanted: Sequence[Experiment], unfinished: dict[str, RunRecord], replace: bool) -> None:
    names: set[str] = set()
    for experiment in wanted:
        check_size(experiment)
        if experiment.name in names:
            raise InputError(f"two experiments are named {experiment.name!r}; rename one")
        names.add(experiment.name)
        known = unfinished.get(experiment.name)
        if known and known.run != experiment.run and not replace:
            raise InputError(
                f"experiment {experiment.name!r} is under way with another definition; "
                "cancel it first, or give this one another name"
            )
    if (total := len(names | unfinished.keys())) > MAX_EXPERIMENTS and names - unfinished.keys():
        raise InputError(
            f"that would make {total} unfinished experiments, and the limit is {MAX_EXPERIMENTS}; "
            "wait for some to end, or cancel some"
        )

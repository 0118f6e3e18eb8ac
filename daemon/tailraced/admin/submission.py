"""Start experiments, by writing their definitions to the log."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgspec

from tailrace.errors import InputError
from tailrace.problem.versions import RULE_VERSIONS
from tailrace.race.results import State
from tailraced.admin.control import write_declaration
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.experiment.keys import Continuation
from tailraced.protocol import catalog, journal, messages, steps
from tailraced.protocol.catalog import MAX_EXPERIMENTS
from tailraced.protocol.fence import fence_now
from tailraced.protocol.status import Listing
from tailraced.transport.base import Log, Topic

MAX_DEFINITION_BYTES = 500_000
# At most this many bytes of an abridged decision go to an arm, beside its name.
_DECISION_ARM_BYTES = 230
_REPLACED = "Replaced by run "


def check_size(experiment: Experiment) -> None:
    """Refuse an experiment of which some record would not fit in the log."""
    if (size := len(messages.encode(experiment))) > MAX_DEFINITION_BYTES:
        raise InputError(
            f"experiment {experiment.name!r} takes {size} bytes, and the limit is "
            f"{MAX_DEFINITION_BYTES}; give the simulator paths to its data instead"
        )
    limits = len(experiment.constraints)
    if len(experiment.arms) > (most := steps.most_arms(limits)):
        raise InputError(
            f"experiment {experiment.name!r} has {len(experiment.arms):,} arms, and the limit with "
            f"{limits} constraints is {most:,}; race fewer arms, or give fewer constraints"
        )
    names = sorted(len(messages.encode(arm)) for arm in experiment.arms)
    selected = names if experiment.frontier else names[-experiment.top :]
    each = _DECISION_ARM_BYTES + len('"passed":false,') * bool(experiment.baseline)
    largest = len(names) * each + sum(names) + sum(selected)
    if largest + steps.REST_BYTES > messages.MAX_RECORD_BYTES:
        raise InputError(
            f"the decision of {experiment.name!r} could take {largest + steps.REST_BYTES} bytes, "
            f"and the limit is {messages.MAX_RECORD_BYTES}; give the arms shorter names"
        )
    what, most = "numbers", messages.MAX_NUMBERS
    if experiment.pooled and experiment.mode == "drive":
        what, most = "pooled runs", messages.MAX_SUMMARIES
    if (count := experiment.block * len(experiment.outputs)) > most:
        raise InputError(
            f"a block of {experiment.name!r} has {count} {what} over its outputs, and the limit "
            f"is {most}; lower block"
        )


def resolve(log: Log, experiments: Sequence[Experiment]) -> list[Experiment]:
    """The races that these definitions mean in this log.

    Unless a definition pins its rule version, that is the stored race of any version, or else a new
    one of the newest. A race that failed or was replaced is carried on by a new race.
    """
    listings = catalog.read_listings(log)
    return [_resolved(experiment, listings) for experiment in experiments]


def restarted(run: Experiment) -> Experiment:
    """The next race of the same definition."""
    return _changed(run, continuation=Continuation(run.restarts + 1))


def was_cut_short(state: State, reason: str) -> bool:
    """Whether submitting a race that ended so makes a new one, unless it is an observed race."""
    return state is State.FAILED or (state is State.CANCELLED and reason.startswith(_REPLACED))


def submit(log: Log, experiments: Sequence[Experiment], *, replace: bool = False) -> set[str]:
    """Start experiments, all or none. Gives the names of those whose race had ended already.

    An unfinished race of the same name and another definition is refused, or else cancelled.
    """
    listings = catalog.read_listings(log)
    experiments = [_resolved(experiment, listings) for experiment in experiments]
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
            write_declaration(log, known, State.CANCELLED, f"{_REPLACED}{experiment.run}.")
    log.flush()
    for experiment in wanted:
        catalog.write_definition(log, experiment, homes[experiment.name], fences[experiment.name])
    log.flush()
    for experiment in wanted:
        entry = messages.encode(journal.submission(experiment, fences[experiment.name]))
        log.append(Topic.SAMPLES, homes[experiment.name], entry)
    log.flush()
    return {each.name for each in experiments} - {each.name for each in wanted}


def _resolved(experiment: Experiment, listings: Sequence[Listing]) -> Experiment:
    stored = {listing.run: listing for listing in listings if listing.name == experiment.name}
    if not stored:
        return experiment
    experiment = _as_stored(experiment, stored) or _continuing(experiment, stored)
    driven = experiment.mode == "drive"
    run = _changed(experiment, continuation=Continuation(experiment.restarts) if driven else None)
    while listing := stored.get(run.run):
        ending, following = listing.progress() if listing.ended else None, restarted(run)
        can_go_on = experiment.mode != "observe"
        cut_short = can_go_on and ending and was_cut_short(ending.state, ending.reason)
        definition = listing.experiment()
        if following.run not in stored and not cut_short and run.decides_like(definition):
            return _changed(run, continuation=definition.continuation)
        run = following
    return run


def _as_stored(experiment: Experiment, stored: dict[str, Listing]) -> Experiment | None:
    """The definition under the rule version with which it is stored, if it is."""
    for version in [experiment.rule_version] if experiment.pins_rule else RULE_VERSIONS[::-1]:
        with suppress(InputError):  # that version has no such experiment
            same = _changed(experiment, rule_version=version)
            if same.run in stored and same.decides_like(stored[same.run].experiment()):
                return same
    return None


def _continuing(experiment: Experiment, stored: dict[str, Listing]) -> Experiment:
    """A study keeps its pairing and its way to call the simulator, or it could reuse no run."""
    for listing in reversed(stored.values()) if experiment.mode == "drive" else ():
        # A later release may have written it, and a released rule version has no such key.
        with suppress(ServiceError, InputError):
            if (earlier := listing.experiment()).seed != experiment.seed:
                continue
            kept: dict[str, Any] = {}
            form = earlier.given_seed_form
            if experiment.seed_form is None and form != experiment.given_seed_form:
                unchosen = form == "integer" and earlier.seed_form is None
                kept["seed_form"] = "legacy" if unchosen else form
            if experiment.pairs_percentile and not earlier.terms().is_paired:
                kept["paired"] = False
            return _changed(experiment, **kept) if kept else experiment
    return experiment


def _changed(experiment: Experiment, **fields: Any) -> Experiment:
    """Unlike `replace` in older versions of msgspec, this checks the result."""
    return Experiment(**msgspec.structs.asdict(experiment) | fields)


def _check(wanted: Sequence[Experiment], unfinished: dict[str, Listing], replace: bool) -> None:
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

"""One partition of the samples topic: its replay, and the routing of its records to races."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import structlog

from tailrace.race.results import State
from tailraced.dispatch.queues import farm_for
from tailraced.errors import LogError, ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.ingest.dead_letters import Strays
from tailraced.protocol import journal, messages
from tailraced.protocol.catalog import MAX_EXPERIMENTS
from tailraced.protocol.fence import Fence
from tailraced.protocol.messages import Reason, Unusable, decode_answer
from tailraced.protocol.status import Listing, Progress
from tailraced.race.monitor.live import LiveMonitor
from tailraced.race.state import LiveRace, RaceContext
from tailraced.race.takeover import EXPIRED, REPLACED, Takeover
from tailraced.transport.base import Record, Topic

# Late records of this many ended races are known for such; those of older ones are unknown.
REMEMBERED_ENDINGS = 1000
logger = structlog.get_logger()

Live = LiveRace | LiveMonitor


class Partition:
    """The races that live in a partition.

    Reading starts at the submission of the oldest unfinished race. Records below the committed
    offset have been forwarded or rejected already, and only rebuild the races.
    """

    def __init__(self, found: Takeover, context: RaceContext, strays: Strays) -> None:
        self.number, self.replay_end = found.partition, found.span.stop
        self.races: dict[str, Live] = {}
        self.submitted_at: dict[str, float] = {}
        """For each race, in seconds since the epoch."""
        self.just_ended: list[Live] = []
        self.just_purged: list[str] = []
        self.replaying = True
        self._found = replace(found, listings=[])
        self._context, self._strays, self._committed = context, strays, found.committed
        # For each ended race, an offset past its submission. A later submission of the same id
        # starts it anew only if its fence lies at or past that offset.
        self._ended: dict[tuple[str, str | None], int] = {}
        # During the replay, the races that had ended before it, or the offset where each did.
        self._ended_before: dict[tuple[str, str | None], Listing | int] = {}
        # Races that are listed and that no daemon has reported on.
        self._untaken: dict[str, tuple[Experiment, Fence | None]] = {}
        # For each observed race, the entries that the replay must meet if its records are whole.
        self._unmet: dict[str, set[int | str]] = {}
        # Races of other partitions that cannot tell their observations from an earlier race's.
        self._unfenced: dict[str, Listing] = {}
        if 0 < found.committed < found.span.start:
            logger.warning(
                "records were deleted unread", partition=self.number, until=found.span.start
            )
        self._take_over(found.listings)
        starts = [race.start for race in self.races.values()]
        fences = (found.fence_end(fence) for _, fence in self._untaken.values())
        starts += [end for end in fences if end is not None]
        self.position = max(found.span.start, min([found.committed, *starts]))

    def backlog_races(self) -> Iterator[Live]:
        """The races that may be judged during a replay, once it is past the committed offset.

        No earlier owner dealt with the records from there on.
        """
        if self.replaying and self.position > self._committed:
            yield from (race for name, race in self.races.items() if not self._unmet.get(name))

    def consume(self, records: Sequence[Record]) -> None:
        """Take in the next records."""
        races = self.races
        for record in records:
            try:
                try:
                    answer = decode_answer(record.value)
                except Unusable as refusal:
                    self._read_entry(journal.decode_entry(record.value, refusal), record.offset)
                    continue
                race = races.get(answer.experiment)
                if race and record.offset >= race.start and answer.run in (race.run, None):
                    race.accept(answer, record.key)
                elif record.offset >= self._committed:
                    self._route_stray(record, answer)
            except Unusable as refusal:
                if record.offset >= self._committed:
                    self._strays.reject(self.number, record, refusal)
        self.position = records[-1].offset + 1

    def finish_replay(self) -> None:
        """Note that the end of the log, as it was when we took over, has been reached."""
        self.replaying = False
        self._forget_old_endings()
        for name, unmet in self._unmet.items():
            if unmet and isinstance(race := self.races[name], LiveRace):
                race.fail(self._found.lost_observations(REPLACED))
        # Listed, but its submission never reached the log or has been deleted from it.
        for experiment, fence in self._untaken.values():
            self._ended.pop((experiment.name, experiment.run), None)
            entry = messages.encode(journal.submission(experiment, fence))
            self._context.log.append(Topic.SAMPLES, self.number, entry)
        self._unmet.clear()
        self._untaken.clear()
        self._ended_before.clear()

    def release(self) -> None:
        """Let go of every race."""
        for race in self.races.values():
            race.release()

    def _take_over(self, listings: list[Listing]) -> None:
        ended_names = {each.name for each in listings if each.ended}
        for listing in listings:
            try:
                if listing.partition != self.number:
                    if not listing.ended:
                        self._check_forwarding(listing, listing.name in ended_names)
                elif listing.ended:
                    past = max(self.replay_end, (self._found.fence_end(listing.fence) or 0) + 1)
                    self._remember_ending(listing.name, listing.run, past)
                    self._ended_before |= {
                        (listing.name, listing.run): listing,
                        (listing.name, None): listing,
                    }
                else:
                    self._resume(listing)
            except LogError:
                raise
            except (ServiceError, Unusable) as error:
                logger.error("experiment left alone", experiment=listing.name, cause=str(error))

    def _resume(self, listing: Listing) -> None:
        found, experiment, progress = self._found, listing.experiment(), listing.progress()
        observed = experiment.mode == "observe"
        if observed and progress is None and listing.fence:
            first = found.first_report(listing.fence)
            progress = first if found.damage(first) else None
        if progress is None or listing.name in self.races:
            self._untaken[listing.run] = experiment, listing.fence
            return
        damage = found.damage(progress)
        if damage and progress.monitor:
            progress = found.without_state(progress)
        # Any answer in the new topic can count, as it names its race and block. An observation
        # names neither, so an observed race starts from the end.
        elif damage == REPLACED:
            progress = found.moved(progress, self.replay_end if observed else found.span.start)
        race = self._race(experiment, progress)
        self.races[listing.name] = race
        self.submitted_at[listing.name] = (
            listing.fence.at if listing.fence else listing.submitted_at
        )
        if isinstance(race, LiveMonitor):
            return
        if observed and damage:
            race.fail(found.lost_observations(damage))
        elif observed:
            self._unmet[listing.name] = {
                progress.start,
                *([progress.step.id] if progress.step else []),
            }
        elif damage:
            event = f"the partition {damage}; lost blocks will be asked for again"
            logger.warning(event, experiment=listing.name, topic=found.topic, partition=self.number)

    def _check_forwarding(self, listing: Listing, has_earlier_race: bool) -> None:
        """A race of another partition may have observations in this one."""
        found, end = self._found, self._found.fence_end(listing.fence)
        if end is not None and max(end, found.committed) < found.span.start:
            if listing.experiment().mode == "observe":
                self._fail_elsewhere(listing, found.lost_observations(EXPIRED))
        elif listing.fence is None and has_earlier_race and not found.committed:
            self._unfenced[listing.name] = listing

    def _fail_elsewhere(self, listing: Listing, reason: str) -> None:
        entry = journal.Declared(
            experiment=listing.name, run=listing.run, state=State.FAILED, reason=reason
        )
        self._context.log.append(Topic.SAMPLES, listing.partition, messages.encode(entry))
        self._context.log.flush()  # ahead of anything that is forwarded to it

    def _race(self, experiment: Experiment, origin: Progress) -> Live:
        if experiment.mode == "monitor":
            return LiveMonitor(experiment, origin, self._context)
        farm = farm_for(self._context.farm, experiment.simulator)
        return LiveRace(experiment, origin, replace(self._context, farm=farm))

    def _read_entry(self, entry: journal.Entry, offset: int) -> None:
        name, race = entry.experiment, self.races.get(entry.experiment)
        if isinstance(entry, journal.Purged):
            # Ignore an older purge, as the race may have been submitted again since.
            if offset >= self._found.listed_end:
                self.just_purged.append(entry.run)
        elif race and race.run == entry.run:
            if offset < race.start:
                return
            if isinstance(entry, journal.Submitted) and name in self._unmet:
                self._unmet[name].discard(offset)
            elif isinstance(entry, journal.Judged) and name in self._unmet:
                self._unmet[name].discard(entry.step.id)
            race.read(entry)
            if race.state.ended:
                del self.races[name], self.submitted_at[name]
                self._unmet.pop(name, None)
                self._end(race, offset)
        elif isinstance(entry, journal.Submitted):
            if self._starts_a_race(entry, offset):
                self._start(entry, offset)
        elif (name, entry.run) not in self._ended:
            raise _unknown_run(name, entry.run)

    def _starts_a_race(self, entry: journal.Submitted, offset: int) -> bool:
        if entry.run in self._untaken:
            end = self._found.fence_end(self._untaken[entry.run][1])
            if offset >= (self._committed if end is None else end):
                return True
        elif offset >= self._found.listed_end:
            past = self._ended.get((entry.experiment, entry.run))
            return past is None or (self._found.fence_end(entry.fence) or -1) >= past
        # This submission is of a race that has ended, and may have been purged since. Note it as
        # ended, so that its records are not rejected as unknown.
        for key in (entry.experiment, entry.run), (entry.experiment, None):
            self._ended.setdefault(key, offset + 1)
            if self.replaying:
                self._ended_before.setdefault(key, self.replay_end)
        return False

    def _start(self, entry: journal.Submitted, offset: int) -> None:
        name, refusal = entry.experiment, ""
        self._untaken.pop(entry.run, None)
        # `submit` refuses both of these itself, unless two of them run at the same moment.
        if name in self.races:
            refusal = "Another run of this name was under way. Change the name or the seed."
        elif len(self.races) >= MAX_EXPERIMENTS:
            refusal = f"The limit of {MAX_EXPERIMENTS} unfinished experiments had been reached."
        state = State.FAILED if refusal else State.RUNNING
        origin = Progress(
            partition=self.number, start=offset, offset=offset, state=state, reason=refusal
        )
        race = self._race(entry.definition, origin)
        if refusal:
            return self._end(race, offset)
        race.read(entry)
        self.races[name] = race
        self.submitted_at[name] = entry.fence.at if entry.fence else time.time()
        logger.info("experiment started", experiment=name, run=race.run)
        return None

    def _end(self, race: Live, offset: int) -> None:
        race.release()
        self.just_ended.append(race)
        self._remember_ending(race.experiment.name, race.run, offset + 1)
        if not self.replaying:
            self._forget_old_endings()

    def _remember_ending(self, name: str, run: str, past: int) -> None:
        self._ended[name, run] = self._ended[name, None] = past

    def _forget_old_endings(self) -> None:
        for key in list(islice(self._ended, max(0, len(self._ended) - 2 * REMEMBERED_ENDINGS))):
            del self._ended[key]

    def _read_while_running(self, key: tuple[str, str | None]) -> int:
        """The offset below which an earlier owner took an ended race's records in."""
        if isinstance(known := self._ended_before.get(key, 0), int):
            return known
        ending = None
        with suppress(ServiceError):
            ending = known.progress()
        self._ended_before[key] = until = ending.offset if ending else self.replay_end
        return until

    def _route_stray(self, record: Record, answer: messages.Answer) -> None:
        name = answer.experiment
        if (name, answer.run) in self._ended:
            if record.offset < self._read_while_running((name, answer.run)):
                return
            reason = Reason.ENDED if answer.block is None else Reason.LATE_ANSWER
            raise Unusable(reason, f"{name!r} has ended")
        if answer.run is not None and (name in self.races or (name, None) in self._ended):
            raise _unknown_run(name, answer.run)
        if answer.run is None and name in self._unfenced and record.offset < self.replay_end:
            self._fail_elsewhere(
                self._unfenced.pop(name),
                "The daemons' offsets were lost, and an older release submitted this run, so its "
                "observations cannot be told from an earlier run's. Submit under a new seed.",
            )
        if not self._strays.forward(self.number, record, name):
            raise Unusable(Reason.UNKNOWN_EXPERIMENT, f"no experiment {name!r} is under way")


def _unknown_run(name: str, run: str) -> Unusable:
    return Unusable(Reason.UNKNOWN_RUN, f"{name!r} has no run {run!r}")

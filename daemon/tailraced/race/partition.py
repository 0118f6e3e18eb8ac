"""One partition of the samples topic: its replay, and the routing of its records to races."""

from collections.abc import Iterable, Sequence
from itertools import islice

import msgspec
import structlog

from tailrace.results import State
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.ingest.dead_letters import Strays
from tailraced.protocol import journal, messages
from tailraced.protocol.catalog import MAX_EXPERIMENTS
from tailraced.protocol.messages import Reason, Unusable, decode_answer
from tailraced.protocol.status import Progress, RunRecord
from tailraced.race.state import LiveRace, Surroundings
from tailraced.transport.base import Record, Topic

# Late records of this many ended runs are dropped quietly; those of older ones are dead letters.
REMEMBERED_ENDINGS = 1000
logger = structlog.get_logger()


class Partition:
    """The races that live in a partition.

    Reading starts at the submission of the oldest unfinished run. Records below `committed` have
    been forwarded or rejected already, and only rebuild the races.
    """

    def __init__(
        self,
        number: int,
        listings: Iterable[RunRecord],
        committed: int,
        around: Surroundings,
        strays: Strays,
    ) -> None:
        self.number = number
        self.races: dict[str, LiveRace] = {}
        self.just_ended: list[LiveRace] = []
        self.replaying = True
        self._around, self._strays = around, strays
        self._ended: dict[tuple[str, str | None], None] = {}
        self._untaken: list[Experiment] = []
        span = around.log.spans(Topic.SAMPLES, [number])[number]
        self.replay_end = span.stop
        # An offset past the end belongs to a topic that was deleted and made again.
        self._committed = committed if committed <= span.stop else 0
        if 0 < self._committed < span.start:
            logger.warning("records were deleted unread", partition=number, until=span.start)
        for listing in listings:
            self._take_over(listing, span)
        starts = [race.start for race in self.races.values()]
        self.position = max(span.start, min([self._committed, *starts]))

    @property
    def in_backlog(self) -> bool:
        """Whether the replay has reached records that no earlier owner has dealt with."""
        return self.replaying and self.position > self._committed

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
        # Listed, but its submission never reached the log or has been deleted from it.
        for experiment in self._untaken:
            race = self.races.get(experiment.name)
            run = experiment.run
            if not (race and race.run == run) and (experiment.name, run) not in self._ended:
                entry = messages.encode(journal.submission(experiment))
                self._around.log.append(Topic.SAMPLES, self.number, entry)
        self._untaken.clear()

    def release(self) -> None:
        """Let go of every race."""
        for race in self.races.values():
            race.release()

    def _take_over(self, listing: RunRecord, span: range) -> None:
        if listing.ended:
            self._remember_ending(listing.name, listing.run)
            return
        try:
            experiment, progress = listing.experiment(), listing.progress()
            if progress is None or listing.name in self.races:
                self._untaken.append(experiment)
            else:
                self._resume(experiment, progress, span)
        except (ServiceError, Unusable) as error:
            logger.error("experiment left alone", experiment=listing.name, cause=str(error))

    def _resume(self, experiment: Experiment, progress: Progress, span: range) -> None:
        replaced = progress.partition != self.number or progress.offset > span.stop
        if replaced:
            progress = msgspec.structs.replace(progress, partition=self.number, start=span.start)
        race = self.races[experiment.name] = LiveRace(experiment, progress, self._around)
        if not replaced and progress.start >= span.start:
            return
        topic = self._around.log.name(Topic.SAMPLES)
        cause = "was deleted or cut short" if replaced else "has lost records to retention"
        if experiment.mode == "observe":
            race.fail(
                f"Partition {self.number} of {topic} {cause}, and observations cannot be asked "
                "for again. Raise retention.ms, and submit under a new name or seed."
            )
        else:
            event = f"the partition {cause}; lost blocks will be asked for again"
            logger.warning(event, experiment=experiment.name, topic=topic, partition=self.number)

    def _read_entry(self, entry: journal.Entry, offset: int) -> None:
        race = self.races.get(entry.experiment)
        if race and race.run == entry.run:
            if offset >= race.start:
                race.read(entry)
            if race.state.ended:
                self._end(self.races.pop(entry.experiment))
        elif offset >= self._committed and (entry.experiment, entry.run) not in self._ended:
            if not isinstance(entry, journal.Submitted):
                raise _unknown_run(entry.experiment, entry.run)
            self._start(entry.definition, offset)

    def _start(self, experiment: Experiment, offset: int) -> None:
        # `submit` refuses both of these itself, unless two of them run at the same moment.
        refusal = ""
        if experiment.name in self.races:
            refusal = "Another run of this name was under way. Change the name or the seed."
        elif len(self.races) >= MAX_EXPERIMENTS:
            refusal = f"The limit of {MAX_EXPERIMENTS} unfinished experiments had been reached."
        state = State.FAILED if refusal else State.RUNNING
        origin = Progress(
            partition=self.number, start=offset, offset=offset, state=state, reason=refusal
        )
        race = LiveRace(experiment, origin, self._around)
        if refusal:
            self._end(race)
        else:
            self.races[experiment.name] = race
            logger.info("experiment started", experiment=experiment.name, run=race.run)

    def _end(self, race: LiveRace) -> None:
        race.release()
        self.just_ended.append(race)
        self._remember_ending(race.experiment.name, race.run)
        if not self.replaying:
            self._forget_old_endings()

    def _remember_ending(self, name: str, run: str) -> None:
        self._ended[name, run] = self._ended[name, None] = None

    def _forget_old_endings(self) -> None:
        for key in list(islice(self._ended, max(0, len(self._ended) - 2 * REMEMBERED_ENDINGS))):
            del self._ended[key]

    def _route_stray(self, record: Record, answer: messages.Answer) -> None:
        name = answer.experiment
        if (name, answer.run) in self._ended:
            return
        if answer.run is not None and (name in self.races or (name, None) in self._ended):
            raise _unknown_run(name, answer.run)
        if not self._strays.forward(self.number, record, name):
            raise Unusable(Reason.UNKNOWN_EXPERIMENT, f"no experiment {name!r} is under way")


def _unknown_run(name: str, run: str) -> Unusable:
    return Unusable(Reason.UNKNOWN_RUN, f"{name!r} has no run {run!r}")

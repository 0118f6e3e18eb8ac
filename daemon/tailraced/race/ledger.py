"""What the log says of one race. The engine, `audit` and other readers all go through it."""

from dataclasses import replace

from tailrace.race.results import Checkpoint
from tailrace.samples.batch import Matrix
from tailraced.experiment.definition import Experiment
from tailraced.experiment.severity import WEIGHT
from tailraced.ingest import ordering_for
from tailraced.ingest.blocks import Blocks, BlockStream
from tailraced.ingest.workers import Workers
from tailraced.protocol.journal import Checked, Declared, Entry, Judged, Submitted
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.protocol.status import Progress, snapshot_of
from tailraced.race.checkpoints import Chain
from tailraced.race.guards import guards_of_race


class Ledger:
    """A race's streams, checkpoints and state, as functions of its records. It writes nothing."""

    def __init__(self, experiment: Experiment, origin: Progress) -> None:
        self.experiment = experiment
        self.state, self.reason = origin.state, origin.reason
        self.ordering = ordering_for(experiment)
        self.chain = Chain(experiment.terms().arms, experiment.edition, origin.step)
        self.blocks: list[BlockStream] = []
        """The streams in drive mode; empty in observe mode."""
        self.checked = False
        """Whether the blocks of the study's earlier races have been checked and copied."""
        if isinstance(self.ordering, Blocks):
            self.blocks, self.workers = self.ordering.streams, self.ordering.workers
        else:
            self.workers = Workers(experiment)
        self._guards = guards_of_race(experiment)
        self._tallies = origin.tallies
        self._tallied: Checkpoint | None = None

    def read(self, entry: Entry) -> bool:
        """Take in one of the service's own records. True if it is the next checkpoint."""
        if isinstance(entry, Submitted):
            self.experiment = entry.definition
            if not isinstance(self.ordering, Blocks):
                self.ordering.begin(entry.fence)
        elif isinstance(entry, Declared):
            self.state, self.reason = entry.state, entry.reason
        elif isinstance(entry, Checked):
            self.checked, before = True, self._tallies
            notes = tuple(dict.fromkeys(before.notes + entry.notes))
            self._tallies = replace(before, reused=max(before.reused, entry.reused), notes=notes)
        elif isinstance(entry, Judged) and self.chain.read(entry.step):
            if entry.step.state.ended:
                self.state, self.reason = entry.step.state, entry.step.reason
            return True
        return False

    def take(self, previous: Checkpoint) -> list[Matrix] | None:
        """Each arm's new samples for the checkpoint after `previous`, if they are all in."""
        if not (lengths := self.ordering.due(previous)):
            return None
        each = zip(self.ordering.streams, lengths, strict=True)
        taken = [stream.take(length) for stream, length in each]
        if self._guards:
            failures = [(own.charged(own.taken), own.first_error) for own in self.blocks]
            for arm, samples in enumerate(taken):
                self._guards.watch(arm, samples, *(failures[arm] if failures else ()))
        return taken

    def review(self, checkpoint: Checkpoint) -> Checkpoint:
        """What to log for the referee's checkpoint on the samples taken so far."""
        return self._guards.review(checkpoint) if self._guards else checkpoint

    def snapshot(self) -> ExperimentSnapshot:
        """The race as the log has confirmed it, with nothing of the farm."""
        confirmed = self.chain.confirmed
        if confirmed and confirmed is not self._tallied:
            self._tally(confirmed)
        shown = snapshot_of(self.experiment, confirmed, self.state, self.reason, self._tallies)
        notes = tuple(dict.fromkeys([*shown.notes, *self.workers.notes]))
        return replace(shown, history=self.chain.history, notes=notes)

    def _tally(self, checkpoint: Checkpoint) -> None:
        counts = [arm.samples for arm in checkpoint.result.arms.values()]
        each = list(zip(self.ordering.streams, counts, strict=True))
        if any(stream.length < count for stream, count in each):
            # A replay has not read these samples yet. Until it has, the last report's tallies
            # stand.
            return
        self._tallied = checkpoint
        leader = self.ordering.by_name[checkpoint.result.leader].index
        means = [stream.named.means(count) for stream, count in each]
        for own in means if self.experiment.severity else ():
            own.pop(WEIGHT, None)  # it is no output of the user's
        self._tallies = replace(
            self._tallies,
            charged=tuple(stream.charged(counts[stream.index]) for stream in self.blocks),
            output_means=tuple(means),
            worst_scenarios=self.blocks[leader].inputs.worst(counts[leader]) if self.blocks else (),
        )

"""What the status topic holds of one run: its definition, and how far it has come."""

import math
import time
from dataclasses import dataclass, replace

import msgspec

from tailrace.results import ArmResult, Result, State
from tailrace.terms import Terms
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.protocol.fence import Fence
from tailraced.protocol.journal import FORMAT, Step
from tailraced.protocol.snapshot import ExperimentSnapshot, FarmStats, StalledBlock


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    """Where a run stood when its owner had read up to `offset`."""

    v: int = FORMAT
    partition: int
    start: int
    """The offset of the submission: records before it are not this run's."""
    offset: int
    state: State
    reason: str = ""
    step: Step | None = None
    written_at: float = msgspec.field(default_factory=time.time)
    received: tuple[int, ...] = ()
    in_flight: int = 0
    retries: int = 0
    duplicates: int = 0
    conflicts: int = 0
    failures: int = 0
    stalled: tuple[StalledBlock, ...] = ()
    samples_per_second: float | None = None
    idle_seconds: float = 0.0
    topic_id: str = ""
    unserved: bool = False


@dataclass(frozen=True)
class RunRecord:
    """One run. Its larger parts are decoded on demand, as most listed runs ended long ago."""

    name: str
    run: str
    partition: int
    submitted_at: float
    ended: bool
    _experiment: bytes
    _progress: bytes | None
    fence: Fence | None = None

    def experiment(self) -> Experiment:
        """The definition."""
        try:
            return msgspec.json.decode(self._experiment, type=Experiment)
        except msgspec.DecodeError as error:
            raise self._unreadable(error) from None

    def progress(self) -> Progress | None:
        """None until a daemon has taken the run up."""
        if self._progress is None:
            return None
        try:
            progress = msgspec.json.decode(self._progress, type=Progress)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise self._unreadable(error) from None
        if progress.v != FORMAT:
            raise self._unreadable(f"format {progress.v}")
        return progress

    def snapshot(self) -> ExperimentSnapshot:
        """The run as its owner last reported it."""
        experiment = self.experiment()
        terms = experiment.terms()
        progress = self.progress() or Progress(partition=0, start=0, offset=0, state=State.RUNNING)
        step = progress.step
        result = step.checkpoint(terms.arms).result if step else blank_result(terms)
        return ExperimentSnapshot(
            self.name,
            self.run,
            terms,
            replace(result, state=progress.state, reason=progress.reason),
            observing=experiment.mode == "observe",
            failure_loss=experiment.failure_loss,
            checkpoints=step.index if step else 0,
            unserved=progress.unserved,
            params=experiment.arms,
            simulator=experiment.simulator,
            farm=FarmStats(
                received=dict(zip(terms.arms, progress.received, strict=False)),
                in_flight=progress.in_flight,
                retries=progress.retries,
                duplicates=progress.duplicates,
                conflicts=progress.conflicts,
                failures=progress.failures,
                stalled=progress.stalled,
                samples_per_second=progress.samples_per_second,
                idle_seconds=progress.idle_seconds + max(0.0, time.time() - progress.written_at),
            ),
        )

    def _unreadable(self, cause: object) -> ServiceError:
        return ServiceError(
            f"the status of {self.name!r} cannot be read ({cause}); "
            "if a newer release wrote it, upgrade Tailrace"
        )


def blank_result(terms: Terms) -> Result:
    """A race before its first checkpoint."""
    arm = ArmResult(0, None, -math.inf, math.inf, 1 / len(terms.arms), None, None, None, None)
    arms = dict.fromkeys(terms.arms, arm)
    return Result(State.RUNNING, terms.arms[0], arms, "", terms.rule, terms.proven)

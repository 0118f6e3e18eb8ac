"""Where the engine posts its snapshot, for other threads to read. It outlasts a connection."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from tailraced.errors import ServiceError
from tailraced.protocol.catalog import current
from tailraced.protocol.health import STALL_SECONDS, DaemonHealth, Heartbeat
from tailraced.protocol.messages import Unusable
from tailraced.protocol.snapshot import ExperimentSnapshot, Snapshot
from tailraced.protocol.status import RunRecord
from tailraced.race.solver import Solver

# Ended experiments stay on show up to this number, and this many arms times checkpoints.
MAX_ENDED, MAX_ENDED_CELLS = 250, 40_000


class Board:
    """The latest snapshot, and the little that is kept of experiments that have ended."""

    def __init__(self, stall_seconds: float = STALL_SECONDS) -> None:
        self.health = DaemonHealth(Heartbeat(stall_seconds))
        self.rejected: Counter[str] = Counter()
        self._ended: dict[str, tuple[ExperimentSnapshot, int]] = {}
        self._snapshot = Snapshot(ready=False, problem="starting")

    def snapshot(self) -> Snapshot:
        """The latest snapshot. Any thread may call this."""
        if stall := self.health.heartbeat.stall:
            return replace(self._snapshot, ready=False, problem=stall)
        return self._snapshot

    def post(
        self, live: Sequence[ExperimentSnapshot], problem: str | None, lag: int, solver: Solver
    ) -> None:
        """Replace the snapshot."""
        for experiment in live:  # a name has one set of series
            self._ended.pop(experiment.name, None)
        self._snapshot = Snapshot(
            experiments=(*live, *(ended for ended, _ in reversed(self._ended.values()))),
            ready=problem is None,
            problem=problem,
            lag=lag,
            rejected=dict(self.rejected),
            checkpoint_counts=tuple(solver.counts),
            checkpoint_seconds=solver.seconds,
            solver_pid=solver.pid,
        )

    def post_problem(self, problem: str) -> None:
        """Turn readiness off, and keep showing the experiments as last seen."""
        self._snapshot = replace(self._snapshot, ready=False, problem=problem)

    def retire(self, experiment: ExperimentSnapshot, partition: int) -> None:
        """Keep an ended experiment on show, in place of the oldest ones."""
        self._ended.pop(experiment.name, None)
        self._ended[experiment.name] = experiment, partition
        cells = sum(_cells(each) for each, _ in self._ended.values())
        while len(self._ended) > MAX_ENDED or (cells > MAX_ENDED_CELLS and len(self._ended) > 1):
            cells -= _cells(self._ended.pop(next(iter(self._ended)))[0])

    def recall(self, listings: list[RunRecord]) -> None:
        """Show the latest experiments that ended before we took their partitions over."""
        ended = [each for each in current(listings).values() if each.ended]
        for listing in ended[-MAX_ENDED:]:
            shown = self._ended.get(listing.name)
            if shown is None or shown[0].run != listing.run:
                with suppress(ServiceError, Unusable):
                    self.retire(listing.snapshot(), listing.partition)

    def forget(self, partition: int) -> None:
        """Leave a partition's experiments for its next owner to show."""
        self._ended = {name: each for name, each in self._ended.items() if each[1] != partition}


def _cells(experiment: ExperimentSnapshot) -> int:
    return len(experiment.terms.arms) * (len(experiment.history) + 1)

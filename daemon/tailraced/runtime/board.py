"""Where the engine posts its snapshot, for other threads to read. It outlasts a connection."""

import math
import time
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import structlog

from tailrace.race.results import State
from tailraced.errors import ServiceError
from tailraced.protocol.catalog import current
from tailraced.protocol.health import STALL_SECONDS, DaemonHealth, Heartbeat
from tailraced.protocol.messages import Reason, Unusable
from tailraced.protocol.snapshot import ExperimentSnapshot, Snapshot
from tailraced.protocol.status import Listing
from tailraced.race.partition import Partition
from tailraced.race.solver import Solver
from tailraced.transport.base import Hazards

# Ended experiments stay on show up to this number, and this many arms times checkpoints.
MAX_ENDED, MAX_ENDED_CELLS = 250, 40_000
# The share of the retention time that is left when an observed race is warned of.
RETENTION_MARGIN = 0.25
logger = structlog.get_logger()


class Board:
    """The latest snapshot, and the little that is kept of experiments that have ended."""

    def __init__(self, stall_seconds: float = STALL_SECONDS) -> None:
        self.health = DaemonHealth(Heartbeat(stall_seconds))
        self.rejected: Counter[str] = Counter()
        self._ended: dict[str, tuple[ExperimentSnapshot, int]] = {}
        self._warned: set[str] = set()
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
            rejected={why: n for why, n in self.rejected.items() if why != Reason.LATE_ANSWER},
            late_answers=self.rejected[Reason.LATE_ANSWER],
            checkpoint_counts=tuple(solver.counts),
            checkpoint_seconds=solver.seconds,
            solver_pid=solver.pid,
        )
        now, running = time.time(), (e for e in live if e.result.state is State.RUNNING)
        last_sample_at = {each.name: now - each.farm.idle_seconds for each in running}
        self.health = replace(
            self.health, solvers_replaced=solver.replaced, last_sample_at=last_sample_at
        )

    def post_hazards(self, hazards: Hazards, partitions: Collection[Partition]) -> None:
        """Show what threatens our partitions, and warn once of each race that retention nears."""
        kept, owned = hazards.retention_seconds, {each.number for each in partitions}
        expires_at = {
            name: partition.submitted_at[name] + kept
            for partition in partitions
            for name, race in partition.races.items()
            if race.experiment.mode == "observe" and kept < math.inf
        }
        warn_after = time.time() + RETENTION_MARGIN * kept
        near = {name for name, moment in expires_at.items() if moment < warn_after}
        for name in near - self._warned:
            logger.warning(
                "retention will soon take observations, and the race would then fail at a restart",
                experiment=name,
                hours_left=round(max(0, expires_at[name] - time.time()) / 3600, 1),
                cure="raise retention.ms of the samples topic",
            )
        self._warned = near
        blocked = {each: at for each, at in hazards.blocked_since.items() if each in owned}
        self.health = replace(self.health, blocked_since=blocked, expires_at=expires_at)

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

    def recall(self, listings: list[Listing]) -> None:
        """Show the latest experiments that ended before we took their partitions over."""
        ended = [each for each in current(listings).values() if each.ended]
        for listing in ended[-MAX_ENDED:]:
            shown = self._ended.get(listing.name)
            if shown is None or shown[0].run != listing.run:
                with suppress(ServiceError, Unusable):
                    self.retire(listing.snapshot(), listing.partition)

    def drop(self, runs: Collection[str]) -> None:
        """Stop showing ended races, and so their series too."""
        if runs:
            gone = set(runs)
            self._ended = {name: e for name, e in self._ended.items() if e[0].run not in gone}

    def forget(self, partition: int) -> None:
        """Leave a partition's experiments for its next owner to show."""
        self._ended = {name: each for name, each in self._ended.items() if each[1] != partition}


def _cells(experiment: ExperimentSnapshot) -> int:
    return len(experiment.terms.arms) * (len(experiment.history) + 1)

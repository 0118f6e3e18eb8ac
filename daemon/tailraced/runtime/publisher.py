"""What the engine tells the world: decisions, the status topic and the board."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from operator import attrgetter

import structlog

from tailrace.race.results import State
from tailraced.dispatch.queues import farm_for, is_unserved
from tailraced.protocol import catalog, messages
from tailraced.protocol.decision import decision_of
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.protocol.status import QUIET_REPORT_SECONDS
from tailraced.race.partition import Live, Partition
from tailraced.race.state import RaceContext
from tailraced.runtime.board import Board
from tailraced.transport.base import Topic

# The least time between two reports on a race: with news, and with no change at all, in case a
# daemon that woke late has overwritten the last one.
REPORT_SECONDS, IDLE_REPORT_SECONDS = 1.0, 300.0
_news = attrgetter("checkpoints", "farm.retries", "farm.conflicts", "unserved", "notes")
logger = structlog.get_logger()


def caught_up(partitions: Collection[Partition]) -> Iterator[tuple[Partition, Live]]:
    """The races whose replay is over."""
    for partition in partitions:
        if not partition.replaying:
            for race in partition.races.values():
                yield partition, race


class Publisher:
    """Publishes what `partitions`, a live view of the engine's, have read from the log."""

    def __init__(
        self, context: RaceContext, board: Board, partitions: Collection[Partition]
    ) -> None:
        self._context, self._log, self._board = context, context.log, board
        self._partitions = partitions
        self._reported: dict[Live, tuple[float, ExperimentSnapshot]] = {}

    def publish_endings(self) -> bool:
        """True if there were any. A crash between two steps makes the next owner repeat them all.

        1. The ending is read from the log, so it is the first and can never change.
        2. The decision and the workers' stop record are stored.
        3. The race is listed as ended, which takes it out of every later replay.
        """
        ended = [
            (partition, race, race.snapshot())
            for partition in self._partitions
            for race in partition.just_ended
        ]
        if not ended:
            return False
        log = self._log
        if any(last.observing for _, _, last in ended):
            log.ends(Topic.SAMPLES)  # raises if we have been reading a successor of the topic
        for _, race, last in ended:
            key = last.name.encode()
            decision = messages.encode(decision_of(last))
            log.append(Topic.DECISIONS, log.partition_for(Topic.DECISIONS, key), decision, key)
            stop = messages.Stop(
                v=messages.VERSION, experiment=last.name, run=last.run, stop=race.state.value
            )
            farm_for(self._context.farm, last.simulator).stop(stop)
        log.flush()
        for partition, race, last in ended:
            catalog.write_progress(log, race.run, race.progress(last, partition.position))
        log.flush()
        for partition, race, last in ended:
            partition.just_ended.clear()
            self._board.retire(last, partition.number)
            logger.info(
                "experiment ended",
                experiment=last.name,
                run=last.run,
                state=race.state.value,
                winner=last.result.winner,
                samples=last.result.samples,
                reason=last.result.reason,
            )
        return True

    @property
    def owes_a_report(self) -> bool:
        """Whether the status topic has heard nothing from us of some race."""
        return any(race not in self._reported for _, race in caught_up(self._partitions))

    def report(self, now: float) -> list[ExperimentSnapshot]:
        """Bring the status topic up to date, and give the races as they are."""
        for partition in self._partitions:
            self._board.drop(partition.just_purged)
            partition.just_purged.clear()
        live, reported = [], {}
        for partition, race in caught_up(self._partitions):
            present, last = race.snapshot(), self._reported.get(race)
            if race.state is State.RUNNING and is_unserved(self._context.farm, present.simulator):
                present = replace(present, unserved=True)
            if last is None or _worth_reporting(present, last[1], now - last[0]):
                if present.unserved and not (last and last[1].unserved):
                    cure = f"start `tailrace worker --serves {present.simulator}`"
                    logger.warning(
                        "no worker serves its simulator", experiment=present.name, cure=cure
                    )
                catalog.write_progress(
                    self._log, race.run, race.progress(present, partition.position)
                )
                last = now, present
            live.append(present)
            reported[race] = last
        self._reported = reported
        return live


def _worth_reporting(now: ExperimentSnapshot, then: ExperimentSnapshot, seconds: float) -> bool:
    if now.result.state != then.result.state:
        return True
    if _news(now) != _news(then):
        return seconds >= REPORT_SECONDS
    quiet = now.farm.received != then.farm.received
    return seconds >= (QUIET_REPORT_SECONDS if quiet else IDLE_REPORT_SECONDS)

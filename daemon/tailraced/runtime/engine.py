"""The one loop behind `serve`, `run` and `demo`: log, decode, order, race, dispatch, log."""

from collections.abc import Iterator
from operator import attrgetter

import structlog

from tailraced.ingest.dead_letters import Strays
from tailraced.protocol import catalog, messages
from tailraced.protocol.decision import decision_of
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.race.checkpoints import Diverged
from tailraced.race.partition import Partition
from tailraced.race.state import LiveRace, Surroundings
from tailraced.runtime.board import Board
from tailraced.transport.base import Topic

TICK_SECONDS = 0.1
COMMIT_SECONDS = 1.0
# The least time between two reports on a run: with news, with nothing but more samples, and with
# no change at all, in case a daemon that woke late has overwritten the last one.
REPORT_SECONDS, QUIET_REPORT_SECONDS, IDLE_REPORT_SECONDS = 1.0, 30.0, 300.0
# We can wait for the log or for the solver, but not for both at once.
BRIEF_WAIT_SECONDS = 0.025
_news = attrgetter("checkpoints", "retries", "conflicts")
logger = structlog.get_logger()


class Engine:
    """Runs the races of the partitions that it owns, for as long as one connection lasts."""

    def __init__(self, around: Surroundings, board: Board, max_in_flight: int) -> None:
        self._around, self._log, self._board = around, around.log, board
        self._max_in_flight = max_in_flight
        self._strays = Strays(around.log, board.rejected, around.clock)
        self._partitions: dict[int, Partition] = {}
        self._committed: dict[int, int] = {}
        self._reported: dict[LiveRace, tuple[float, ExperimentSnapshot]] = {}
        self._tick_at = self._commit_at = around.clock()
        self._diverged: set[int] = set()
        self._backlog = False
        self._consumer = around.log.follow(Topic.SAMPLES)

    def step(self, timeout: float = TICK_SECONDS) -> None:
        """Deal with whatever has happened, waiting up to `timeout` if nothing has."""
        self._follow_ownership()
        brief = min(timeout, BRIEF_WAIT_SECONDS)
        if self._backlog:
            timeout = 0
        elif self._consumer.lag():  # more records are on their way
            timeout = brief
        elif self._around.solver.wait(brief):
            timeout = 0
        self._consume(timeout)
        now = self._around.clock()
        tick = self._publish_endings() or now >= self._tick_at
        self._advance(tick)
        if tick:
            self._tick_at = now + TICK_SECONDS
            self._report(now)
        if now >= self._commit_at:
            self._commit_at = now + COMMIT_SECONDS
            self.commit()

    def commit(self) -> None:
        """Record how far we have read, once everything that follows from it is stored."""
        positions = {
            number: partition.position
            for number, partition in self._partitions.items()
            if not partition.replaying and partition.position != self._committed.get(number)
        }
        if not positions:
            return
        # Once its submission is behind the committed offset, only a report leads to a run.
        if any(race not in self._reported for race in self._races()):
            self._report(self._around.clock())
        self._log.flush()
        self._consumer.commit(positions)
        self._committed |= positions

    def close(self) -> None:
        """Leave the group. Nothing needs saving."""
        for partition in self._partitions.values():
            partition.release()
        self._consumer.close()

    def _races(self) -> Iterator[LiveRace]:
        """Those that have caught up with the log."""
        for partition in self._partitions.values():
            if not partition.replaying:
                yield from partition.races.values()

    def _follow_ownership(self) -> None:
        owned = self._consumer.owned() or frozenset()
        if owned == self._partitions.keys():
            return
        for number in self._partitions.keys() - owned:
            self._release(number)
        if gained := owned - self._partitions.keys():
            # The offsets first: whatever lies below them was listed before they were committed.
            committed = self._consumer.committed(gained)
            listings = catalog.read_runs(self._log)
            self._strays.learn_homes(listings)
            for number in sorted(gained):
                here = [listing for listing in listings if listing.partition == number]
                partition = Partition(number, here, committed[number], self._around, self._strays)
                self._partitions[number] = partition
                self._consumer.seek(number, partition.position)
            self._board.recall([each for each in listings if each.partition in gained])
        logger.info("partitions assigned", partitions=sorted(owned))

    def _release(self, number: int) -> None:
        self._partitions.pop(number).release()
        self._committed.pop(number, None)
        self._consumer.release(number)
        self._board.forget(number)

    def _consume(self, timeout: float) -> None:
        batches = self._consumer.poll(timeout)
        self._backlog = bool(batches)
        for number, records in batches.items():
            try:
                self._partitions[number].consume(records)
            except Diverged:
                logger.warning("another daemon's checkpoint came first", partition=number)
                self._diverged.add(number)
                self._log.flush()
                self._release(number)  # and take it over afresh at the next step
        for number, partition in self._partitions.items():
            if partition.replaying and self._consumer.position(number) >= partition.replay_end:
                partition.finish_replay()
                self._backlog = True
                if partition.races:
                    logger.info("replayed", partition=number, experiments=len(partition.races))

    def _advance(self, tick: bool) -> None:
        races = list(self._races())
        share = max(1, self._max_in_flight // max(1, sum(race.wants_farm for race in races)))
        for race in races:
            if tick or race.stirred or race.solved:
                race.advance(share, check_leases=tick)
        # A long backlog is judged while it is read. But after a divergence the log holds
        # checkpoints that we would not make, and they must all be read first.
        for number, partition in self._partitions.items():
            if partition.in_backlog and number not in self._diverged:
                for race in partition.races.values():
                    race.advance(share=0, check_leases=False)

    def _publish_endings(self) -> bool:
        """A crash between any two of these steps makes the next owner repeat them all.

        1. The ending is read from the log, so it is the first and can never change.
        2. The decision and the workers' stop record are stored.
        3. The run is listed as ended, which takes it out of every later replay.
        """
        ended = [
            (race, race.snapshot(), partition.position)
            for partition in self._partitions.values()
            for race in partition.just_ended
        ]
        if not ended:
            return False
        log = self._log
        for race, last, _ in ended:
            key = last.name.encode()
            decision = messages.encode(decision_of(last))
            log.append(Topic.DECISIONS, log.partition_for(Topic.DECISIONS, key), decision, key)
            self._around.farm.stop(
                messages.Stop(
                    v=messages.VERSION, experiment=last.name, run=last.run, stop=race.state.value
                )
            )
        log.flush()
        for race, last, offset in ended:
            catalog.write_progress(log, race.run, race.progress(last, offset))
        log.flush()
        for race, last, _ in ended:
            self._partitions[race.partition].just_ended.clear()
            self._board.retire(last, race.partition)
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

    def _report(self, now: float) -> None:
        """Bring the status topic and the board up to date."""
        live, reported = [], {}
        for race in self._races():
            live.append(present := race.snapshot())
            last = self._reported.get(race)
            if last is None or _worth_reporting(present, last[1], now - last[0]):
                offset = self._partitions[race.partition].position
                catalog.write_progress(self._log, race.run, race.progress(present, offset))
                last = now, present
            reported[race] = last
        self._reported = reported
        problem = None
        if self._consumer.owned() is None:
            problem = "joining the group of daemons"
        elif any(partition.replaying for partition in self._partitions.values()):
            problem = "replaying the log"
        self._board.post(live, problem, self._consumer.lag(), self._around.solver)


def _worth_reporting(now: ExperimentSnapshot, then: ExperimentSnapshot, seconds: float) -> bool:
    if now.result.state != then.result.state:
        return True
    if _news(now) != _news(then):
        return seconds >= REPORT_SECONDS
    return seconds >= (
        IDLE_REPORT_SECONDS if now.received == then.received else QUIET_REPORT_SECONDS
    )

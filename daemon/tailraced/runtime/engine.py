"""The one loop behind `serve`, `run` and `demo`: log, decode, order, race, dispatch, log."""

from collections.abc import Sequence

import structlog

from tailraced.errors import SolverLost
from tailraced.ingest.dead_letters import Strays
from tailraced.race.checkpoints import Diverged
from tailraced.race.partition import Partition
from tailraced.race.state import RaceContext
from tailraced.race.takeover import survey
from tailraced.runtime.board import Board
from tailraced.runtime.publisher import Publisher, caught_up
from tailraced.transport.base import Record, SharedLog, Topic

TICK_SECONDS = 0.1
COMMIT_SECONDS = 1.0
# We can wait for the log or for the solver, but not for both at once.
BRIEF_WAIT_SECONDS = 0.025
# A full poll is 10 to 50 ms of work, and a checkpoint about 10.
SLICES, SLICE_RECORDS = 16, 4
logger = structlog.get_logger()


class Engine:
    """Runs the races of the partitions that it owns, for as long as one connection lasts."""

    def __init__(self, context: RaceContext, board: Board, max_in_flight: int) -> None:
        self._context, self._log, self._board = context, context.log, board
        self._hazards = context.log.hazards if isinstance(context.log, SharedLog) else lambda: None
        self._max_in_flight = max_in_flight
        self._strays = Strays(context.log, board.rejected, context.clock)
        self._partitions: dict[int, Partition] = {}
        self._publisher = Publisher(context, board, self._partitions.values())
        self._committed: dict[int, int] = {}
        self._tick_at = self._commit_at = context.clock()
        self._diverged: set[int] = set()
        self._backlog = False
        self._consumer = context.log.follow(Topic.SAMPLES)

    def step(self, timeout: float = TICK_SECONDS) -> None:
        """Deal with whatever has happened, waiting up to `timeout` if nothing has."""
        self._board.health.heartbeat.beat()
        try:
            self._context.solver.check()
            self._turn(timeout)
        except SolverLost as loss:
            # The samples went with it, so every partition is taken over afresh.
            self._board.post_problem(str(loss))
            self._log.flush()
            for number in list(self._partitions):
                self._release(number)
            self._context.solver.replace(loss, self._board.health.heartbeat.beat)

    def commit(self) -> None:
        """Record how far we have read, once everything that follows from it is stored."""
        for number, partition in self._partitions.items():  # past aborted records too
            partition.position = self._consumer.position(number)
        positions = {
            number: partition.position
            for number, partition in self._partitions.items()
            if not partition.replaying and partition.position != self._committed.get(number)
        }
        if not positions:
            return
        # Once its submission is behind the committed offset, only a report leads to a race.
        if self._publisher.owes_a_report:
            self._report(self._context.clock())
        self._log.flush()
        self._consumer.commit(positions)
        self._committed |= positions

    def close(self) -> None:
        """Leave the group. Nothing needs saving."""
        for partition in self._partitions.values():
            partition.release()
        self._consumer.close()

    def _turn(self, timeout: float) -> None:
        self._follow_ownership()
        brief = min(timeout, BRIEF_WAIT_SECONDS)
        if self._backlog:
            timeout = 0
        elif self._consumer.lag():  # more records are on their way
            timeout = brief
        elif self._context.solver.wait(brief):
            timeout = 0
        self._consume(timeout)
        now = self._context.clock()
        tick = self._publisher.publish_endings() or now >= self._tick_at
        self._advance(tick)
        if tick:
            self._tick_at = now + TICK_SECONDS
            self._report(now)
        if now >= self._commit_at:
            self._commit_at = now + COMMIT_SECONDS
            self.commit()

    def _follow_ownership(self) -> None:
        owned = self._consumer.owned() or frozenset()
        if owned == self._partitions.keys():
            return
        for number in self._partitions.keys() - owned:
            self._release(number)
        if gained := owned - self._partitions.keys():
            self._board.post_problem("taking partitions over")
            takeovers = survey(self._log, self._consumer, gained)
            self._strays.learn_homes(listings := takeovers[0].listings)
            for found in takeovers:
                partition = Partition(found, self._context, self._strays)
                self._partitions[partition.number] = partition
                self._consumer.seek(partition.number, partition.position)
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
                self._take_in(self._partitions[number], records)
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

    def _take_in(self, partition: Partition, records: Sequence[Record]) -> None:
        """In slices, so that a solver that is done need not wait for a large poll to end."""
        size = max(SLICE_RECORDS, len(records) // SLICES)
        for start in range(0, len(records), size):
            if start and self._context.solver.has_news:
                self._advance(tick=False)
            partition.consume(records[start : start + size])

    def _advance(self, tick: bool) -> None:
        races = [race for _, race in caught_up(self._partitions.values())]
        share = max(1, self._max_in_flight // max(1, sum(race.wants_farm for race in races)))
        for race in races:
            if tick or race.has_new_records or race.solved:
                race.advance(share, check_leases=tick)
        # A long backlog is judged while it is read. But after a divergence the log holds
        # checkpoints that we would not make, and they must all be read first.
        for number, partition in self._partitions.items():
            if number not in self._diverged:
                for race in partition.backlog_races():
                    race.advance(share=0, check_leases=False)

    def _report(self, now: float) -> None:
        live = self._publisher.report(now)
        self._board.post(live, self._problem(), self._consumer.lag(), self._context.solver)
        if hazards := self._hazards():
            self._board.post_hazards(hazards, self._partitions.values())

    def _problem(self) -> str | None:
        """Why we are not ready."""
        if (owned := self._consumer.owned()) is None:
            return "joining the group of daemons"
        if owned != self._partitions.keys():  # the group has spoken since this step began
            return "taking partitions over"
        replaying = any(partition.replaying for partition in self._partitions.values())
        return "replaying the log" if replaying else None

"""The daemon: an engine on Kafka, made anew after each outage."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing

import structlog

from tailraced.admin import submission
from tailraced.dispatch.queues import LoggedFarm
from tailraced.errors import LogError, ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.protocol import catalog
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.race.solver import Solver
from tailraced.race.state import RaceContext
from tailraced.runtime.board import Board
from tailraced.runtime.engine import Engine
from tailraced.runtime.lifetime import stay_connected
from tailraced.transport.base import Log, Topic, UnsafeTopic

LOOKUP_SECONDS = 2.0
logger = structlog.get_logger()


class Service:
    """Serves every experiment in the log, after submitting its own."""

    def __init__(
        self, experiments: Sequence[Experiment], board: Board, solver: Solver, max_in_flight: int
    ) -> None:
        self._experiments, self._board = experiments, board
        self._solver, self._max_in_flight = solver, max_in_flight
        self._runs: dict[str, str] = {}
        """By name, the race that each experiment means in the log."""
        self._seen: dict[str, ExperimentSnapshot] = {}
        self._listed_in: str | None = None
        """The status topic, by its id, to which the experiments were submitted."""
        self._look_up_at = 0.0

    def serve(
        self, connect: Callable[[], Log], stopping: Callable[[], bool], *, until_ended: bool
    ) -> None:
        """Serve until told to stop or, with `until_ended`, until its own experiments have."""

        def work(log: Log) -> None:
            self._submit(log)
            context = RaceContext(
                log, LoggedFarm(log, time.monotonic), self._solver, time.monotonic
            )
            with closing(Engine(context, self._board, self._max_in_flight)) as engine:
                try:
                    while not stopping() and not (until_ended and self._all_ended(log)):
                        engine.step()
                    engine.commit()
                except LogError as error:
                    self._board.post_problem(str(error))  # now, as leaving the group can be slow
                    self._board.health.heartbeat.beat()
                    raise

        def on_problem(error: LogError) -> None:
            self._board.post_problem(str(error))
            # Someone waits for the result, or has just deployed, and would rather hear of it.
            if self._listed_in is None and (until_ended or isinstance(error, UnsafeTopic)):
                raise error

        stay_connected(connect, work, stopping, on_problem, self._board.health.heartbeat)

    def outcomes(self) -> list[ExperimentSnapshot]:
        """Its own experiments as last seen, with `until_ended`."""
        return [self._seen[run] for run in self._runs.values() if run in self._seen]

    def _submit(self, log: Log) -> None:
        status_topic = log.identity(Topic.STATUS)
        # An older broker has no ids, and there only the list itself tells that it is a new one.
        if self._experiments and (status_topic != self._listed_in or not status_topic):
            wanted = self._experiments
            if self._listed_in is not None:
                listed = {each.name for each in catalog.read_listings(log)}
                wanted = [each for each in wanted if each.name not in listed]
                for each in wanted:
                    logger.warning(
                        "experiment is gone, and is submitted again", experiment=each.name
                    )
            self._runs |= {each.name: each.run for each in submission.resolve(log, wanted)}
            for name in submission.submit(log, wanted, replace=True):
                logger.info("experiment has ended before, and is not run again", experiment=name)
        self._listed_in = status_topic

    def _all_ended(self, log: Log) -> bool:
        snapshot, runs = self._board.snapshot(), set(self._runs.values())
        here = {each.run: each for each in snapshot.experiments if each.run in runs}
        self._seen |= here
        unfinished = {
            run for run in runs if run not in self._seen or not self._seen[run].result.state.ended
        }
        if snapshot.ready and unfinished - here.keys() and time.monotonic() >= self._look_up_at:
            self._look_up_at = time.monotonic() + LOOKUP_SECONDS
            listed = {each.run: each for each in catalog.read_listings(log)}
            for run in unfinished:  # another daemon owns some
                if run not in listed:
                    raise ServiceError(f"run {run} was purged before its end was seen; run again")
                self._seen[run] = listed[run].snapshot()
        return not unfinished

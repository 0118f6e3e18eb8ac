"""Referees that live in a child process.

In the daemon's own, a checkpoint would wait for the interpreter's lock after each of its hundreds
of kernel calls, and the reader after each of its thousands of socket reads.
"""

import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from queue import SimpleQueue

from tailrace.problem.terms import Terms
from tailrace.race.results import Checkpoint
from tailrace.samples.batch import Matrix
from tailraced.child_process import Channel, ChildProcess, Closed
from tailraced.errors import SolverLost
from tailraced.race.solver.messages import BEAT_SECONDS, Condition, Job, Loading, RefereeError

# Missed beats after which the process is killed: at work, and while it imports and loads. They are
# counted and not timed, so that a machine that wakes from sleep kills nothing.
SILENT_BEATS, SILENT_BEATS_AT_START = 15, 300


class SolverProcess:
    """One process, which serves up to `lanes` calling threads at once."""

    def __init__(
        self,
        lanes: int,
        on_compiling: Callable[[], None] = lambda: None,
        loading: Loading = Loading.ALL,
    ) -> None:
        self._child = ChildProcess("tailraced.race.solver.child", channels=1 + lanes)
        self.pid = self._child.pid
        self._control, *channels = self._child.channels
        with suppress(Closed):  # the watcher reports that
            self._control.send(loading)
        self._on_compiling = on_compiling
        self._free: SimpleQueue[Channel] = SimpleQueue()
        for lane in channels:
            self._free.put(lane)
        self._numbers = count()
        self._unwanted: SimpleQueue[int] = SimpleQueue()
        self._condition = Condition.LOADING
        self._settled = threading.Event()
        self._fate: str | None = None
        self._watcher = threading.Thread(target=self._watch, name="solver-watcher", daemon=True)
        self._watcher.start()

    def wait_until_loaded(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Return once it takes jobs. `meanwhile` is called several times a second."""
        while not self._settled.wait(0.1):
            meanwhile()
        self.check()

    def check(self) -> None:
        """Raise `SolverLost` if the process has died or hung."""
        if self._fate:
            raise self._lost()

    def referee_for(self, terms: Terms) -> "RemoteReferee":
        """A new referee. The process lets go of its samples once nothing here refers to it."""
        number = next(self._numbers)
        referee = RemoteReferee(self._solve, number, terms)
        weakref.finalize(referee, self._unwanted.put, number)
        return referee

    def close(self) -> None:
        """End the process. Calls that are under way raise `SolverLost`."""
        self._child.kill()
        self._watcher.join()
        self._child.close()

    def _solve(self, job: Job) -> Checkpoint:
        lane = self._free.get()
        try:
            lane.send(job)
            job.samples.clear()
            reply: Checkpoint | RefereeError = lane.receive()
        except Closed:
            raise self._lost() from None
        finally:
            self._free.put(lane)
        if isinstance(reply, RefereeError):
            raise reply
        return reply

    def _watch(self) -> None:
        with suppress(Closed):
            while self._hear_a_beat():
                if self._condition is Condition.COMPILING:
                    self._on_compiling()
                elif self._condition is Condition.READY:
                    self._settled.set()
                    if unwanted := [self._unwanted.get() for _ in range(self._unwanted.qsize())]:
                        self._control.send(unwanted)
            self._fate = "stopped answering, and was killed"
        self._lost()
        self._settled.set()

    def _hear_a_beat(self) -> bool:
        patience = SILENT_BEATS if self._settled.is_set() else SILENT_BEATS_AT_START
        if heard := any(self._control.poll(BEAT_SECONDS) for _ in range(patience)):
            self._condition = self._control.receive()
        return heard

    def _lost(self) -> SolverLost:
        cause = self._child.cause_of_death()  # this kills it, in case only a lane has broken
        self._fate = self._fate or f"died with {cause}"
        return SolverLost(f"the solver's process {self._fate}")


class RemoteReferee:
    """Collects new samples, and sends them with the next job."""

    def __init__(self, solve: Callable[[Job], Checkpoint], number: int, terms: Terms) -> None:
        self._solve, self._number = solve, number
        self._terms: Terms | None = terms
        self._samples: list[tuple[int, Matrix]] = []

    def opening(self) -> Checkpoint:
        return self._ask(None)

    def extend(self, arm: int, values: Matrix) -> None:
        if len(values):
            self._samples.append((arm, values))

    def judge(self, previous: Checkpoint) -> Checkpoint:
        return self._ask(previous)

    def _ask(self, previous: Checkpoint | None) -> Checkpoint:
        job = Job(self._number, self._terms, self._samples, previous)
        self._terms, self._samples = None, []
        return self._solve(job)

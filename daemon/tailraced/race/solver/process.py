"""Referees that live in a child process.

In the daemon's own, a checkpoint would wait for the interpreter's lock after each of its hundreds
of kernel calls, and the reader after each of its thousands of socket reads.
"""

import pickle
import socket
import subprocess
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from io import BufferedRWPair
from itertools import count
from queue import SimpleQueue

from tailrace.results import Checkpoint
from tailrace.terms import Terms
from tailraced.errors import SolverLost, cause_of_death
from tailraced.ingest.streams import Samples
from tailraced.race.solver.messages import COMPILING, LOADED, NUMBER, Job, RefereeError, send


class SolverProcess:
    """One process, which serves up to `lanes` calling threads at once."""

    def __init__(self, lanes: int) -> None:
        ours, theirs = zip(*(socket.socketpair() for _ in range(1 + lanes)), strict=True)
        handed = [each.fileno() for each in theirs]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tailraced.race.solver.child", *map(str, handed)],
            stdin=subprocess.DEVNULL,
            stdout=2,
            pass_fds=handed,
            start_new_session=True,  # out of the reach of Ctrl-C
        )
        self.pid = self._process.pid
        self._lifeline = ours[0]
        self._lanes = [each.makefile("rwb") for each in ours[1:]]
        for each in (*ours[1:], *theirs):
            each.close()
        self._free: SimpleQueue[BufferedRWPair] = SimpleQueue()
        for lane in self._lanes:
            self._free.put(lane)
        self._numbers = count()

    def wait_until_loaded(self, on_compiling: Callable[[], None]) -> None:
        """Return once the kernels are ready."""
        while (heard := self._lifeline.recv(1)) == COMPILING:
            on_compiling()
        if heard != LOADED:
            raise self._lost()

    def referee_for(self, terms: Terms) -> "RemoteReferee":
        """A new referee. The process lets go of its samples once nothing here refers to it."""
        number = next(self._numbers)
        referee = RemoteReferee(self._solve, number, terms)
        weakref.finalize(referee, self._forget, number)
        return referee

    def close(self) -> None:
        """End the process. Calls that are under way raise `SolverLost`."""
        self._process.kill()
        self._process.wait()
        self._lifeline.close()
        for lane in self._lanes:
            with suppress(OSError):
                lane.close()

    def _solve(self, job: Job) -> Checkpoint:
        lane = self._free.get()
        try:
            send(lane, job)
            job.samples.clear()
            reply: Checkpoint | RefereeError = pickle.load(lane)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise self._lost() from None
        finally:
            self._free.put(lane)
        if isinstance(reply, RefereeError):
            raise reply
        return reply

    def _forget(self, number: int) -> None:
        with suppress(OSError):  # the process is gone, and its samples with it
            self._lifeline.sendall(NUMBER.pack(number))

    def _lost(self) -> SolverLost:
        self._process.kill()  # in case only a lane has broken
        return SolverLost(
            f"the solver's process died with {cause_of_death(self._process.wait())}; check that "
            "memory did not run out, and start again"
        )


class RemoteReferee:
    """Collects new samples, whose order does not matter, and sends them with the next job."""

    def __init__(self, solve: Callable[[Job], Checkpoint], number: int, terms: Terms) -> None:
        self._solve, self._number = solve, number
        self._terms: Terms | None = terms
        self._samples: list[tuple[int, Samples]] = []

    def opening(self) -> Checkpoint:
        return self._ask(None)

    def extend(self, arm: int, values: Samples) -> None:
        if len(values):
            self._samples.append((arm, values))

    def judge(self, previous: Checkpoint) -> Checkpoint:
        return self._ask(previous)

    def _ask(self, previous: Checkpoint | None) -> Checkpoint:
        job = Job(self._number, self._terms, self._samples, previous)
        self._terms, self._samples = None, []
        return self._solve(job)

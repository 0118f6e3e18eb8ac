"""What the solver's process runs. Its arguments: the descriptors of its lifeline and lanes."""

import gc
import os
import pickle
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from io import BufferedRWPair

from tailrace import compilation
from tailrace.referee import Referee
from tailrace.results import Checkpoint
from tailraced.race.solver.messages import COMPILING, LOADED, NUMBER, Job, RefereeError, send

Referees = dict[int, Referee]


def main(lifeline: socket.socket, *lanes: socket.socket) -> None:
    """Load the kernels, and then answer jobs for as long as the daemon lives."""
    # A service manager signals every process of a unit. The daemon decides when this one ends.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    referees: Referees = {}
    watcher = _start(_forget_unwanted, lifeline, referees)
    if not compilation.is_cached():
        lifeline.sendall(COMPILING)
    compilation.warm_up()
    gc.freeze()  # or each full collection walks the compiler's objects, and holds up every lane
    for lane in lanes:
        _start(_answer_jobs, lane, referees)
    lifeline.sendall(LOADED)
    watcher.join()


def _start(
    attend: Callable[[BufferedRWPair, Referees], None], channel: socket.socket, referees: Referees
) -> threading.Thread:
    """A thread whose end is that of the process, so that the daemon never waits in vain."""

    def run() -> None:
        try:
            attend(channel.makefile("rwb"), referees)
        except (EOFError, ConnectionError, pickle.UnpicklingError):
            pass  # the daemon is gone
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread


def _forget_unwanted(lifeline: BufferedRWPair, referees: Referees) -> None:
    while number := lifeline.read(NUMBER.size):
        referees.pop(NUMBER.unpack(number)[0], None)


def _answer_jobs(lane: BufferedRWPair, referees: Referees) -> None:
    while True:
        send(lane, _answer(pickle.load(lane), referees))


def _answer(job: Job, referees: Referees) -> Checkpoint | RefereeError:
    try:
        if job.terms is not None:
            referees[job.referee] = Referee(job.terms)
        referee = referees[job.referee]
        while job.samples:  # each is let go as soon as the referee has it, as a replay's are large
            referee.extend(*job.samples.pop())
        return referee.opening() if job.previous is None else referee.judge(job.previous)
    except Exception as error:
        reply = RefereeError(f"{type(error).__name__}: {error}")
        reply.add_note(traceback.format_exc())
        return reply


if __name__ == "__main__":
    with suppress(ConnectionError):
        main(*(socket.socket(fileno=int(descriptor)) for descriptor in sys.argv[1:]))

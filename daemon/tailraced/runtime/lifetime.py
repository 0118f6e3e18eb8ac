"""How a long-running command stays up through outages, and how it is told to stop."""

import gc
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import structlog

from tailraced.child_process import END_OF_JOB
from tailraced.errors import LogError
from tailraced.protocol.health import Heartbeat
from tailraced.transport.base import Log

FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 0.25, 5.0
# At Python's 700, the collector walks each poll's records several times, and frees none.
GC_THRESHOLD = 100_000
# A thread that reads a socket waits this long for the interpreter after each read. Python has 5 ms.
SWITCH_SECONDS = 0.0003
logger = structlog.get_logger()


@contextmanager
def stop_signals() -> Iterator[Callable[[], bool]]:
    """Give a test of whether Ctrl-C or SIGTERM has come, or on Windows Ctrl-Break.

    A second signal ends the process.
    """
    came: list[int] = []

    def note(number: int, _: object) -> None:
        came.append(number)
        for each in before:
            signal.signal(each, signal.SIG_DFL)

    before = {each: signal.getsignal(each) for each in (END_OF_JOB, signal.SIGINT)}
    for each in before:
        signal.signal(each, note)
    try:
        yield lambda: bool(came)
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


@contextmanager
def tuned_interpreter() -> Iterator[None]:
    """Set Python up for a process that moves many records between a few threads."""
    thresholds, switch_seconds = gc.get_threshold(), sys.getswitchinterval()
    gc.freeze()
    gc.set_threshold(GC_THRESHOLD)
    sys.setswitchinterval(SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(switch_seconds)
        gc.set_threshold(*thresholds)
        gc.unfreeze()


def stay_connected(
    connect: Callable[[], Log],
    work: Callable[[Log], None],
    stopping: Callable[[], bool],
    on_problem: Callable[[LogError], None],
    heartbeat: Heartbeat,
) -> None:
    """Run `work` until it returns, on a new connection after each failure.

    `on_problem` hears of each failure, and may raise it to give up. Trying counts as being alive.
    """
    wait = FIRST_WAIT_SECONDS
    while not stopping():
        heartbeat.beat()
        started = time.monotonic()
        try:
            with closing(connect()) as log:
                try:
                    return work(log)
                except LogError as error:
                    on_problem(error)  # before closing, which is slow without a broker
                    heartbeat.beat()
                    problem = error
        except LogError as error:
            on_problem(error)
            problem = error
        wait = FIRST_WAIT_SECONDS if time.monotonic() - started > 30 else wait
        logger.error("cannot use the log; trying again", cause=str(problem), seconds=wait)
        resume_at, wait = time.monotonic() + wait, min(2 * wait, LONGEST_WAIT_SECONDS)
        while time.monotonic() < resume_at and not stopping():
            heartbeat.beat()
            time.sleep(0.05)
    return None

"""How a long-running command stays up through outages, and how it is told to stop."""

import gc
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import structlog

from tailraced.errors import LogError
from tailraced.protocol.health import Heartbeat
from tailraced.transport.base import Log

FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 0.25, 5.0
# Above the objects of the largest poll, which are all freed before the next. Python has 700.
GC_THRESHOLD = 100_000
logger = structlog.get_logger()


@contextmanager
def stop_signals() -> Iterator[Callable[[], bool]]:
    """Give a test of whether SIGTERM or SIGINT has come. A second signal ends the process."""
    came: list[int] = []

    def note(number: int, _: object) -> None:
        came.append(number)
        for each in before:
            signal.signal(each, signal.SIG_DFL)

    before = {each: signal.getsignal(each) for each in (signal.SIGTERM, signal.SIGINT)}
    for each in before:
        signal.signal(each, note)
    try:
        yield lambda: bool(came)
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """Keep the garbage collector from walking every batch of records, several times over."""
    before = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(GC_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*before)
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

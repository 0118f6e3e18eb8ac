"""What a simulator's process runs. Its arguments: the simulator, and two file descriptors."""

import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection

from tailrace.errors import InputError
from tailraced.worker.simulators.function import draw, load_simulator


def main(name: str, channel: Connection, lifeline: int) -> None:
    """Send None, or why the simulator does not load. Then answer each request with an outcome."""
    threading.Thread(target=_die_with_parent, args=(lifeline,), daemon=True).start()
    # A service manager signals every process of a unit. The parent decides when this one ends.
    signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        simulator = load_simulator(name)
    except InputError as error:
        channel.send(str(error))
        return
    channel.send(None)
    while True:
        params, seed, count = channel.recv()
        try:
            outcome = draw(simulator, params, seed, count).tolist()
        except BaseException as error:
            outcome = _describe(error)
        sys.stdout.flush()
        channel.send(outcome)


def _describe(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({os.path.basename(frame.filename)}:{frame.lineno})"


def _die_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)  # returns once the parent's end is closed, however the parent went
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        main(sys.argv[1], Connection(int(sys.argv[2])), int(sys.argv[3]))

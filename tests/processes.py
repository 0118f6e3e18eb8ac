"""Handles on the processes that tests start. A bare pid may have passed to a stranger."""

import os
from contextlib import suppress

import psutil

# Each test gives this variable its own value, by which an orphan is still known as that test's.
OWNER = "TESTS_PROCESS_OWNER"


def descendant(pid):
    """A handle that can only ever signal this process, which must descend from ours."""
    process = psutil.Process(int(pid))
    assert psutil.Process() in process.parents(), f"{process} was not started here"
    return process


def is_alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def kill_started_since(earlier_pids):
    """Kill the descendants and orphans of the present test, but none of the `earlier_pids`.

    An orphan that has also cleared its environment cannot be told from a stranger, and is spared.
    """
    found = set()
    # A stopped process starts no other, so the search comes to an end.
    while new := _started_since(earlier_pids) - found:
        for process in new:
            with suppress(psutil.Error):
                process.suspend()
        found |= new
    for process in found:
        with suppress(psutil.Error):
            process.kill()


def _started_since(earlier_pids):
    found = set(psutil.Process().children(recursive=True))
    for pid in set(psutil.pids()) - earlier_pids:
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            if process.environ().get(OWNER) == os.environ[OWNER]:
                found.add(process)
    return {each for each in found if each.pid not in earlier_pids}

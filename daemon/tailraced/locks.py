"""Keep a second process away from a file that is being written."""

import errno
from typing import IO, Any

from tailrace import lazy

filelock = lazy.module("filelock")


def hold(file: IO[Any]) -> None:
    """Lock an open file until it is closed, or its process is killed.

    On POSIX this is `flock`, as in every release, so each keeps the others out. `FileLock` would
    not do: it may empty or remove the file, or fall back on a lock that no older release sees.

    Raises:
        BlockingIOError: Another process holds it.
    """
    if not filelock.lock_descriptor(file.fileno(), blocking=False):
        raise BlockingIOError(errno.EAGAIN, "it is locked")

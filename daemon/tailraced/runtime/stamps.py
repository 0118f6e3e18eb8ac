"""A hint, free of simulator calls, that the simulator of an ended run may have been edited.

It misses an edit to any file that the simulator only imports or reads. So it is used for nothing
but to decide whether an ended run is worth checking.
"""

import hashlib
import os
import pickletools
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress

from tailraced.transport.base import Log, Topic
from tailraced.worker.simulators import Function, Program, Simulator


def restamp(log: Log, run: str, simulator: Simulator) -> bool:
    """Note which simulator a run is given. True if it was given another before."""
    key, digest = f"simulator:{run}".encode(), hashlib.sha256(ascii(str(simulator)).encode())
    digest.update(getattr(simulator, "data", b""))
    for file in _files(simulator):
        with suppress(OSError, ValueError):
            if os.path.isfile(file):
                digest.update(f"{os.path.getsize(file)} {os.path.getmtime(file)}".encode())
    stamp = digest.hexdigest().encode()
    before = [record.value for record in log.read(Topic.STATUS, 0) if record.key == key]
    if before[-1:] != [stamp]:
        log.append(Topic.STATUS, 0, stamp, key)
    return before[-1:] not in ([], [stamp])


def _files(simulator: Simulator) -> Iterator[str]:
    """Paths that may be the simulator's own file."""
    if isinstance(simulator, Program):
        yield from (shutil.which(simulator.words[0]) or "", *simulator.words[1:])
    elif isinstance(simulator, Function):
        place = os.path.expanduser(simulator.name.rpartition(":")[0].removesuffix(".py"))
        yield from (f"{place}.py", f"{place.replace('.', '/')}.py")
    else:  # a function that can be imported is pickled as its module's name, and then its own
        texts = (text for _, text, _ in pickletools.genops(simulator.data) if isinstance(text, str))
        yield getattr(sys.modules.get(next(texts, "")), "__file__", None) or ""

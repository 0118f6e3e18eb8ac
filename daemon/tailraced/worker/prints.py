"""Where a simulator's prints go, so that they never tear a live table."""

import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tailraced.child_process import STANDARD_ERROR

FILE_NAME = "simulator.log"
# A model that prints each event would otherwise fill the disk that holds the samples.
MAX_BYTES = 64 * 2**20
# Short prints gather for this long, or each line would wake the thread that copies them.
GATHER_SECONDS, _READ_BYTES = 0.002, 2**14
# How long `close` waits for the pipe to end. A daemon that a model started may hold it open.
DRAIN_SECONDS = 1.0


class Prints:
    """A pipe for several processes to print to, which is copied to a file or to standard error.

    What cannot be written is dropped. Were the processes given the file itself, a full disk would
    make a model's `print` raise, and that run would be charged as the simulator's failure.
    """

    def __init__(self, path: Path | None) -> None:
        self._file = path.open("ab", buffering=0) if path else None
        source, self.descriptor = os.pipe()
        self._copier = threading.Thread(target=self._copy, args=(source,), daemon=True)
        self._copier.start()
        self._closed = False

    def close(self) -> None:
        """Copy what is left. Call it once the processes have ended."""
        if not self._closed:
            self._closed = True
            os.close(self.descriptor)
            self._copier.join(DRAIN_SECONDS)

    def _copy(self, source: int) -> None:
        target = self._file.fileno() if self._file else STANDARD_ERROR
        while printed := os.read(source, _READ_BYTES):
            short = len(printed) < _READ_BYTES
            with suppress(OSError):
                while printed:
                    printed = printed[os.write(target, printed) :]
                self._trim()
            if short:
                time.sleep(GATHER_SECONDS)
        os.close(source)
        if self._file:
            with suppress(OSError):
                self._file.close()

    def _trim(self) -> None:
        """Start the file afresh if it is too long. The latest prints are those that explain."""
        if self._file and self._file.seek(0, os.SEEK_END) > MAX_BYTES:
            self._file.truncate(0)
            self._file.write(b"[earlier prints passed %d MiB, and are gone]\n" % (MAX_BYTES >> 20))


@contextmanager
def kept_prints(state: Path | None, say: Callable[[str], object]) -> Iterator[Path]:
    """A file in the state folder if there is one, else a temporary one. It stays only if used."""
    if state and state.is_dir():
        path = state / FILE_NAME
    else:
        descriptor, name = tempfile.mkstemp(prefix="tailrace-", suffix=f"-{FILE_NAME}")
        os.close(descriptor)
        path = Path(name)
    before = _size(path)
    try:
        yield path
    finally:
        if not (after := _size(path)):
            path.unlink(missing_ok=True)
        elif after != before:
            say(f"What the simulator printed is in {path}")


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0

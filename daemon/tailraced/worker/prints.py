"""Where a simulator's prints go, so that they never tear a live table."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tailraced.child_process import STANDARD_ERROR

FILE_NAME = "simulator.log"
# A model that prints each event would otherwise fill the disk that holds the samples.
MAX_BYTES = 64 * 2**20


class Prints:
    """A file that several processes append to, or standard error."""

    def __init__(self, path: Path | None) -> None:
        self._file = path.open("ab", buffering=0) if path else None
        self.descriptor = self._file.fileno() if self._file else STANDARD_ERROR

    def trim(self) -> None:
        """Start the file afresh if it is too long. The latest prints are those that explain."""
        with suppress(OSError):
            if self._file and os.fstat(self.descriptor).st_size > MAX_BYTES:
                self._file.truncate(0)
                self._file.write(
                    b"[earlier prints passed %d MiB, and are gone]\n" % (MAX_BYTES >> 20)
                )

    def close(self) -> None:
        """Close the file, if there is one."""
        if self._file:
            self._file.close()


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

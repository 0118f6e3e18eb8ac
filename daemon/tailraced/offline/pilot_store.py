"""The blocks of a pilot on disk, one JSON line each, written as they come."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import msgspec

from tailrace.errors import InputError
from tailraced import locks

VERSION = 1


class StoredBlock(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What a simulator made of one block."""

    v: int
    stream: str
    """A hash of the arm's name and params, the experiment's seed, and whether it is paired."""
    block: int
    simulator: str
    outputs: dict[str, list[float | None]]
    """Each run's values by name. A simulator's only output is named ""."""
    failed: list[int] = []
    numpy: str = ""
    """The version that made it, if the release stored that."""

    @property
    def count(self) -> int:
        """How many runs it has."""
        return len(next(iter(self.outputs.values()), ()))


class _Line(msgspec.Struct, frozen=True, omit_defaults=True):
    v: int
    restart: bool = False
    """Whether the blocks above it came from another simulator."""


class PilotStore:
    """Blocks by stream and number. Without a file, they are kept in memory alone."""

    def __init__(self, file: IO[bytes] | None = None) -> None:
        self._file = file
        self.blocks: dict[tuple[str, int], StoredBlock] = {}
        if file is None:
            return
        file.seek(0)
        whole = 0
        for number, line in enumerate(file, 1):
            if line.endswith(b"\n"):  # a kill may leave half a line, whose block is run again
                self._load(line, f"{file.name}: line {number}")
                whole += len(line)
        file.truncate(whole)

    def add(self, block: StoredBlock) -> None:
        """Keep a block, on disk before this returns."""
        self._append(block)
        self.blocks[block.stream, block.block] = block

    def restart(self) -> None:
        """Stop using every block so far. They stay in the file."""
        self._append(_Line(VERSION, restart=True))
        self.blocks.clear()

    def discard(self) -> None:
        """Empty the file, which `open_store` then removes."""
        if self._file is not None:
            self._file.truncate(0)

    def _append(self, record: StoredBlock | _Line) -> None:
        if self._file is not None:
            self._file.write(msgspec.json.encode(record) + b"\n")
            self._file.flush()
            os.fsync(self._file.fileno())

    def _load(self, line: bytes, place: str) -> None:
        try:
            kind = msgspec.json.decode(line, type=_Line)
            if kind.v == VERSION and not kind.restart:
                block = msgspec.json.decode(line, type=StoredBlock)
                self.blocks[block.stream, block.block] = block
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(
                f"{place} is no block of a pilot ({error}); remove that line, or the file"
            ) from None
        if kind.v != VERSION:
            raise InputError(
                f"{place} has version {kind.v}, and this release reads {VERSION}; upgrade Tailrace"
            )
        if kind.restart:
            self.blocks.clear()


@contextmanager
def open_store(path: Path) -> Iterator[PilotStore]:
    """The store in a file, which is made if need be and removed if it stays empty.

    Raises:
        OSError: if it cannot be written, or `BlockingIOError` if another pilot is using it.
    """
    with path.open("a+b") as file:
        locks.hold(file)
        try:
            yield PilotStore(file)
        finally:
            if not os.fstat(file.fileno()).st_size:
                file.close()  # Windows removes no file that is open
                with suppress(OSError):
                    path.unlink()

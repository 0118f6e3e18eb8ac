"""The blocks of a pilot, as records of a state folder's log."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec

from tailrace.errors import InputError
from tailraced.transport.base import Log, Topic
from tailraced.transport.sqlite import FILE_NAME, SqliteLog, is_in_use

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


class _Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    v: int
    restart: bool = False
    """Whether the blocks before it came from another simulator."""


class PilotStore:
    """Blocks by stream and number. Without a log, they are kept in memory alone."""

    def __init__(self, log: Log | None = None) -> None:
        self._log = log
        self.blocks: dict[tuple[str, int], StoredBlock] = {}
        for record in log.read(Topic.SAMPLES, 0) if log else ():
            self._load(record.value or b"", f"record {record.offset} of the pilot's log")

    def add(self, block: StoredBlock) -> None:
        """Keep a block. A kill after this returns does not lose it."""
        self._append([msgspec.json.encode(block)])
        self.blocks[block.stream, block.block] = block

    def restart(self) -> None:
        """Stop using every block so far. They stay in the log."""
        self._append([msgspec.json.encode(_Entry(VERSION, restart=True))])
        self.blocks.clear()

    def take_over(self, file: Path) -> None:
        """Copy the file in which releases up to 0.3 kept the same records, one to a line."""
        # A kill may have left half a line at the end. Its block is run again.
        *lines, _ = file.read_bytes().split(b"\n")
        for number, line in enumerate(lines, 1):
            self._load(line, f"{file}: line {number}")
        self._append(lines)

    def _append(self, records: list[bytes]) -> None:
        """Store all of them, or after a kill none."""
        if self._log is not None:
            for record in records:
                self._log.append(Topic.SAMPLES, 0, record)
            self._log.flush()

    def _load(self, record: bytes, place: str) -> None:
        try:
            kind = msgspec.json.decode(record, type=_Entry)
            if kind.v == VERSION and not kind.restart:
                block = msgspec.json.decode(record, type=StoredBlock)
                self.blocks[block.stream, block.block] = block
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(
                f"{place} is no block of a pilot ({error}); remove it, or the file"
            ) from None
        if kind.v != VERSION:
            raise InputError(
                f"{place} has version {kind.v}, and this release reads {VERSION}; upgrade Tailrace"
            )
        if kind.restart:
            self.blocks.clear()


@contextmanager
def open_store(folder: Path, old_file: Path) -> Iterator[PilotStore]:
    """The store in a folder. A new one starts with the blocks of `old_file`, which is only read.

    Raises:
        OSError: if the folder cannot be made, or `BlockingIOError` if another pilot is using it.
    """
    folder.mkdir(parents=True, exist_ok=True)
    if is_in_use(folder):
        raise BlockingIOError
    with closing(SqliteLog(folder)) as log:
        store = PilotStore(log)
        if not log.ends(Topic.SAMPLES)[0] and old_file.is_file():
            store.take_over(old_file)
        yield store


def remove_store(folder: Path, old_file: Path) -> None:
    """Remove a store that is closed. Files that are not its own stay."""
    with suppress(OSError):
        for file in old_file, *folder.glob(f"{FILE_NAME}*"), folder / "lock":
            file.unlink(missing_ok=True)
        folder.rmdir()

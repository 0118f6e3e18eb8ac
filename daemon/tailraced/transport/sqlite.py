"""The embedded log: one SQLite file in a state folder, with one partition to a topic."""

import errno
import os
import re
import sqlite3
import threading
import time
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from tailrace.errors import InputError
from tailraced import locks
from tailraced.errors import LogError
from tailraced.transport import sqlite_files
from tailraced.transport.base import Record, Topic

FILE_NAME = "log.sqlite"
APPLICATION_ID = int.from_bytes(b"Tlrc", "big")
FORMAT = 1
PAGE_RECORDS = 500
_LOCK_FAULT = re.compile(r"SQLITE_(PROTOCOL|LOCKED.*|IOERR_(.*LOCK|SHM.*))")
_NO_LOCKS = (
    "its file system does not give working locks, and nothing is damaged; mount it with locks (on "
    "Lustre, -o flock), or copy the folder to a local disk"
)

_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE records (
    topic TEXT NOT NULL, position INTEGER NOT NULL, key BLOB, value BLOB NOT NULL,
    checksum INTEGER NOT NULL, PRIMARY KEY (topic, position)
);
CREATE INDEX keys ON records (topic, key) WHERE key IS NOT NULL;
CREATE TABLE commits (topic TEXT PRIMARY KEY, position INTEGER NOT NULL);
COMMIT;
"""


class _Row(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes


class SqliteLog:
    """A log in `folder`, or in a temporary file without one. Only one process may write to it."""

    def __init__(self, folder: Path | None, *, read_only: bool = False) -> None:
        self._place = "the temporary log" if folder is None else str(folder / FILE_NAME)
        self._outbox: list[tuple[Topic, bytes | None, bytes]] = []
        self._news = threading.Condition()
        self._fresh: list[_Row] = []
        """The samples of the last flush, which the engine reads back at once."""
        with ExitStack() as resources, self._explained():
            if folder is not None and not read_only:
                _lock(folder, resources)
            self._database = _connect(folder, read_only, resources)
            resources.callback(self._database.close)
            self._check(read_only)
            self._ends = {topic: self._stored_end(topic) for topic in Topic}
            self._resources = resources.pop_all()

    def name(self, topic: Topic) -> str:
        return topic.value

    def partitions(self, topic: Topic) -> int:
        return 1

    def partition_for(self, topic: Topic, key: bytes) -> int:
        return 0

    def append(self, topic: Topic, partition: int, value: bytes, key: bytes | None = None) -> None:
        with self._news:
            if not self._outbox:  # a reader waits only while it is empty
                self._news.notify()
            self._outbox.append((topic, key, value))

    def flush(self) -> None:
        with self._news:
            outbox, self._outbox = self._outbox, []
        if not outbox:
            return
        ends, rows = dict(self._ends), []
        for topic, key, value in outbox:
            name, position = str(topic), ends[topic]
            rows.append((name, position, key, value, _checksum(name, position, key, value)))
            ends[topic] = position + 1
        replaced = [row[:3] for row in rows if row[2] is not None and Topic(row[0]).compacted]
        with self._explained(), self._database as database:
            database.executemany("INSERT INTO records VALUES (?, ?, ?, ?, ?)", rows)
            database.executemany(
                "DELETE FROM records INDEXED BY keys WHERE topic=? AND position<? AND key=?",
                replaced,
            )
        self._ends, samples = ends, Topic.SAMPLES
        self._fresh = [_Row(*row[1:4]) for row in rows if row[0] == samples]

    def spans(self, topic: Topic, partitions: Collection[int]) -> dict[int, range]:
        return dict.fromkeys(partitions, range(self._ends[topic]))

    def identity(self, topic: Topic) -> str:
        return ""

    def ends(self, topic: Topic) -> tuple[int, ...]:
        return (self._ends[topic],)

    def read(self, topic: Topic, partition: int, start: int = 0) -> Iterator[Record]:
        while page := self._page(topic, start):
            yield from page
            start = page[-1].offset + 1

    def follow(self, topic: Topic) -> "_SqliteFeed":
        return _SqliteFeed(self, topic)

    def close(self) -> None:
        self._resources.close()

    def _page(self, topic: Topic, start: int) -> list[_Row]:
        if topic is Topic.SAMPLES and self._fresh and self._fresh[0].offset == start:
            return self._fresh[:PAGE_RECORDS]
        query = "SELECT position, key, value FROM records WHERE topic=? AND position>=? "
        with self._explained():
            rows = self._database.execute(
                f"{query} ORDER BY position LIMIT {PAGE_RECORDS}", (topic, start)
            )
            return list(map(_Row._make, rows))

    def _stored_end(self, topic: Topic) -> int:
        query = "SELECT coalesce(max(position) + 1, 0) FROM records WHERE topic=?"
        return int(self._database.execute(query, (topic,)).fetchone()[0])

    def _check(self, read_only: bool) -> None:
        """Write nothing until the whole file is known to be ours, and sound."""
        database = self._database
        (owner,), (version,) = (
            database.execute(f"PRAGMA {name}").fetchone()
            for name in ("application_id", "user_version")
        )
        is_new = not database.execute("SELECT 1 FROM sqlite_master").fetchone()
        if (is_new and read_only) or (not is_new and owner != APPLICATION_ID):
            raise InputError(f"{self._place} is not a Tailrace log; name another state folder")
        if not is_new:
            if version != FORMAT:
                raise InputError(
                    f"{self._place} has format {version}, and this release reads {FORMAT}; "
                    "upgrade Tailrace"
                )
            self._check_records()
        if not read_only:
            sqlite_files.choose_journal(database)
            # Any write leaves a rollback journal's file, by which readers know of it.
            database.executescript(_SCHEMA if is_new else f"PRAGMA user_version = {FORMAT}")

    def _check_records(self) -> None:
        (verdict,) = self._database.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise self._damaged(verdict.splitlines()[-1])
        # SQLite checks its own structure, and would not notice a changed digit in a sample.
        for *row, checksum in self._database.execute("SELECT * FROM records"):
            if not isinstance(row[3], bytes) or _checksum(*row) != checksum:
                raise self._damaged(f"record {row[1]!r} fails its checksum")

    def _damaged(self, cause: object) -> LogError:
        return LogError(
            f"{self._place} is damaged ({cause}) and was left as it is; restore it from a copy, "
            "or start in a new state folder, where the same seeds give the same result"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if _LOCK_FAULT.fullmatch(getattr(error, "sqlite_errorname", "")):
                cure = _NO_LOCKS
            elif code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                cure = "the disk may be full; free some space and run again, which resumes"
            elif code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_BUSY):
                cure = "check its permissions, and that no other program has it open"
            else:
                raise self._damaged(error) from error
            raise LogError(f"cannot use {self._place} ({error}); {cure}") from error


class _SqliteFeed:
    """The only member of its group."""

    def __init__(self, log: SqliteLog, topic: Topic) -> None:
        self._log, self._topic = log, topic
        self._position: int | None = None

    def owned(self) -> frozenset[int]:
        return frozenset({0})

    def committed(self, partitions: Collection[int]) -> dict[int, int]:
        query = "SELECT coalesce(max(position), 0) FROM commits WHERE topic=?"
        with self._log._explained():
            (offset,) = self._log._database.execute(query, (self._topic,)).fetchone()
        return dict.fromkeys(partitions, offset)

    def seek(self, partition: int, offset: int) -> None:
        self._position = offset

    def release(self, partition: int) -> None:
        self._position = None

    def poll(self, timeout: float) -> Mapping[int, Sequence[Record]]:
        log = self._log
        with log._news:
            if not log._outbox and not self.lag():
                log._news.wait(timeout)
        log.flush()
        if self._position is None or not self.lag():
            return {}
        page = log._page(self._topic, self._position)
        self._position = page[-1].offset + 1
        return {0: page}

    def position(self, partition: int) -> int:
        return self._position or 0

    def lag(self) -> int:
        return 0 if self._position is None else self._log._ends[self._topic] - self._position

    def commit(self, offsets: Mapping[int, int]) -> None:
        with self._log._explained(), self._log._database as database:
            rows = [(self._topic, offset) for offset in offsets.values()]
            database.executemany("INSERT OR REPLACE INTO commits VALUES (?, ?)", rows)

    def close(self) -> None:
        self._position = None


def _checksum(topic: str, position: int, key: bytes | None, value: bytes) -> int:
    return zlib.crc32(value, zlib.crc32(f"{topic} {position} {key!r}".encode()))


def _connect(folder: Path | None, read_only: bool, resources: ExitStack) -> sqlite3.Connection:
    if folder is None:
        return sqlite3.connect("")
    file = folder / FILE_NAME
    if not read_only:
        return sqlite_files.open_writer(file)
    if not file.is_file():
        raise InputError(f"{folder} holds no {FILE_NAME}; name the folder given to `run --state`")
    return sqlite_files.open_reader(file, resources)


def is_in_use(folder: Path) -> bool:
    """Whether a process is writing to a state folder. This takes its lock for a moment."""
    lock = folder / "lock"
    try:
        with lock.open("r+" if os.access(lock, os.W_OK) else "r") as file:
            locks.hold(file)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _lock(folder: Path, resources: ExitStack) -> None:
    """Hold the folder until `resources` close. The system lets go for a process that is killed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = resources.enter_context((folder / "lock").open("a"))
        try:
            locks.hold(file)
        except BlockingIOError:  # perhaps only by `is_in_use`
            time.sleep(0.1)
            locks.hold(file)
    except BlockingIOError:
        raise LogError(
            f"{folder} is in use by another process; wait for it, or name another state folder"
        ) from None
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder} is not a folder; name a folder for the state") from None
    except OSError as error:
        lacks_locks = error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
        cause = f"({error.strerror}); {_NO_LOCKS}" if lacks_locks else f"({error.strerror})"
        raise LogError(f"cannot use {folder} as the state folder {cause}") from error

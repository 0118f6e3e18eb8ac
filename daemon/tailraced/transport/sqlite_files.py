"""Open a SQLite file in a way that works on the file system where it lies.

On a local disk the file has a write-ahead log (WAL), so that readers and the writer never wait for
each other. That needs memory which all of them share, and so it does not work over a network
(sqlite.org/wal.html), where the homes of a cluster are. There the file has a rollback journal.
"""

import os
import shutil
import sqlite3
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import psutil

# Any other kind is taken to be on a network, which costs only speed if it is not.
_LOCAL = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay"}
_LOCAL |= {"apfs", "hfs", "ntfs", "refs"}
# Under a rollback journal, the writer waits while a reader copies the whole file.
BUSY_SECONDS = 300.0


def is_local(folder: Path) -> bool:
    """Whether a folder is known to be on a disk of this machine."""
    place = folder.resolve()
    mounts = psutil.disk_partitions(all=True)
    above = [each for each in reversed(mounts) if place.is_relative_to(each.mountpoint)]
    # Of two mounts on one folder, the later hides the earlier.
    own = max(above, key=lambda each: len(each.mountpoint), default=None)
    return own is not None and own.fstype.lower() in _LOCAL and "remote" not in own.opts.split(",")


def open_writer(file: Path) -> sqlite3.Connection:
    """A connection that has changed nothing yet. Call `choose_journal` before the first write."""
    if is_local(file.parent):
        return _open(file, "mode=rwc")
    database = _open(file, "mode=rwc", BUSY_SECONDS)
    # The file may have a WAL from a local disk or an earlier release. In this locking mode, SQLite
    # reads one without shared memory.
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    return database


def choose_journal(database: sqlite3.Connection) -> None:
    """With either journal, a killed process loses nothing."""
    if database.execute("PRAGMA locking_mode").fetchone() == ("exclusive",):
        database.execute("PRAGMA journal_mode = TRUNCATE")
        database.execute("PRAGMA locking_mode = NORMAL")
    else:
        database.execute("PRAGMA journal_mode = WAL")
        # A power cut can lose the last records, and those blocks are asked for again.
        database.execute("PRAGMA synchronous = NORMAL")


def open_reader(file: Path, resources: ExitStack) -> sqlite3.Connection:
    """A connection whose reads all see one moment of a race that may be under way."""
    journal, wal, shared = (Path(f"{file}-{part}") for part in ("journal", "wal", "shm"))
    if journal.exists():
        try:
            return _snapshot(file)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_READONLY_ROLLBACK:
                raise
        return _open_copy(resources, file, journal)  # its writer was killed in mid-commit
    # SQLite reads a WAL only if it finds or can make its shared memory, in a file beside it.
    writable = os.access(file.parent, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
    if is_local(file.parent) and (writable or (wal.exists() and shared.exists())):
        database = _open(file, "mode=ro")
        database.execute("BEGIN")
        return database
    return _open_copy(resources, file, wal) if wal.exists() else _open(file, "immutable=1")


def _snapshot(file: Path) -> sqlite3.Connection:
    """A temporary copy. Reading the file itself would keep the writer waiting all the while."""
    with closing(_open(file, "mode=ro")) as source:
        source.execute("PRAGMA schema_version")  # `backup` would not name the cause of a failure
        source.backup(copy := sqlite3.connect(""))
    return copy


def _open_copy(resources: ExitStack, file: Path, journal: Path) -> sqlite3.Connection:
    spare = Path(resources.enter_context(tempfile.TemporaryDirectory()))
    for each in journal, file:
        shutil.copyfile(each, spare / each.name)
    database = _open(spare / file.name, "mode=rw")
    database.execute("PRAGMA locking_mode = EXCLUSIVE")  # the temporary folder may be remote too
    return database


def _open(file: Path, mode: str, busy_seconds: float = 5.0) -> sqlite3.Connection:
    uri = file.resolve().as_uri()
    # SQLite refuses a host, so the server of a Windows share goes in the path.
    uri = uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)
    return sqlite3.connect(f"{uri}?{mode}", uri=True, timeout=busy_seconds)

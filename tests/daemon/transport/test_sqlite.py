import errno
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from tailrace.errors import InputError
from tailraced import locks
from tailraced.errors import LogError
from tailraced.transport import sqlite_files
from tailraced.transport.base import Topic
from tailraced.transport.sqlite import FILE_NAME, SqliteLog

VALUES = [b"sample-%04d" % number * 20 for number in range(300)]


def mount(monkeypatch, *kinds):
    """Have the system list these mounts, each a folder and its kind, after a local root."""
    listed = [
        SimpleNamespace(mountpoint=str(folder), fstype=kind, opts="rw")
        for folder, kind in [("/", "ext4"), *kinds]
    ]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: listed)


@pytest.fixture(params=["ext4", "nfs4"])
def file(tmp_path, monkeypatch, request):
    mount(monkeypatch, ("/", request.param))
    with closing(SqliteLog(tmp_path)) as log:
        for value in VALUES:
            log.append(Topic.SAMPLES, 0, value)
        log.flush()
    return tmp_path / FILE_NAME


def stored(folder, **options):
    with closing(SqliteLog(folder, **options)) as log:
        return [record.value for record in log.read(Topic.SAMPLES, 0)]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.replace(b"sample-0123", b"sample-0124", 1),
        lambda data: data[: len(data) // 2],
        lambda data: b"no database" * 100,
        lambda data: data[:8192] + bytes(4096) + data[12288:],
    ],
    ids=["one digit", "cut short", "another file", "a page of zeros"],
)
def test_a_damaged_file_is_named_and_left_as_it_is(file, damage):
    file.write_bytes(damaged := damage(file.read_bytes()))
    with pytest.raises(LogError, match=f"{FILE_NAME} is damaged"):
        SqliteLog(file.parent)
    assert file.read_bytes() == damaged


@pytest.mark.parametrize("file", ["ext4"], indirect=True)
def test_no_changed_byte_is_read_as_other_records(file):
    sound = file.read_bytes()
    for place in range(0, len(sound), 211):
        file.write_bytes(sound[:place] + bytes([sound[place] ^ 0x55]) + sound[place + 1 :])
        try:
            assert stored(file.parent) == VALUES
        except (LogError, InputError) as error:
            assert FILE_NAME in str(error)


@pytest.mark.parametrize(
    ("pragma", "cause"),
    [("application_id=1", "not a Tailrace log"), ("user_version=2", "format 2")],
)
def test_another_programs_or_releases_file_is_refused(file, pragma, cause):
    with closing(sqlite3.connect(file)) as database:
        database.execute(f"PRAGMA {pragma}")
    with pytest.raises(InputError, match=cause):
        SqliteLog(file.parent)


def test_a_second_writer_is_refused_and_a_reader_is_not(file):
    with closing(SqliteLog(file.parent)):
        with pytest.raises(LogError, match="in use by another process"):
            SqliteLog(file.parent)
        assert stored(file.parent, read_only=True) == VALUES


def test_a_full_disk_is_named_and_loses_nothing_stored(file):
    with closing(SqliteLog(file.parent)) as log:
        log._database.execute("PRAGMA max_page_count = 1")
        log.append(Topic.SAMPLES, 0, bytes(100_000))
        with pytest.raises(LogError, match="disk is full"):
            log.flush()
    assert stored(file.parent) == VALUES


def test_a_file_is_no_state_folder(file):
    with pytest.raises(InputError, match="is not a folder"):
        SqliteLog(file)


@pytest.mark.parametrize(
    ("file", "beside"),
    [("ext4", []), ("ext4", ["-wal"]), ("ext4", ["-wal", "-shm"]), ("nfs4", ["-journal"])],
    indirect=["file"],
    ids=str,
)
def test_a_folder_that_cannot_be_written_is_read_whole(file, beside):
    """With -wal, it is the folder of a run that was killed."""
    with tempfile.TemporaryDirectory() as name, closing(SqliteLog(file.parent)) as log:
        if beside:
            log.append(Topic.SAMPLES, 0, b"last")
            log.flush()
        for suffix in "", *beside:
            Path(shutil.copy(f"{file}{suffix}", name)).chmod(0o444)
        Path(name).chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or 65534)  # root may write anywhere
        try:
            assert stored(Path(name), read_only=True) == VALUES + [b"last"] * bool(beside)
        finally:
            os.seteuid(user)


def test_a_reader_sees_one_moment_of_a_log_that_is_being_written(file):
    with (
        closing(SqliteLog(file.parent)) as writer,
        closing(SqliteLog(file.parent, read_only=True)) as reader,
    ):
        writer.append(Topic.SAMPLES, 0, b"later")
        writer.flush()
        assert len(list(reader.read(Topic.SAMPLES, 0))) == reader.ends(Topic.SAMPLES)[0] == 300


@pytest.mark.parametrize(
    ("mounts", "local"),
    [
        ([], True),
        ([("/home", "nfs4")], False),
        ([("/home", "autofs"), ("/home", "xfs")], True),
        ([("/home/me", "lustre"), ("/home", "xfs")], False),
        ([("/home/m", "lustre")], True),
        ([("/home", "fuse.unheard-of")], False),
    ],
)
def test_only_a_disk_that_is_known_to_be_local_counts_as_such(monkeypatch, mounts, local):
    mount(monkeypatch, *mounts)
    assert sqlite_files.is_local(Path("/home/me/state")) == local


@pytest.mark.parametrize("file", ["ext4"], indirect=True)
@pytest.mark.parametrize("killed", [False, True])
def test_a_folder_moves_to_a_file_system_with_no_shared_memory_and_back(file, monkeypatch, killed):
    moved, expected = file.parent / "moved", VALUES + [b"last"] * killed
    moved.mkdir()
    with closing(SqliteLog(file.parent)) as log:
        log.append(Topic.SAMPLES, 0, b"last")
        if killed:
            log.flush()
            shutil.copy(f"{file}-wal", moved)
        shutil.copy(file, moved)
    (shared := moved / f"{FILE_NAME}-shm").symlink_to("nowhere/at/all")
    with pytest.raises(LogError):
        stored(moved)
    mount(monkeypatch, (moved, "nfs4"))
    assert stored(moved, read_only=True) == stored(moved) == expected
    assert (moved / f"{FILE_NAME}-journal").exists()
    shared.unlink(missing_ok=True)
    mount(monkeypatch)
    assert stored(moved, read_only=True) == stored(moved) == expected
    assert not (moved / f"{FILE_NAME}-journal").exists()


@pytest.mark.parametrize("file", ["nfs4"], indirect=True)
def test_a_commit_that_a_kill_cut_short_is_undone_for_readers_too(file):
    with closing(sqlite3.connect(file)) as database:
        sound = file.read_bytes()
        database.execute("PRAGMA cache_size = 1")
        database.execute("UPDATE records SET value = zeroblob(999)")
        killed = Path(shutil.copytree(file.parent, file.parent / "killed"))
    assert (torn := (killed / FILE_NAME).read_bytes()) != sound
    assert stored(killed, read_only=True) == VALUES
    assert (killed / FILE_NAME).read_bytes() == torn
    assert stored(killed) == VALUES


@pytest.mark.parametrize("name", ["PROTOCOL", "IOERR_LOCK", "IOERR_RDLOCK", "IOERR_SHMMAP", None])
def test_a_fault_of_the_locks_is_named_as_one(tmp_path, monkeypatch, name):
    def fail(*_):
        if name is None:
            raise OSError(errno.ENOSYS, "Function not implemented")
        error = sqlite3.OperationalError("locking protocol")
        error.sqlite_errorname = f"SQLITE_{name}"
        error.sqlite_errorcode = getattr(sqlite3, error.sqlite_errorname)
        raise error

    monkeypatch.setattr(SqliteLog if name else locks, "_check" if name else "hold", fail)
    with pytest.raises(LogError, match="does not give working locks, and nothing is damaged"):
        SqliteLog(tmp_path)

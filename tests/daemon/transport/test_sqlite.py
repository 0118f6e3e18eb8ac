import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from tailrace.errors import InputError
from tailraced.errors import LogError
from tailraced.transport.base import Topic
from tailraced.transport.sqlite import FILE_NAME, SqliteLog

VALUES = [b"sample-%04d" % number * 20 for number in range(300)]


@pytest.fixture
def file(tmp_path):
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


@pytest.mark.parametrize("beside", [[], ["-wal"], ["-wal", "-shm"]], ids=str)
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

"""What differs on Windows, and can be checked anywhere. tests/windows has the rest."""

import fcntl

import pytest

from tailrace.errors import InputError
from tailraced import shell
from tailraced.errors import LogError, cause_of_death
from tailraced.transport.sqlite import SqliteLog
from tailraced.worker.simulators import Block, Program
from tailraced.worker.simulators.program import arguments


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)


def test_locks_exclude_the_flock_of_older_releases_both_ways(tmp_path):
    log = SqliteLog(tmp_path)
    with (tmp_path / "lock").open("a") as file:
        with pytest.raises(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        log.close()
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(LogError, match="in use"):
            SqliteLog(tmp_path)


def test_a_backslash_escapes_on_posix_and_is_part_of_a_path_on_windows(request):
    assert Program(r"./m a\ b #c").words == ["./m", "a b", "#c"]
    request.getfixturevalue("windows")
    words = Program(r'"C:\Program Files\m.exe" \\nas\new\ "D:\a b\" {seed}').words
    assert words == [r"C:\Program Files\m.exe", "\\\\nas\\new\\", "D:\\a b\\", "{seed}"]


def test_advice_is_quoted_for_powershell(windows):
    words = [r"C:\a b\m.exe", "--n", "-1.5", r".\in.csv", "it's", "$x", "a,b", "-a.b", ""]
    assert shell.join(words) == r"& 'C:\a b\m.exe' --n -1.5 .\in.csv 'it''s' '$x' 'a,b' '-a.b' ''"


@pytest.mark.parametrize("text", ["a & b", "%PATH%", 'say "hi"', "one\ntwo"])
def test_a_batch_file_is_given_no_param_that_cmd_would_act_on(windows, text):
    block = Block({"p": text}, 0, 1)
    assert arguments(["m.exe", "{p}"], block, 0) == ["m.exe", text]
    with pytest.raises(InputError, match="batch file"):
        arguments(["m.BAT", "{p}"], block, 0)


def test_a_crash_on_windows_is_named_in_hexadecimal():
    assert cause_of_death(3221225477) == "exit code 0xC0000005"

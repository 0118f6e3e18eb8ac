"""Whatever becomes of Numba's cache, a kernel is compiled again and gives the right result."""

import errno
import importlib.util
import os
import shutil
import sys

import numba
import pytest
from numba.core.codegen import CPUCodegen

SOURCE = "from tailrace.kernels import kernel\n@kernel\ndef halved(x):\n    return x / 2\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives a function that stands for a new process, and tells whether that had to compile."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "halving.py").write_text(SOURCE)

    def compiles(argument=3.0):
        spec = importlib.util.spec_from_file_location("halving", tmp_path / "halving.py")
        monkeypatch.setitem(sys.modules, "halving", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        assert module.halved(argument) == 1.5
        return bool(module.halved.stats.cache_misses)

    return compiles


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[: len(data) // 4] + bytes(len(data) // 4) + data[len(data) // 4 * 2 :],
    ],
    ids=["empty", "cut short", "zeros"],
)
def test_a_damaged_file_is_replaced(start, tmp_path, suffix, damage):
    assert start()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert (start(), start()) == (True, False)


def test_a_full_disk_costs_only_time(start, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert start()
    assert (start(), start()) == (True, False)


@pytest.mark.parametrize("other", ["processor", "types"])
def test_code_that_another_machine_stored_under_our_number_is_not_run(
    start, tmp_path, monkeypatch, other
):
    with monkeypatch.context() as patch:
        if other == "processor":
            patch.setattr(CPUCodegen, "magic_tuple", lambda self: ("another", "processor", ""))
        start(3.0 if other == "processor" else 3)
    (file,) = tmp_path.rglob("*.nbc")
    theirs = file.read_bytes()
    shutil.rmtree(tmp_path / "cache")
    assert start()
    file.write_bytes(theirs)
    assert (start(), start()) == (True, False)

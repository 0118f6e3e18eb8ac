"""A fault of the machine, or of our own files, is never the simulator's failure."""

import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tailraced.protocol.messages import Blameless
from tailraced.worker.pool import SimulatorPool
from tailraced.worker.simulators import Block, Program
from tailraced.worker.simulators.runner import Runner

resource = pytest.importorskip("resource")


def test_a_full_log_fails_no_print():
    def simulator():
        print("x" * 100_000)
        print("y", file=sys.stderr)
        subprocess.run(["sh", "-c", "echo z"], check=True)
        return os.write(1, b"!")

    with closing(SimulatorPool(simulator, 1, 60, Path("/dev/full"))) as pool:
        ((_, made),) = pool.map([Block({}, 5, 3, partial=True)])
    assert (made.values, made.failed) == ([1, 1, 1], ())


@pytest.mark.parametrize(
    "script", ["printf 123456789; true", "printf 'a long complaint' >&2 && printf 1"]
)
def test_a_program_with_no_room_to_print_gives_no_value_and_is_not_charged(script):
    runner = Runner(Program("sh -c {script}"), lambda notice: None)
    block = Block({"script": f"trap '' XFSZ; {script}"}, 5, 2, partial=True)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4, limits[1]))
    try:
        _, error = runner.replies(block)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert isinstance(error, Blameless)
    assert "set TMPDIR" in error


def test_a_program_that_cannot_be_started_is_not_charged(tmp_path):
    program = tmp_path / "model"
    program.touch(0o755)
    with closing(SimulatorPool(Program(str(program)), 1, 60)) as pool:
        pool.wait_until_loaded()
        program.unlink()
        ((_, error),) = pool.map([Block({}, 5, 2, partial=True)])
    assert isinstance(error, Blameless)
    assert "could not be started" in error


def test_a_simulator_that_cannot_be_loaded_is_not_charged():
    with closing(SimulatorPool("nowhere:simulate", 1, 60)) as pool:
        ((_, error),) = pool.map([Block({}, 5, 2, partial=True)])
    assert isinstance(error, Blameless)

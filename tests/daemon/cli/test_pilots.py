"""Pilots: any simulator, paired seeds, the budget, and never paying for a run twice."""

import json
import os
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import closing

import numpy as np
import pytest

from tailraced.offline.pilot import pilot_seed
from tailraced.protocol.messages import block_seed
from tailraced.transport.base import Topic
from tailraced.transport.opening import open_log
from tailraced.worker.pool import local_pool
from tailraced.worker.simulators import Block
from tests.cluster import wait_for
from tests.daemon.cli.offline import DRAFT, command_line  # noqa: F401

COLD = """\
name = "cold"
objective = {kind = "cvar", level = 0.8, output = "wait"}

[grid]
tills = [1, 2]
"""
# Counts its runs, and at the run that the file "stop" names waits for the test's signal.
MODEL = """\
import os, pathlib, random, time

def run(tills, seed):
    with open("calls", "a") as calls:
        calls.write(".")
    stop = pathlib.Path("stop")
    if stop.exists() and os.path.getsize("calls") >= int(stop.read_text()):
        pathlib.Path("stopped").touch()
        time.sleep(600)
    return {"wait": random.expovariate(1) + 1 / tills, "cost": tills + random.random()}

def flaky(tills, seed):
    if os.path.exists("outage") or (tills == 2 and random.random() < 0.1):
        raise RuntimeError("diverged")
    return run(tills, seed)

def unseeded(tills, seed):
    return run(tills, seed) | {"wait": random.SystemRandom().random()}
"""
PILOT = "cold.toml", "--simulator=model.py:run", "--samples=200", "--json"


@pytest.fixture(autouse=True)
def calls(tmp_path):
    """Lays out the experiment and its model. Gives a function that counts the runs so far."""
    (tmp_path / "cold.toml").write_text(COLD)
    (tmp_path / "model.py").write_text(MODEL)
    return lambda: (tmp_path / "calls").stat().st_size


def saved(path):
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    arms = dict.fromkeys(row["arm"] for row in rows)
    return [np.array([row["value"] for row in rows if row["arm"] == arm]) for arm in arms]


def test_an_unpaired_pilot_has_one_generator_for_each_of_twenty_blocks(tailrace, tmp_path):
    tailrace("calibrate", "shop.toml", "--simulator=offline_shop:run", "--save-pilot=p.jsonl")
    seeds = (2**53 + block_seed(0, "near", block) for block in range(20))
    expected = np.concatenate([np.random.default_rng(seed).exponential(size=50) for seed in seeds])
    assert saved(tmp_path / "p.jsonl")[0].tolist() == expected.tolist()


def test_with_no_assumption_a_pilot_is_paired_and_stays_so_when_saved(tailrace, tmp_path):
    code, outcome, _ = tailrace("simulate", *PILOT, "--runs=5", "--save-pilot=p.jsonl")
    assert (code, outcome["winners"], outcome["paired"]) == (0, {"tills=2": 5}, True)
    one, two = saved(tmp_path / "p.jsonl")
    assert one - two == pytest.approx(np.full(200, 0.5))
    assert tailrace("analyze", "p.jsonl", "--json")[1]["paired"]
    assert min(pilot_seed(7, None, block) for block in range(100)) >= 2**53


def test_a_program_is_a_simulator_and_a_grid_stays_a_grid(tailrace):
    program = """--command=sh -c 'echo "{{\\"wait\\": $(($1 % 100 + $2))}}"' sh {seed} {tills}"""
    code, result, errors = tailrace("calibrate", "cold.toml", program, "--samples=30", "--json")
    assert code == 0, errors
    written = tomllib.loads(result["toml"])
    assert (written["grid"], "arms" in written) == ({"tills": [1, 2]}, False)
    assert list(written["assumption"]["arms"]) == ["tills=1", "tills=2"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_pilot_carries_on_to_the_same_samples(tailrace, tmp_path, calls, stop):
    (tmp_path / "stop").write_text("300")
    command = [sys.executable, "-m", "tailraced", "calibrate", *PILOT, "--save-pilot=p.jsonl"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for((tmp_path / "stopped").exists)
        process.send_signal(stop)
        errors = process.stderr.read()
    (tmp_path / "stop").unlink()
    assert process.returncode == (1 if stop == signal.SIGINT else -stop)
    assert stop == signal.SIGKILL or "Run the same command to carry on" in errors
    before = calls()
    resumed = tailrace(*command[3:])
    assert (resumed[0], "stored runs" in resumed[2]) == (0, True)
    assert calls() - before <= 150
    assert not (tmp_path / "cold.pilot-state").exists()
    assert tailrace("calibrate", *PILOT)[1] == resumed[1]


def test_a_state_folder_serves_a_larger_pilot_another_arm_and_another_output(
    tailrace, tmp_path, calls
):
    tailrace("calibrate", *PILOT, "--state=s", "--save-pilot=p.jsonl")
    (tmp_path / "cold.toml").write_text(COLD.replace("[1, 2]", "[1, 2, 3]"))
    tailrace("calibrate", *PILOT, "--state=s", "--samples=333", "--save-pilot=q.jsonl")
    assert saved(tmp_path / "q.jsonl")[0][:200].tolist() == saved(tmp_path / "p.jsonl")[0].tolist()
    (tmp_path / "cold.toml").write_text(COLD.replace('"wait"', '"cost"'))
    result = tailrace("calibrate", *PILOT, "--state=s", "--samples=95")[1]
    assert result["arms"]["tills=2"]["samples"] == 95
    assert 2 < result["arms"]["tills=2"]["centre"] < 3
    assert 999 <= calls() <= 999 + 4 * 5  # and five runs of an arm each time it is checked


def test_the_runs_of_a_changed_simulator_are_not_mixed_in(tailrace, tmp_path):
    tailrace("calibrate", *PILOT, "--state=s")
    (tmp_path / "model.py").write_text(MODEL.replace("1 / tills", "1 / tills**2"))
    _, result, errors = tailrace("calibrate", *PILOT, "--state=s")
    assert "The simulator has changed" in errors
    assert result == tailrace("calibrate", *PILOT)[1]
    os.mkdir("t")
    older = as_lines(tmp_path / "s/pilot").replace(f'"{np.__version__}"', '"1.26.4"')
    (tmp_path / "t/pilot.jsonl").write_text(older)
    (tmp_path / "model.py").write_text(MODEL)
    assert "made with numpy==1.26.4" in tailrace("calibrate", *PILOT, "--state=t")[2]


def as_lines(folder):
    """A pilot's records as releases up to 0.3 kept them."""
    with closing(open_log(folder)) as log:
        return "".join(f"{record.value.decode()}\n" for record in log.read(Topic.SAMPLES, 0))


def test_the_files_of_older_releases_still_serve(tailrace, tmp_path):
    first = tailrace("calibrate", *PILOT, "--state=s")[1]
    old = as_lines(tmp_path / "s/pilot") + '{"v":1,"stream":"half a li'
    os.mkdir("t")
    for name, flags in ("t/pilot.jsonl", ["--state=t"]), ("cold.unfinished-pilot", []):
        (tmp_path / name).write_text(old)
        _, result, errors = tailrace("calibrate", *PILOT, *flags)
        assert (result, "Using 400 stored runs" in errors) == (first, True)
    assert (tmp_path / "t/pilot.jsonl").read_text() == old
    assert as_lines(tmp_path / "t/pilot") == as_lines(tmp_path / "s/pilot")
    assert not list(tmp_path.glob("cold.*pilot*"))


def test_two_pilots_do_not_share_a_folder(tailrace, tmp_path):
    with closing(open_log(tmp_path / "s/pilot", create=True)):
        code, _, errors = tailrace("calibrate", *PILOT, "--state=s")
    assert (code, "another pilot is using it" in errors) == (2, True)


def test_a_simulator_that_never_repeats_a_run_still_resumes(tailrace):
    command = "calibrate", *PILOT, "--simulator=model.py:unseeded", "--state=s"
    first, again = tailrace(*command), tailrace(*command)
    assert (again[1], "does not repeat" in again[2]) == (first[1], True)


def test_a_pilot_stays_within_the_budget(tailrace, tmp_path, calls):
    (tmp_path / "cold.toml").write_text(f"max_samples = 59\n{COLD}")
    code, _, errors = tailrace("calibrate", *PILOT)
    assert (code, "max_samples is 59" in errors) == (2, True)
    (tmp_path / "cold.toml").write_text(f"max_samples = 101\n{COLD}")
    assert "all that max_samples allows" in tailrace("calibrate", *PILOT)[2]
    assert calls() == 100


def test_a_failed_run_is_charged_alone(tailrace, tmp_path):
    flags = "--simulator=model.py:flaky", "--failure-loss=50", "--save-pilot=p.jsonl"
    _, result, _ = tailrace("calibrate", *PILOT, *flags)
    one, two = (int(np.sum(values == 50)) for values in saved(tmp_path / "p.jsonl"))
    assert (one, 5 < two < 40) == (0, True)
    assert f"{two} of 'tills=2'" in result["notes"][0]


def test_an_outage_is_not_taken_for_a_changed_simulator(tailrace, tmp_path):
    command = "calibrate", *PILOT, "--simulator=model.py:flaky", "--failure-loss=50", "--state=s"
    tailrace(*command)
    (tmp_path / "outage").touch()
    assert tailrace(*command)[0] == 1
    (tmp_path / "outage").unlink()
    assert "Using 400 stored runs" in tailrace(*command)[2]


def test_a_store_from_a_later_release_is_refused_and_kept(tailrace, tmp_path):
    os.mkdir("s")
    (tmp_path / "s/pilot.jsonl").write_text('{"v": 2}\n')
    code, _, errors = tailrace("calibrate", *PILOT, "--state=s")
    assert (code, "has version 2" in errors) == (2, True)
    assert (tmp_path / "s/pilot.jsonl").read_text() == '{"v": 2}\n'


def test_a_pilot_has_the_timeout_of_a_race(tailrace, monkeypatch):
    timeouts = []

    def noted(simulator, workers, timeout, *rest):
        timeouts.append(timeout)
        return local_pool(simulator, workers, timeout, *rest)

    monkeypatch.setattr("tailraced.cli.pilots.local_pool", noted)
    tailrace("calibrate", "shop.toml", "--simulator=offline_shop:broken")
    assert timeouts == [3600]


def test_the_timeout_of_a_pilot_covers_one_run_as_its_blocks_are_long():
    with local_pool(lambda seconds: time.sleep(seconds) or 1.0, 1, timeout=1) as pool:
        blocks = Block({"seconds": 0.11}, 0, 12), Block({"seconds": 600}, 0, 1)
        (_, slow), (_, hung) = pool.map(blocks)
    assert (slow.values, "no answer in 1 seconds" in hung) == ([1.0] * 12, True)

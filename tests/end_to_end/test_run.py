"""`demo`, `run` and `audit` as a user meets them, on the embedded log."""

import csv
import json
import random
import resource
import time
from collections import Counter

import pytest

from tailraced.admin.saved import saved_snapshot
from tests.cluster import Process, tailrace, wait_for
from tests.processes import is_alive
from tests.races import experiment, undisturbed, verdict, write_experiment

RACE = experiment()


@pytest.fixture(scope="module")
def expected():
    return verdict(undisturbed(RACE))


def arguments(folder, simulator="simulate", definition=RACE):
    file = write_experiment(folder, definition)
    return "run", file, "--simulator", f"tests.races:{simulator}", "--state", folder / "s", "--json"


def lines(file):
    return file.read_text().splitlines() if file.exists() else []


def test_the_demo_decides_and_saves_a_report(tmp_path):
    done = tailrace("demo", "--json", "--report", tmp_path / "demo.html")
    result = json.loads(done.stdout)
    assert (done.returncode, result["state"], result["winner"]) == (0, "decided", "mixed")
    assert result["samples"] == sum(arm["samples"] for arm in result["arms"].values())
    assert "mixed" in (tmp_path / "demo.html").read_text()


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    file = write_experiment(tmp_path, experiment(arms={"café": {"shift": 0}, "b": {"shift": 1}}))
    done = tailrace(
        "run", file, "--simulator", "tests.races:simulate", env={"PYTHONIOENCODING": "ascii"}
    )
    assert done.returncode == 0, done.stderr
    assert "caf\\xe9" in done.stdout


@pytest.mark.parametrize("workers", [1, 8])
def test_workers_and_slow_large_losses_change_nothing(tmp_path, workers, expected):
    done = tailrace(*arguments(tmp_path, "slow_tail"), "--workers", workers)
    assert verdict(json.loads(done.stdout)) == expected


def test_a_killed_run_resumes_and_repeats_only_the_blocks_in_flight(tmp_path, expected):
    calls, chance = tmp_path / "calls", random.Random(0)
    command, env = (*arguments(tmp_path, "paced"), "--workers", 1), {"CALLS": calls, "PACE": 0.02}
    for moment in (tmp_path / "s" / "log.sqlite").exists, *[None] * 3:
        goal = len(lines(calls)) + chance.randint(1, 40)
        process = Process(command, tmp_path / "output", env)
        wait_for(moment or (lambda goal=goal: len(lines(calls)) >= goal), pause=0.001)
        time.sleep(chance.uniform(0, 0.01))
        process.kill()
    assert verdict(json.loads(tailrace(*command, env=env).stdout)) == expected
    # At each resume, those in flight, and one stored block of each arm and the newest.
    assert sum(times - 1 for times in Counter(lines(calls)).values()) <= 3 * (4 + 4)

    before = len(lines(calls))
    assert verdict(json.loads(tailrace(*command, env=env).stdout)) == expected
    assert len(lines(calls)) == before


def test_a_second_process_a_sigterm_another_study_and_a_full_disk_destroy_nothing(
    tmp_path, expected
):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, resource.RLIM_INFINITY))

    calls = tmp_path / "calls"
    command = (*arguments(tmp_path, "paced"), "--workers", 1)
    first = Process(command, tmp_path / "output", {"CALLS": calls, "PACE": 2})
    try:
        wait_for(lambda: lines(calls))
        second = tailrace(*command)
        assert (second.returncode, second.stdout) == (1, "")
        assert "in use by another process" in second.stderr
        assert first.terminate() == 1
        assert "run the same command to resume" in first.output()
    finally:
        first.kill()

    other = tailrace(*arguments(tmp_path, definition=experiment("other")))
    assert other.returncode == 2
    assert "holds the study 'race'" in other.stderr

    full = tailrace(*command, preexec_fn=fill_disk)
    assert full.returncode == 1
    assert "the disk may be full" in full.stderr
    assert "Traceback" not in full.stderr

    assert verdict(json.loads(tailrace(*command, env={"PACE": 0}).stdout)) == expected


def test_a_killed_solver_is_replaced_and_none_outlives_its_run(tmp_path, expected):
    calls = tmp_path / "calls"
    command = (*arguments(tmp_path, "paced"), "--workers", 1)
    first = Process(command, tmp_path / "output", {"CALLS": calls, "PACE": 0.2})
    wait_for(lambda: lines(calls))
    try:
        first.solver().kill()
        first.await_line("solver replaced")
        assert "died with signal 9" in first.output()
        solver = wait_for(first.solver)
    finally:
        first.kill()
    wait_for(lambda: not is_alive(solver.pid))
    assert "Traceback" not in first.output()

    assert verdict(json.loads(tailrace(*command, env={"PACE": 0}).stdout)) == expected


def test_an_edited_simulator_starts_afresh_and_says_so(tmp_path, expected):
    calls = tmp_path / "calls"
    command = (*arguments(tmp_path, "paced"), "--workers", 1)
    first = Process(command, tmp_path / "output", {"CALLS": calls, "SHIFT": 1})
    wait_for(lambda: len(lines(calls)) >= 20, pause=0.01)
    first.kill()
    done = tailrace(*command, env={"PACE": 0})
    assert verdict(json.loads(done.stdout)) == expected
    assert "simulator has changed" in " ".join(saved_snapshot(tmp_path / "s").notes)


def test_a_decided_run_is_not_shown_for_a_simulator_whose_file_was_edited(tmp_path):
    file = write_experiment(tmp_path, experiment(gap=1.0, block=50))
    for sign, winner in ("", "a"), ("2 - ", "c"):
        code = f"def simulate(shift, rng):\n    return {sign}shift + rng.lognormal(-1, 0.6)\n"
        (tmp_path / "model.py").write_text(code)
        flags = "--simulator", "model.py:simulate", "--workers", 1, "--state", "s", "--json"
        assert json.loads(tailrace("run", file, *flags, cwd=tmp_path).stdout)["winner"] == winner


def test_an_audit_matches_exports_names_as_text_and_refuses_a_damaged_file(tmp_path):
    definition = experiment(arms={"=1+1": {"shift": 0.0}, 'b,"\n': {"shift": 1.0}})
    result = json.loads(tailrace(*arguments(tmp_path, definition=definition)).stdout)
    state, export = tmp_path / "s", tmp_path / "samples.csv"
    done = tailrace("audit", "--state", state, "--export", export, "--json")
    assert (done.returncode, json.loads(done.stdout)["identical"]) == (0, True)
    with export.open(newline="") as file:
        counts = Counter(row["arm"] for row in csv.DictReader(file))
    assert counts == dict(
        zip(("'=1+1", 'b,"\n'), (a["samples"] for a in result["arms"].values()), strict=True)
    )

    file = state / "log.sqlite"
    file.write_bytes(damaged := file.read_bytes().replace(b'"values":[0.', b'"values":[9.'))
    refused = tailrace(*arguments(tmp_path, definition=definition))
    assert (refused.returncode, file.read_bytes()) == (1, damaged)
    assert "is damaged" in refused.stderr


def test_a_simulator_that_keeps_failing_ends_with_exit_3_and_clean_output(tmp_path):
    arms = {"sound": {"value": 1}, "broken": {"raise": "diverged"}}
    done = tailrace(*arguments(tmp_path, "unruly", experiment(arms=arms, max_attempts=2)))
    result = json.loads(done.stdout)
    assert (done.returncode, result["state"], result["winner"]) == (3, "failed", None)
    assert "'broken'" in result["reason"]
    assert "diverged" in result["reason"]


@pytest.mark.parametrize(
    ("simulator", "edit", "cause"),
    [("simulate", ("0.7", "95"), "objective.level is 95"), ("absent", ("", ""), "has no 'absent'")],
)
def test_bad_input_exits_2_with_one_line(tmp_path, simulator, edit, cause):
    command = arguments(tmp_path, simulator)
    command[1].write_text(command[1].read_text().replace(*edit))
    done = tailrace(*command)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


def test_help_imports_nothing_heavy():
    done = tailrace("--help", env={"PYTHONPROFILEIMPORTTIME": 1})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "kafka", "structlog", "rich"}
    assert {name for name in imported if name.startswith("tailrace.")} <= {
        "tailrace.errors",
        "tailrace.lazy",
    }


def test_keep_samples_counts_the_runs_of_a_simulator_that_differs(tmp_path):
    def race(*more, budget, shift):
        file = write_experiment(tmp_path, experiment(gap=0.0, max_samples=budget))
        words = "--simulator", "tests.races:paced", "--workers", 1, "--state", tmp_path / "state"
        done = tailrace("run", file, *words, "--json", *more, env={"PACE": 0, "SHIFT": shift})
        return max(arm["estimate"] for arm in json.loads(done.stdout)["arms"].values())

    assert race(budget=90, shift=0.5) > 1
    assert race("--keep-samples", budget=60, shift=-0.5) > 1

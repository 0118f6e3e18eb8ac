"""Executables, run for real."""

import json
import shlex
import subprocess
import sys
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace import InputError
from tailraced.cli.simulators import choose_simulator
from tailraced.worker.pool import SimulatorPool
from tailraced.worker.simulators import Block, Function, Program
from tailraced.worker.simulators.program import arguments
from tailraced.worker.simulators.runs import run_entropy, run_seed
from tests.cluster import wait_for
from tests.daemon.worker.test_pool import is_alive


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def outcomes(command, *blocks, timeout=60, prints=None):
    with closing(SimulatorPool(Program(command), 1, timeout, prints)) as pool:
        pool.wait_until_loaded()
        return [outcome for _, outcome in pool.map(blocks)]


def scripts(*texts, **options):
    return outcomes("sh -c {text}", *(Block({"text": text}, 0, 1) for text in texts), **options)


def test_params_reach_the_program_unchanged(tmp_path):
    (tmp_path / "x").touch()
    texts = [
        "; rm x",
        "$(id)",
        "`id`",
        'it\'s "so"',
        "a  b",
        "a\nb\n",
        "",
        "*",
        "{seed}",
        "\\",
        "é",
    ]
    code = "import json, sys; print(json.dumps(sys.argv[1:]), file=open('seen', 'a')); print(1)"
    command = f"{shlex.join([sys.executable, '-S', '-c', code])} {{p}} --p={{p}} '{{p}} {{p}}'"
    outcomes(command, *(Block({"p": text}, 0, 1) for text in texts))
    seen = map(json.loads, (tmp_path / "seen").read_text().splitlines())
    assert list(seen) == [[text, f"--p={text}", f"{text} {text}"] for text in texts]
    assert (tmp_path / "x").exists()


@given(st.text())
def test_any_text_stays_one_argument(text):
    assert arguments(["model", "{a}", "{b}"], Block({"a": text, "b": 1}, 0, 1), 0)[1:] == [
        text,
        "1",
    ]


def test_values_are_written_as_json_and_other_braces_are_left_alone():
    words = Program(
        """m {on} {rate} {list} {params} {seed} {{on}} '{"a": {on}}' '{print $1}'"""
    ).words
    params = {"on": True, "rate": 0.1, "list": [1, "é"]}
    whole, seed = json.dumps(params, ensure_ascii=False), str(run_seed(run_entropy(7, 2)))
    expected = ["m", "true", "0.1", '[1, "é"]', whole, seed, "{on}", '{"a": true}', "{print $1}"]
    assert arguments(words, Block(params, 7, 3), 2) == expected


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "is empty"),
        ("model 'a", "check its quotes"),
        ("./{program} 1", "a param may not choose the program"),
        ("./model {seed} | tail -1", "no shell runs it"),
        ("./nowhere", "cannot be run; check the path"),
        ("./plain", r"chmod \+x"),
        ("runnable", r"write it as \./runnable"),
    ],
)
def test_a_command_that_cannot_work_is_refused_before_any_run(tmp_path, command, message):
    (tmp_path / "plain").touch()
    (tmp_path / "runnable").touch(0o755)
    with pytest.raises(InputError, match=message):
        Program(command).load()


def test_a_field_that_is_no_param_fails_the_block_and_is_never_charged():
    unknown, clash = outcomes(
        "echo {seed} {sevrers}", *(Block(p, 0, 2, partial=True) for p in ({"a": 1}, {"seed": 1}))
    )
    assert "has {sevrers}, and the arm has no such param" in unknown
    assert "param 'seed'" in clash


def test_the_last_line_is_the_result_and_the_rest_is_kept(tmp_path):
    made = scripts(
        "echo starting; echo careful >&2; echo ' 1.5e0 '; echo",
        r"printf '10%%\r1.5D+00\r\n'",
        """echo '{"wait": 1.5}'""",
        "sleep 600 & echo 1.5",
        prints=tmp_path / "log",
    )
    assert [outcome.values for outcome in made] == [[1.5]] * 4
    assert (tmp_path / "log").read_text().split() == ["starting", "careful", "10%"]


def test_a_failure_shows_the_end_of_standard_error_and_a_command_that_repeats_it():
    crash, *others = scripts(
        "seq 100 >&2; echo 1; exit 3", "echo 1 2", "true", "echo nan", "kill -SEGV $$"
    )
    summary, *lines, advice = crash.splitlines()
    assert (summary, lines[-2:]) == ("sh ended with exit code 3", ["99", "100"])
    command = advice.removeprefix("Repeat this run with: ")
    assert subprocess.run(command, shell=True, capture_output=True).returncode == 3
    causes = "printed '1 2' last", "printed nothing", "returned nan", "signal 11"
    assert all(cause in error for cause, error in zip(causes, others, strict=True))


def test_a_timeout_kills_the_whole_tree(tmp_path):
    own_session = shlex.join([sys.executable, "-Sc", "import os; os.setsid(); os.read(0, 1)"])
    script = f"""
        (sleep 600 & echo $! >> pids)
        sleep 600 | {own_session} & echo $! >> pids
        echo $$ >> pids
        wait
    """
    hung, after = scripts(script, "echo 1", timeout=3)
    assert "no answer in 3 seconds" in hung
    assert after.values == [1]
    pids = (tmp_path / "pids").read_text().split()
    assert len(pids) == 3
    assert wait_for(lambda: not any(map(is_alive, pids)), seconds=10)


def test_one_flag_gives_the_simulator(monkeypatch):
    assert choose_simulator("m:f", None, None) == Function("m:f")
    for flags, message in ((None, None), "no simulator"), (("m:f", "./m"), "both given"):
        with pytest.raises(InputError, match=message):
            choose_simulator(*flags, None)
    monkeypatch.setenv("TAILRACE_SIMULATOR", "m:f")
    assert choose_simulator("m:f", "./m", None) == Program("./m")

"""`run` and `load`, as a script uses them."""

import json
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from html import unescape

import numpy as np
import pytest
import structlog

import tailrace as tr
from tailraced import load, run
from tests.cluster import clean_environment, tailrace, wait_for
from tests.released.program.common import free_address, get

ODD = '<img src=x onerror="alert(1)"> $\\frac$ \x1b[31m'
ARMS = {ODD: {"shift": 0.0, "samples": 7}, "b": {"shift": 0.5}, "c": {"shift": 1.0}}
SETTING = tr.CVaR(0.7), tr.MomentBound(order=2, bound=2, centre=1)

SCRIPT = """\
import signal, sys, time, tailrace as tr, tailraced

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
pause = float(sys.argv[1])

def simulate(shift, rng):
    loss = shift + rng.lognormal(-1, 0.6)
    with open("calls", "a") as calls:
        print(loss, file=calls)
    time.sleep(pause)
    return loss

study = tailraced.run(
    simulate, tr.grid(shift=[0.0, 0.6]), tr.CVaR(0.7), tr.MomentBound(2, 2, 1), block=5,
    workers=1, state=(sys.argv[2:] or [None])[0],
)
print(study.result.winner, study.result.samples)
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A lambda, raced off the main thread on two processes, and scraped meanwhile."""
    folder, address = tmp_path_factory.mktemp("study"), free_address()

    def cost(shift, rng):
        while not (folder / "scraped").exists():
            time.sleep(0.05)
        return shift + rng.lognormal(-1, 0.6)

    keys = {"output": "cost", "block": 5, "workers": 2, "listen": address, "progress": False}
    configured = structlog.is_configured()
    with ThreadPoolExecutor(1) as thread:
        racing = thread.submit(
            run,
            lambda params, rng: {"cost": cost(params["shift"], rng), "value": 3},
            ARMS,
            *SETTING,
            state=folder / "state",
            **keys,
        )
        try:
            wait_for(lambda: racing.done() or 'arm="b"' in get(address, "/metrics")[1], seconds=240)
        finally:
            (folder / "scraped").touch()
    assert structlog.is_configured() == configured
    return racing.result()


def test_the_result_rests_on_the_samples_and_the_folder_gives_it_back(study):
    assert study.result.winner == ODD
    assert study.best_params == ARMS[ODD]
    runs = study.samples()
    assert list(runs) == [
        "arm",
        "shift",
        "samples",
        "index",
        "value",
        "failed",
        "cost",
        "output_value",
    ]
    for name, arm in study.result.arms.items():
        own = runs[runs["arm"] == name]
        assert own["index"].tolist() == list(range(arm.samples))
        assert own["value"].tolist() == own["cost"].tolist()
        assert set(own["shift"]) == {ARMS[name]["shift"]}
        assert tr.risk(own["value"], SETTING[0]) == pytest.approx(arm.estimate)

    again = load(str(study.folder))
    assert (again.result, again.params) == (study.result, ARMS)
    assert again.samples().equals(runs)
    audited = tailrace("audit", "--state", study.folder, "--json")
    assert json.loads(audited.stdout)["matches"], audited.stderr


def test_the_frame_has_a_row_for_each_arm_with_its_params(study):
    frame = study.to_frame().set_index("arm")
    assert list(frame.index) == list(ARMS)
    assert frame["shift"].tolist() == [0.0, 0.5, 1.0]
    assert frame["status"].tolist() == ["selected", "worse", "worse"]
    assert frame["samples"].sum() == study.result.samples
    assert frame["upper"].tolist() == [arm.upper for arm in study.result.arms.values()]
    assert frame.loc[ODD, "param_samples"] == 7
    assert frame["mean_value"].tolist() == [3, 3, 3]


def test_a_name_stays_text_in_table_plot_and_report(study, tmp_path):
    shown, html = ODD.replace("\x1b", "\\x1b"), study._repr_html_()
    assert f"{study.result.samples:,} runs." in html
    assert "<img" not in html and "mathjax_ignore" in html
    rows = [re.findall("<td>(.*?)</td>", row) for row in html.split("<tr>")[2:]]
    assert [unescape(row[0]) for row in rows] == [shown, "b", "c"]
    assert "\x1b" not in repr(study) and "winner" in repr(study)

    figure = study.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")  # a formula so broken would raise
    dots = [line.get_xdata()[0] for line in figure.axes[0].lines if line.get_marker() == "o"]
    assert dots == [arm.estimate for arm in study.result.arms.values()]
    assert len(figure.axes[1].lines) == len(ARMS)

    study.report(tmp_path / "study.html")
    assert "<img src=x" not in (tmp_path / "study.html").read_text()


def test_a_missing_extra_is_named(study, monkeypatch):
    for package, extra, use in ("pandas", "pandas", "to_frame"), ("matplotlib", "plot", "plot"):
        monkeypatch.setitem(sys.modules, package, None)
        with pytest.raises(tr.InputError, match=rf"pip install 'tailrace\[{extra}\]'"):
            getattr(study, use)()


def test_a_study_that_ran_out_answers_and_carries_on_from_its_own_folder(tmp_path, capsys):
    calls = tmp_path / "calls"

    def simulate(price, seed):
        with open(calls, "a") as file:
            file.write(".")
        noise = np.random.default_rng(seed).random()
        return {"cost": price + noise, "wait": 6 - 2 * price + noise}

    arms = tr.grid(price=[0, 1, 2, 3])
    limit = tr.Constraint("wait", tr.Mean(), at_most=5.5, assumption=tr.Limits(0, 7))
    keys = {"output": "cost", "constraints": [limit], "workers": 1}
    short = run(simulate, arms, tr.Mean(), tr.Limits(0, 4), max_samples=24, **keys)
    assert (short.result.state, short.best_params) == ("budget_exhausted", None)
    said = capsys.readouterr()
    assert said.out == "" and "could still be" in said.err

    paid = calls.stat().st_size
    whole = run(simulate, arms, tr.Mean(), tr.Limits(0, 4), state=short.folder, **keys)
    assert whole.best_params == {"price": 1}
    assert "reused" in repr(whole) and calls.stat().st_size > paid
    assert whole.to_frame()["wait_met"].tolist()[:2] == [False, True]
    assert len(short.samples()) == short.result.samples

    keys |= {"constraints": [], "top": 2, "state": short.folder}
    pair = run(simulate, arms, tr.Mean(), tr.Limits(0, 4), **keys)
    assert set(pair.result.selected) == {"price=0", "price=1"}


def test_a_simulator_that_fails_says_why_even_without_progress(capsys):
    keys = {"max_attempts": 1, "workers": 1, "progress": False}
    failed = run(lambda n, rng: 1 / 0, tr.grid(n=[1, 2]), tr.CVaR(0.9), **keys)
    assert (failed.result.state, failed.best_params) == ("failed", None)
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert "ZeroDivisionError" in failed._repr_html_()
    assert (len(failed.to_frame()), len(failed.samples())) == (2, 0)
    assert "scenario" in failed.samples()  # with no assumption it is paired
    assert failed.plot()._repr_png_()


def test_ctrl_c_keeps_the_runs_even_without_a_state_folder(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (scratch := tmp_path / "scratch").mkdir()
    calls, command = tmp_path / "calls", [sys.executable, "script.py"]
    options = {"cwd": tmp_path, "env": clean_environment(TMPDIR=scratch), "text": True}
    with subprocess.Popen([*command, "0.005"], stderr=subprocess.PIPE, **options) as first:
        try:
            wait_for(lambda: calls.exists() and len(calls.read_text().split()) > 200, seconds=240)
            first.send_signal(signal.SIGINT)
            said = first.communicate(timeout=60)[1]
        finally:
            first.kill()
    assert first.returncode == -signal.SIGINT
    (folder,) = scratch.iterdir()
    assert f"state='{folder}'" in said
    so_far = load(folder).result
    assert so_far.state == "running" and so_far.samples > 100

    paid = set(calls.read_text().split())
    calls.unlink()
    resumed = subprocess.check_output([*command, "0", folder], **options)
    # Three blocks are run again as a check, and the pool's four may have been in flight. How many
    # are run ahead of need depends on timing, so only repeats are counted.
    assert len(paid & set(calls.read_text().split())) <= (3 + 4) * 5
    assert resumed == subprocess.check_output([*command, "0"], **options)
    assert list(scratch.iterdir()) == [folder]


def test_load_refuses_a_folder_without_a_study(tmp_path):
    with pytest.raises(tr.InputError, match="holds no"):
        load(tmp_path)
    assert not list(tmp_path.iterdir())

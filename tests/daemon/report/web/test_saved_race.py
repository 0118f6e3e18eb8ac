"""A real race on a grid with no assumption, read back from its state folder."""

import json
import subprocess

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from tailrace.errors import InputError
from tailraced.cli import app
from tests.daemon import live

pytestmark = pytest.mark.integration

MODEL = """
def simulate(servers, policy, rng):
    wait = rng.lognormal(0, 0.5) * 6 / servers + (policy == "lifo") * rng.uniform(1, 2)
    return {"wait": wait, "cost": 10 * servers}
"""
EXPERIMENT = """
name = "shop"
block = 20
grid = { servers = [1, 3], policy = ["fifo", "lifo"] }
objective = { kind = "cvar", level = 0.8, output = "wait" }
"""


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    """The state folder, and the JSON that `run` printed."""
    folder = tmp_path_factory.mktemp("shop")
    (folder / "shop.py").write_text(MODEL)
    (folder / "shop.toml").write_text(EXPERIMENT)
    command = live.tailrace("run", "shop.toml", "--simulator", "shop:simulate", "--workers", "1")
    printed = subprocess.check_output([*command, "--state", "state", "--json"], cwd=folder)
    return folder / "state", json.loads(printed)


def shows_the_race(page, result):
    expect(page.locator("h1")).to_have_text(result["headline"])
    expect(page.locator("main")).to_contain_text(result["guarantee"])
    for title in "Tails", "Leader against rival", "Arms still in":
        expect(page.get_by_role("img", name=title)).to_be_visible()
    expect(page.locator(".cell")).to_have_count(4)
    expect(page.locator(".values .leads")).to_contain_text("30")


def test_the_verdict_gives_params_outputs_and_the_cap(raced):
    _, result = raced
    winner = result["arms"][result["winner"]]
    assert winner["params"] == {"servers": 3, "policy": "fifo"}
    assert winner["output_means"]["cost"] == 30
    assert (result["proven"], result["gap_bound"], result["warnings"]) == (False, 0, [])
    assert winner["cap"] >= winner["worst"] > winner["estimate"]


def test_a_report_of_the_folder_draws_the_whole_race(page, raced, tmp_path):
    folder, result = raced
    output = tmp_path / "shop.html"
    done = CliRunner().invoke(app, ["report", "--state", str(folder), "--output", str(output)])
    assert done.exit_code == 0
    page.goto(output.as_uri())
    shows_the_race(page, result)


def test_the_page_of_the_folder_is_served(page, raced):
    folder, result = raced
    command = live.tailrace("report", "--state", str(folder), "--listen", "127.0.0.1:0")
    with live.started(command, stderr=subprocess.PIPE) as serving:
        page.goto(serving.stderr.readline().split()[-1])
        shows_the_race(page, result)
        page.goto("about:blank")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--state FOLDER", "--output is missing"),
        ("--listen 127.0.0.1:0", "give --state"),
        ("other --state FOLDER --output x.html", "holds 'shop', not 'other'"),
        ("--state nowhere --output x.html", "nowhere"),
    ],
)
def test_a_mistaken_report_names_the_cure_and_writes_nothing(
    raced, arguments, cause, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    words = [str(raced[0]) if word == "FOLDER" else word for word in arguments.split()]
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(app, ["report", *words], catch_exceptions=False)
    assert list(tmp_path.iterdir()) == []

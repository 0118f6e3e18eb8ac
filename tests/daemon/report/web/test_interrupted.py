"""The page of real races that are killed, stopped, too short to watch, or on Kafka."""

import json
import re
from contextlib import closing
from subprocess import PIPE

import pytest
from playwright.sync_api import expect

import tailraced
from tests.broker import free_port
from tests.cluster import Cluster
from tests.daemon import live
from tests.races import experiment

pytestmark = pytest.mark.integration


def test_a_killed_race_is_stopped_and_its_open_page_finds_the_verdict(page, browser, tmp_path):
    live.set_up(tmp_path)
    (tmp_path / "live.toml").write_text(
        re.sub("assumption.*", "", (tmp_path / "live.toml").read_text())
    )
    state, address = tmp_path / "state", f"127.0.0.1:{free_port()}"
    command = live.tailrace("run", "live.toml", "--simulator", live.SIMULATOR, "--workers", "1")
    command += ["--state", "state", "--json", "--listen"]
    with live.started([*command, address], cwd=tmp_path, stdout=PIPE, stderr=PIPE) as run:
        page.goto(run.stderr.readline().split()[-1])
        expect(page.locator("h1")).to_contain_text("leads", timeout=300_000)
        assert "stopped" not in repr(tailraced.load(state))
        run.kill()
    expect(page.locator("#link")).to_have_text("offline")

    tailraced.load(state).report(tmp_path / "stopped.html")
    with closing(browser.new_page()) as report:
        report.goto((tmp_path / "stopped.html").as_uri())
        expect(report.locator(".state")).to_have_text("stopped")
        text = report.inner_text("body")
    assert re.search(r"report, 20\d\d-.* at 20\d\d-\d\d-\d\d .*To resume it", text, re.DOTALL)
    assert not re.search("running|a second|to go|in flight", text)

    # The race ends out of the page's sight, as if it had been killed just after its decision.
    live.release(tmp_path)
    with live.started([*command, "127.0.0.1:0"], cwd=tmp_path, stdout=PIPE, stderr=PIPE) as run:
        printed, said = run.communicate()
    assert "`tailrace report --state state" in said
    expect(page.locator(".state")).to_have_text("running")
    with live.started([*command, address], cwd=tmp_path, stdout=PIPE, stderr=PIPE) as run:
        expect(page.locator(".state")).to_have_text("decided")
        assert "tailrace report" not in run.communicate()[1]
    expect(page.locator("#link")).to_have_text("ended")
    page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]

    assert json.loads(printed)["compared"]


def test_the_page_of_a_daemon_on_kafka_follows_a_race_through_a_restart(
    page, broker, prefix, tmp_path
):
    with closing(Cluster(broker.address, prefix, tmp_path)) as cluster:
        arms = {"a": {"shift": 0}, "b": {"shift": 1}}
        cluster.submit(experiment("farm", arms=arms, assumption={}, block=50))
        daemon = cluster.daemon()
        live.eventually(lambda: daemon.detail("farm"))
        page.goto(f"http://127.0.0.1:{daemon.port}/")
        expect(page.locator("h1")).to_contain_text("Waiting for the first runs")
        daemon.kill()
        expect(page.locator("#link")).to_have_text("offline")
        cluster.start("serve", "--listen", f":{daemon.port}", port=daemon.port)
        expect(page.locator("#link")).to_have_text("restarting")
        cluster.worker()
        expect(page.locator(".state")).to_have_text("decided", timeout=300_000)
        expect(page.locator(".versus b")).to_have_text(["0", "+1"])
        expect(page.locator("#link")).to_have_text("ended")
        page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]

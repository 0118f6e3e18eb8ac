"""What people see of a monitor: the page, `watch` and the demo."""

import json
from subprocess import PIPE

import numpy as np
import pytest
from playwright.sync_api import expect
from rich.console import Console

from tailraced.report import json_view, terminal
from tailraced.report.display import printable
from tailraced.report.web.server import serve_http
from tests.daemon import live
from tests.daemon.snapshots import AWKWARD
from tests.races import experiment
from tests.streams import monitor, observation, waits
from tests.virtual import World

pytestmark = pytest.mark.integration


def test_page_watch_and_report_follow_the_demos_degradation(page, tmp_path):
    command = live.tailrace(
        "demo", "--monitor", "--listen", ":0", "--report", "demo.html", "--json"
    )
    with live.started(command, cwd=tmp_path, stdout=PIPE, stderr=PIPE) as demo:
        url = demo.stderr.readline().split()[-1]
        with live.started(live.tailrace("watch", "--url", url), stderr=PIPE) as watch:
            page.goto(url)
            headline = 'Alarm: the VaR at 0.99 of "search" has passed its limit.'
            expect(page.locator("h1")).to_have_text(headline)
            assert any(headline in line for line in watch.stderr)
        page.goto("about:blank")
        shown = json.loads(demo.communicate()[0])
    fired, cleared = shown["events"]
    assert abs(fired["began"] - 8001) < 100 and 18_000 < cleared["at"] <= 28_000
    assert (demo.returncode, shown["alarms"], shown["samples"]) == (0, 0, 60_000)

    page.goto((tmp_path / "demo.html").as_uri())
    for arm, marks in ("checkout", 0), ("search", 1):
        chart = page.get_by_role("img", name=f"Risk of {arm}")
        assert (
            chart.locator("line.bad").count() == min(chart.locator("rect.bad").count(), 1) == marks
        )
        assert len(chart.locator("polyline.goal").get_attribute("points").split()) > 3
    expect(page.locator(".event").first).to_contain_text(f"cleared at value {cleared['at']:,}")


def test_awkward_names_silence_and_dependence_show_on_page_and_terminal(page):
    world, (queue, *_) = World(), AWKWARD
    world.staffed = False
    world.submit(monitor(arms={name: {} for name in AWKWARD}, stale_seconds=5), experiment())
    daemon = world.start_daemon()
    for values in waits(np.random.default_rng(0), 10_000).reshape(10, -1):
        world.send(observation(queue, values=values.tolist()))
        world.run(1.5, step=0.5)
    with serve_http(daemon.board.snapshot, "127.0.0.1", 0) as url:
        page.goto(url)
        page.get_by_text("Alarm: the CVaR").click()
        expect(page.locator(".monitored b")).to_have_text([printable(name) for name in AWKWARD])
        assert page.locator(".monitored .badge").all_text_contents()[:2] == ["alarm", "stale"]
        expect(page.locator(".notice").last).to_contain_text("are not proven")
        assert page.evaluate("window.hacked") is None
        page.goto("about:blank")
    console = Console(width=100, record=True)
    console.print(terminal.draw_race(json_view.detail(daemon.shown("live"), history=True)))
    console.print(terminal.draw_service(json_view.overview(daemon.board.snapshot())))
    text = " ".join(console.export_text().split())
    assert all(each in text for each in ("█", "Set batch =", "Stale:", "live alarm"))
    assert "\x1b" not in text

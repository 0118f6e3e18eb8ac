"""The page of wide, pooled and undecided races, as someone who must defend it would read it."""

import threading
import urllib.request
from contextlib import contextmanager
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from playwright.sync_api import expect

import tailrace as tr
from tailrace.race.results import State
from tailraced.protocol.snapshot import Snapshot
from tailraced.report.web.server import serve_http
from tests.daemon.refereed import SHOCKS, misleading, refereed
from tests.daemon.snapshots import experiment, source, with_arm

pytestmark = pytest.mark.integration

DESIGNS = tr.grid(a=[1, 2], b=[1, 10, 15], c=[1, 2], d=["y", "z"])


def handicap(a, b, c, d):
    return 3 * (2 - a) + abs(b - 10) / 4 + c / 100 + 0.2 * (d == "y")


def wide(**terms):
    streams = {name: SHOCKS + handicap(**params) for name, params in DESIGNS.items()}
    return refereed(streams, tr.CVaR(0.8), DESIGNS, tolerance=0.05, **terms)


@pytest.fixture(scope="module")
def decided():
    return wide()


def test_rivals_that_stopped_early_stand_behind_the_leader(page, show):
    show(misleading())
    expect(page.locator(".pick")).to_have_text(["best", "near", "mid", "far"])
    assert page.locator(".versus b").all_text_contents()[2:] == ["+4", "+9"]
    expect(page.locator(".versus small").last).to_have_text("too few tail runs")
    expect(page.locator(".arms line.rough")).to_have_count(1)
    places = [float(dot.get_attribute("cx")[:-1]) for dot in page.locator(".arms circle").all()]
    assert places == sorted(places)
    expect(page.locator(".verdict")).to_contain_text("CVaR at 0.9 is the mean of the highest 10%")
    for title in "Gap to the best", "Arms still in", "Intervals over time":
        expect(page.get_by_role("heading", name=title)).to_have_count(0)


def test_the_map_names_what_it_draws_and_each_cell_has_its_best_design(page, show, decided):
    show(decided)
    best = sorted(DESIGNS, key=lambda name: handicap(**DESIGNS[name]))
    assert page.locator(".pick").all_text_contents()[:6] == best[:6]
    for label, param in ("Across", "d"), ("Down", "d"), ("Down", "c"), ("Down", "b"):
        page.get_by_label(label).select_option(param)
        across, down = page.locator(".map b").all_text_contents()
        assert [page.get_by_label(each).input_value() for each in ("Down", "Across")] == [
            down,
            across,
        ]
    expect(page.locator(".map tbody tr").nth(1).locator(".cell")).to_have_text(["+0.2", "★ 0"])


def test_a_search_matches_whole_params_and_a_status(page, show, decided):
    show(decided)
    search, found = page.get_by_label("Find an arm"), page.locator(".pick")
    for text, count in ("a=2, d=z", 6), ("D = z a=2.0", 6), ("b=1", 8), ("b=7", 0), ("", 12):
        search.fill(text)
        expect(found).to_have_count(count)
    page.get_by_label("Status").select_option("winner")
    expect(found).to_have_text([decided.result.winner])
    params = {f"plan {place}": {"pumps": place} for place in range(15)}
    show(experiment(params, params=params))
    search.fill("pumps=1")
    expect(found).to_have_text(["plan 1"])


def test_a_wide_race_counts_the_designs_that_wait_until_it_has_ended(page, show):
    race = wide(until=1000)
    waiting = sum(arm.waiting for arm in race.result.arms.values())
    assert waiting > 1
    show(race)
    expect(page.locator(".stats")).to_contain_text(f"of 24; {waiting} look beaten and wait")
    expect(page.get_by_text("nor looking beaten")).to_be_visible()
    show(replace(race, result=replace(race.result, state=State.CANCELLED)))
    page.get_by_text("Show all").click()
    expect(page.locator(".stats")).to_contain_text(f"{waiting} look beaten")
    assert "wait" not in page.inner_text("main")


def test_a_pooled_race_says_what_a_run_is_and_counts_each_designs_values(page, show):
    days = np.split(SHOCKS[:18_000], 600)
    streams = {"a": days, "b": [day[:20] + 1 for day in days]}
    show(race := refereed(streams, tr.VaR(0.9), pooled=True, until=60))
    a, b = (arm.samples for arm in race.result.arms.values())
    expect(page.locator(".verdict")).to_contain_text("Each run gives many values")
    expect(page.locator(".stats")).to_contain_text(f"{30 * a + 20 * b:,} values")
    expect(page.locator(".share")).to_contain_text([f"{30 * a:,} values", f"{20 * b:,} values"])
    assert "sample" not in page.inner_text("main").lower()


def test_a_limited_risk_is_drawn_against_the_price_with_intervals_and_hollow_dots(page, show):
    params = {f"agents={count}": {"agents": count} for count in range(4, 10)}
    waits = {name: SHOCKS * 3.0 ** (6 - each["agents"]) for name, each in params.items()}
    agents = tr.Known({name: each["agents"] for name, each in params.items()}, "agents")
    limit = tr.Constraint("wait", tr.CVaR(0.8), at_most=3)
    show(refereed(waits, agents, params, constraints=(limit,)))
    chart = page.get_by_role("img", name="of wait against agents")
    expect(chart.locator("circle.hollow")).to_have_count(5)
    expect(chart.locator("circle:not(.hollow)")).to_have_attribute("data-arm", "agents=6")
    assert min(float(dot.get_attribute("r")) for dot in chart.locator("circle").all()) >= 5
    expect(chart.locator("line.reach")).to_have_count(6)
    assert "4.5" not in chart.text_content()
    expect(page.locator(".arms .plot")).to_have_count(0)


def test_a_restart_a_loss_and_an_end_are_told_apart_and_stay_in_view(page):
    shown = [Snapshot((experiment(30, samples_per_second=5.0),))]
    link, notice = page.locator("#link"), page.locator("#notices")
    with serve_http(lambda: shown[-1], "127.0.0.1", 0) as url:
        page.goto(url)
        expect(link).to_have_text("live")
        expect(page.locator("main")).to_contain_text("Runs a second")
        page.locator(".facts").scroll_into_view_if_needed()
        shown.append(Snapshot(ready=False, problem="replaying the log"))
        expect(link).to_have_text("restarting")
        expect(notice).to_contain_text("replaying the log")
        expect(page.locator("h1")).to_contain_text("leads")
    expect(link).to_have_text("offline")
    expect(notice.get_by_text("does not answer")).to_be_in_viewport()
    expect(page.locator("h1")).not_to_be_in_viewport()
    assert "a second" not in page.inner_text("main")
    port = int(url.rstrip("/").rpartition(":")[2])
    with serve_http(source(experiment(30, State.DECIDED)), "127.0.0.1", port):
        expect(link).to_have_text("ended")
    page.evaluate("poll()")
    expect(link.locator(".plain")).to_have_text("ended")
    expect(notice).to_be_empty()
    page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]


@contextmanager
def behind(url, prefix):
    """A proxy that serves `url` under `prefix`, and nothing else."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(prefix):
                self.send_error(404)
                return
            path = self.path.removeprefix(prefix).lstrip("/")
            with direct.open(f"{url.rstrip('/')}/{path}") as reply:
                self.send_response(reply.status)
                self.send_header("Content-Type", reply.headers["Content-Type"])
                self.end_headers()
                self.wfile.write(reply.read())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}{prefix}"
        finally:
            proxy.shutdown()


def test_the_page_works_behind_a_path_prefix_with_or_without_a_slash(page):
    races = source(experiment(), with_arm(experiment(name="other"), "b", waiting=True))
    with serve_http(races, "127.0.0.1", 0) as url, behind(url, "/farm/tailrace") as address:
        for ending in "", "/":
            page.goto(address + ending)
            page.get_by_text("other", exact=True).click()
            expect(page.locator(".stats")).to_contain_text("1 looks beaten and waits")
        page.goto("about:blank")


def test_a_background_tab_whose_timers_stood_still_catches_up_when_it_is_shown(page):
    shown = [Snapshot((experiment(),))]
    page.add_init_script("window.setTimeout = () => 0")  # a headless tab is never really hidden
    with serve_http(lambda: shown[-1], "127.0.0.1", 0) as url:
        page.goto(url)
        page.locator("h1").wait_for()
        shown.append(Snapshot((experiment(state=State.DECIDED),)))
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        expect(page.locator(".state")).to_have_text("decided")
        assert "has the lowest" in page.title()

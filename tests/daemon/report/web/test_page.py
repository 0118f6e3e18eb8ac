import random
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tailrace.assumptions import Limits, MomentBound
from tailrace.results import State
from tailraced.protocol.snapshot import Snapshot, StalledBlock
from tailraced.report import json_view
from tailraced.report.display import figures, printable
from tailraced.report.web.report import write_report
from tailraced.report.web.server import serve_http
from tests.daemon.snapshots import AWKWARD, experiment, source, with_arm

pytestmark = pytest.mark.integration


@contextmanager
def opened(page, source, port=0):
    with serve_http(source, "127.0.0.1", port) as url:
        page.goto(url)
        expect(page.locator("h1")).to_be_visible()
        yield url
        page.goto("about:blank")


@pytest.fixture
def show(page, tmp_path):
    def show(race):
        write_report(race, tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())

    return show


def test_every_state_draws_before_and_after_the_first_samples(page, show):
    for state in State:
        for step in 0, 1, 15:
            race = experiment(2, state, step)
            show(race)
            expect(page.locator("h1")).to_have_text(json_view.summary(race)["headline"])
            text = page.inner_text("main")
            assert not any(slip in text for slip in ("NaN", "null", "undefined", "Infinity"))


def test_a_report_asks_for_nothing_and_holds_the_guarantee(page, show):
    each = {"a": MomentBound(2, 3), "b": Limits(0, 9), "c": Limits(0, 9)}
    show(experiment(state=State.DECIDED, terms={"assumption": each}))
    for part in "at most 5%", "E|X|^2 <= 3", "X >= 0, X <= 9", "while intervals overlap":
        expect(page.locator("main")).to_contain_text(part)
    expect(page.locator("svg.chart")).to_have_count(2)
    assert page.asked == [page.url]


def test_names_stay_text_live_and_saved(page, show):
    stalled = (StalledBlock(AWKWARD[0], 1, 2, 3, 4.0, "<img src=x>"),)
    race = experiment(AWKWARD, name=AWKWARD[-1], stalled=stalled)

    def check():
        assert page.locator(".pick").all_text_contents() == [printable(name) for name in AWKWARD]
        expect(page.locator(".stalled")).to_contain_text("<img src=x>")
        assert page.locator("main script, main img").count() == 0
        assert page.evaluate("window.hacked") is None

    with opened(page, source(race)):
        check()
    show(race)
    check()


def test_five_hundred_arms_can_be_searched_unfolded_and_drawn(page, show):
    show(experiment(500))
    expect(page.locator(".pick")).to_have_count(12)
    page.get_by_text("Show all 500").click()
    expect(page.locator(".pick")).to_have_count(500)
    page.get_by_label("Find an arm").press_sequentially("N-499")
    page.locator(".pick").click()
    expect(page.locator(".legend").first).to_contain_text("design-499")
    expect(page.get_by_label("Find an arm")).to_have_value("N-499")


@pytest.mark.parametrize("arms", [2, 500, ("x" * 200, *AWKWARD)], ids=["2", "500", "long"])
def test_a_phone_never_scrolls_sideways(page, show, arms):
    page.set_viewport_size({"width": 340, "height": 700})
    show(experiment(arms, name="y" * 200))
    assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_the_page_follows_the_colour_scheme(page, show):
    show(experiment())
    colours = "[getComputedStyle(document.body)].flatMap(s => [s.color, s.backgroundColor])"
    for scheme in "light", "dark":
        page.emulate_media(color_scheme=scheme)
        ink, paper = (int(colour[4:].split(",")[0]) for colour in page.evaluate(colours))
        assert (paper - ink if scheme == "light" else ink - paper) > 180


def test_extreme_units_draw(page, show):
    for lower, upper in (1e-9, 3e-9), (1e15, 1e15 + 1), (-1e300, 1e300), (7.0, 7.0):
        race = experiment(2, step=1)
        for name in race.terms.arms:
            race = with_arm(race, name, lower=lower, estimate=lower, upper=upper)
        show(race)
        low, high = page.locator(".figures small").first.inner_text().split(" to ")
        assert float(low) <= lower <= upper <= float(high)


def test_the_page_rounds_as_the_terminal_does(page, show):
    show(experiment())
    rng, arms = random.Random(1), []
    for _ in range(2000):
        centre = round(rng.gauss(0, 1), rng.randint(0, 17)) * 10.0 ** rng.randint(-9, 12)
        reach = abs(centre) * 10 ** rng.uniform(-16, 1)
        arms.append({"estimate": centre, "lower": centre - reach, "upper": centre + reach})
    shown = page.evaluate("arms => arms.map(figures)", arms)
    assert shown == [list(figures(**arm)) for arm in arms]


def test_the_list_leads_to_each_experiment_and_back(page):
    unproven = experiment(name="../ a#b", state=State.DECIDED, terms={"rule": "heuristic"})
    with opened(page, source(experiment(), unproven, rejected={"not_json": 2})) as url:
        expect(page.locator("h1")).to_have_text("2 experiments, 1 running")
        expect(page.locator(".notice")).to_contain_text("not_json (2)")
        page.get_by_text("../ a#b").click()
        expect(page.locator("h1")).to_contain_text("by an unproven rule")
        page.get_by_text("All experiments").click()
        expect(page.locator(".experiment")).to_have_count(2)
        assert all(asked.startswith(url) for asked in page.asked)


def test_a_verdict_stays_on_screen_when_the_daemon_lets_go_of_it(page):
    snapshots = [Snapshot((experiment(state=State.DECIDED),))]
    with opened(page, lambda: snapshots[-1]):
        snapshots.append(Snapshot())
        expect(page.locator(".notice")).to_contain_text("no longer holds")
        expect(page.locator("h1")).to_contain_text("has the lowest")


def test_a_lost_daemon_is_announced_and_found_again(page):
    with serve_http(source(experiment()), "127.0.0.1", 0) as url:
        page.goto(url)
        expect(page.locator("h1")).to_contain_text("leads")
    expect(page.locator(".notice")).to_contain_text("does not answer")
    with serve_http(source(experiment(state=State.DECIDED)), "127.0.0.1", urlsplit(url).port):
        expect(page.locator("h1")).to_contain_text("has the lowest")
        expect(page.locator(".notice")).to_have_count(0)
        page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]

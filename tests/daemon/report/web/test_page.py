import json
import math
import random
from contextlib import contextmanager
from dataclasses import replace
from itertools import product

import pytest
from playwright.sync_api import expect

from tailrace.problem.assumptions import Limits, MomentBound
from tailrace.problem.objectives import CVaR, Mean
from tailrace.problem.spaces import space
from tailrace.race.results import ConstraintResult, State, TailCurve
from tailraced.protocol.snapshot import Snapshot, StalledBlock
from tailraced.report import json_view
from tailraced.report.display import figures, printable
from tailraced.report.web.server import serve_http
from tests.daemon.snapshots import AWKWARD, KINDS, experiment, grid, source, with_arm

pytestmark = pytest.mark.integration


@contextmanager
def opened(page, source, port=0):
    with serve_http(source, "127.0.0.1", port) as url:
        page.goto(url)
        expect(page.locator("h1")).to_be_visible()
        yield url
        page.goto("about:blank")


def test_every_state_draws_before_and_after_the_first_samples(page, show):
    show(experiment())
    for state, step, terms in product(State, (0, 1, 15), KINDS.values()):
        race = json_view.detail(experiment(state=state, step=step, terms=terms), history=True)
        redraw = "race => { seen.race = JSON.parse(race); draw(); return main.innerHTML; }"
        markup = page.evaluate(redraw, json.dumps(race))
        assert page.locator("h1").text_content() == race["headline"]
        assert not any(slip in markup for slip in ("NaN", "null", "undefined", "Infinity"))


def test_a_report_asks_for_nothing_and_holds_the_guarantee(page, show):
    each = {"a": MomentBound(2, 3), "b": Limits(0, 9), "c": Limits(0, 9)}
    show(experiment(state=State.DECIDED, terms={"assumption": each}))
    for part in "at most 5%", "E|X|^2 <= 3", "X >= 0, X <= 9", "while intervals overlap":
        expect(page.locator("main")).to_contain_text(part)
    for title in "Tails", "Gap to the best", "Arms still in", "Interval of a":
        expect(page.get_by_role("img", name=title)).to_be_visible()
    assert page.asked == [page.url]


def test_the_tail_is_drawn_on_a_log_scale_with_var_cvar_and_cap_in_their_places(page, show):
    race = with_arm(experiment(2, terms=KINDS["capped"]), "design-0", cap=5.0)
    curve = TailCurve((1.0, 2.0, 3.0, 4.0), (1.0, 0.1, 0.01, 0.001), var=2.0, cvar=2.5)
    show(replace(race, sketch=replace(race.sketch, tails={"design-0": curve})))
    tails = page.get_by_role("img", name="Tails")
    line = tails.locator("polyline").get_attribute("points")
    (x0, y0), (x1, y1), _, (_, y3) = (map(float, point.split(",")) for point in line.split())
    assert y3 - y0 == pytest.approx(3 * (y1 - y0), abs=0.5)
    for mark, along in ("circle", 1), ("path", 1.5):
        place = tails.locator(mark).get_attribute("transform")[len("translate(") : -1].split()
        expected = x0 + along * (x1 - x0), y0 + along * (y1 - y0)
        assert math.dist(map(float, place), expected) < 0.5
    cap = float(tails.locator("line.dashed").get_attribute("x1"))
    assert cap == pytest.approx(x0 + 4 * (x1 - x0), abs=0.5)


@pytest.mark.parametrize(("objective", "kink"), [(CVaR(0.95), 2.0), (Mean(), 1.0)])
def test_the_scatter_draws_the_cap_over_the_rival_and_its_var(page, show, objective, kink):
    race = experiment(terms=KINDS["capped"] | {"objective": objective})
    tails = {"b": replace(race.sketch.tails["b"], var=2.0)}
    show(replace(race, sketch=replace(race.sketch, tails=tails)))
    scatter = page.get_by_role("img", name="Leader against rival")
    expect(scatter.locator("circle")).to_have_count(3)
    diagonal, cap = (
        [float(point.split(",")[1]) for point in line.get_attribute("points").split()]
        for line in scatter.locator("polyline").all()
    )
    heights = [1 + 4 * (y - diagonal[0]) / (diagonal[1] - diagonal[0]) for y in cap]
    assert heights == pytest.approx([kink + 7.5, kink + 7.5, 5 + 7.5], abs=0.05)


def test_a_grid_is_mapped_over_two_params_with_the_open_arms_marked(page, show):
    show(grid())
    expect(page.locator(".cell")).to_have_count(5 * 4)
    expect(page.locator(".cell.leading")).to_have_text("★ 1")
    page.get_by_label("Down").select_option("policy")
    page.get_by_label("Across").select_option("buffer")
    expect(page.locator(".map tbody th")).to_have_text(["fifo", "lifo", "random"])
    expect(page.locator(".cell.open")).to_have_count(8)
    page.locator(".cell.worse").last.click()
    expect(page.locator(".panels")).to_contain_text("servers=12, policy=random, buffer=40")
    show(experiment(params={arm: {"x": place, "y": -place} for place, arm in enumerate("abc")}))
    expect(page.locator(".map")).to_have_count(0)
    expect(page.locator(".verdict .param")).to_have_text(["x 0", "y 0"])


def test_risk_is_drawn_against_a_continuous_param_on_its_own_scale(page, show):
    params = {f"p{k}": {"rate": 10.0**k, "height": 3 - k / 4} for k in range(8)}
    show(experiment(params, params=params))
    for param, step in ("rate", 1), ("height", -1):
        page.locator("select").select_option(param)
        chart = page.get_by_role("img", name=f"CVaR at 0.95 against {param}")
        dots = [chart.locator(f"[data-arm={name}]") for name in params]
        xs, ys = ([float(dot.get_attribute(axis)) for dot in dots] for axis in ("cx", "cy"))
        assert xs == pytest.approx([xs[0] + k * step * abs(xs[1] - xs[0]) for k in range(8)], abs=1)
        assert ys == sorted(ys, reverse=True)
    dots[-1].click()
    expect(page.locator(".panels")).to_contain_text("p7")
    params = space(2000, height=(3.0, 6.5))
    show(experiment(params, step=1, params=params))
    expect(page.locator(".chart [data-arm]")).to_have_count(2000)


def test_a_pooled_race_draws_its_values_and_no_cap_among_them(page, show):
    show(experiment(terms=KINDS["capped"] | {"pooled": True}, batch=500))
    expect(page.locator("main")).to_contain_text("each arm's values, over all its batches")
    expect(page.locator(".badge.warn")).to_have_text("approximate")
    expect(page.get_by_role("img", name="Tails").locator("line.dashed")).to_have_count(0)
    expect(page.get_by_role("img", name="Leader against").locator(".goal")).to_have_count(0)


def test_a_waiting_arm_and_a_means_floor_are_shown(page, show):
    show(with_arm(experiment(step=2, terms=KINDS["capped"]), "b", waiting=True, floor=-3.0))
    expect(page.locator(".arms .evidence").last).to_contain_text("looks beaten")
    expect(page.get_by_title("The interval is for values cut off at -3 and 8")).to_be_visible()


def test_only_the_winner_is_green_and_a_near_tie_is_not_called_worse(page, show):
    race = experiment(state=State.DECIDED, terms=KINDS["capped"] | {"tolerance": 0.5})
    show(with_arm(race, "b", shown_worse=False))
    words = ["winner", "no better by more than 0.5", "shown to be worse"]
    expect(page.locator(".arms .evidence")).to_have_text(words)
    expect(page.locator(".arms .good")).to_have_text(["winner"])
    expect(page.locator(".warn")).to_have_count(0)


def test_each_arm_is_shown_against_each_limit(page, show):
    broken = ConstraintResult(9.0, 8.0, math.inf, met=False)
    show(with_arm(experiment(terms=KINDS["cheapest"]), "a", constraints=(broken,)))
    expect(page.locator(".limits .name")).to_have_text(["b", "c", "a"])
    expect(page.locator(".limits .evidence")).to_have_text([*["not settled"] * 2, "breaks it"])
    expect(page.locator(".limits .figures small").last).to_have_text("at least 8")


def test_every_arms_own_assumption_can_be_read_whole(page, show):
    bounds = {f"design-{place}": MomentBound(2, 100 + place) for place in range(60)}
    show(experiment(60, terms={"assumption": bounds}))
    page.get_by_text("and 56 more arms").click()
    page.evaluate("draw()")
    expect(page.get_by_text("E|X|^2 <= 159")).to_be_visible()


def test_names_stay_text_live_and_saved(page, show):
    stalled = (StalledBlock(AWKWARD[0], 1, 2, 3, 4.0, "<img src=x>"),)
    race = experiment(AWKWARD, name=AWKWARD[-1], stalled=stalled)
    named = {arm: dict.fromkeys(AWKWARD, arm) for arm in AWKWARD}
    race = replace(race, params=named, output_means={AWKWARD[0]: dict.fromkeys(AWKWARD, 1.0)})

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
    expect(page.locator(".panels")).to_contain_text("design-499")
    expect(page.locator("main")).to_contain_text("No tail is on record for 1 picked arm")
    expect(page.get_by_label("Find an arm")).to_have_value("N-499")


def test_a_phone_never_scrolls_sideways(page, show):
    page.set_viewport_size({"width": 340, "height": 700})
    long = experiment(("x" * 200, *AWKWARD), name="y" * 200, params={"x" * 200: {"z": "z" * 500}})
    for race in experiment(2), experiment(500), long, grid(), experiment(terms=KINDS["cheapest"]):
        show(race)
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

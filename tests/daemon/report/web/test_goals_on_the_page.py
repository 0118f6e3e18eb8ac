"""What a baseline, a precision and a frontier show in a browser."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

from tailrace.race.referee import Referee
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report.web.report import write_report
from tests.races import experiment, undisturbed

pytestmark = pytest.mark.integration

ARMS = {"<b>a": {"shift": 1, "cost": 1}, "b": {"shift": 2, "cost": 2}, "c": {"shift": 0, "cost": 4}}


@pytest.fixture
def show(page, tmp_path):
    def show(**keys):
        """Draws the race before its first sample, and then at its end."""
        race = experiment(arms=ARMS, assumption={}, eta=0.5, **keys)
        opening = Referee(race.terms()).opening().result
        snapshot = ExperimentSnapshot("race", race.run, race.terms(), opening, params=ARMS)
        for result in opening, undisturbed(race):
            write_report(replace(snapshot, result=result), tmp_path / "report.html")
            page.goto((tmp_path / "report.html").as_uri())
            expect(page.locator("h1")).to_be_visible()
        assert not any(
            word in page.inner_text("body") for word in ("winner", "Gap to", "undefined")
        )

    return show


def test_a_baseline_shows_each_finding_with_its_change(page, show):
    show(baseline="<b>a", margin="5%")
    rows = page.locator(".card", has=page.get_by_role("heading", name="Against <b>a")).locator(
        "tbody tr"
    )
    expect(rows).to_contain_text(["failed", "passed"])
    assert [row.locator("td").first.inner_text()[0] for row in rows.all()] == ["+", "-"]


def test_a_precision_shows_no_leader(page, show):
    show(precision="30%")
    expect(page.locator(".row .outcome")).to_have_text(["precise"] * 3)


def test_a_frontier_is_drawn_as_steps_with_intervals(page, show):
    show(frontier="cost")
    chart = page.get_by_role("img", name="CVaR at 0.7 against cost")
    dots = [
        [dot.get_attribute(each) for each in ("cx", "cy")] for dot in chart.locator(".marker").all()
    ]
    corners = [pair.split(",") for pair in chart.locator(".steps").get_attribute("points").split()]
    assert corners[:3] == [dots[0], [dots[1][0], dots[0][1]], dots[1]]
    assert [line.get_attribute("x1") for line in chart.locator("line.trace").all()] == [
        x for x, _ in dots
    ]
    expect(chart.locator(".hollow")).to_have_attribute("data-arm", "b")

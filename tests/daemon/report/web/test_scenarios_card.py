"""A report lists the leader's worst scenarios."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

from tailraced.protocol.snapshot import Scenario
from tailraced.report.web.report import write_report
from tests.daemon.race.test_severity import finished, severe

pytestmark = pytest.mark.integration


def test_the_worst_scenarios_are_shown_with_their_inputs_as_text(page, tmp_path):
    worst = Scenario(1204, 9.5, {"year": 1987, "rain": 2.71828, "site": "<b>Ems", "wind": None})
    write_report(replace(finished(severe())[0], worst_scenarios=(worst,)), tmp_path / "r.html")
    page.goto((tmp_path / "r.html").as_uri())
    card = page.locator("section", has_text="Worst scenarios of a")
    expect(card.locator("th")).to_have_text(["Scenario", "Value", "year", "rain", "site", "wind"])
    expect(card.locator("td")).to_have_text(["1,204", "9.5", "1987", "2.718", "<b>Ems", "-"])

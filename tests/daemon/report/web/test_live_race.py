import json
from subprocess import PIPE

import pytest
from playwright.sync_api import expect

from tailraced.report.display import printable
from tests.daemon import live

pytestmark = pytest.mark.integration


def test_page_watch_and_report_follow_a_real_race_to_its_decision(page, tmp_path):
    live.set_up(tmp_path)
    command = live.tailrace("run", "live.toml", "--simulator", live.SIMULATOR, "--workers", "1")
    command += ["--listen", "127.0.0.1:0", "--report", "live.html", "--json"]
    with live.started(command, cwd=tmp_path, stdout=PIPE, stderr=PIPE) as run:
        url = run.stderr.readline().split()[-1]
        page.goto(url)
        chart = page.get_by_role("img", name="Tails")
        expect(chart).to_be_visible(timeout=300_000)  # it may have to compile
        expect(page.locator(".state")).to_have_text("running")
        expect(page.locator("h1")).to_contain_text("leads")
        assert set(page.locator(".pick").all_text_contents()) == set(map(printable, live.ARMS))

        with live.started(live.tailrace("watch", "--url", url), stdout=PIPE, stderr=PIPE) as watch:
            assert "leads" in watch.stderr.readline()
            assert page.errors == []
            live.release(tmp_path)
            expect(page.locator(".state")).to_have_text("decided")
            shown = page.inner_text("h1"), page.locator(".figures").all_text_contents()
            watched = watch.communicate()[0]
        result = json.loads(run.communicate()[0])

    assert (run.returncode, watch.returncode, result["winner"]) == (0, 0, live.ARMS[0])
    assert " ".join(shown[0].splitlines()) == result["headline"]
    assert result["headline"] in " ".join(watched.split())
    expect(page.locator("#link")).to_have_text("ended")
    expect(page.locator(".state")).to_have_text("decided")
    assert page.evaluate("window.hacked") is None
    assert all(asked.startswith(url) for asked in page.asked)

    page.goto((tmp_path / "live.html").as_uri())
    assert (page.inner_text("h1"), page.locator(".figures").all_text_contents()) == shown
    # The browser itself logs each poll that came after `run` had exited.
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]

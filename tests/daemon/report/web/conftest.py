import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tailraced.report.web.report import write_report

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """A tab that records its `errors` and `asked` addresses, and must end with no error."""
    page = browser.new_page(viewport={"width": 1200, "height": 800})
    page.errors, page.asked = [], []
    page.on("console", lambda message: page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.asked.append(request.url))
    yield page
    errors = list(page.errors)
    page.close()
    assert errors == []


@pytest.fixture
def show(page, tmp_path):
    """Opens the saved report of a snapshot."""

    def show(race):
        write_report(race, tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())

    return show

"""The README's commands and the docs' snippets do what they say."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.cluster import ROOT, Cluster, tailrace

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), ROOT / "examples/README.md"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def words(text):  # figures may round differently on another processor
    return re.sub(r"-?\d[\d.,]*", "0", text).split()


def readme_command(name):
    lines = "".join(blocks(PAGES[0], "sh")).splitlines()
    (line,) = (line for line in lines if line.startswith(f"tailrace {name} "))
    return shlex.split(line.removesuffix("&"))[1:]


@pytest.fixture
def shop(tmp_path):
    for language, name in ("python", "shop.py"), ("toml", "shop.toml"):
        (tmp_path / name).write_text(blocks(PAGES[0], language)[0])
    return tmp_path


def test_the_readmes_p99_of_customers(tmp_path):
    program = blocks(PAGES[0], "python")[1] + "assert study.best_params == {'speed': 1.5}"
    subprocess.run([sys.executable, "-c", program], check=True, cwd=tmp_path)


def test_make_demo_runs_the_papers_race():
    recipe = subprocess.check_output(["make", "--dry-run", "demo"], cwd=ROOT, text=True)
    assert ".venv/bin/tailrace demo" in recipe
    assert '"mixed" has the lowest CVaR at 0.6, with 95% confidence.' in tailrace("demo").stdout


def test_the_readmes_race_prints_what_the_readme_shows(shop):
    done = tailrace(*readme_command("run"), cwd=shop, env={"COLUMNS": 100})
    assert done.returncode == 0, done.stderr
    assert '"servers=4" has the lowest CVaR' in done.stdout
    assert words(done.stdout) == words(blocks(PAGES[0], "text")[0])


@pytest.mark.integration
def test_the_readmes_race_on_kafka(shop, broker, prefix):
    cluster = Cluster(broker.address, prefix, shop, TAILRACE_LISTEN="127.0.0.1:0")
    try:
        for name in "worker", "serve":
            line = [word.replace("localhost:9092", broker.address) for word in readme_command(name)]
            cluster.start(*line, cwd=shop)
        assert cluster.decisions("checkout")[0]["winner"] == "servers=4"
    finally:
        cluster.close()


@pytest.mark.parametrize(
    "name", ["choosing-the-bound", "monitors", "python", "questions", "rare-tails"]
)
def test_python_snippets_run(name, tmp_path):
    snippets = blocks(ROOT / "docs" / f"{name}.md", "python")
    assert snippets
    subprocess.run([sys.executable, "-c", "\n".join(snippets)], check=True, cwd=tmp_path)


def test_the_tutorial_prints_what_it_shows(tmp_path):
    page = ROOT / "docs/tutorial.md"
    (tmp_path / "dock.py").write_text("\n".join(blocks(page, "python")))
    printed = subprocess.check_output([sys.executable, "dock.py"], cwd=tmp_path, text=True)
    excerpts = [part for block in blocks(page, "text") for part in block.split("\n...\n")]
    assert len(excerpts) == 5
    for excerpt in excerpts:
        assert " ".join(words(excerpt)) in " ".join(words(printed))
    assert (tmp_path / "dock.html").exists()
    assert "matches" in tailrace("audit", "--state", "dock-state", cwd=tmp_path).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)(?:#([^)]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]

"""`run` on a real Jupyter kernel."""

import base64
import math
import re

import nbformat
from jupyter_client.manager import start_new_kernel
from nbclient import NotebookClient
from scipy import stats

from tailraced import load
from tests.cluster import ROOT

ENDLESS = """\
import time, tailrace as tr, tailraced

def tied(n, rng):
    time.sleep(0.01)
    return rng.random()

tailraced.run(tied, tr.grid(n=[1, 2]), tr.Mean(), tr.Limits(0, 1), workers=1, state="state")
"""


def true_cvar(stock):
    """The notebook's cost rises with demand, so its worst 5% are those of demand."""
    demand = stats.lognorm(0.5, scale=100)
    lowest = max(stock, demand.ppf(0.95))
    return stock + 3 * demand.expect(lambda x: x - stock, lb=lowest, ub=math.inf) / 0.05


def test_ten_lines_lead_from_a_function_to_a_decision_and_a_plot(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "examples/stock.ipynb", as_version=4)
    cells = {cell.id: cell for cell in notebook.cells if cell.cell_type == "code"}
    assert sum(len(cell.source.splitlines()) for cell in cells.values()) <= 10

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    client = NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}})
    client.execute()

    *progress, table = cells["race"].outputs
    best = min([100, 200, 300, 400], key=true_cvar)
    rows = re.findall(r"<tr><td>(\d+)</td>.*?(\w+)</td></tr>", table.data["text/html"])
    assert len(rows) == 4 and rows[0] == (str(best), "winner")
    assert any(f'"stock={best}" has the lowest' in str(each) for each in progress)
    assert not any(each.get("name") == "stdout" for each in progress)
    (plot,) = cells["plot"].outputs
    assert base64.b64decode(plot.data["image/png"]).startswith(b"\x89PNG")


def test_the_table_is_live_and_an_interrupt_spares_the_kernel_and_the_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    kernel, client = start_new_kernel(cwd=tmp_path, startup_timeout=240)
    counts = set()

    def watch(message):
        table = message["content"].get("data", {}).get("text/html", "")
        if len(counts) < 2 and (shown := re.search(r"([1-9]\d*) runs", table)):
            counts.add(int(shown[1]))
            if len(counts) == 2:
                kernel.interrupt_kernel()

    try:
        reply = client.execute_interactive(
            ENDLESS, output_hook=watch, timeout=240, stop_on_error=False
        )["content"]
        assert reply["ename"] == "KeyboardInterrupt" and "to carry on" in reply["evalue"]
        assert client.execute_interactive("tied", timeout=60)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert load(tmp_path / "state").result.samples >= max(counts)

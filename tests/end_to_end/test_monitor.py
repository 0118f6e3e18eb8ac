"""A monitor on Kafka, under Prometheus, through an older daemon and `kill -9`."""

import json
import shutil
from contextlib import ExitStack

import numpy as np
import pytest

import tailrace as tr
from tailraced.transport.base import Topic
from tests.broker import free_port
from tests.cluster import ROOT, wait_for
from tests.daemon.live import eventually
from tests.deploy.test_prometheus import promtool, start_prometheus
from tests.released.releases import RELEASES, installed
from tests.streams import observation

pytestmark = [
    pytest.mark.integration,
    pytest.mark.skipif(not shutil.which("prometheus"), reason="prometheus is not on PATH"),
]
FILE = """
name = "live"
mode = "monitor"
objective = {{ kind = "cvar", level = 0.9 }}
window = 100_000
at_most = {}
stale_seconds = 3
arms = {{ a = {{}}, silent = {{}} }}
"""


def test_a_monitor_outlives_kill_9_and_feeds_alerts_and_panels(cluster, tmp_path):
    values = np.random.default_rng(0).lognormal(size=(340, 1000)).round(6)
    values[110:120] *= 3
    values[330:] *= 9
    records = [observation("a", values=each.tolist(), id=at) for at, each in enumerate(values)]
    own, file, port = (
        tr.Monitor(tr.CVaR(0.9), 100_000, at_most=9),
        tmp_path / "live.toml",
        free_port(),
    )
    expected = own.update(values.ravel())
    file.write_text(FILE.format(9))
    assert "No daemon has taken" in cluster.command("submit", file).stderr
    home = cluster.listings()["live"].partition

    def serving():
        return cluster.start("serve", "--listen", f":{port}", port=port)

    cluster.send(records[:10], home)
    older = cluster.daemon(env={"PYTHONPATH": installed(RELEASES["0.3"])})
    wait_for(lambda: "experiment left alone" in older.output(), seconds=300)
    assert "upgrade Tailrace" in older.output() and older.terminate() == 0

    for start, stop in (10, 115), (100, 300):  # the second repeats some records
        daemon = serving()
        cluster.send(records[start:stop], home)
        wait_for(lambda: daemon.samples("live") > 1000 * stop - 60_000, seconds=300)  # noqa: B023
        daemon.kill()
    cluster.send(records[300:], 1 - home)
    daemon = serving()
    wait_for(lambda: daemon.samples("live") == values.size, seconds=300)
    arm = daemon.detail("live")["arms"]["a"]
    assert (arm["estimate"], arm["upper"], arm["began"]) == (own.estimate, own.upper, own.began)
    published = {each["id"]: each for each in cluster.messages(Topic.DECISIONS)}.values()
    assert [each["at"] for each in published] == [each.at for each in expected]
    assert [each["event"] for each in published] == ["alarm", "cleared", "alarm"]
    promtool("check", "metrics", text=daemon.get("/metrics")[1].encode())

    with ExitStack() as stack:
        query = start_prometheus(stack, tmp_path, f"127.0.0.1:{port}")

        def firing():
            alerts = query('ALERTS{alertstate="firing", experiment="live"}')
            return {(labels["alertname"], labels["arm"]) for labels, _ in alerts}

        wanted = {
            ("TailraceRiskPastLimit", "a"),
            *(("TailraceArmStale", x) for x in ("a", "silent")),
        }
        eventually(lambda: firing() == wanted, seconds=90)
        dashboard = (ROOT / "deploy/grafana/monitors.json").read_text()
        for name, value in ("$experiment", "live"), ("$arm", ".*"), ("$__rate_interval", "1m"):
            dashboard = dashboard.replace(name, value)
        asked = [
            each["expr"] for panel in json.loads(dashboard)["panels"] for each in panel["targets"]
        ]
        eventually(lambda: all(map(query, asked)), seconds=30)

        file.write_text(FILE.format(99))
        assert cluster.command("submit", file).returncode == 0
        eventually(lambda: ("TailraceRiskPastLimit", "a") not in firing(), seconds=90)
    assert daemon.detail("live")["arms"]["a"]["estimate"] == own.estimate
    assert "No alarm on the CVaR at 0.9." in cluster.command("status", "live").stdout
    assert not cluster.raised()

"""The panels that a race with a stated assumption and one output leaves empty."""

import json
import shutil
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from tailrace.race.results import ConstraintResult, State
from tailraced.report.web.server import serve_http
from tests.daemon import live
from tests.daemon.snapshots import KINDS, WAIT, experiment, source, with_arm
from tests.deploy.test_prometheus import ROOT, start_prometheus

pytestmark = [
    pytest.mark.integration,
    pytest.mark.skipif(not shutil.which("prometheus"), reason="prometheus is not on PATH"),
]


def test_prometheus_feeds_the_panels_of_caps_limits_outputs_and_shortlists(tmp_path):
    extras = {"failure_loss": 9.0, "charged": {"b": 2}, "output_means": {"a": {"cost": 1.5}}}
    capped = experiment(
        name="capped", terms=KINDS["capped"] | {"constraints": (WAIT,), "output": "cost"}, **extras
    )
    capped = with_arm(capped, "b", constraints=(ConstraintResult(9.0, 8.0, 10.0, met=False),))
    others = [
        experiment(name=kind, state=State.DECIDED, terms=KINDS[kind])
        for kind in ("shortlist", "heuristic")
    ]
    others.append(experiment(name="batched", terms=KINDS["capped"] | {"pooled": True}, batch=500))
    top = json.loads((ROOT / "deploy/grafana/tailrace.json").read_text())["panels"]
    panels = {each["title"]: each for panel in top for each in panel.get("panels", [panel])}
    with ExitStack() as stack:
        url = stack.enter_context(serve_http(source(capped, *others), "127.0.0.1", 0))
        query = start_prometheus(stack, tmp_path, urlsplit(url).netloc)
        live.eventually(lambda: query("tailrace_cap"))

        def drawn(title, label=None, race="capped"):
            """For each query of a panel, the values of its series, or one label of each."""
            asked = [each["expr"].replace("$experiment", race) for each in panels[title]["targets"]]
            return [
                sorted(labels[label] if label else float(value) for labels, value in query(each))
                for each in asked
            ]

        assert drawn("Gap to the best") == [[1.8]]
        assert drawn("Arms still in") == [[1], [1]]
        assert drawn("Risk of the arms still in", "arm") == [["a"], ["a"], ["a"]]
        assert drawn("Caps") == [[7.5], [6], [4]]
        assert drawn("Risk against each limit") == [[4, 6], [5]]
        assert drawn("The leader's outputs") == [[1.5]]
        assert drawn("Runs charged the failure loss", "arm") == [["b"]]
        assert drawn("Leader", "arm", "shortlist") == [["a", "b"]]
        assert drawn("Guarantee", "claim", "batched") == [["approximate: in batches"]]
        claims = [
            drawn("Guarantee", "claim", race) for race in ("capped", "shortlist", "heuristic")
        ]
        assert claims == [[["for capped losses"]], [["proven"]], [["none: unproven rule"]]]

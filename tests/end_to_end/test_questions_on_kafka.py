"""A baseline, a precision and a frontier on Apache Kafka."""

import json

import pytest

from tests.cluster import wait_for
from tests.races import experiment, write_experiment

pytestmark = pytest.mark.integration

ARMS = {"a": {"shift": 1, "cost": 1}, "b": {"shift": 2, "cost": 2}, "c": {"shift": 0, "cost": 3}}
QUESTIONS = {
    "gate": {"baseline": "a", "margin": "5%"},
    "measure": {"precision": "30%"},
    "steps": {"frontier": "cost", "tolerance": "1%"},
}


def test_each_question_is_answered_scraped_and_audited(cluster):
    files = [
        write_experiment(
            cluster.folder, experiment(name, arms=ARMS, assumption={}, block=50, **keys)
        )
        for name, keys in QUESTIONS.items()
    ]
    cluster.worker("tests.races:simulate")
    assert cluster.command("submit", *files).returncode == 0
    daemon = cluster.daemon()

    gate, measure, steps = (cluster.decisions(name)[0] for name in QUESTIONS)
    assert [arm.get("passed") for arm in gate["arms"].values()] == [None, False, True]
    assert all(arm["precise"] for arm in measure["arms"].values())
    assert (steps["selected"], steps["winner"]) == (["a", "c"], None)
    wait_for(lambda: daemon.scrape("tailrace_passed") == {"b": 0, "c": 1})
    assert json.loads(cluster.command("audit", "gate", "--json").stdout)["identical"]

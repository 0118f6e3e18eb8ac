"""Pooled and weighted races on Apache Kafka, from submission on."""

import json

import pytest

from tailraced.transport.base import Topic
from tests.cluster import wait_for
from tests.races import experiment, write_experiment

pytestmark = pytest.mark.integration


def test_a_pooled_race_is_decided_scraped_audited_and_purged(cluster):
    race = experiment(pooled=True, objective={"kind": "p99"}, assumption={}, block=2, gap=1.0)
    cluster.worker("tests.races:customers")
    submitted = cluster.command("submit", write_experiment(cluster.folder, race))
    assert (submitted.returncode, "No daemon has taken" in submitted.stderr) == (0, True)
    daemon = cluster.daemon()

    (decision,) = cluster.decisions("race")
    assert (decision["winner"], decision["pooled"]) == ("a", True)
    wait_for(lambda: daemon.detail("race")["state"] == "decided")
    lower, upper = (daemon.scrape(f"tailrace_risk_{end}_bound") for end in ("lower", "upper"))
    assert 4 < lower["a"] < 4.605 < upper["a"] < lower["b"] < 5.605
    answers = [each for each in cluster.messages(Topic.SAMPLES) if "runs" in each]
    assert max(len(json.dumps(each)) for each in answers) < 2 * 5300
    assert json.loads(cluster.command("audit", "race", "--json").stdout)["identical"]

    assert cluster.command("purge", "--older-than", 0).returncode == 0
    wait_for(lambda: daemon.detail("race") is None)
    assert not daemon.scrape("tailrace_risk_lower_bound")
    assert {each["reason"] for each in cluster.messages(Topic.DEAD_LETTERS)} <= {"late_answer"}


def test_a_weighted_race_is_decided_and_audited(cluster):
    rare = {"kind": "cvar", "level": 0.999}
    race = experiment(weighted_by="w", objective=rare, assumption={}, block=20, gap=1.0)
    cluster.worker("tests.races:surges")
    cluster.command("submit", write_experiment(cluster.folder, race))
    cluster.daemon()
    (decision,) = cluster.decisions("race")
    assert (decision["winner"], decision["weighted_by"]) == ("a", "w")
    assert decision["arms"]["a"]["lower"] < 3.367 < decision["arms"]["a"]["upper"] < 4
    assert json.loads(cluster.command("audit", "race", "--json").stdout)["identical"]

"""Races on Kafka that no worker could finish by merely trying again."""

import os
import time
from pathlib import Path

import pytest
from kafka import KafkaAdminClient

from tests.cluster import wait_for
from tests.races import experiment, simulate, undisturbed, verdict

pytestmark = pytest.mark.integration


def hangs_once(params, rng, size):
    if hung := os.environ.get("HUNG"):
        Path(hung).touch()
        time.sleep(600)
    return simulate(params, rng, size)


def test_the_last_worker_does_not_leave_a_lost_block_behind(cluster):
    definition = experiment(gap=1.0, lease_seconds=3600, max_in_flight=1)
    cluster.submit(definition)
    cluster.daemon()
    simulator, hung = f"{__name__}:hangs_once", cluster.folder / "hung"
    first = cluster.worker(simulator, env={"HUNG": hung})
    wait_for(hung.exists)

    def taken():
        group = f"{cluster.settings.prefix}.workers"
        return any(each.offset for each in admin.list_group_offsets(group)[group].values())

    with KafkaAdminClient(bootstrap_servers=cluster.settings.servers) as admin:
        wait_for(taken, pause=0.5)
    first.kill()
    assert cluster.worker(simulator, "--exit-when-idle", 1).popen.wait(120) == 0
    (decision,) = cluster.decisions("race")
    assert verdict(decision) == verdict(undisturbed(definition))


def test_an_answer_that_kafka_refuses_fails_the_race_and_names_the_setting(cluster):
    topic = f"{cluster.settings.prefix}.samples"
    with KafkaAdminClient(bootstrap_servers=cluster.settings.servers) as admin:
        admin.create_topics({topic: {"configs": {"max.message.bytes": "10000"}}})
    cluster.submit(experiment(block=2000))
    cluster.daemon()
    worker = cluster.worker()
    (decision,) = cluster.decisions("race")
    assert decision["state"] == "failed"
    assert f"raise max.message.bytes of the topic {topic}" in decision["reason"]
    # It holds no answer that it cannot store, and so can serve other races.
    cluster.submit(experiment("small", gap=1.0))
    assert cluster.decisions("small")[0]["state"] == "decided"
    assert worker.terminate() == 0

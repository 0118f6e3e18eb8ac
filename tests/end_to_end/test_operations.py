"""What goes wrong around a daemon over weeks, on Apache Kafka."""

import json
import time
from contextlib import closing

import pytest
from kafka import KafkaAdminClient, KafkaProducer
from kafka.admin import ConfigResource

from tailraced.protocol import messages
from tailraced.transport.base import Topic
from tests.cluster import wait_for
from tests.confluent_worker import confluent_worker
from tests.races import experiment, undisturbed, verdict, write_experiment
from tests.workloads import Workload

pytestmark = pytest.mark.integration
QUICK = {"gap": 1.0, "block": 20, "eta": 0.5}


@pytest.fixture
def admin(broker):
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as client:
        yield client


def delete_topics(admin, *names):
    admin.delete_topics(list(names))
    wait_for(lambda: not set(names) & set(admin.list_topics()))


def test_only_workers_that_serve_a_name_take_its_commands_whatever_their_client(broker, cluster):
    named, prefix = experiment(simulator="bank-v3", gap=1.0), cluster.settings.prefix
    cluster.submit(named, experiment("plain", **QUICK))
    daemon, other_model = cluster.daemon(), cluster.worker("tests.races:unruly")
    daemon.await_line("tailrace worker --serves bank-v3")
    assert wait_for(lambda: cluster.listings()["race"].snapshot().unserved)
    assert wait_for(lambda: other_model.scrape("tailrace_worker_blocks_answered_total").get(None))
    assert {each["experiment"] for each in cluster.messages(Topic.COMMANDS)} == {"plain"}
    other_model.kill()

    assert cluster.command("pause", "race").returncode == 0
    place = f"{prefix}.commands.bank-v3", f"{prefix}.workers.bank-v3"
    with confluent_worker(broker.address, *place, "cooperative-sticky") as answered:
        wait_for(lambda: answered)
        ours = cluster.worker("tests.races:simulate", "--serves", "bank-v3")
        wait_for(lambda: ours.scrape("tailrace_worker_partitions").get(None) == 2)
        assert ours.ready()
        answered.clear()
        assert cluster.command("resume", "race").returncode == 0
        assert verdict(cluster.decisions("race")[0]) == verdict(undisturbed(named))
    assert answered
    assert ours.scrape("tailrace_worker_blocks_answered_total")[None]
    assert "cannot use the log" not in ours.output()


def test_a_frozen_solver_fails_the_probes_and_is_replaced_as_a_killed_one_is(cluster):
    definition = experiment(**QUICK)
    daemon, _ = cluster.daemon("--stall-seconds", 4), cluster.worker()
    wait_for(daemon.ready)
    daemon.solver().kill()
    daemon.await_line("died with signal 9")
    wait_for(daemon.ready)

    daemon.solver().suspend()
    cluster.submit(definition)
    wait_for(lambda: daemon.get("/healthz")[0] == daemon.get("/readyz")[0] == 503)
    assert time.time() - daemon.scrape("tailrace_heartbeat_timestamp_seconds")[None] >= 3.9
    assert verdict(cluster.decisions("race")[0]) == verdict(undisturbed(definition))
    assert daemon.scrape("tailrace_solvers_replaced_total")[None] == 2

    daemon.solver().kill()
    assert daemon.popen.wait(timeout=90) == 1
    assert "lost 3 times" in daemon.output()


def test_after_a_wipe_a_daemon_submits_again_and_workers_run_what_they_saw_end(cluster, admin):
    first, waiting = experiment(**QUICK), Workload("live", 1, "observe", paired=False, **QUICK)
    files = (write_experiment(cluster.folder, each) for each in (first, waiting.definition))
    daemon, _ = cluster.daemon(*files, "--json"), cluster.worker()
    daemon.await_line("experiment ended")
    delete_topics(admin, *(f"{cluster.settings.prefix}.{topic}" for topic in Topic))
    wait_for(lambda: daemon.output().count("experiment ended") == 2, seconds=180)
    assert verdict(cluster.decisions("race")[0]) == verdict(undisturbed(first))
    cluster.send(map(messages.encode, waiting.observations), 0)
    assert daemon.popen.wait(timeout=90) == 0
    assert waiting.judge(json.loads(daemon.output().splitlines()[-1])["experiments"][1]) == "same"


def test_an_observed_run_is_warned_of_retention_and_fails_on_a_topic_made_again(cluster, admin):
    live, topic = (
        Workload("live", 1, "observe", False, **QUICK),
        f"{cluster.settings.prefix}.samples",
    )
    cluster.submit(live.definition)
    home = cluster.listings()["live"].partition
    with closing(KafkaProducer(bootstrap_servers=cluster.settings.servers)) as producer:
        later = round(1000 * (time.time() + 1800))  # so that retention only threatens
        for each in live.observations[:4]:
            producer.send(topic, messages.encode(each), partition=home, timestamp_ms=later)
    admin.alter_configs([ConfigResource("topic", topic, {"retention.ms": "1000"})])
    daemon = cluster.daemon()
    daemon.await_line("retention will soon take observations")
    assert daemon.scrape("tailrace_retention_deadline_timestamp_seconds")[None] < time.time() + 1
    daemon.terminate()

    delete_topics(admin, topic)
    cluster.send(live.misleading * 5, home)
    cluster.daemon()
    (decision,) = cluster.decisions("live")
    assert (live.judge(decision), decision["winner"]) == ("named", None)

    wait_for(lambda: cluster.listings()["live"].ended)
    cluster.submit(broken := experiment("broken", mode="observe"))
    with cluster.log() as log:
        log.append(Topic.STATUS, 0, b'{"v":99}', f"ending:{broken.run}".encode())
        log.flush()
    shown = cluster.command(
        "status", "--json", "--kafka", cluster.settings.servers, env={"TAILRACE_STATE": "/nowhere"}
    )
    assert [each["experiment"] for each in json.loads(shown.stdout)["experiments"]] == ["live"]
    assert "'broken' is left out" in shown.stderr
    purged = json.loads(cluster.command("purge", "--older-than", 0, "--json").stdout)
    assert (len(purged["purged"]), purged["kept"], cluster.listings()) == (2, 0, {})

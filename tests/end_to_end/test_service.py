"""Daemons and workers as separate processes on Apache Kafka."""

import base64
import json
from contextlib import closing

import pytest
from kafka import KafkaAdminClient, KafkaProducer, TopicPartition

from tailraced.transport.base import Topic
from tests.cluster import HAS_PROC, ROOT, wait_for
from tests.races import block_values, experiment, undisturbed, verdict, write_experiment

pytestmark = pytest.mark.integration


def test_two_workers_choose_among_ciw_queues_while_the_intervals_are_scraped(cluster):
    examples = ROOT / "examples"
    daemon = cluster.daemon(examples / "queues.toml")
    workers = [cluster.worker("queues:simulate", cwd=examples) for _ in range(2)]

    wait_for(lambda: daemon.samples("checkout-queue") > 500)
    lower, upper = (daemon.scrape(f"tailrace_risk_{end}_bound") for end in ("lower", "upper"))
    assert daemon.detail("checkout-queue")["state"] == "running"
    assert len(lower) == 3

    (decision,) = cluster.decisions("checkout-queue")
    assert (decision["state"], decision["winner"]) == ("decided", "three-steady")
    for name, arm in decision["arms"].items():
        assert lower[name] <= arm["lower"] <= arm["estimate"] <= arm["upper"] <= upper[name]
        assert name == "three-steady" or arm["evidence"] >= arm["threshold"]
    assert daemon.get("/healthz")[0] == 200
    assert not HAS_PROC or daemon.scrape("tailrace_solver_process_cpu_seconds_total")[None] > 0
    assert [process.terminate() for process in (daemon, *workers)] == [0, 0, 0]
    assert sum("stop" in record for record in cluster.messages(Topic.COMMANDS)) == 4


def test_eight_workers_on_kafka_give_the_librarys_result(cluster):
    definition = experiment()
    cluster.worker("tests.races:slow_tail", processes=8)
    file = write_experiment(cluster.folder, definition)
    for _ in "first", "and again, from the log":
        done = cluster.command("serve", file, "--json", "--listen", ":0")
        assert done.returncode == 0, done.stderr
        assert verdict(json.loads(done.stdout)) == verdict(undisturbed(definition))
    assert len(cluster.decisions("race")) == 1


def test_workers_share_by_their_size_and_exit_when_idle(cluster):
    idle = "tests.races:paced", "--exit-when-idle"
    assert cluster.worker(*idle, 0.5).popen.wait(90) == 1  # there are no topics yet
    assert "no work for 0.5 seconds: Kafka at" in cluster.outputs()

    cluster.submit(experiment("tie", gap=0.0, max_in_flight=8))
    large, small = cluster.worker(processes=3), cluster.worker()

    def shares():
        counts = [
            [e["count"] for e in each.events() if e["event"] == "partitions assigned"][-1:]
            for each in (large, small)
        ]
        return counts == [[3], [1]]

    wait_for(shares, 60)
    assert [large.terminate(), small.terminate()] == [0, 0]

    daemon = cluster.daemon()
    wait_for(daemon.ready)
    worker = cluster.worker(*idle, 3, env={"PACE": 0.1})
    wait_for(lambda: daemon.samples("tie") > 150 or worker.popen.poll() is not None)
    assert worker.popen.poll() is None  # it has worked for over 3 seconds
    daemon.terminate()
    assert worker.popen.wait(90) == 0
    assert '"event": "idle"' in worker.output()


def test_an_operators_commands_outlast_restarts_retention_and_new_partitions(broker, cluster):
    def command(*arguments):
        done = cluster.command(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    race, tie = experiment(), experiment("tie", gap=0.0, max_in_flight=2)
    submitted = command("submit", *(write_experiment(cluster.folder, each) for each in (race, tie)))
    assert [each["run"] for each in submitted["experiments"]] == [race.run, tie.run]
    daemon, worker = cluster.daemon(), cluster.worker("tests.races:paced", env={"PACE": 0.2})
    wait_for(lambda: daemon.samples("race"))
    assert command("pause", "race")["state"] == "paused"
    assert command("cancel", "tie")["state"] == "cancelled"

    cluster.send([b"\xffnot json"], 0)
    (letter,) = wait_for(
        lambda: [e for e in cluster.messages(Topic.DEAD_LETTERS) if e["reason"] != "late_answer"]
    )
    assert (letter["reason"], base64.b64decode(letter["record"])) == ("not_json", b"\xffnot json")
    wait_for(lambda: 'rejected_total{reason="not_json"} 1' in daemon.get("/metrics")[1])

    topic, home = f"{cluster.settings.prefix}.samples", cluster.listings()["race"].partition
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
        admin.create_partitions({topic: 5})
        daemon.await_line("changed from 2 to 5")
        assert (daemon.terminate(), worker.terminate()) == (0, 0)
        admin.delete_records({TopicPartition(topic, home): 12})
    states = {each["experiment"]: each["state"] for each in command("status")["experiments"]}
    assert states == {"race": "paused", "tie": "cancelled"}

    daemon, _ = cluster.daemon(), cluster.worker()
    daemon.await_line("lost records to retention")
    assert command("resume", "race")["confirmed"]
    assert verdict(cluster.decisions("race")[0]) == verdict(undisturbed(race))
    unknown = cluster.command("status", "nobody")
    assert unknown.returncode == 2
    assert "no experiment 'nobody'" in unknown.stderr


def test_a_long_run_outlasts_sessions_a_rebalance_and_a_sigterm(cluster):
    calls = cluster.folder / "calls"
    cluster.submit(experiment(max_in_flight=1))
    daemon = cluster.daemon()
    worker = cluster.worker("tests.races:paced", env={"PACE": 9, "CALLS": calls})
    wait_for(calls.exists)
    other = cluster.worker("tests.races:paced", env={"PACE": 600})
    wait_for(lambda: worker.output().count("partitions assigned") > 1)
    assert worker.terminate() == 0
    assert wait_for(lambda: daemon.detail("race")["farm"]["received"]) >= 5
    assert other.popen.poll() is None


def test_observations_from_a_plain_producer_decide_and_pass_the_audit(broker, cluster):
    live = experiment(mode="observe", gap=1.0, block=300)
    cluster.submit(live)
    streams = {arm: block_values(live, arm, 0) for arm in live.arms}
    with closing(KafkaProducer(bootstrap_servers=broker.address)) as producer:
        for index in range(300):
            for arm, values in streams.items():
                record = {"v": 1, "experiment": "race", "arm": arm, "value": values[index]}
                topic, value = f"{cluster.settings.prefix}.samples", json.dumps(record).encode()
                producer.send(topic, value, partition=index % 2)
    cluster.daemon()
    assert cluster.decisions("race")[0]["winner"] == "a"
    wait_for(lambda: cluster.listings()["race"].ended)
    assert json.loads(cluster.command("audit", "race", "--json").stdout)["identical"]

"""Three Kafka nodes in network namespaces. The scenario runs in one too, as a program."""

import json
import subprocess
import time

import pytest

from benchmarks.faults import saboteur_on_three_nodes
from tailraced.cli.events import Level, configure_logging
from tests import network
from tests.cluster import ROOT, wait_for

FAULTS = ["kill_leader", "lose_offsets", "cut_network", "freeze_daemon", "kill_worker"]


@pytest.mark.faults
@pytest.mark.timeout(900)
def test_no_fault_of_a_cluster_changes_a_decision_and_a_frozen_node_fails_no_command():
    if reason := network.missing_network_tool():
        pytest.skip(reason)
    done = subprocess.run(
        network.isolated("-m", "tests.end_to_end.test_three_nodes"),
        cwd=ROOT,
        stdout=subprocess.PIPE,
    )
    assert done.returncode == 0
    print(found := json.loads(done.stdout))
    assert [outcome for *_, outcome in found["races"]] == ["same"] * 4
    assert found["endured"] == [len(FAULTS)] * 4
    assert found["exit codes of status"] == [0] * 6
    assert found["reconnections of a new daemon"] == 0


def scenario():
    with saboteur_on_three_nodes() as saboteur:
        found = {"races": saboteur.round(range(4), FAULTS), "endured": saboteur.endured}
        cluster = saboteur.cluster
        saboteur.daemons.pop().kill()
        with saboteur.freeze_broker():
            started = time.monotonic()
            calls, daemon = [cluster.start("status") for _ in range(6)], cluster.daemon()
            found["exit codes of status"] = [each.popen.wait() for each in calls]
            wait_for(daemon.ready)
            found["seconds until all had ended or were ready"] = time.monotonic() - started
            found["reconnections of a new daemon"] = daemon.output().count("cannot use the log")
    return found


if __name__ == "__main__":
    configure_logging(Level.ERROR)
    print(json.dumps(scenario()))

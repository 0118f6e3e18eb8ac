import pytest

from tailraced.transport.base import Topic
from tailraced.transport.kafka.admin import TopicFacts
from tailraced.transport.kafka.topics import CONFIGS, inspect

DEFAULTS = {
    "retention.ms": "604800000",
    "retention.bytes": "-1",
    "max.message.bytes": "1048588",
    "min.insync.replicas": "2",
    "unclean.leader.election.enable": "false",
}


def findings(topic, changes=(), replicas=3, brokers=3):
    config = DEFAULTS | CONFIGS[topic] | dict(each.split("=") for each in changes)
    return list(inspect(topic, "t", TopicFacts("id", 1, replicas), config, brokers, "broker:9092"))


@pytest.mark.parametrize("topic", Topic)
def test_the_topics_that_we_make_pass(topic):
    assert findings(topic) == findings(topic, ["min.insync.replicas=1"], 1, 1) == []


@pytest.mark.parametrize(
    ("topic", "changes", "fatal", "cure"),
    [
        ("status", "cleanup.policy=delete", True, "cleanup.policy=compact"),
        ("status", "cleanup.policy=compact,delete", True, "cleanup.policy=compact"),
        ("status", "cleanup.policy=delete retention.ms=-1 retention.bytes=9", True, "=compact"),
        ("status", "cleanup.policy=delete retention.ms=-1", False, "cleanup.policy=compact"),
        ("samples", "cleanup.policy=compact", True, "cleanup.policy=delete"),
        ("commands", "cleanup.policy=compact,delete", True, "cleanup.policy=delete"),
        ("decisions", "cleanup.policy=delete", False, "cleanup.policy=compact"),
        ("samples", "retention.ms=3600000", False, "retention.ms=2592000000"),
        ("samples", "retention.bytes=1000000", False, "retention.bytes=-1"),
        ("samples", "max.message.bytes=65536", False, "max.message.bytes=1048588"),
        ("status", "min.insync.replicas=1", False, "min.insync.replicas=2"),
        ("samples", "unclean.leader.election.enable=true", False, "enable=false"),
    ],
)
def test_a_bad_setting_comes_with_the_command_that_mends_it(topic, changes, fatal, cure):
    (found,) = findings(Topic(topic), changes.split())
    assert found.fatal == fatal
    assert found.cure.startswith("kafka-configs.sh --bootstrap-server broker:9092 --alter")
    assert found.cure.endswith(cure)


def test_a_single_replica_is_a_fault_only_where_there_could_be_more():
    (found,) = findings(Topic.STATUS, replicas=1)
    assert "one replica" in found.problem

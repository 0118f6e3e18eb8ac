"""The settings that our topics are made with, and the check of those that exist."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from tailraced.transport.base import Topic
from tailraced.transport.kafka.admin import TopicFacts
from tailraced.transport.kafka.settings import KafkaSettings

_DAY_MS = 86_400_000
_COMPACTED = {"cleanup.policy": "compact", "segment.ms": str(_DAY_MS // 24)}
CONFIGS = {
    Topic.COMMANDS: {"cleanup.policy": "delete", "retention.ms": str(_DAY_MS)},
    Topic.SAMPLES: {"cleanup.policy": "delete", "retention.ms": str(30 * _DAY_MS)},
    Topic.DEAD_LETTERS: {"cleanup.policy": "delete"},
    Topic.DECISIONS: _COMPACTED,
    Topic.STATUS: _COMPACTED,
}
# Kafka's own defaults. The largest record that we write is a million bytes.
MESSAGE_BYTES, _RETENTION_MS = 1_048_588, 7 * _DAY_MS
_SHORTEST_MS = {Topic.SAMPLES: _RETENTION_MS, Topic.COMMANDS: _DAY_MS // 24}


class Finding(NamedTuple):
    """Something wrong with a topic."""

    problem: str
    cure: str
    fatal: bool = False
    """Whether experiments would be lost, or could not run at all."""


def blueprint(topic: Topic, settings: KafkaSettings) -> dict[str, Any]:
    """How a topic is created."""
    partitions = {
        Topic.SAMPLES: settings.sample_partitions,
        Topic.COMMANDS: settings.command_partitions,
    }
    return {
        "num_partitions": partitions.get(topic, 1),
        "replication_factor": settings.replication_factor or -1,
        "configs": CONFIGS[topic],
    }


def retention_seconds(config: Mapping[str, str]) -> float:
    """How long a topic is sure to keep a record, size aside."""
    limit = int(config.get("retention.ms", -1))
    return math.inf if limit < 0 or "delete" not in config["cleanup.policy"] else limit / 1000


def inspect(
    topic: Topic,
    name: str,
    facts: TopicFacts,
    config: Mapping[str, str],
    brokers: int,
    servers: str,
) -> Iterator[Finding]:
    """What is wrong with the topic `name`, which plays the part of `topic`."""

    def setting(key: str, harm: str, value: object, fatal: bool = False) -> Finding:
        return Finding(
            f"{name} has {key}={config[key]}, so {harm}",
            f"kafka-configs.sh --bootstrap-server {servers} --alter --entity-type topics "
            f"--entity-name {name} --add-config {key}={value}",
            fatal,
        )

    if facts.replicas == 1 < brokers:
        cure = f"add replicas with kafka-reassign-partitions.sh --bootstrap-server {servers}"
        yield Finding(f"{name} has one replica, so it is lost with its broker", cure)
    if "cleanup.policy" not in config:
        yield Finding(f"the settings of {name} cannot be checked", "grant DescribeConfigs on it")
        return
    policy, kept = config["cleanup.policy"], retention_seconds(config)
    by_size = "delete" in policy and int(config.get("retention.bytes", -1)) >= 0
    if not topic.compacted and "compact" in policy:
        yield setting("cleanup.policy", "it refuses or drops our records", "delete", fatal=True)
    elif topic is Topic.STATUS and (kept < math.inf or by_size):
        yield setting("cleanup.policy", "experiments would vanish", "compact", fatal=True)
    elif topic.compacted and policy != "compact":
        harm = "old decisions are dropped" if kept < math.inf or by_size else "it only grows"
        yield setting("cleanup.policy", harm, "compact")
    elif topic in _SHORTEST_MS:
        harm = "a run can outlast its records"
        if 1000 * kept < _SHORTEST_MS[topic]:
            yield setting("retention.ms", harm, CONFIGS[topic]["retention.ms"])
        if by_size and topic is Topic.SAMPLES:
            yield setting("retention.bytes", harm, -1)
    if int(config.get("max.message.bytes", MESSAGE_BYTES)) < MESSAGE_BYTES:
        yield setting("max.message.bytes", "a large block or experiment is refused", MESSAGE_BYTES)
    in_sync = int(config.get("min.insync.replicas", 1))
    if topic in (Topic.SAMPLES, Topic.STATUS, Topic.DECISIONS) and facts.replicas > 1:
        harm = "a confirmed record can be lost"
        if in_sync < 2 < facts.replicas:
            yield setting("min.insync.replicas", harm, 2)
        if config.get("unclean.leader.election.enable") == "true":
            yield setting("unclean.leader.election.enable", harm, "false")

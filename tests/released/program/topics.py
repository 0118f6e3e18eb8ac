"""Dump the topics and the groups' offsets, and put them back, with a client that is not ours."""

import json
import re
import time
import uuid
from contextlib import closing

from confluent_kafka import (
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewTopic

COMPACTED = "status", "decisions"


def read_topic(broker, prefix, topic):
    """Every record, in the order of its partition."""
    records = []
    with _consumer(broker, prefix, "reader") as consumer:
        unread = _partitions(consumer, prefix, topic)
        consumer.assign(unread)
        while unread:
            message = consumer.poll(60)
            assert message is not None, f"{topic} gave no record"
            if message.error():
                assert message.error().code() == KafkaError._PARTITION_EOF, message.error()
                unread = [each for each in unread if each.partition != message.partition()]
                continue
            place = {"partition": message.partition(), "offset": message.offset()}
            key = message.key() and message.key().decode()
            records.append(place | {"key": key, "value": message.value().decode()})
    return sorted(records, key=lambda record: (record["partition"], record["offset"]))


def dump(broker, prefix):
    with _consumer(broker, prefix, "reader") as consumer:
        names = [
            name
            for name in consumer.list_topics(timeout=60).topics
            if name.startswith(f"{prefix}.")
        ]
        topics = [name.removeprefix(f"{prefix}.") for name in sorted(names)]
        counts = {topic: len(_partitions(consumer, prefix, topic)) for topic in topics}
    offsets = {}
    for group, topic in _groups(topics).items():
        with _consumer(broker, prefix, group) as consumer:
            committed = _once_known(consumer.committed, _partitions(consumer, prefix, topic), 60)
        offsets[group] = [[each.partition, each.offset] for each in committed if each.offset >= 0]
    records = {topic: read_topic(broker, prefix, topic) for topic in topics}
    return {"partitions": counts, "offsets": offsets, "records": records}


def restore(broker, prefix, dumped):
    admin = AdminClient({"bootstrap.servers": broker})
    policy = {
        topic: "compact" if topic in COMPACTED else "delete" for topic in dumped["partitions"]
    }
    topics = [
        NewTopic(f"{prefix}.{topic}", count, config={"cleanup.policy": policy[topic]})
        for topic, count in dumped["partitions"].items()
    ]
    for created in admin.create_topics(topics).values():
        created.result()
    # A run notes the id of its samples topic, and Kafka gives the new topic another.
    noted = re.compile(r'(?<=topic_id\\":\\")[0-9a-f-]{36}')
    dumped = json.loads(noted.sub(_topic_id(admin, f"{prefix}.samples"), json.dumps(dumped)))
    producer = Producer({"bootstrap.servers": broker, "enable.idempotence": True})
    for topic, records in dumped["records"].items():
        for each in records:
            producer.produce(f"{prefix}.{topic}", each["value"], each["key"], each["partition"])
    assert producer.flush(60) == 0
    for group, offsets in dumped["offsets"].items():
        topic = f"{prefix}.{_groups(dumped['partitions'])[group]}"
        with _consumer(broker, prefix, group) as consumer:
            places = [TopicPartition(topic, *place) for place in offsets]
            if places:
                consumer.commit(offsets=places, asynchronous=False)
    assert dump(broker, prefix) == dumped


def _topic_id(admin, name):
    found = _once_known(lambda: admin.describe_topics(TopicCollection([name]))[name].result())
    halves = found.topic_id.get_most_significant_bits(), found.topic_id.get_least_significant_bits()
    return str(uuid.UUID(bytes=b"".join(each.to_bytes(8, signed=True) for each in halves)))


def _once_known(ask, *arguments):
    """A new topic, and a new broker's coordinator of groups, take a moment to be known."""
    deadline = time.monotonic() + 60
    while True:
        try:
            return ask(*arguments)
        except KafkaException:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def _groups(topics):
    """The topic that each group reads. A named simulator has its own of both."""
    queues = [topic for topic in topics if topic.startswith("commands")]
    return {"daemons": "samples"} | {
        each.replace("commands", "workers", 1): each for each in queues
    }


def _consumer(broker, prefix, group):
    settings = {
        "bootstrap.servers": broker,
        "group.id": f"{prefix}.{group}",
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "fetch.wait.max.ms": 10,
    }
    return closing(Consumer(settings))


def _partitions(consumer, prefix, topic):
    name = f"{prefix}.{topic}"
    found = consumer.list_topics(name, 60).topics[name].partitions
    return [TopicPartition(name, partition, 0) for partition in sorted(found)]

"""Dump the topics and the groups' offsets, and put them back, with a client that is not ours."""

from contextlib import closing

from confluent_kafka import Consumer, KafkaError, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

PREFIX = "released"
COMPACTED = "status", "decisions"
TOPICS = "commands", "samples", "dead-letters", *COMPACTED
GROUPS = {"daemons": "samples", "workers": "commands"}


def read_topic(broker, topic):
    """Every record, in the order of its partition."""
    records = []
    with _consumer(broker, "reader") as consumer:
        unread = _partitions(consumer, topic)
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


def dump(broker):
    with _consumer(broker, "reader") as consumer:
        counts = {topic: len(_partitions(consumer, topic)) for topic in TOPICS}
    offsets = {}
    for group, topic in GROUPS.items():
        with _consumer(broker, group) as consumer:
            committed = consumer.committed(_partitions(consumer, topic), 60)
        offsets[group] = [[each.partition, each.offset] for each in committed if each.offset >= 0]
    records = {topic: read_topic(broker, topic) for topic in TOPICS}
    return {"partitions": counts, "offsets": offsets, "records": records}


def restore(broker, dumped):
    admin = AdminClient({"bootstrap.servers": broker})
    policy = {topic: "compact" if topic in COMPACTED else "delete" for topic in TOPICS}
    topics = [
        NewTopic(f"{PREFIX}.{topic}", count, config={"cleanup.policy": policy[topic]})
        for topic, count in dumped["partitions"].items()
    ]
    for created in admin.create_topics(topics).values():
        created.result()
    producer = Producer({"bootstrap.servers": broker, "enable.idempotence": True})
    for topic, records in dumped["records"].items():
        for each in records:
            producer.produce(f"{PREFIX}.{topic}", each["value"], each["key"], each["partition"])
    assert producer.flush(60) == 0
    for group, offsets in dumped["offsets"].items():
        topic = f"{PREFIX}.{GROUPS[group]}"
        with _consumer(broker, group) as consumer:
            places = [TopicPartition(topic, *place) for place in offsets]
            consumer.commit(offsets=places, asynchronous=False)
    assert dump(broker) == dumped


def _consumer(broker, group):
    settings = {
        "bootstrap.servers": broker,
        "group.id": f"{PREFIX}.{group}",
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "fetch.wait.max.ms": 10,
    }
    return closing(Consumer(settings))


def _partitions(consumer, topic):
    name = f"{PREFIX}.{topic}"
    found = consumer.list_topics(name, 60).topics[name].partitions
    return [TopicPartition(name, partition, 0) for partition in sorted(found)]

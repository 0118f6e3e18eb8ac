"""A worker on confluent-kafka, written from docs/protocol.md alone."""

import json
import threading
from contextlib import contextmanager

import numpy as np
from confluent_kafka import Consumer, Producer

from tests.races import simulate


@contextmanager
def confluent_worker(address, topic, group, assignor):
    """Works on a thread. Gives the list of commands that it has answered."""
    common = {"bootstrap.servers": address, "log_level": 0}
    consumer = Consumer(
        common
        | {"group.id": group, "auto.offset.reset": "earliest", "heartbeat.interval.ms": 300}
        | {"partition.assignment.strategy": assignor, "enable.auto.offset.store": False}
    )
    producer, answered, done = Producer(common), [], threading.Event()

    def work():
        consumer.subscribe([topic])
        while not done.is_set():
            record = consumer.poll(0.1)
            if (
                record is None
                or record.error()
                or "stop" in (command := json.loads(record.value()))
            ):
                continue
            rng = np.random.default_rng(command["seed"])
            answer = {key: command[key] for key in ("v", "experiment", "run", "arm", "block")}
            answer["values"] = simulate(command["params"], rng, command["count"]).tolist()
            where = {"topic": command["reply_topic"], "partition": command["reply_partition"]}
            producer.produce(value=json.dumps(answer), **where)
            producer.flush()
            consumer.store_offsets(record)
            answered.append(command)

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield answered
    finally:
        done.set()
        thread.join()
        consumer.close()

"""The bare loop that one command for each sample is measured against.

One process sends the commands that a race has just sent, each to the same partition, and reads
answers. Another echoes: for each command it sends one of that race's answers. Neither parses
anything or joins a group. Their clients, the number of commands in flight and the interpreter's
settings are those of `serve` and `worker`.
"""

import multiprocessing
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from multiprocessing.synchronize import Event
from typing import Any

from kafka import KafkaProducer, TopicPartition

from tailraced.protocol import messages
from tailraced.runtime.lifetime import tuned_interpreter
from tailraced.transport.base import Topic
from tailraced.transport.kafka.client import Connector
from tailraced.transport.kafka.settings import KafkaSettings
from tailraced.transport.kafka.writer import WRITER_OPTIONS
from tests.cluster import Cluster


def seconds(cluster: Cluster, count: int, in_flight: int) -> float:
    """How long `count` round trips take, on the topics of a cluster whose one race has ended."""
    with cluster.log() as log:
        queues = range(log.partitions(Topic.COMMANDS))
        sent = [
            (record.timestamp, partition, record.value)
            for partition in queues
            for record in log.read(Topic.COMMANDS, partition)
        ]
        commands = [each[1:] for each in sorted(sent)[:count]]
        home = messages.decode_command(commands[0][1]).reply_partition
        answers = [
            each.value for each in log.read(Topic.SAMPLES, home) if b'"values"' in each.value
        ]
    context, settings = multiprocessing.get_context("spawn"), cluster.settings
    ready, topic = context.Event(), f"{settings.prefix}.{Topic.COMMANDS}"
    other = context.Process(target=_echo, args=(settings, queues, home, answers[:count], ready))
    other.start()
    with _clients(settings, Topic.SAMPLES, [home]) as (consumer, producer):
        ready.wait()
        started, asked, answered = time.perf_counter(), 0, 0
        while answered < count:
            for partition, command in commands[asked : (asked := answered + in_flight)]:
                producer.send(topic, command, partition=partition)
            answered += sum(map(len, consumer.poll(timeout_ms=100).values()))
        taken = time.perf_counter() - started
    other.join()
    return taken


def _echo(
    settings: KafkaSettings, queues: range, home: int, answers: Sequence[bytes], ready: Event
) -> None:
    topic, done = f"{settings.prefix}.{Topic.SAMPLES}", 0
    with _clients(settings, Topic.COMMANDS, queues) as (consumer, producer):
        ready.set()
        while done < len(answers):
            arrived = sum(map(len, consumer.poll(timeout_ms=100).values()))
            for answer in answers[done : (done := done + arrived)]:
                producer.send(topic, answer, partition=home)


@contextmanager
def _clients(settings: KafkaSettings, topic: Topic, partitions: Collection[int]) -> Iterator[Any]:
    """A consumer at the end of `partitions`, and a producer."""
    connector = Connector(settings)
    places = [TopicPartition(f"{settings.prefix}.{topic}", each) for each in partitions]
    with (
        closing(connector.reader()) as consumer,
        closing(connector.connect(KafkaProducer, **WRITER_OPTIONS)) as producer,
        tuned_interpreter(),
    ):
        consumer.assign(places)
        for place, end in consumer.end_offsets(places).items():
            consumer.seek(place, end)
        yield consumer, producer

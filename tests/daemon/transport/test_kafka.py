"""What only Kafka can do to a reader."""

import threading
from contextlib import closing

import pytest
from kafka import KafkaAdminClient, KafkaProducer, TopicPartition

from tailraced.errors import LogError
from tailraced.transport.base import Topic
from tailraced.transport.kafka import client as kafka_client
from tailraced.transport.kafka import writer
from tailraced.transport.kafka.log import KafkaLog
from tailraced.transport.kafka.settings import KafkaSettings
from tests.broker import free_port
from tests.cluster import wait_for

pytestmark = pytest.mark.integration


@pytest.fixture
def log(broker, prefix):
    settings = KafkaSettings(broker.address, prefix, sample_partitions=1, command_partitions=1)
    with closing(KafkaLog(settings, create=True)) as opened:
        yield opened


@pytest.fixture
def admin(broker):
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as client:
        yield client


def test_every_compression_is_read(broker, log):
    codecs = "gzip", "snappy", "lz4", "zstd"
    for codec in codecs:
        with closing(KafkaProducer(bootstrap_servers=broker.address, compression_type=codec)) as p:
            p.send(log.name(Topic.SAMPLES), codec.encode() * 500).get()
    assert [r.value for r in log.read(Topic.SAMPLES, 0)] == [c.encode() * 500 for c in codecs]


def test_aborted_records_are_not_read_and_the_end_is_still_reached(broker, prefix, log):
    with closing(KafkaProducer(bootstrap_servers=broker.address, transactional_id=prefix)) as p:
        p.init_transactions()
        for value, end in (b"kept", p.commit_transaction), (b"aborted", p.abort_transaction):
            p.begin_transaction()
            p.send(log.name(Topic.SAMPLES), value).get()
            end()
    wait_for(lambda: len(log.spans(Topic.SAMPLES, [0])[0]) == 4)
    assert [record.value for record in log.read(Topic.SAMPLES, 0)] == [b"kept"]
    with closing(log.follow(Topic.SAMPLES)) as feed:
        feed.seek(0, 1)
        assert wait_for(lambda: not feed.poll(0.1) and feed.position(0) == 4)


def test_records_deleted_before_they_are_read_raise(log, admin):
    for _ in range(5):
        log.append(Topic.SAMPLES, 0, b"x")
    log.flush()
    admin.delete_records({TopicPartition(log.name(Topic.SAMPLES), 0): 3})
    assert log.spans(Topic.SAMPLES, [0]) == {0: range(3, 5)}
    with closing(log.follow(Topic.SAMPLES)) as feed, pytest.raises(LogError, match="dropped"):
        feed.seek(0, 1)
        wait_for(lambda: feed.poll(0.1))


def test_a_fetch_that_leaves_out_a_partition_with_unread_records_does_not_wait(broker, prefix):
    settings = KafkaSettings(broker.address, prefix, sample_partitions=2, command_partitions=1)
    with (
        closing(KafkaLog(settings, create=True)) as log,
        closing(kafka_client.Connector(settings).reader()) as reader,
    ):
        busy, idle = (TopicPartition(log.name(Topic.SAMPLES), number) for number in (0, 1))
        reader.assign([busy, idle])
        for place in busy, idle:
            reader.seek(place, 0)
        assert not reader.poll(timeout_ms=500)
        log.append(Topic.SAMPLES, 0, b"unread")
        # This depends on the client's internals, as the cure does.
        fetcher = reader._fetcher

        def arrived():
            fetcher.send_fetches()
            return any(each.partition_data.records for each in list(fetcher._completed_fetches))

        wait_for(arrived)
        ((request, asked),) = wait_for(fetcher._create_fetch_requests).values()
        assert busy not in asked
        assert request.max_wait_ms == 0


def test_a_changed_partition_count_raises(log, admin):
    admin.create_partitions({log.name(Topic.SAMPLES): 3})
    with pytest.raises(LogError, match="changed from 1 to 3"):
        wait_for(log.check)


def test_a_write_that_the_broker_refuses_fails_the_flush(log):
    log.append(Topic.STATUS, 0, b"a compacted topic needs a key")
    with pytest.raises(LogError, match="InvalidRecord"):
        log.flush()


def test_the_producers_queue_is_bounded(log, monkeypatch):
    monkeypatch.setattr(writer, "MAX_QUEUED_BYTES", 100_000)
    for number in range(1, 200):
        log.append(Topic.SAMPLES, 0, bytes(10_000))
        if number % 50 == 0:
            assert len(log.spans(Topic.SAMPLES, [0])[0]) >= number - 10


def test_an_unreachable_broker_is_named_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(kafka_client, "CONNECT_SECONDS", 0.3)
    before, address = set(threading.enumerate()), f"127.0.0.1:{free_port()}"
    with pytest.raises(LogError, match=f"{address} is unreachable.*(refused|ECONNREFUSED)"):
        KafkaLog(KafkaSettings(address))
    wait_for(lambda: set(threading.enumerate()) <= before, seconds=10)

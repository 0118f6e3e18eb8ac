"""What only Kafka can do to a reader."""

import gc
import select
import socket
import threading
import weakref
from contextlib import closing
from dataclasses import replace

import pytest
from kafka import KafkaAdminClient, KafkaProducer, TopicPartition
from structlog.testing import capture_logs

from tailraced.errors import LogError
from tailraced.transport.base import Topic, UnsafeTopic
from tailraced.transport.kafka import client as kafka_client
from tailraced.transport.kafka import failures, watcher, writer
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


def test_a_poll_that_waits_in_vain_keeps_nothing_of_its_caller_in_memory(log):
    def step(feed):
        records = set()
        assert not feed.poll(0.05)
        return weakref.ref(records)

    with closing(log.follow(Topic.SAMPLES)) as feed:
        feed.seek(0, 0)
        log.append(Topic.SAMPLES, 0, b"connected")
        wait_for(lambda: feed.poll(0.1))
        gc.disable()
        try:
            assert [step(feed)() for _ in range(5)] == [None] * 5
        finally:
            gc.enable()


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


def test_no_client_of_ours_brings_a_deleted_topic_back(broker, log, admin):
    name = log.name(Topic.SAMPLES)
    log.append(Topic.SAMPLES, 0, b"x")
    log.flush()
    with closing(log.follow(Topic.SAMPLES)) as consumer:
        consumer.seek(*wait_for(consumer.owned), 0)
        wait_for(lambda: consumer.poll(0.1))
        admin.delete_topics([name])
        with pytest.raises(LogError, match=r"was deleted$|UnknownTopic"):
            wait_for(lambda: log.append(Topic.SAMPLES, 0, b"x") or consumer.poll(0.1) is None)
    with closing(kafka_client.Connector(log.settings).reader()) as reader:
        reader.assign([TopicPartition(name, 0)])
        reader.seek(TopicPartition(name, 0), 0)
        reader.poll(timeout_ms=1000)
    assert name not in admin.list_topics()
    with closing(KafkaProducer(bootstrap_servers=broker.address)) as plain:
        plain.send(name, b"the broker does make topics on demand").get()


def test_a_topic_that_is_made_again_has_another_id_and_ends_the_connection(log, admin):
    admin.delete_topics([log.name(Topic.SAMPLES)])
    wait_for(lambda: log.name(Topic.SAMPLES) not in admin.list_topics())
    with closing(KafkaLog(log.settings, create=True)) as later:
        assert "" != later.identity(Topic.SAMPLES) != log.identity(Topic.SAMPLES)
    with pytest.raises(LogError, match="deleted and made again"):
        log.ends(Topic.SAMPLES)


def test_a_status_topic_that_deletes_is_refused_and_lesser_faults_are_warned_of(
    broker, prefix, admin
):
    def make(topic, **configs):
        wanted = {"num_partitions": 1, "replication_factor": 1, "configs": configs}
        admin.create_topics({f"{prefix}.{topic}": wanted}, wait_for_metadata=True)

    settings = KafkaSettings(broker.address, prefix)
    make("samples", **{"retention.ms": "60000"})
    with capture_logs() as lines:
        KafkaLog(settings, [Topic.SAMPLES], create=True).close()
    assert any("--add-config retention.ms=" in each.get("cure", "") for each in lines)
    make("status")
    with pytest.raises(UnsafeTopic, match=r"would vanish.*--add-config cleanup\.policy=compact"):
        KafkaLog(settings, [Topic.STATUS], create=True)


def test_an_open_transaction_shows_and_leaves_no_lag_once_aborted(broker, prefix, log, monkeypatch):
    monkeypatch.setattr(watcher, "SURVEY_SECONDS", 0)
    monkeypatch.setattr(watcher, "BLOCKED_WARNING_SECONDS", 0)
    with (
        capture_logs() as lines,
        closing(log.follow(Topic.SAMPLES)) as consumer,
        closing(KafkaProducer(bootstrap_servers=broker.address, transactional_id=prefix)) as p,
    ):
        consumer.seek(0, 0)
        p.init_transactions()
        p.begin_transaction()
        p.send(log.name(Topic.SAMPLES), b"open").get()
        wait_for(lambda: not consumer.poll(0.1) and consumer.lag() and log.hazards().blocked_since)
        assert (log.ends(Topic.SAMPLES), log.spans(Topic.SAMPLES, [0])) == ((1,), {0: range(0)})
        p.abort_transaction()
        wait_for(lambda: not (consumer.poll(0.1) or consumer.lag() or log.hazards().blocked_since))
    assert any("describe-producers" in each.get("cure", "") for each in lines)
    assert log.hazards().retention_seconds == 30 * 86_400


def test_a_broker_that_accepts_and_never_answers_is_not_waited_for(broker, log, monkeypatch):
    monkeypatch.setattr(kafka_client, "CONNECT_SECONDS", 30)
    monkeypatch.setattr(kafka_client.random, "sample", lambda items, _: list(items))
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        servers = f"127.0.0.1:{frozen.getsockname()[1]},{broker.address}"
        with closing(KafkaLog(replace(log.settings, servers=servers))) as opened:
            opened.append(Topic.SAMPLES, 0, b"x")
            opened.flush()
            assert len(list(opened.read(Topic.SAMPLES, 0))) == 1
        # Only the first client tried it, and that try has not even timed out yet.
        with frozen.accept()[0] as only:
            only.recv(1000)
            assert not select.select([only, frozen], [], [], 0)[0]


@pytest.mark.parametrize("compression", ["gzip", "snappy", "lz4", "zstd"])
def test_what_we_write_can_be_compressed(broker, log, compression):
    with closing(KafkaLog(replace(log.settings, compression=compression))) as packing:
        packing.append(Topic.SAMPLES, 0, bytes(100_000))
        packing.flush()
    (segment,) = broker.folder.glob(f"data/{log.name(Topic.SAMPLES)}-0/*.log")
    assert segment.stat().st_size < 10_000
    assert [each.value for each in log.read(Topic.SAMPLES, 0)] == [bytes(100_000)]


def test_the_client_id_reaches_the_broker_and_the_rack_our_fetches(prefix, log, admin):
    settings, group = (
        replace(log.settings, client_id="east-1", client_rack="a"),
        f"{prefix}.workers",
    )
    with closing(KafkaLog(settings)) as named, closing(named.follow(Topic.COMMANDS)) as consumer:
        wait_for(consumer.owned)
        assert admin.describe_groups([group])[group]["members"][0]["client_id"] == "east-1"
    with closing(kafka_client.Connector(settings).reader()) as reader:
        assert reader.config["client_rack"] == "a"


def test_the_clients_warnings_are_logged_and_their_debug_lines_never(monkeypatch):
    monkeypatch.setattr(kafka_client, "CONNECT_SECONDS", 0.3)
    monkeypatch.setattr(failures, "RECENT_SECONDS", 0)  # an earlier test may have met this warning
    login = {"sasl_username": "ann", "sasl_password": "hunter2"}
    settings = KafkaSettings(f"127.0.0.1:{free_port()}", "p", "SASL_PLAINTEXT", **login)
    with capture_logs() as lines, pytest.raises(LogError):
        KafkaLog(settings)
    assert any("Connection failed" in each["message"] for each in lines)
    assert "hunter2" not in str(lines)

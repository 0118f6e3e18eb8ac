"""What the engine relies on, asked of every log: Kafka, SQLite and the virtual one."""

import threading
from contextlib import closing

import pytest

from tailraced.transport.base import Topic
from tailraced.transport.kafka.log import KafkaLog
from tailraced.transport.kafka.settings import KafkaSettings
from tailraced.transport.sqlite import SqliteLog
from tests.cluster import wait_for
from tests.virtual import MemoryLog, Storage

SAMPLES = Topic.SAMPLES


@pytest.fixture(params=["memory", "sqlite", pytest.param("kafka", marks=pytest.mark.integration)])
def connect(request, tmp_path, prefix):
    """Opens the same log each time it is called."""
    if request.param == "memory":
        storage = Storage()
        return lambda: closing(MemoryLog(storage))
    if request.param == "sqlite":
        return lambda: closing(SqliteLog(tmp_path))
    address = request.getfixturevalue("broker").address
    settings = KafkaSettings(address, prefix, sample_partitions=1, command_partitions=1)
    return lambda: closing(KafkaLog(settings, create=True))


def fill(log, numbers):
    for number in numbers:
        log.append(SAMPLES, 0, b"%d" % number)
    log.flush()


def drain(feed, count):
    records = []
    wait_for(lambda: records.extend(feed.poll(0.05).get(0, ())) or len(records) >= count, pause=0)
    return [int(record.value) for record in records]


def test_flushed_records_outlast_the_connection_in_order(connect):
    with connect() as log:
        assert (log.spans(SAMPLES, [0]), list(log.read(SAMPLES, 0))) == ({0: range(0)}, [])
        fill(log, range(1200))
    with connect() as log:
        assert log.spans(SAMPLES, [0]) == {0: range(1200)}
        assert [(r.offset, int(r.value)) for r in log.read(SAMPLES, 0, 7)] == [
            (number, number) for number in range(7, 1200)
        ]
        assert not list(log.read(Topic.DEAD_LETTERS, 0))


def test_the_last_record_of_each_key_is_kept_in_a_compacted_topic(connect):
    with connect() as log:
        for key, value in (b"a", b"1"), (b"b", b"2"), (b"a", b"3"):
            log.append(Topic.STATUS, 0, value, key)
        log.flush()
        assert {r.key: r.value for r in log.read(Topic.STATUS, 0)} == {b"a": b"3", b"b": b"2"}


def test_a_feed_reads_from_where_it_is_told_and_sees_later_appends(connect):
    with connect() as log, closing(log.follow(SAMPLES)) as feed:
        fill(log, range(5))
        assert wait_for(feed.owned) == {0}
        feed.seek(0, 3)
        assert drain(feed, 2) == [3, 4]
        log.append(SAMPLES, 0, b"5")
        assert drain(feed, 1) == [5]
        assert (feed.position(0), feed.lag()) == (6, 0)
        feed.release(0)
        fill(log, [6])
        assert not feed.poll(0.1)
        feed.seek(0, 0)
        assert drain(feed, 7) == list(range(7))


def test_a_committed_offset_reaches_the_next_member(connect):
    with connect() as log, closing(log.follow(SAMPLES)) as feed:
        fill(log, range(5))
        assert feed.committed(wait_for(feed.owned)) == {0: 0}
        feed.commit({0: 4})
    with connect() as log, closing(log.follow(SAMPLES)) as feed:
        assert feed.committed(wait_for(feed.owned)) == {0: 4}


def test_threads_can_append_at_once(connect):
    def append(first):
        for number in range(first, first + 200):
            log.append(SAMPLES, 0, b"%d" % number)

    with connect() as log:
        threads = [threading.Thread(target=append, args=(first,)) for first in (0, 200, 400)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        log.flush()
        assert sorted(int(record.value) for record in log.read(SAMPLES, 0)) == list(range(600))

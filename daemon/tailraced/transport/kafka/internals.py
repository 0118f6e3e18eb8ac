"""All that we do to kafka-python beyond its public interface, and the reason for each.

This file is why the package is pinned to one minor version.
"""

import threading
from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.protocol.schemas import StructField


def _make_decoders_in_turn() -> None:
    """Let one thread at a time generate the decoder of a response.

    The generator changes a field that all clients share, and then puts it back. If two overlap,
    a broken decoder can be cached, and every such request then times out until the process ends.
    """
    make, lock = StructField.compiled_decode_from, threading.RLock()

    def in_turn(*arguments: Any, **keywords: Any) -> Any:
        with lock:
            return make(*arguments, **keywords)

    StructField.compiled_decode_from = in_turn


_make_decoders_in_turn()


def network(setup_seconds: float, **config: Any) -> Any:
    """A client's network layer, with two settings that the clients do not hand down to it."""
    made = KafkaNetClient(**config, socket_connection_setup_timeout_ms=1000 * setup_seconds)
    # Otherwise merely asking about a deleted topic makes it again, with the broker's defaults.
    made.cluster.config["allow_auto_create_topics"] = False
    return made


def abandon(producer: Any) -> None:
    """Close a producer at once. Its own `close` gives up, still running, if records are queued."""
    try:
        producer.close(timeout=0)
    except errors.KafkaTimeoutError:
        producer._sender.force_close()


def hurry_partial_fetches(consumer: Any) -> None:
    """Let no fetch wait at the broker if it leaves out a partition that has just brought records.

    The client sends such a fetch whenever an answer arrives in mid-poll, and the busy partition
    cannot be asked again until it returns.
    """
    fetcher = consumer._fetcher
    create, unread = fetcher._create_fetch_requests, fetcher._completed_fetches
    config, wait_ms = fetcher.config, fetcher.config["fetch_max_wait_ms"]

    def create_requests() -> Any:
        config["fetch_max_wait_ms"] = 0 if unread else wait_ms
        return create()

    fetcher._create_fetch_requests = create_requests


def forget_timeouts(consumer: Any) -> None:
    """Let a poll that waits in vain keep nothing of its callers in memory.

    The client ends such a wait with an exception that is part of a reference cycle. Its traceback
    holds every caller's variables, and so their records, until a garbage collection. The daemon
    collects seldom, and would hold hundreds of megabytes.
    """
    run = consumer._net.run

    def run_and_forget(*arguments: Any) -> Any:
        try:
            return run(*arguments)
        except errors.KafkaTimeoutError as error:
            error.__traceback__, said = None, error.args
        raise errors.KafkaTimeoutError(*said)  # a copy, to which the cycle does not lead

    consumer._net.run = run_and_forget


def knows(consumer: Any, topic: str) -> bool:
    """Whether a consumer has a topic's partitions yet. The public call fetches every topic's.

    A group's leader that joins before that hands out nothing, and every member looks ready.
    """
    if consumer._cluster.partitions_for_topic(topic):
        return True
    consumer._cluster.request_update()
    return False

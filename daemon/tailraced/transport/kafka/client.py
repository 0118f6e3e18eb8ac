"""Make kafka-python's clients, and turn their failures into errors that name the cause."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaConsumer, errors
from kafka.net.compat import KafkaNetClient

from tailraced.errors import AccessDenied, LogError
from tailraced.transport.kafka.settings import KafkaSettings

CONNECT_SECONDS = 5
REQUEST_SECONDS = 15
FETCH_WAIT_MS = 200


class _Failures(logging.Handler):
    """The clients raise a bare timeout, and only log why their connections failed."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.seen: deque[tuple[float, Exception]] = deque(maxlen=16)

    def emit(self, record: logging.LogRecord) -> None:
        for each in record.args or ():
            if isinstance(each, Exception) and not isinstance(each, errors.KafkaTimeoutError):
                self.seen.append((time.monotonic(), each))

    def recent(self) -> list[Exception]:
        return [each for at, each in list(self.seen) if time.monotonic() - at < 2 * REQUEST_SECONDS]


_failures = _Failures()
logging.getLogger("kafka.net.manager").addHandler(_failures)
# The clients' own debug lines hold their whole configuration, passwords included.
logging.getLogger("kafka").propagate = False


def connect(make: Callable[..., Any], settings: KafkaSettings, **options: Any) -> Any:
    """A client of the class `make`, connected."""
    networks = []

    def network(**config: Any) -> Any:
        networks.append(KafkaNetClient(**config))
        return networks[-1]

    _failures.seen.clear()
    with explained(settings):
        try:
            return make(
                **settings.client_options(),
                client_id="tailrace",
                bootstrap_timeout_ms=1000 * CONNECT_SECONDS,
                request_timeout_ms=1000 * REQUEST_SECONDS,
                reconnect_backoff_max_ms=1000,
                kafka_client=network,
                **options,
            )
        except BaseException:
            # A constructor that fails leaves its thread running, and an outage has many tries.
            for each in networks:
                with suppress(Exception):
                    each.close()
            raise


def connect_reader(settings: KafkaSettings) -> Any:
    """A consumer outside any group, which raises where it would otherwise skip lost records."""
    reader = connect(
        KafkaConsumer,
        settings,
        auto_offset_reset="none",
        isolation_level="read_committed",
        allow_auto_create_topics=False,
        enable_auto_commit=False,
        metrics_enabled=False,
        # A poll takes all that a fetch brought. If it left some, the next fetch would be for the
        # idle partitions alone, and the busy one would sit out its long wait.
        max_poll_records=100_000,
        fetch_max_bytes=2 << 20,
        fetch_max_wait_ms=FETCH_WAIT_MS,
    )
    with suppress(AttributeError):  # a client with other internals still works, if more slowly
        _hurry_partial_fetches(reader._fetcher)
    return reader


def _hurry_partial_fetches(fetcher: Any) -> None:
    """Let no fetch wait at the broker if it leaves out a partition that has just brought records.

    The client sends such a fetch whenever an answer arrives in mid-poll, and the busy partition
    cannot be asked again until it returns.
    """
    create, unread, config = (
        fetcher._create_fetch_requests,
        fetcher._completed_fetches,
        fetcher.config,
    )

    def create_requests() -> Any:
        config["fetch_max_wait_ms"] = 0 if unread else FETCH_WAIT_MS
        return create()

    fetcher._create_fetch_requests = create_requests


@contextmanager
def explained(settings: KafkaSettings) -> Iterator[None]:
    """Raise a client's failure as a `LogError`."""
    try:
        yield
    except errors.KafkaError as error:
        raise explain(error, settings) from error


def explain(error: BaseException, settings: KafkaSettings) -> LogError:
    """A client's failure, with its likely cure."""
    kafka = f"Kafka at {settings.servers}"
    unreachable = errors.KafkaTimeoutError | errors.KafkaConnectionError | errors.NodeNotReadyError
    causes = [error, *_failures.recent()] if isinstance(error, unreachable) else [error]
    for cause in causes:
        if refusal := _refusal(cause, settings):
            return AccessDenied(f"{kafka} {refusal}")
    if isinstance(error, unreachable):
        return LogError(
            f"{kafka} is unreachable ({causes[-1]}); check the address, that the broker is up, "
            f"and that it speaks {settings.security_protocol} there"
        )
    if isinstance(error, errors.OffsetOutOfRangeError | errors.LogTruncationError):
        return LogError(f"{kafka} has dropped records that were still needed ({error})")
    return LogError(f"{kafka} failed ({error})")


def _refusal(cause: BaseException, settings: KafkaSettings) -> str | None:
    if isinstance(cause, errors.SaslAuthenticationFailedError):
        return (
            f"refused the credentials of {settings.sasl_username!r} ({cause}); "
            "check sasl_username, sasl_password and sasl_mechanism"
        )
    if isinstance(cause, errors.UnsupportedSaslMechanismError):
        return f"does not offer {settings.sasl_mechanism}; check sasl_mechanism"
    if isinstance(cause, errors.AuthorizationError):
        return f"denied access ({cause}); grant the ACLs that Tailrace needs"
    if "CERTIFICATE_VERIFY_FAILED" in str(cause):
        return f"has a certificate that is not trusted ({cause}); check ssl_ca_file and the host"
    if "_ALERT_" in str(cause):
        return f"refused the TLS connection ({cause}); check ssl_cert_file"
    return None

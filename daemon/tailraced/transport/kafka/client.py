"""Make kafka-python's clients, through whichever broker answers first."""

import random
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any

from kafka import KafkaConsumer

from tailrace import lazy
from tailraced.errors import AccessDenied, LogError
from tailraced.transport.kafka import internals
from tailraced.transport.kafka.failures import explained, forget_causes
from tailraced.transport.kafka.oauth import Tokens
from tailraced.transport.kafka.settings import KafkaSettings

aws = lazy.module("botocore.session", extra="msk")

CONNECT_SECONDS = 5
# How long one address is tried alone, as in RFC 8305, section 5.
HEAD_START_SECONDS = 0.25
# The first wait for any later connection's handshake. It doubles with each failure.
SETUP_SECONDS = 1.5
# Requests that a wait for a leader may take: Kafka gives a silent broker up after 9 seconds.
PATIENCE_REQUESTS = 3

READER_OPTIONS = {
    "auto_offset_reset": "none",  # raise where records are lost, and do not skip them
    "isolation_level": "read_committed",
    "enable_auto_commit": False,
    "metrics_enabled": False,
    # A poll takes all that a fetch brought. If it left some, the next fetch would be for the idle
    # partitions alone, and the busy one would sit out its long wait.
    "max_poll_records": 100_000,
    "fetch_max_bytes": 2 << 20,
    "fetch_max_wait_ms": 200,
}


class Connector:
    """Makes the clients of one connection.

    A client gives its whole deadline to one random address, which a frozen broker would use up.
    So each address gets a client of its own, one shortly after another, and the first to connect
    is kept. Its address is tried first from then on.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self.patience = PATIENCE_REQUESTS * settings.request_seconds
        """Seconds for which an operation is tried again before the connection is given up."""
        self._addresses = random.sample(settings.addresses, len(settings.addresses))
        self._options = settings.client_options() | {
            "bootstrap_timeout_ms": 1000 * CONNECT_SECONDS,
            "request_timeout_ms": round(1000 * settings.request_seconds),
            "reconnect_backoff_max_ms": 1000,
        }
        # Here a failure to get credentials is raised, where a client would only log it.
        mechanism, self._tokens = self._options.get("sasl_mechanism"), None
        if mechanism == "OAUTHBEARER":
            self._tokens = self._options["sasl_oauth_token_provider"] = Tokens(settings)
        elif mechanism == "AWS_MSK_IAM":
            _require_aws_credentials()

    def close(self) -> None:
        """Stop renewing credentials. Each client is closed by its user."""
        if self._tokens:
            self._tokens.close()

    def connect(
        self, make: Callable[..., Any], close: Callable[[Any], None] | None = None, **options: Any
    ) -> Any:
        """A client of the class `make`, connected. `close` ends one that came second."""

        def discard(attempt: Future[Any]) -> None:
            with suppress(Exception):
                close(attempt.result()) if close else attempt.result().close()

        forget_causes()
        waiting, attempts = list(self._addresses), dict[Future[Any], str]()
        with explained(self.settings):
            while True:
                if waiting:
                    attempts[self._attempt(make, waiting[0], options)] = waiting[0]
                    del waiting[0]
                done, _ = wait(attempts, HEAD_START_SECONDS if waiting else None, FIRST_COMPLETED)
                for attempt in done:
                    address = attempts.pop(attempt)
                    if attempt.exception() is None or not (attempts or waiting):
                        for other in attempts:
                            other.add_done_callback(discard)
                        self._addresses = sorted(self._addresses, key=address.__ne__)
                        return attempt.result()

    def reader(self) -> Any:
        """A consumer outside any group."""
        rack = self.settings.client_rack
        reader = self.connect(KafkaConsumer, **READER_OPTIONS, client_rack=rack)  # type: ignore[arg-type]
        internals.hurry_partial_fetches(reader)
        internals.forget_timeouts(reader)
        return reader

    def _attempt(self, make: Callable[..., Any], address: str, options: Any) -> Future[Any]:
        attempt, networks = Future[Any](), []

        def network(**config: Any) -> Any:
            networks.append(internals.network(SETUP_SECONDS, **config))
            return networks[-1]

        def run() -> None:
            try:
                given = self._options | options
                attempt.set_result(make(bootstrap_servers=address, kafka_client=network, **given))
            except BaseException as error:
                # A constructor that fails leaves its thread running, and an outage has many tries.
                for each in networks:
                    with suppress(Exception):
                        each.close()
                attempt.set_exception(error)

        threading.Thread(target=run, name="kafka-connect", daemon=True).start()
        return attempt


def _require_aws_credentials() -> None:
    """Look where kafka-python will. It does not check that anything was found."""
    try:
        session = aws.Session()
        found, region = session.get_credentials(), session.get_config_variable("region")
        if found is not None:
            found.get_frozen_credentials()  # a role is assumed only now
    except Exception as error:  # each of botocore's sources has errors of its own
        raise LogError(
            f"the AWS credentials cannot be read ({error}); check AWS_PROFILE and its source"
        ) from None
    if found is None:
        raise AccessDenied(
            "AWS_MSK_IAM found no AWS credentials; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY, or give this machine a role"
        )
    if not region:
        raise AccessDenied("AWS_MSK_IAM found no AWS region; set AWS_DEFAULT_REGION")

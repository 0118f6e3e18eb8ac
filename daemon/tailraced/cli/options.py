"""The options that several commands of the service share, and what they open."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailraced.cli.console import say_compiling

if TYPE_CHECKING:
    from tailraced.protocol.snapshot import Snapshot
    from tailraced.race.solver import Solver
    from tailraced.transport.kafka.settings import KafkaSettings

PREFIX = "tailrace"
TIMEOUT_SECONDS = 3600.0

_KAFKA = typer.Option(
    "--kafka", metavar="HOST:PORT", envvar="TAILRACE_KAFKA", help="Brokers, with commas between."
)
Kafka = Annotated[str, _KAFKA]
OptionalKafka = Annotated[str | None, _KAFKA]
Prefix = Annotated[
    str, typer.Option(envvar="TAILRACE_PREFIX", help="Starts the names of topics and groups.")
]
KafkaConfig = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        envvar="TAILRACE_KAFKA_CONFIG",
        help="TLS, SASL and topic settings in TOML; TAILRACE_KAFKA_<NAME> overrides each.",
    ),
]
Simulator = Annotated[
    str,
    typer.Option(
        metavar="MOD:FUNC",
        envvar="TAILRACE_SIMULATOR",
        help="simulate(params, rng) or simulate(params, rng, size); this folder is importable.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=1024,
        metavar="N",
        envvar="TAILRACE_WORKERS",
        help="Simulator processes.  [default: one per core]",
    ),
]


def _positive(seconds: float) -> float:
    if not 0 < seconds <= math.inf:
        raise typer.BadParameter("give a positive number of seconds, or inf")
    return seconds


Timeout = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        envvar="TAILRACE_TIMEOUT",
        callback=_positive,
        help="A block that takes longer is killed, and counts as a failed attempt.",
    ),
]
Listen = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT", envvar="TAILRACE_LISTEN", help="Serve the page and /metrics here."
    ),
]
Report = Annotated[
    Path | None,
    typer.Option(metavar="FILE", envvar="TAILRACE_REPORT", help="Save the result as an HTML page."),
]


def cores() -> int:
    """How many cores this process may use."""
    from tailraced.runtime import resources

    return resources.cores()


def kafka_settings(servers: str, prefix: str, config: Path | None) -> "KafkaSettings":
    """The settings that the options and the environment give."""
    from tailraced.transport.kafka.settings import load_settings

    return load_settings(servers, prefix, config, os.environ)


@contextmanager
def listening(address: str, source: "Callable[[], Snapshot]") -> Iterator[str]:
    """Serve HTTP on `--listen`, and give the URL. Without a host, that is loopback."""
    from tailrace.errors import InputError
    from tailraced.report.web.server import serve_http

    host, _, port = address.rpartition(":")
    if not port.isdecimal():
        raise InputError(f"--listen is {address!r}; give HOST:PORT, such as 127.0.0.1:9464")
    with serve_http(source, host or "127.0.0.1", int(port)) as url:
        yield url


@contextmanager
def solving() -> "Iterator[Solver]":
    """A solver with its kernels loaded, for as long as the block lasts."""
    from tailraced.runtime import resources

    with resources.solving(say_compiling) as solver:
        yield solver

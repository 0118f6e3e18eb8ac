"""The options that several commands of the service share, and what they open."""

import math
import os
from pathlib import Path
from typing import Annotated

import typer

from tailrace.errors import InputError
from tailraced.transport.base import Log
from tailraced.transport.kafka.settings import KafkaSettings, load_settings
from tailraced.transport.opening import OPERATOR_TOPICS, open_log

PREFIX = "tailrace"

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
Workers = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=1024,
        metavar="N",
        envvar="TAILRACE_WORKERS",
        help="Simulator processes.  [default: one per core, within a CPU quota]",
    ),
]


def positive_seconds(seconds: float) -> float:
    """Check an option's duration."""
    if not 0 < seconds <= math.inf:
        raise typer.BadParameter("give a positive number of seconds, or inf")
    return seconds


Timeout = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        envvar="TAILRACE_TIMEOUT",
        callback=positive_seconds,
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
State = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", envvar="TAILRACE_STATE", help="A state folder, to read in place of Kafka."
    ),
]


def kafka_settings(servers: str, prefix: str, config: Path | None) -> KafkaSettings:
    """The settings that the options and the environment give."""
    return load_settings(servers, prefix, config, os.environ)


def open_stored(
    context: typer.Context, kafka: str | None, state: Path | None, prefix: str, config: Path | None
) -> Log:
    """Open `--state` or `--kafka` for reading. A flag wins over the other one's variable."""
    typed = {name for name in ("kafka", "state") if _was_typed(context, name)}
    if state and typed != {"kafka"}:
        return open_log(state)
    if not kafka:
        raise InputError("there is no log to read; give --kafka HOST:PORT or --state DIR")
    return open_log(kafka_settings(kafka, prefix, config), OPERATOR_TOPICS)


def _was_typed(context: typer.Context, option: str) -> bool:
    source = context.get_parameter_source(option)
    return source is not None and source.name == "COMMANDLINE"

"""How the service's log lines look. They go to standard error."""

import sys
from enum import StrEnum
from typing import Annotated

import structlog
import typer


class Level(StrEnum):
    """How much to log."""

    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


LogLevel = Annotated[
    Level, typer.Option(envvar="TAILRACE_LOG_LEVEL", case_sensitive=False, help="How much to log.")
]


def configure_logging(level: Level) -> None:
    """Log readable lines to a terminal, and JSON lines to anything else."""
    # Both renderers escape a user's text, so that it cannot forge a line.
    renderer = (
        structlog.dev.ConsoleRenderer(repr_native_str=True, sort_keys=False)
        if sys.stderr.isatty()
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level.value),
        # Looked up per line, as live progress redirects the stream to print above itself.
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )

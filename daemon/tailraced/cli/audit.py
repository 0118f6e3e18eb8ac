"""`tailrace audit`: does the log bear a decision out?"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from tailraced.cli import options
from tailraced.cli.console import FAILURE, JsonFlag, load_kernels, print_json
from tailraced.cli.options import KafkaConfig, OptionalKafka, Prefix

if TYPE_CHECKING:
    from tailraced.protocol.status import RunRecord
    from tailraced.transport.base import Log


def audit(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[EXPERIMENT]", help="Not needed when there is only one."),
    ] = None,
    kafka: OptionalKafka = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            envvar="TAILRACE_STATE",
            help="A state folder, to read in place of Kafka.",
        ),
    ] = None,
    run: Annotated[
        str | None, typer.Option(envvar="TAILRACE_RUN", help="An earlier run of the same name.")
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", envvar="TAILRACE_EXPORT", help="Save the samples used as CSV."
        ),
    ] = None,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """Recompute a decision from the log. Exits 0 if it matches, and 1 if not."""
    from dataclasses import asdict

    from tailrace.referee import Referee
    from tailraced.admin import audit as auditing
    from tailraced.report.display import printable

    with ExitStack() as stack:
        log = stack.enter_context(closing(_open(kafka, state, prefix, kafka_config)))
        listing = _choose(log, name, run)
        keep = auditing.csv_export(stack.enter_context(_replacing(export))) if export else None
        load_kernels()
        found = auditing.audit(log, listing, Referee, keep)
    if json:
        print_json(asdict(found))
    else:
        verdict = "matches bit for bit" if found.identical else "matches, up to rounding"
        print(
            printable(
                f"{found.experiment} (run {found.run}), {found.state}"
                + (f" for {found.winner}" if found.winner else "")
                + f" after {found.samples:,} samples and {found.checkpoints} checkpoints: "
                + (verdict if found.matches else f"DOES NOT MATCH: {found.difference}")
            )
        )
    raise typer.Exit(0 if found.matches else FAILURE)


def _open(kafka: str | None, state: Path | None, prefix: str, config: Path | None) -> "Log":
    from tailrace.errors import InputError
    from tailraced.transport.base import Topic

    if state:
        from tailraced.transport.sqlite import SqliteLog

        return SqliteLog(state, read_only=True)
    if not kafka:
        raise InputError("there is no log to read; give --kafka HOST:PORT or --state DIR")
    from tailraced.transport.kafka.log import KafkaLog

    return KafkaLog(options.kafka_settings(kafka, prefix, config), (Topic.SAMPLES, Topic.STATUS))


def _choose(log: "Log", name: str | None, run: str | None) -> "RunRecord":
    from tailrace.errors import InputError
    from tailraced.admin import control
    from tailraced.protocol import catalog

    if name is None:
        names = {listing.name for listing in catalog.read_runs(log)}
        if len(names) != 1:
            raise InputError(f"the log holds {len(names)} experiments; name the one to audit")
        (name,) = names
    return control.find(log, name, run)


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` only once it is whole."""
    from tailrace.errors import InputError

    if path.exists() and not path.is_file():
        raise InputError(f"--export is {str(path)!r}, which is no file; name a file")
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        file = draft.open("x", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"cannot write {path} ({error.strerror}); give --export another file"
        ) from None
    try:
        with file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)

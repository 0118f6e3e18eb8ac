"""`tailrace audit`: does the log bear a decision out?"""

from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from tailrace.errors import InputError
from tailrace.race.referee import Referee
from tailraced.admin import audit as auditing
from tailraced.admin import control
from tailraced.cli import options
from tailraced.cli.console import FAILURE, JsonFlag, announce_compiling, print_json
from tailraced.cli.options import KafkaConfig, OptionalKafka, Prefix, State
from tailraced.protocol import catalog
from tailraced.protocol.status import Listing
from tailraced.report.display import printable
from tailraced.text_file import replacing
from tailraced.transport.base import Log


def audit(
    context: typer.Context,
    name: Annotated[
        str | None,
        typer.Argument(metavar="[EXPERIMENT]", help="Not needed when there is only one."),
    ] = None,
    kafka: OptionalKafka = None,
    state: State = None,
    run: Annotated[
        str | None, typer.Option(envvar="TAILRACE_RUN", help="An earlier run of the same name.")
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="TAILRACE_EXPORT", help="Save the runs used as CSV."),
    ] = None,
    prefix: Prefix = options.PREFIX,
    kafka_config: KafkaConfig = None,
    json: JsonFlag = False,
) -> None:
    """Recompute a decision from the log. Exits 0 if it matches, and 1 if not."""
    with ExitStack() as stack:
        log = options.open_stored(context, kafka, state, prefix, kafka_config)
        listing = _choose(stack.enter_context(closing(log)), name, run)
        keep = None
        if export:
            file = stack.enter_context(replacing(export))
            keep = auditing.csv_export(file, listing.experiment())
        announce_compiling()
        found = auditing.audit(log, listing, Referee, keep)
    if json:
        print_json(asdict(found))
    else:
        verdict = "matches bit for bit" if found.identical else "matches, up to rounding"
        print(
            printable(
                f"{found.experiment} (run {found.run}), {found.state}"
                + (f" for {found.winner}" if found.winner else "")
                + f" after {found.samples:,} runs and {found.checkpoints} checkpoints: "
                + (verdict if found.matches else f"DOES NOT MATCH: {found.difference}")
            )
        )
    raise typer.Exit(0 if found.matches else FAILURE)


def _choose(log: Log, name: str | None, run: str | None) -> Listing:
    if name is None:
        names = {listing.name for listing in catalog.read_listings(log)}
        if len(names) != 1:
            raise InputError(f"the log holds {len(names)} experiments; name the one to audit")
        (name,) = names
    return control.find(log, name, run)

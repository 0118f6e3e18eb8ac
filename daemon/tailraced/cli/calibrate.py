"""`tailrace calibrate`: propose moment bounds from a pilot, and write the experiment file."""

import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Option

from tailrace.forecast.calibration import Calibration
from tailraced.cli.columns import columns, expectation
from tailraced.cli.console import JsonFlag, announce_compiling, print_json, say
from tailraced.cli.flag_groups import PilotFlags, Source, TermFlags, with_flag_groups
from tailraced.cli.sources import gather, with_guards_warning
from tailraced.offline.draft import Draft
from tailraced.report.display import printable
from tailraced.text_file import check_vacant, write_text

CAVEAT = (
    "The guarantee is conditional on these bounds. They are padded estimates and no proof: a "
    "pilot cannot show a tail that has not yet appeared. Raise a bound if you know of rare "
    "disasters, and race on fresh runs, not on the pilot's."
)


@with_flag_groups
def calibrate(
    source: Source,
    pilot: PilotFlags,
    terms: TermFlags,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="PATH", help="Write here, not to standard output."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Propose a moment bound for each arm, and write the experiment file."""
    in_place = output == source.files[0] and source.files[0].suffix.lower() == ".toml"
    if output and not in_place:
        check_vacant(output)
    draft, table = gather(source, terms, pilot, Draft.outline)
    table = with_guards_warning(draft.outline(), table)
    announce_compiling()
    proposals = draft.calibrate(table.samples)
    draft = draft.with_proposals(proposals)
    experiment, toml = draft.experiment(), draft.toml()
    if output:
        write_text(output, toml)
    # The forecast is for one winner among independent arms.
    plain = not experiment.terms().samples_in_step
    cost = next(iter(proposals.values())).expected_samples if plain else None
    if json:
        arms = {
            arm: _describe(proposals[arm]) | {"missing": table.missing[arm]} for arm in proposals
        }
        summary = {"arms": arms, "caveat": CAVEAT, "notes": table.notes, "toml": toml}
        print_json(summary | {"expected_samples": cost if cost != math.inf else None})
        return
    if not output:
        sys.stdout.buffer.write(toml.encode())  # TOML is UTF-8, whatever the locale
        sys.stdout.flush()
    _report(proposals)
    if experiment.objective.kind == "var":
        say("A race on VaR needs no bound, so these matter only for another objective.")
    elif cost is not None:
        say(expectation(cost, " with these bounds"))
    if experiment.constraints:
        say("These bounds are for the objective's output. The constraints keep what they state.")
    if output:
        say(f"Wrote {output}. `tailrace plan` says what the race will cost.")


def _describe(proposal: Calibration) -> dict[str, object]:
    index = proposal.tail_index
    return vars(proposal.assumption) | {
        "samples": proposal.samples,
        "moment": proposal.moment,
        "tail": _tail(index),
        "tail_index": index if index != math.inf else None,
        "warnings": proposal.warnings,
    }


def _tail(index: float | None) -> str:
    return "unknown" if index is None else "light" if index > 10 else "heavy"


def _report(proposals: Mapping[str, Calibration]) -> None:
    rows = []
    warned: dict[str, list[str]] = {}
    for arm, each in proposals.items():
        tail, moment = _tail(each.tail_index), each.assumption
        index = f"{each.tail_index:.2g}" if tail == "heavy" else tail
        figures = moment.order, moment.centre, float(f"{each.moment:.3g}"), moment.bound
        rows.append([arm, f"{each.samples:,}", index, *(f"{figure:.12g}" for figure in figures)])
        for warning in each.warnings:
            warned.setdefault(warning, []).append(f'"{printable(arm)}"')
    headings = "arm", "runs", "tail index", "order", "centre", "pilot's moment", "bound"
    Console(stderr=True).print(columns(headings, rows))
    for warning, arms in warned.items():
        say(f"Warning for {'every arm' if len(arms) == len(rows) else ', '.join(arms)}: {warning}")
    say(CAVEAT)

"""`tailrace analyze`: judge samples that are already on disk."""

from dataclasses import replace
from typing import TYPE_CHECKING

import typer

from tailraced.cli.console import JsonFlag, exit_code, load_kernels, print_json
from tailraced.cli.sources import RaceFlags, Source, gather, with_flag_groups

if TYPE_CHECKING:
    from tailrace.results import Result


@with_flag_groups
def analyze(source: Source, flags: RaceFlags, json: JsonFlag = False) -> None:
    """Give intervals and a verdict for samples on disk, or say how many more are needed."""
    from tailrace.referee import Referee
    from tailraced.offline.draft import Draft
    from tailraced.protocol.snapshot import ExperimentSnapshot
    from tailraced.report import json_view, terminal

    draft, table = gather(source, flags, None, Draft.experiment)
    experiment = draft.experiment()
    # The samples exist already, so the farm's block size and budget have no say.
    terms = replace(experiment.terms(), block=1, max_samples=None)
    load_kernels()
    referee = Referee(terms)
    for index, arm in enumerate(terms.arms):
        referee.extend(index, table.samples[arm])
    result = referee.judge(referee.opening()).result
    snapshot = ExperimentSnapshot(experiment.name, experiment.run, terms, result, observing=True)
    if json:
        summary = json_view.summary(snapshot)
        for arm, count in table.missing.items():
            summary["arms"][arm]["missing"] = count
        print_json(summary | {"missing": sum(table.missing.values()), "notes": table.notes})
    else:
        terminal.print_final(snapshot)
        if not result.state.ended:
            _print_shortfall(result)
    raise typer.Exit(exit_code(result.state))


def _print_shortfall(result: "Result") -> None:
    from rich.console import Console

    from tailraced.cli.columns import columns

    if result.remaining is None:
        print("\nNo verdict, and none in sight. If the best arms may be tied, give --tolerance.")
        return
    print("\nNo verdict yet. If the estimates hold, it takes about this many more samples:")
    neediest = sorted(result.arms.items(), key=lambda item: -(item[1].remaining or 0))
    rows = [(name, f"{arm.remaining:,}") for name, arm in neediest]
    Console().print(columns(("arm", "more samples"), rows))

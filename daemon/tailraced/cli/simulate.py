"""`tailrace simulate`: replicate a race on a pilot's samples, to see how it behaves."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from rich.console import Console
from typer import Option

from tailrace import lazy
from tailrace.errors import InputError
from tailrace.forecast import replication
from tailrace.forecast.replication import Replications
from tailrace.problem.terms import Terms
from tailraced.cli.columns import columns
from tailraced.cli.console import JsonFlag, announce_compiling, print_json
from tailraced.cli.flag_groups import PilotFlags, RaceFlags, Source, with_flag_groups
from tailraced.cli.pilots import progress_bar
from tailraced.cli.sources import gather_for_forecast
from tailraced.report.display import counted, percent
from tailraced.report.wording import UNPROVEN
from tailraced.text_file import check_vacant

figures = lazy.module("matplotlib.figure", extra="plot")

CAVEAT = (
    "The races resampled the pilot and were judged by its risks, so they cannot show what a tail "
    "missing from the pilot would do."
)
_BINS, _BAR = 12, 40


@with_flag_groups
def simulate(
    source: Source,
    pilot: PilotFlags,
    flags: RaceFlags,
    runs: Annotated[int, Option(min=1, max=10**6, metavar="N", help="Races to run.")] = 100,
    max_samples: Annotated[
        int | None, Option(metavar="N", help="Each race's budget (default 1,000,000).")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="PATH", help="Draw the histogram as .png, .svg or .pdf.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Replicate a race on a pilot: error rate, coverage and stopping times."""
    if plot:
        _check_plot(plot)
    experiment, table = gather_for_forecast(source, flags, pilot)
    terms = experiment.terms()
    if max_samples is not None:
        terms = replace(terms, max_samples=max_samples)
    keywords = {key: value for key, value in vars(terms).items() if key != "arms"}
    announce_compiling()
    with progress_bar("Racing", runs) as advance:
        outcome = replication.simulate(
            table.samples,
            runs=runs,
            workers=pilot.workers,
            progress=lambda _: advance(1),
            **keywords,
        )
    summary = _summary(outcome, terms) | {"missing": table.missing, "notes": table.notes}
    if json:
        print_json(summary)
    else:
        _report(summary)
    if plot:
        _draw(summary, plot)


def _summary(outcome: Replications, terms: Terms) -> dict[str, Any]:
    times = outcome.stopping_times
    low, median, high = np.quantile(times, [0.05, 0.5, 0.95], method="inverted_cdf").tolist()
    counts, edges = np.histogram(times, min(_BINS, len(set(times))))
    return {
        "runs": len(times),
        "objective": str(terms.objective),
        "delta": terms.delta,
        "rule": terms.rule,
        "proven": terms.proven,
        "paired": terms.is_paired,
        "top": terms.top,
        "risks": outcome.risks,
        "states": Counter(run.state.value for run in outcome.runs),
        "winners": Counter(run.winner for run in outcome.runs if run.winner),
        "error_rate": outcome.error_rate,
        "coverage": outcome.coverage,
        "samples": {"mean": float(times.mean()), "p5": low, "median": median, "p95": high},
        "histogram": {"edges": edges.tolist(), "counts": counts.tolist()},
        "caveat": CAVEAT,
    }


def _report(summary: dict[str, Any]) -> None:
    samples, delta = summary["samples"], percent(summary["delta"])
    endings = (f"{count:,} {state.replace('_', ' ')}" for state, count in summary["states"].items())
    print(f"{counted(summary['runs'], 'race')}: {', '.join(endings)}.")
    wins = summary["winners"]
    rows = [(arm, f"{risk:.6g}", f"{wins[arm]:,}") for arm, risk in summary["risks"].items()]
    rows.sort(key=lambda row: -wins[row[0]])
    won, wrong = ("wins", "winner") if summary["top"] == 1 else ("came first", "choice")
    Console().print(columns(("arm", summary["objective"], won), rows))
    print(f"Wrong {wrong}:    {summary['error_rate']:.1%} of races, with {delta} allowed")
    print(f"Intervals held:  {summary['coverage']:.1%} of races, for all arms and checkpoints")
    print(
        f"Runs:            mean {samples['mean']:,.0f}, median {samples['median']:,}, "
        f"9 in 10 from {samples['p5']:,} to {samples['p95']:,}\n"
    )
    edges, counts = summary["histogram"]["edges"], summary["histogram"]["counts"]
    for low, high, count in zip(edges, edges[1:], counts, strict=False):
        bar = "#" * -(-_BAR * count // max(counts))
        print(f"{low:>11,.0f} to {high:>9,.0f} {count:>5,} {bar}".rstrip())
    print(f"\n{CAVEAT}")
    if summary["rule"] == "heuristic":
        print(UNPROVEN)


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot is {path}; end the name with .png, .svg or .pdf")
    lazy.load("matplotlib", extra="plot")
    check_vacant(path)


def _draw(summary: dict[str, Any], path: Path) -> None:
    figure = figures.Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.stairs(summary["histogram"]["counts"], summary["histogram"]["edges"], fill=True)
    axes.axvline(summary["samples"]["mean"], color="black", linestyle="--", label="mean")
    rule = f"{summary['rule']} rule{' (unproven)' * (summary['rule'] == 'heuristic')}"
    title = f"{summary['objective']}, delta {summary['delta']:g}, {rule}"
    axes.set(title=title, xlabel="runs at the stop", ylabel="races")
    axes.legend()
    figure.savefig(path, dpi=150)

"""`tailrace plan`: what a race will cost, and what would change that."""

from typing import Any

from rich.console import Console

from tailraced.cli.columns import columns
from tailraced.cli.console import JsonFlag, load_kernels, print_json
from tailraced.cli.flag_groups import PilotFlags, RaceFlags, Source, with_flag_groups
from tailraced.cli.sources import gather_for_forecast, in_fair_order
from tailraced.offline.forecast import forecast
from tailraced.report.display import printable


@with_flag_groups
def plan(source: Source, pilot: PilotFlags, flags: RaceFlags, json: JsonFlag = False) -> None:
    """Forecast a race's cost from a pilot, and how bound, delta and tolerance move it."""
    experiment, table = gather_for_forecast(source, flags, pilot)
    table = in_fair_order(table)
    load_kernels()
    summary = forecast(experiment.terms(), table.samples)
    if json:
        print_json(summary | {"missing": table.missing, "notes": table.notes})
    else:
        _report(summary)


def _report(summary: dict[str, Any]) -> None:
    console, leader = Console(), printable(summary["leader"])
    if summary["expected_samples"] is None:
        print("No end in sight: in the pilot the best arms tie. A tolerance ends such a race.")
    else:
        print(f'Expect about {_rough(summary["expected_samples"])} samples, if "{leader}" is best.')
    rows = [
        (name, f"{arm['estimate']:.6g}", f"{arm['samples']:,}", f"{arm['weight']:.1%}")
        for name, arm in sorted(summary["arms"].items(), key=lambda item: -item[1]["weight"])
    ]
    console.print(columns(("arm", summary["objective"], "pilot", "share of samples"), rows))
    print(f"Characteristic time T*:           {_rough(summary['characteristic_time'])}")
    if summary["approximation"]:
        low, high = map(_rough, summary["approximation"])
        print(f"T* by the paper's rough formula:  {low} to {high}")
    print(f"Fewest samples for any method:    {_rough(summary['lower_bound'])}")
    changed = [
        (
            f"bound x {each['value']:g}"
            if field == "bound_factor"
            else f"{field} {each['value']:g}",
            "pilot exceeds it" if each["violated"] else _rough(each["expected_samples"]),
        )
        for field, changes in summary["sensitivity"].items()
        for each in changes
    ]
    console.print(columns(("with", "expected samples"), changed))
    for warning in summary["warnings"]:
        print(f"Warning: {printable(warning)}")
    print(summary["caveat"])


def _rough(figure: float | None) -> str:
    if figure is None:
        return "infinite"
    return f"{float(f'{figure:.3g}'):,.0f}" if 100 <= figure < 1e12 else f"{figure:.3g}"

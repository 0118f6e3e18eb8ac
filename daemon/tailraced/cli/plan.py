"""`tailrace plan`: what a race will cost, and what would change that."""

from typing import Any

from rich.console import Console

from tailrace.forecast.planning import ENDLESS
from tailraced.cli.columns import columns, expectation, rough
from tailraced.cli.console import JsonFlag, announce_compiling, print_json
from tailraced.cli.flag_groups import PilotFlags, RaceFlags, Source, with_flag_groups
from tailraced.cli.sources import gather_for_forecast, in_fair_order
from tailraced.offline.forecast import forecast
from tailraced.report.display import listed, printable, quoted


@with_flag_groups
def plan(source: Source, pilot: PilotFlags, flags: RaceFlags, json: JsonFlag = False) -> None:
    """Forecast a race's cost from a pilot, and how bound, delta and tolerance move it."""
    experiment, table = gather_for_forecast(source, flags, pilot)
    table = in_fair_order(table)
    announce_compiling()
    summary = forecast(experiment.terms(), table.samples)
    if json:
        print_json(summary | {"missing": table.missing, "notes": table.notes})
    else:
        _report(summary)


def _report(summary: dict[str, Any]) -> None:
    console, arms, cost = Console(), summary["arms"], summary["expected_samples"]
    best = listed([quoted(arm) for arm in summary["shortlist"] or [summary["leader"]]])
    print(expectation(cost, f", if {best} {'are' if summary['shortlist'] else 'is'} best"))
    rows = [
        (name, f"{arm['estimate']:.6g}", f"{arm['samples']:,}", f"{arm['weight']:.1%}")
        for name, arm in sorted(arms.items(), key=lambda item: -item[1]["weight"])
    ]
    console.print(columns(("arm", summary["objective"], "pilot", "share of runs"), rows))
    # Both come from the theory of independent arms with a stated assumption.
    if not (summary["paired"] or summary["capped"] or summary["shortlist"]):
        if 1 <= (summary["characteristic_time"] or 0) <= ENDLESS:
            print(f"Characteristic time T*:         {rough(summary['characteristic_time'])}")
        if len(arms) <= (summary["lower_bound"] or 0) <= ENDLESS:
            print(f"Fewest runs for any method:  {rough(summary['lower_bound'])}")
    changed = [
        (
            f"{'bound x' if field == 'bound_factor' else field} {each['value']:g}",
            "pilot exceeds it" if each["violated"] else rough(each["expected_samples"]),
        )
        for field, changes in summary["sensitivity"].items()
        for each in changes
    ]
    console.print(columns(("with", "expected runs"), changed))
    for warning in summary["warnings"]:
        print(f"Warning: {printable(warning)}")
    print(summary["caveat"])

"""A frontier as a chart: risk against price, with the steps from each arm on it to the next."""

import math

from matplotlib.axes import Axes

from tailraced.report.json_view import Json


def draw_frontier(axes: Axes, race: Json, colour: str, grey: str) -> None:
    """From `json_view.summary`. An open end of an interval runs to the frame."""
    known = {name: arm for name, arm in race["arms"].items() if arm["estimate"] is not None}
    steps = [name for name in race["leaders"] if name in known]
    if not steps:
        return
    prices, others = race["prices"], [name for name in known if name not in steps]
    places, risks = [prices[name] for name in steps], [known[name]["estimate"] for name in steps]
    ends = [known[name][end] for name in steps for end in ("lower", "upper")]
    low, high = (pick(v for v in (*risks, *ends) if v is not None) for pick in (min, max))
    # Poor arms may lie far off, and would flatten the steps.
    room = (high - low) / 2 or abs(high) or 1.0
    near = [risk for name in others if low - room < (risk := known[name]["estimate"]) < high + room]
    low, high = min([low, *near]) - room / 10, max([high, *near]) + room / 10
    axes.scatter([prices[n] for n in others], [known[n]["estimate"] for n in others], 8, grey)
    axes.step([*places, max(prices.values())], [*risks, risks[-1]], where="post", color=colour)
    lowers = [_or(known[name]["lower"], low) for name in steps]
    uppers = [_or(known[name]["upper"], high) for name in steps]
    axes.vlines(places, lowers, uppers, colour, linewidth=5, alpha=0.3)
    axes.plot(places, risks, "o", color=colour)
    if math.isfinite(high - low):
        axes.set_ylim(low, high)


def _or(end: float | None, edge: float) -> float:
    return edge if end is None else end

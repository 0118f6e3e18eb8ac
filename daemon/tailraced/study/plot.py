"""A study as a figure: each arm's risk with its interval, its tail, and risk against params."""

import io
import math
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tailrace.race.results import TailCurve
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report import json_view
from tailraced.report.display import printable, sentences
from tailraced.study.plot_frontier import draw_frontier

MAX_ARMS, MAX_PARAMS = 20, 3
# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
_GREY = "#777777"
# Estimates that span more than this ratio go on a log scale, or the good ones would be flattened.
_LOG_AXIS_RATIO = 15
_LABEL_LENGTH, _LINE_LENGTH = 40, 100


class StudyFigure(Figure):
    """A figure that a notebook shows once, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def draw(study: ExperimentSnapshot) -> Figure:
    """The best arms. The colour of an interval is that of its tail curve."""
    race = json_view.summary(study)
    names = race["order"][:MAX_ARMS]
    colours = dict.fromkeys(names, _GREY) | dict(zip(names, _COLOURS, strict=False))
    sketched = study.sketch.tails if study.sketch else {}
    tails = {colours[name]: sketched[name] for name in names[: len(_COLOURS)] if name in sketched}

    params = list(race["continuous"])[:MAX_PARAMS] if race["samples"] else []

    params = [] if race["frontier"] else params
    heights = [max(4.0, 2 + 0.3 * len(names)), *[3.5] * bool(params or race["frontier"])]
    figure = StudyFigure(figsize=(10, sum(heights)), layout="constrained")
    rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    across = 1 + race["compared"] + bool(tails)
    _intervals(rows[0].add_subplot(1, across, 1), race, colours)
    if race["compared"]:
        _differences(rows[0].add_subplot(1, across, 2), race, colours)
    if tails:
        _tails(rows[0].add_subplot(1, across, across), race, tails)
    for place, param in enumerate(params, 1):
        _against_param(rows[1].add_subplot(1, len(params), place), race, param, colours)
    if race["frontier"]:
        draw_frontier(axes := rows[1].add_subplot(), race, _COLOURS[0], _GREY)
        axes.set_xlabel(_label(race["frontier"]), parse_math=False)
        axes.set_ylabel(_label(race["measure"]), parse_math=False)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    left_out = len(race["arms"]) - len(names)
    notes = (
        race["estimate_note"],
        race["interval_note"],
        f"The intervals of {left_out:,} more arms are not drawn." * bool(left_out),
    )
    title = sentences(race["headline"], race["answer"] * (race["state"] != "decided"))
    # Without `parse_math=False`, text between two dollar signs would be read as a formula.
    figure.suptitle(_wrapped(title), parse_math=False)
    figure.supxlabel(_wrapped(sentences(*notes)), size="small", parse_math=False)
    return figure


def _intervals(axes: Axes, race: json_view.Json, colours: dict[str, str]) -> None:
    arms = [_drawn(race, race["arms"][name]) for name in colours]
    known = [arm[key] for arm in arms for key in ("estimate", "lower", "upper")]
    known = [each for each in known if each is not None] or [0.0]
    margin = 0.08 * (max(known) - min(known) or abs(known[0]) or 1)
    left, right = min(known) - margin, max(known) + margin
    for row, (arm, colour) in enumerate(zip(arms, colours.values(), strict=True)):
        lower = left if arm["lower"] is None else arm["lower"]
        upper = right if arm["upper"] is None else arm["upper"]
        is_open = None in (arm["lower"], arm["upper"])
        axes.hlines(row, lower, upper, colour, "dotted" if is_open else "solid", linewidth=2)
        for end, edge, arrow in (arm["lower"], left, "<"), (arm["upper"], right, ">"):
            if end is None:
                axes.plot(edge, row, arrow, color=colour, clip_on=False)
        axes.plot(math.nan if arm["estimate"] is None else arm["estimate"], row, "o", color=colour)
    axes.set_yticks(range(len(arms)), labels=list(map(_label, colours)), parse_math=False)
    axes.set(xlim=(left, right), ylim=(len(arms) - 0.5, -0.5))
    limited = race["constraints"][0] if race["known"] else None
    if limited:
        axes.axvline(limited["limit"], color="red", linestyle="dashed", linewidth=1)
    measure = _label((limited or race)["measure"])
    axes.set_xlabel(f"{measure}:\nestimate and interval", parse_math=False)


def _drawn(race: json_view.Json, arm: json_view.Json) -> json_view.Json:
    """A known objective is often a param itself, so its first limited risk stands in."""
    blank = dict.fromkeys(("estimate", "lower", "upper"))
    return next(iter(arm["constraints"]), blank) if race["known"] else arm


def _differences(axes: Axes, race: json_view.Json, colours: dict[str, str]) -> None:
    axes.axvline(0, color=_GREY, linewidth=0.8)
    for row, (name, colour) in enumerate(colours.items()):
        if found := race["arms"][name]["versus_leader"]:
            axes.plot(found["estimate"], row, "o", color=colour)
            if found["rough_lower"] is not None:
                axes.hlines(row, found["rough_lower"], found["rough_upper"], colour, "dotted")
    axes.set(yticks=[], ylim=(len(colours) - 0.5, -0.5))
    axes.set_xlabel("difference from the leader,\nand its rough range")


def _tails(axes: Axes, race: json_view.Json, tails: dict[str, TailCurve]) -> None:
    for colour, tail in tails.items():
        axes.plot(tail.values, tail.shares, color=colour, marker=".", markersize=3)
    counted = "all runs' values" if race["pooled"] else "runs"
    share = "weighted share" if race["weighted_by"] else "share"
    axes.set(yscale="log", ylabel=f"{share} of {counted} at least this bad")
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    output = (race["constraints"][0] if race["known"] else race)["output"]
    value = output or ("loss" if race["direction"] == "minimize" else "reward")
    axes.set_xlabel(_label(value), parse_math=False)


def _against_param(axes: Axes, race: json_view.Json, param: str, colours: dict[str, str]) -> None:
    """Every arm's risk, sized by its runs. A paired arm's is the leader's plus the difference."""
    limited = race["constraints"][0] if race["known"] else None
    most = max(arm["samples"] for arm in race["arms"].values())
    sizes = {name: 15 + 30 * arm["samples"] / most for name, arm in race["arms"].items()}
    sizes |= dict.fromkeys(race["leaders"], 120)
    risk_of = {name: _drawn(race, arm)["estimate"] for name, arm in race["arms"].items()}
    if race["compared"]:
        each = ((name, arm["versus_leader"]) for name, arm in race["arms"].items())
        risk_of = {name: one and risk_of[race["leader"]] + one["estimate"] for name, one in each}
    points = [
        (arm["params"][param], risk, sizes[name], edge, "none" if arm["ruled_out"] else edge)
        for name in reversed(race["order"])
        if (arm := race["arms"][name])["samples"] and (risk := risk_of[name]) is not None
        for edge in [colours.get(name, _GREY)]
    ]
    if not points:
        return
    places, risks, areas, edges, faces = zip(*points, strict=True)
    axes.scatter(places, risks, areas, facecolors=faces, edgecolors=edges)
    if limited:
        axes.axhline(limited["limit"], color="red", linestyle="dashed", linewidth=1)
    crowded = max(risks) > _LOG_AXIS_RATIO * min(risks) > 0
    axes.set(xscale=race["continuous"][param], yscale="log" if crowded else "linear")
    axes.set_xlabel(_label(param), parse_math=False)
    axes.set_ylabel(_label((limited or race)["measure"]), parse_math=False)


def _label(text: str) -> str:
    text = printable(text)
    half = _LABEL_LENGTH // 2  # a grid's names differ at either end
    return text if len(text) <= _LABEL_LENGTH else f"{text[:half]}...{text[-half:]}"


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), _LINE_LENGTH, max_lines=8)

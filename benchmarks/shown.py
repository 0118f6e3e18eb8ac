"""How often the figures that are shown without a guarantee hold: rough ranges and forecasts.

Each race counts once, whatever its number of arms and checkpoints.
"""

import argparse
import time
from collections.abc import Iterator, Sequence

import numpy as np

import tailrace as tr
from benchmarks import budgets, scenarios, tables
from benchmarks.ordinary_claims import OUTPUT, Problem, Stream, as_runs
from benchmarks.ordinary_problems import PUBLISHED, TUNING, problem
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailrace.samples.kinds import kind_of
from tailraced.report.advice import remaining_range

LOOKS = 4


def covered(posed: Problem, seed: int, course: Sequence[tr.Result]) -> Iterator[list[bool]]:
    """At a few checkpoints up to the last, whether each rough range holds the true difference."""
    terms, table = _terms(posed), posed.outputs[OUTPUT]
    if not terms.is_paired or terms.constraints:
        return
    referee, stream, told = Referee(terms), Stream(table.shape[1], seed), [0] * len(table)
    for look in sorted({(len(course) * step - 1) // LOOKS for step in range(1, LOOKS + 1)}):
        result = course[look]
        for row, arm in enumerate(result.arms.values()):
            if arm.samples > told[row]:
                runs = as_runs(table[row, stream.first(arm.samples)[told[row] :]])
                referee.extend(row, kind_of(terms).read(runs, terms.outputs, "runs"))
                told[row] = arm.samples
        truths = posed.sign * (posed.risks - posed.risks[int(result.leader)])
        yield [
            found.rough_lower <= truth <= found.rough_upper
            for found, truth in zip(referee.sketch(result).differences, truths, strict=False)
            if found and found.rough_lower is not None
        ]


def held(posed: Problem, course: Sequence[tr.Result]) -> list[bool]:
    """Whether each forecast holds the runs that were still taken, of those that can be judged."""
    terms, last = _terms(posed), course[-1]
    # A race that is cut short can show a forecast to be wrong, but never to be right.
    if (terms.max_samples or np.inf) <= max(25 * len(terms.arms), 10 * terms.winner_samples):
        return []
    spans = ((remaining_range(terms, at), last.samples - at.samples) for at in course[:-1])
    cut_short = last.state == "budget_exhausted"
    return [
        span[0] <= left <= span[1]
        for span, left in spans
        if span and not (cut_short and left <= span[1])
    ]


def _terms(posed: Problem) -> Terms:
    return Terms(tuple(posed.arms), posed.objective, **posed.terms)


def _row(name: str, races: Iterator[tuple[Problem, int]]) -> list[list[float]]:
    columns: list[list[float]] = [[], [], [], []]
    for posed, seed in races:
        course = list(posed.results(seed))
        looks, forecasts = list(covered(posed, seed, course)), held(posed, course)
        shown = [remaining_range(_terms(posed), at) is not None for at in course[:-1]]
        each = [hit for look in looks for hit in look], looks and looks[-1], forecasts, shown
        for column, hits in zip(columns, each, strict=True):
            column += [np.mean(hits)] if hits else []
    tables.row(name, *map(_share, columns))
    return columns


def _share(races: Sequence[float]) -> str:
    return f"{np.mean(races):.0%} of {len(races):,}" if races else "-"


def groups(part: str, problems: int, races: int) -> Iterator[tuple[str, Iterator]]:
    """By name, problems with a seed each."""
    if part == "models":
        for name in scenarios.PUBLISHED:
            yield name, ((budgets.instance(name), seed) for seed in range(races))
        return
    for kind in TUNING if part == "tuning" else PUBLISHED:
        posed = ((problem(kind, number), 1000 * number) for number in range(problems))
        yield kind, ((each, first + seed) for each, first in posed for seed in range(races))


def main() -> None:
    """Print a row for each kind of loss, or for each model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["published", "tuning", "models"])
    parser.add_argument("--problems", type=int, default=20, help="of each kind")
    parser.add_argument("--races", type=int, default=1, help="of each problem or model")
    given = parser.parse_args()
    tables.header("kind", "ranges hold", "at the end", "forecasts hold", "checkpoints with one")
    rows = [_row(*group) for group in groups(given.part, given.problems, given.races)]
    tables.row("all", *(_share(np.concatenate(each).tolist()) for each in zip(*rows, strict=True)))
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()

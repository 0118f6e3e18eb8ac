"""What it would take to end a race: a forecast of the runs, and after a spent budget, advice."""

import math
from dataclasses import replace
from decimal import ROUND_CEILING, Context

from tailrace.errors import InputError
from tailrace.problem.terms import Terms
from tailrace.race.results import Result, State
from tailraced.editions import edition_of
from tailraced.report.display import figure, plural, roughly, sentences

# A forecast's range runs from this share of `Result.remaining` to this many times it, plus the
# runs so far. Past `_FARTHEST` times those runs, the gap is hardly known, and there is none.
# They were chosen on the tuning kinds of benchmarks/shown.py, to hold over 4 times in 5.
_FEWEST, _MOST, _FARTHEST = 1 / 5, 10.0, 10.0
# Under another tolerance the runs are shared out differently, so the gap bound moves a little.
_SPARE = 1.1


def remaining_range(terms: Terms, result: Result) -> tuple[int, int] | None:
    """The fewest and the most runs likely to be needed still; None if no end is in sight."""
    if result.state is State.DECIDED:
        return 0, 0
    if (remaining := result.remaining) is None:
        return None
    shortfall = _shortfall(terms, result)
    if edition_of(terms.rule_version).plain_forecasts:
        fewest, most = 1 / 3 * remaining, 3.0 * remaining
    # Until a leader has its `min_samples`, the forecast leaves out the runs that a limit will take.
    elif remaining > _FARTHEST * result.samples or (shortfall and terms.constraints):
        return None
    else:
        fewest, most = _FEWEST * remaining, _MOST * remaining + result.samples * bool(remaining)
    fewest = max(fewest, min(shortfall, remaining))
    return roughly(math.ceil(fewest)), roughly(math.ceil(most))


def next_step(terms: Terms, result: Result, noun: str) -> str:
    """How an undecided race can end, in sentences; empty if there is nothing to say."""
    span, needs = remaining_range(terms, result), ""
    if span is not None and span[1]:
        needs = f"probably takes {span[0]:,} to {span[1]:,} more {plural(noun)}"
    elif shortfall := _shortfall(terms, result):
        needs = f"takes at least {shortfall:,} more {plural(noun)}, and may take many times that"
    elif result.remaining:
        needs = f"may take many times the {plural(noun)} so far, but it is too early to say"
    if result.state is not State.BUDGET_EXHAUSTED:
        return f"A verdict {needs}." if needs else "No end is in sight." * (span is None)
    tolerance = _sufficient_tolerance(terms, result)
    if needs:
        accept = tolerance and f"Or accept such a gap, with tolerance = {tolerance}."
        return sentences(f"Raise max_samples: a verdict {needs}.", accept)
    if tolerance:
        return f"No end is in sight. To accept such a gap, set tolerance = {tolerance}."
    return "Raise max_samples, though no end is in sight yet."


def _shortfall(terms: Terms, result: Result) -> int:
    """The samples that the leaders lack of those that a winner needs."""
    return sum(max(terms.winner_samples - result.arms[name].samples, 0) for name in result.leaders)


def _sufficient_tolerance(terms: Terms, result: Result) -> str:
    """A tolerance, rounded up, at which the samples so far decide the race; empty if none does."""
    gap, leaders = result.gap_bound, [result.arms[name] for name in result.leaders]
    if gap is None or not terms.tolerance < gap < math.inf:
        return ""
    if any(arm.samples < terms.winner_samples or not arm.feasible for arm in leaders):
        return ""
    try:
        replace(terms, tolerance=gap)
    except InputError:  # some races take no tolerance
        return ""
    return figure(float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(_SPARE * gap)))

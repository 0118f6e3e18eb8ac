"""What can be said before the end: how far the leader may be from the best, and who is worse.

Both are the race's own test at other tolerances, and share its error event (`Rule.evidence`). Only
a tolerance at which the test has passed is ever reported, so a coarse search errs on the safe side.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

from tailrace.problem.terms import Terms
from tailrace.problem.unseen import widest
from tailrace.race.goals.base import Claims, Standing
from tailrace.race.results import Result
from tailrace.rules.base import Evidence, Rule

# A search ends when the ratio of its bracket's ends is this small. COARSE is for a race under way,
# and FINE for the final result.
COARSE, FINE = 1.3, 1.02
# Bounds shrink like 1/sqrt(n), so at the default eta one step of the coarse search is due about
# every fifth checkpoint. Looking more often than this would mostly repeat the last answer.
SEARCH_EVERY = 3
_MAX_DOUBLINGS = 6


def claims(
    terms: Terms, rule: Rule, standing: Standing, previous: Result, index: int, *, ended: bool
) -> Claims:
    """The claims of checkpoint `index`, which follows the one that gave `previous`."""
    before = list(previous.arms.values())
    # A new record loss can overturn a capped claim, and so whatever rested on a capped "met".
    lasting = not terms.capped
    worse = {arm for arm, was in enumerate(before) if was.shown_worse and lasting}
    short = (
        rule.count(arm) < max(rule.runs_needed(arm), rule.needs_samples) for arm in standing.leaders
    )
    if not standing.acceptable or any(short):
        return Claims(None, frozenset(worse), None, standing.unseen)
    search = _Search(rule, standing.leaders)
    final = ended or index == 1  # `analyze` has one checkpoint only
    same = set(previous.leaders) == {terms.arms[arm] for arm in standing.leaders}
    known = previous.gap_bound if same and (lasting or rule.capped) else None
    beaten = {arm: found for arm, found in standing.against.items() if found.enough}
    gap: float | None = terms.tolerance
    if standing.open:
        hardest_first = sorted(standing.open, key=lambda arm: _closeness(rule, standing, arm))
        if known is not None and not rule.capped and not final and index % SEARCH_EVERY:
            gap = known
        elif all(map(rule.knows, standing.open)):
            precision = FINE if final else COARSE
            gap = search.least_tolerance(hardest_first, terms.tolerance, known, precision)
        else:
            gap = None
    is_strict = terms.tolerance == 0 and not rule.settles_ties
    for arm in beaten.keys() - worse:
        was = before[arm]
        changed = not lasting or not same or rule.count(arm) > was.samples or not was.ruled_out
        if is_strict or ((changed or final) and search.shows_worse(arm)):
            worse.add(arm)
    if not standing.open and terms.tolerance:
        unsure = sorted(beaten.keys() - worse, key=rule.rank)
        if final and unsure:
            gap = search.least_tolerance(unsure, 0.0, terms.tolerance, FINE, holds=True)
        elif not unsure and final and all(map(search.shows_worse, beaten)):
            gap = 0.0
    if known is not None and gap is not None and not rule.capped:
        gap = min(gap, known)
    # Every claim counts, and the cap and the odds are those of the weakest.
    behind = [*beaten.values(), *search.counted]
    cap = min((found.cap for found in behind if found.cap is not None), default=math.inf)
    unseen = widest([standing.unseen, *(found.unseen for found in behind)])
    return Claims(gap, frozenset(worse), cap if cap < math.inf else None, unseen)


def least_passing(
    passes: Callable[[float], bool], low: float, probe: float, high: float, precision: float
) -> float:
    """About the least value in (low, high] that `passes`, to within a factor of `precision`.

    The test fails at `low`, which is at least 0, and passes at `high` if that is finite. The search
    starts at `probe`. It returns a value that has passed, or `high`.
    """
    step, doublings = precision, 0
    if probe >= high:
        probe = high / step
    while low < probe < high and doublings <= _MAX_DOUBLINGS:
        if passes(probe):
            high = probe
        else:
            low = probe
        if high <= low * precision * (1 + 1e-9):
            break
        # Gallop away from the first probe, and bisect once both sides are close.
        step, doublings = min(step * step, 16.0), doublings + (step >= 2)
        if math.isinf(high):
            probe = low * step
        else:
            probe = max(high / step, math.sqrt(low) * math.sqrt(high))
            doublings *= not low
    return high


def _closeness(rule: Rule, standing: Standing, arm: int) -> tuple[float, float]:
    return standing.against[arm].value, rule.rank(arm) if rule.knows(arm) else -math.inf


class _Search:
    """Tests of the leaders against rivals at any tolerance, each made once."""

    def __init__(self, rule: Rule, leaders: Sequence[int]) -> None:
        self.counted: list[Evidence] = []
        self._rule, self._leaders = rule, leaders[::-1]

    def shows_worse(self, rival: int) -> bool:
        """Whether the rival is shown to be worse than every leader."""
        return all(self._counts(self._rule.shown_worse(arm, rival)) for arm in self._leaders)

    def least_tolerance(
        self,
        rivals: Sequence[int],
        floor: float,
        guess: float | None,
        precision: float,
        *,
        holds: bool = False,
    ) -> float | None:
        """A tolerance above `floor` at which all rivals fall, within `precision` of the least.

        `guess` is an earlier bound. It still holds if `holds`, or if the rule is not capped.
        """
        if guess is not None and guess <= floor and not self._rule.capped:
            return guess
        ceiling = guess if guess is not None and (holds or not self._rule.capped) else math.inf
        start = guess if guess is not None and guess > floor else floor + self._scale(rivals[0])
        found = 0.0
        for rival in rivals:
            if found == ceiling or (found and self._falls(rival, found)):
                continue
            low, falls = max(found, floor), partial(self._falls, rival)
            high = least_passing(falls, low, found * precision or start, ceiling, precision)
            if math.isinf(high):
                return None
            found = high
        return found

    def _falls(self, rival: int, tolerance: float) -> bool:
        each = (self._rule.evidence(leader, rival, tolerance) for leader in self._leaders)
        return all(map(self._counts, each))

    def _counts(self, evidence: Evidence) -> bool:
        if evidence.enough:
            self.counted.append(evidence)
        return evidence.enough

    def _scale(self, rival: int) -> float:
        """Where to start: the range of both arms' samples, shrunk as a standard error would be."""
        rule, pair = self._rule, (self._leaders[0], rival)
        gap = abs(rule.estimate(pair[0]) - rule.estimate(rival))
        if not rule.needs_samples:
            return gap
        spread = max(worst - best for best, worst in map(rule.losses.extremes, pair))
        return gap + 10 * spread / math.sqrt(min(map(rule.count, pair)))

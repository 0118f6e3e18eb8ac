"""Rule version 2's goals: no rival waits, and every claim holds at the main claims' cap."""

from collections.abc import Sequence

from tailrace.problem.terms import Terms
from tailrace.race.goals import constrained, gap, selection
from tailrace.race.goals.base import Claims, Standing
from tailrace.race.results import Result
from tailrace.rules.base import Evidence, Rule, weakest


class Selection(selection.Selection):
    """Any arm that is not ruled out may lead, and a change of leader reopens every rival."""

    @property
    def _keeps_step(self) -> bool:
        return False

    def _lead(self, previous: Result) -> int:
        return 0

    def _out_for_good(self, previous: Result) -> set[int]:
        return set()


class Constrained(constrained.Constrained):
    """A limit can be met on any number of runs."""

    def _waiting(self, evidence: Evidence) -> Evidence:
        return evidence

    def _at_least_floor(self, arm: int, final: float) -> float:
        return final


def claims(
    terms: Terms, rule: Rule, standing: Standing, previous: Result, index: int, *, ended: bool
) -> Claims:
    """The claims of checkpoint `index`, which follows the one that gave `previous`."""
    before = list(previous.arms.values())
    lasting = not rule.capped
    worse = {arm for arm, was in enumerate(before) if was.shown_worse and lasting}
    if not standing.acceptable or min(map(rule.count, standing.leaders)) < rule.needs_samples:
        return Claims(None, frozenset(worse), None, standing.unseen)
    search = _Search(rule, standing.leaders)
    final = ended or index == 1  # `analyze` has one checkpoint only
    same = set(previous.leaders) == {terms.arms[arm] for arm in standing.leaders}
    known = previous.gap_bound if same else None
    beaten = {arm: found for arm, found in standing.against.items() if found.enough}
    caps = [found.cap for found in beaten.values() if found.cap is not None]
    bound: float | None = terms.tolerance
    if standing.open:
        hardest_first = sorted(standing.open, key=lambda arm: gap._closeness(rule, standing, arm))
        if known is not None and not rule.capped and not final and index % gap.SEARCH_EVERY:
            bound = known
        elif all(map(rule.knows, standing.open)):
            precision = gap.FINE if final else gap.COARSE
            bound = search.least_tolerance(hardest_first, terms.tolerance, known, precision)
            caps += search.caps(standing.open, bound)
        else:
            bound = None
    # The cap is that of the main claims. A sharper claim counts only if it holds at that cap too.
    search.cap = min(caps, default=None)
    is_strict = terms.tolerance == 0 and not rule.settles_ties
    for arm in beaten.keys() - worse:
        was = before[arm]
        changed = not lasting or not same or rule.count(arm) > was.samples or not was.ruled_out
        if is_strict or ((changed or final) and search.shows_worse(arm)):
            worse.add(arm)
    if not standing.open and terms.tolerance:
        unsure = sorted(beaten.keys() - worse, key=rule.rank)
        if final and unsure:
            bound = search.least_tolerance(unsure, 0.0, terms.tolerance, gap.FINE, holds=True)
        elif not unsure and final and all(map(search.shows_worse, beaten)):
            bound = 0.0
    if known is not None and bound is not None and not rule.capped:
        bound = min(bound, known)
    return Claims(bound, frozenset(worse), search.cap)


class _Search(gap._Search):
    """Counts a test only if it holds at `cap`."""

    def __init__(self, rule: Rule, leaders: Sequence[int]) -> None:
        super().__init__(rule, leaders)
        self.cap: float | None = None
        self._passed: dict[int, list[tuple[float, Evidence]]] = {}

    def caps(self, rivals: Sequence[int], tolerance: float | None) -> list[float]:
        """For each rival, the greatest cap at which it has fallen at this tolerance or less."""
        if tolerance is None or not self._rule.capped:
            return []
        return [
            max(found.cap or 0.0 for at, found in self._passed[rival] if at <= tolerance)
            for rival in rivals
        ]

    def _falls(self, rival: int, tolerance: float) -> bool:
        if falls := super()._falls(rival, tolerance):
            found = weakest(self.counted[-len(self._leaders) :])
            self._passed.setdefault(rival, []).append((tolerance, found))
        return falls

    def _counts(self, evidence: Evidence) -> bool:
        return (self.cap is None or (evidence.cap or 0.0) >= self.cap) and super()._counts(evidence)

"""For a table with no verdict: which arm leads, and how many more runs a verdict would take.

No error bound rests on either.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tailrace.problem.questions import BEST
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailrace.race.results import Result, State
from tailraced.offline.tables import SamplesByArm

# An arm with fewer runs than this says too little to lead, unless no arm has more.
_FEW = 5
# A rehearsal holds at most this many numbers, of this many arms, so that all take a few seconds.
_MOST_NUMBERS, _MOST_ARMS = 1_000_000, 30
_HALVINGS = 3  # of the last doubling, which leaves a forecast at most an eighth too high
_CLOSE = 0.05


class _TableReferee(Referee):
    """Is told which arms lead. The error bound covers any choice of them."""

    def __init__(self, terms: Terms, order: Sequence[str]) -> None:
        super().__init__(terms, sketching=False)
        self._goal.prefer([terms.arms.index(arm) for arm in order])


def refereed(terms: Terms, samples: SamplesByArm, order: Sequence[str] = ()) -> Result:
    """One checkpoint on these samples, with no guards. The arms in `order` lead, in that order."""
    referee = _TableReferee(terms, order)
    for index, arm in enumerate(terms.arms):
        referee.extend(index, samples[arm])
    return referee.judge(referee.opening()).result


def fair_order(terms: Terms, samples: SamplesByArm, result: Result) -> list[str]:
    """The arms from best to worst, if that gives other leaders than `result` has; else none.

    A race keeps an arm from leading until it has caught up, but a table's arms never do. Few runs
    seldom show the tail, so the arms in question are compared on equally many.
    """
    if terms.question != BEST:
        return []
    arms = result.arms
    least = min(_FEW, max(arm.samples for arm in arms.values()))

    def by_estimate(names: Collection[str], found: Result) -> list[str]:
        return sorted(names, key=lambda arm: terms.sign * (found.arms[arm].estimate or 0))

    known = [arm for arm in arms if arms[arm].estimate is not None]
    able = by_estimate([arm for arm in known if arms[arm].samples >= least], result)
    within = [arm for arm in able if _looks_within_limits(terms, result, arm)]
    if not within or set(within[: terms.top]) == set(result.leaders):
        return []
    rivals = [arm for arm in within if arm in (*within[: terms.top], *result.leaders)]
    count = min(arms[arm].samples for arm in rivals)
    first = by_estimate(rivals, refereed(terms, {a: own[:count] for a, own in samples.items()}))
    return list(dict.fromkeys([*first, *able, *arms]))


def _looks_within_limits(terms: Terms, result: Result, arm: str) -> bool:
    pairs = zip(terms.constraints, result.arms[arm].constraints, strict=True)
    return all(limit.sign * ((own.estimate or 0) - limit.limit) <= 0 for limit, own in pairs)


def with_forecast(terms: Terms, samples: SamplesByArm, result: Result) -> Result:
    """The result with the runs that each arm lacks, found by rehearsing on longer tables.

    Those repeat the rows in new orders, which keeps the estimates, and go before the referee. So
    every floor and condition of a verdict counts. Beyond their reach, the rule's formula stands.
    """
    counts = {arm: own.samples for arm, own in result.arms.items()}
    width = next(iter(samples.values()))[0].size
    reach = _MOST_NUMBERS // (width * len(counts))
    if len(counts) > _MOST_ARMS or terms.vectorised or 2 * max(counts.values()) > reach:
        return result
    longer = _repeated(samples, reach, paired=terms.is_paired or terms.pooled)
    order = result.leaders if terms.question == BEST else ()

    def ends(count: int, arms: Collection[str]) -> bool:
        some = {arm: own[: max(counts[arm], count * (arm in arms))] for arm, own in longer.items()}
        return refereed(terms, some, order).state in (State.DECIDED, State.INFEASIBLE)

    # An arm that has fallen stays down, unless more runs of the leader reopen its case.
    running: Collection[str] = counts
    count = _least(
        lambda count: ends(count, running), min(counts.values()), reach, terms.winner_samples
    )
    if count is None:
        if result.remaining is None or result.remaining >= reach:
            return result
        return _with_remaining(result, dict.fromkeys(counts))
    fewer = (set(order), {*order, *result.contenders})
    running = next(
        (arms for arms in fewer if 0 < len(arms) < len(counts) and ends(count, arms)), running
    )
    return _with_remaining(
        result, {a: max(0, count - n) * (a in running) for a, n in counts.items()}
    )


def _repeated(samples: SamplesByArm, count: int, *, paired: bool) -> SamplesByArm:
    """Each arm's runs, and then those runs again in random orders, up to `count`."""
    shared, longer = min(map(len, samples.values())), {}
    for number, (arm, own) in enumerate(samples.items()):
        # Paired arms repeat the same scenarios, in the same places.
        size, rng = (shared, 0) if paired and shared >= _FEW else (len(own), number)
        rounds = np.tile(np.arange(size), (math.ceil(count / size), 1))
        again = np.random.default_rng(rng).permuted(rounds, axis=1).ravel()
        longer[arm] = np.concatenate([own, own[again[len(own) : count]]])
    return longer


def _least(ends: Callable[[int], bool], low: int, reach: int, floor: int) -> int | None:
    """About the least count over `low` at which `ends` holds. `floor` is tried exactly."""
    if low < floor <= reach:
        if ends(floor):
            return floor
        low = floor
    while not ends(high := min(2 * low, reach)):
        if (low := high) == reach:
            return None
    for _ in range(_HALVINGS):
        middle = (low + high + 1) // 2
        low, high = (low, middle) if ends(middle) else (middle, high)
    return high


def _with_remaining(result: Result, remaining: Mapping[str, int | None]) -> Result:
    arms = {name: replace(arm, remaining=remaining[name]) for name, arm in result.arms.items()}
    return replace(result, arms=arms)


def looks_tied(result: Result) -> bool:
    """Whether a leader's estimate and an open rival's are close, or in each other's intervals."""

    def tied(first: str, second: str) -> bool:
        one, two = result.arms[first], result.arms[second]
        if one.estimate is None or two.estimate is None:
            return False
        inside = -math.inf < one.lower <= two.estimate <= one.upper < math.inf
        inside &= -math.inf < two.lower <= one.estimate <= two.upper < math.inf
        return inside or math.isclose(one.estimate, two.estimate, rel_tol=_CLOSE)

    rivals = set(result.contenders) - set(result.leaders)
    return any(tied(leader, rival) for leader in result.leaders for rival in rivals)

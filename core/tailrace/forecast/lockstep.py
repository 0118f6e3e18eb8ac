"""What a race in which open arms keep step will cost, taking pilot samples for the truth."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from numpy.typing import ArrayLike

from tailrace.errors import InputError
from tailrace.problem.terms import Terms
from tailrace.race.goals import goal_for
from tailrace.samples.inputs import as_samples


class Forecast(NamedTuple):
    """The fields of `Plan` that such a race has."""

    leader: str
    risks: Mapping[str, float]
    characteristic_time: float
    weights: Mapping[str, float]
    expected_samples: float


def forecast(terms: Terms, pilot: Mapping[str, ArrayLike]) -> Forecast:
    """Each rival runs until its evidence is due, and each leader as long as its last rival."""
    if terms.constraints:
        raise InputError("constraints need several outputs, and a pilot has one; leave them out")
    goal = goal_for(terms)
    rule = goal.rule
    for arm, name in enumerate(terms.arms):
        goal.extend(arm, as_samples(pilot[name], f"samples of {name!r}"))
        if not rule.count(arm):
            raise InputError(f"samples of {name!r} are empty; give at least one")
    ranked = sorted(range(len(terms.arms)), key=rule.rank)
    leaders, rivals = ranked[: terms.top], ranked[terms.top :]
    nats = rule.outlook.nats_needed(leaders[0])

    def needed(leader: int, rival: int) -> float:
        rate = rule.outlook.nats_per_sample(leader, rival, terms.tolerance)
        least = rule.outlook.rival_runs
        return max(rule.outlook.opening_samples + nats / rate, least) if rate else math.inf

    counts = {arm: needed(leaders[-1], arm) for arm in rivals}
    hardest = max(rivals, key=counts.__getitem__)
    counts |= {arm: max(needed(arm, hardest), terms.winner_samples) for arm in leaders}
    total = sum(counts.values())
    if math.isinf(total):  # as a gap closes, all samples go to the arms on either side of it
        counts = {arm: float(math.isinf(count)) for arm, count in counts.items()}
    whole = sum(counts.values())
    return Forecast(
        terms.arms[leaders[0]],
        {name: terms.sign * rule.estimate(arm) for arm, name in enumerate(terms.arms)},
        total / nats,
        {name: counts[arm] / whole for arm, name in enumerate(terms.arms)},
        total,
    )

"""Propose moment bounds from pilot samples.

Nothing here is proven: no pilot shows a tail that has not appeared in it. The constants were chosen
by the share of true bounds that `python -m benchmarks.pilots` prints.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context, Decimal
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from tailrace.errors import InputError, require_number
from tailrace.forecast.planning import ENDLESS, plan
from tailrace.measures import risk
from tailrace.problem.assumptions import MomentBound, checked_limits, checked_order
from tailrace.problem.objectives import CVaR, Known, Objective, VaR
from tailrace.problem.terms import Terms
from tailrace.samples.inputs import ByArm, as_arms, as_samples
from tailrace.samples.tails import Samples, Tail, upper_tails

MIN_PILOT = 30
SMALL_PILOT = 500
ORDERS = (1.1, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0)
# A moment exists while order * shape < 1, but a pilot misses most of it well before that.
_MAX_ORDER_TIMES_SHAPE = 0.8
# Other arms lift an arm's order no higher than this. Below it races grow endless, and above it an
# arm that is heavier than the rest would often get a moment that does not exist.
_MAX_SHARED_ORDER = 2.0
# A lower order is more often true, so it is taken if it costs at most this many times the least.
_AFFORDABLE = 1.2
_CONTENDERS = 12  # the best-looking arms, by whose race the order is chosen
_LONG_RACE = 1e6  # samples, from which the cost is worth a warning
_USUAL_OBJECTIVE = CVaR(0.95)

Limit = float | Mapping[str, float | None] | None


@dataclass(frozen=True)
class Calibration:
    """A proposal for one arm, and what it rests on."""

    assumption: MomentBound
    """The proposed bound."""
    samples: int
    """The size of this arm's pilot."""
    moment: float
    """The pilot's own moment, which the bound pads."""
    tail_index: float | None
    """The estimated order from which moments are infinite; None when the pilot cannot tell."""
    warnings: tuple[str, ...]
    """Reasons to doubt the proposal, in whole sentences."""
    expected_samples: float | None = None
    """The forecast for the whole race under all arms' proposals, if an objective was given."""


@dataclass(frozen=True)
class _Pilot:
    """One arm's sorted samples, and what is known or estimated of it."""

    samples: Samples
    lower: float | None
    upper: float | None
    own: Tail | None = None
    """Its heavier tail, by its samples alone."""
    tail: Tail | None = None
    """The same, with what the other arms show."""


def calibrate(
    pilot: ByArm,
    *,
    order: float | None = None,
    centre: float | None = None,
    lower: Limit = None,
    upper: Limit = None,
    objective: Objective | None = None,
    direction: str = Terms.direction,
    delta: float = Terms.delta,
    tolerance: float = Terms.tolerance,
) -> dict[str, Calibration]:
    """Propose a padded moment bound for each arm, keeping whatever is given.

    A race's guarantee is conditional on the bounds, and holds for samples other than the pilot's.
    Give all arms in one call: they share evidence about the tails.

    Args:
        pilot: Each arm's samples, as a mapping or a data frame; at least 30, and better 1,000.
        order: The order for all arms. Without it, the one that makes the race cheapest among
            those that each arm's tail supports.
        centre: The centre for all arms. Without it, the one that gives each the least moment.
        lower: A known lower limit, or a mapping with one for some arms.
        upper: The same for an upper limit.
        objective: The race's, by whose cost the order is chosen. Without it, CVaR at 0.95.
        direction: As for `Race`, and so are `delta` and `tolerance`.

    Returns:
        A `Calibration` for each arm. `Race` takes the whole result as its assumption.

    Raises:
        InputError: If a pilot is too small, passes a limit, or no arm's pilot varies.

    Example:
        >>> found = calibrate({"a": np.linspace(0, 1, 1000), "b": np.linspace(0, 2, 1000)}, order=2)
        >>> str(found["a"].assumption)
        'E|X - 0.5|^2 <= 0.18'
    """
    order = None if order is None else checked_order(order)
    centre = None if centre is None else require_number("assumption.centre", centre)
    pilots = _pilots(as_arms(pilot, "pilot"), lower, upper)
    widest = max(float(each.samples[-1] - each.samples[0]) for each in pilots.values())
    if widest == 0:
        raise InputError("no arm's pilot varies, so it shows no scale; take a larger pilot")
    propose = cache(lambda arm, order: _propose(pilots[arm], widest, order, centre))

    def at_most(ceiling: float) -> dict[str, float]:
        return {arm: order or min(ceiling, _highest_order(pilots[arm])) for arm in pilots}

    if len(pilots) < 2 or isinstance(objective, VaR | Known):
        return {arm: propose(arm, each) for arm, each in at_most(ORDERS[-1]).items()}
    goal = objective or _USUAL_OBJECTIVE
    sign = -1 if direction == "maximize" else 1
    ranked = sorted(pilots, key=lambda arm: sign * risk(pilots[arm].samples, goal, direction))

    def cost(orders: dict[str, float], size: int | None = _CONTENDERS) -> float:
        arms = {f"arm {index}": arm for index, arm in enumerate(ranked[:size])}
        samples = {name: pilots[arm].samples for name, arm in arms.items()}
        bounds = {name: propose(arm, orders[arm]).assumption for name, arm in arms.items()}
        return plan(
            samples, goal, bounds, delta=delta, tolerance=tolerance, direction=direction
        ).expected_samples

    orders = _cheapest([at_most(each) for each in ORDERS if each >= 2], cost)
    expected = cost(orders, None)
    found = {arm: propose(arm, each) for arm, each in orders.items()}
    if expected >= _LONG_RACE:
        leader = ranked[0]
        at_two = cost(dict.fromkeys(orders, 2.0), None) if orders[leader] < 2 else expected
        warning = _cost_warning(goal, expected, orders[leader], at_two)
        found[leader] = replace(found[leader], warnings=(*found[leader].warnings, warning))
    if objective is None:
        return found
    return {arm: replace(each, expected_samples=expected) for arm, each in found.items()}


def _pilots(given: Mapping[str, ArrayLike], lower: Limit, upper: Limit) -> dict[str, _Pilot]:
    pilots = {}
    for side, limit in ("lower", lower), ("upper", upper):
        if isinstance(limit, Mapping) and (unknown := [arm for arm in limit if arm not in given]):
            raise InputError(f"{side} names {unknown[0]!r}, which is no arm; check the name")
    for arm, values in given.items():
        own = (limit.get(arm) if isinstance(limit, Mapping) else limit for limit in (lower, upper))
        low, high = checked_limits(*own).values()
        pilots[arm] = _Pilot(_checked(arm, values, low, high), low, high)
    highs = upper_tails([each.samples for each in pilots.values()])
    lows = upper_tails([-each.samples[::-1] for each in pilots.values()])
    return {
        arm: replace(pilots[arm], own=_heavier(high[0], low[0]), tail=_heavier(high[1], low[1]))
        for arm, high, low in zip(pilots, highs, lows, strict=True)
    }


def _checked(arm: str, given: ArrayLike, lower: float | None, upper: float | None) -> Samples:
    samples = np.sort(as_samples(given, f"the pilot of {arm!r}"))
    if len(samples) < MIN_PILOT:
        raise InputError(
            f"the pilot of {arm!r} has {len(samples)} runs; give at least {MIN_PILOT}, "
            "and better a thousand"
        )
    for side, limit, extreme, sign in (
        ("lower", lower, samples[0], -1),
        ("upper", upper, samples[-1], 1),
    ):
        if limit is not None and sign * extreme > sign * limit:
            raise InputError(
                f"assumption.{side} is {limit:g}, but the pilot of {arm!r} has {extreme:g}; "
                "correct the limit"
            )
    return samples


def _cheapest(
    choices: list[dict[str, float]], cost: Callable[[dict[str, float]], float]
) -> dict[str, float]:
    """The first of the rising choices that is affordable. Near a tie, the highest order is."""
    distinct = [each for index, each in enumerate(choices) if each not in choices[:index]]
    if len(distinct) == 1:
        return distinct[0]
    costs = [cost(each) for each in distinct]
    if math.isinf(min(costs)):
        return distinct[-1]
    return distinct[next(i for i, each in enumerate(costs) if each <= _AFFORDABLE * min(costs))]


def _propose(pilot: _Pilot, widest: float, order: float, centre: float | None) -> Calibration:
    samples, tail = pilot.samples, pilot.tail
    centre = _best_centre(samples, order) if centre is None else centre
    with np.errstate(over="ignore"):
        powers = np.abs(samples - centre) ** order
        moment = float(powers.mean())
        # An arm that never varied may still have rare outcomes. It gets room for about three in
        # a pilot of this size, each as far out as any arm's samples spread.
        unseen = 3 * np.float64(widest) ** order / len(samples) if samples[0] == samples[-1] else 0
    if not 0 < moment + unseen < 1e300:
        raise InputError(f"the pilot's moment of order {order:g} is out of range; change the units")
    error = moment * float((powers / moment).std()) / math.sqrt(len(samples)) if moment else 0.0
    # A race costs about bound ** (1 / (order - 1)), so high orders, whose moments a pilot
    # understates the most, can afford the most padding.
    padding = 2.0 ** min(max(1.0, order - 1), 3.0)
    if tail and pilot.own and _supports(tail, order) and not _supports(pilot.own, order):
        padding *= 2  # the order rests on the other arms
    bound = _round_up(padding * (moment + 2 * error + float(unseen)))
    return Calibration(
        MomentBound(order, bound, centre, pilot.lower, pilot.upper),
        len(samples),
        moment,
        None if tail is None else 1 / tail.shape if tail.shape > 0 else math.inf,
        _warnings(pilot, powers, order),
    )


def _heavier(*tails: Tail | None) -> Tail | None:
    return max(filter(None, tails), key=lambda tail: tail.shape + tail.error, default=None)


def _supports(tail: Tail, order: float) -> bool:
    return order * (tail.shape + tail.error) <= _MAX_ORDER_TIMES_SHAPE


def _highest_order(pilot: _Pilot) -> float:
    if pilot.tail is None or pilot.own is None:
        return 2.0
    shared, own = (
        max((order for order in ORDERS if _supports(tail, order)), default=ORDERS[0])
        for tail in (pilot.tail, pilot.own)
    )
    return min(shared, max(own, _MAX_SHARED_ORDER))


def _best_centre(samples: Samples, order: float) -> float:
    """The centre with the least moment, rounded to about a fiftieth of the samples' spread."""
    low, high = float(samples[0]), float(samples[-1])
    if (span := high - low) == 0:
        return low
    for _ in range(50):
        centre = (low + high) / 2
        offsets = (samples - centre) / span
        slope = np.copysign(np.abs(offsets) ** (order - 1), offsets).sum()
        low, high = (centre, high) if slope > 0 else (low, centre)
    spread = span * float(np.abs(offsets).mean())
    return round(centre, 1 - math.floor(math.log10(spread))) + 0.0  # and no negative zero


def _round_up(bound: float) -> float:
    return float(Context(prec=2, rounding=ROUND_CEILING).plus(Decimal(bound)))


def _cost_warning(objective: Objective, expected: float, order: float, at_two: float) -> str:
    def rough(count: float) -> str:
        return f"about {float(f'{count:.2g}'):,.0f}" if count < ENDLESS else f"over {ENDLESS:,.0f}"

    cost = f"With these bounds a race on the {objective} should take {rough(expected)} runs."
    if at_two < expected / 2:
        return (
            f"{cost} The cause is order {order:g}: at order 2 it would take {rough(at_two)}. Take "
            "a larger pilot, state an order that you know to hold, or race with no assumption."
        )
    return f"{cost} The best arms are close for their spread; set a tolerance."


def _warnings(pilot: _Pilot, powers: Samples, order: float) -> tuple[str, ...]:
    samples, tail, found = pilot.samples, pilot.tail, []
    if samples[0] == samples[-1]:
        found.append("The pilot never varies, so the bound takes its scale from the other arms.")
    elif tail is None:
        found.append("The pilot has too few distinct extremes to judge the order by.")
    elif order * tail.shape >= 1:
        found.append(
            f"The tail index is about {1 / tail.shape:.2g}, so the moment of order {order:g} is "
            "probably infinite and no bound on it is true. Lower the order, or race on VaR."
        )
    elif not _supports(tail, order):
        found.append(
            f"The pilot doubts order {order:g}: the tail may be too heavy for that moment to be "
            "estimated. Take a larger pilot, lower the order, or race on VaR."
        )
    elif pilot.own and not _supports(pilot.own, order):
        found.append(
            f"Order {order:g} rests on the other arms, as this one's own tail looks heavier. If it "
            "is unlike them, lower the order or take a larger pilot."
        )
    if powers.max() > powers.sum() / 2:
        found.append("One run makes up most of the moment. Take a larger pilot.")
    if len(samples) < SMALL_PILOT:
        found.append(
            f"A pilot of {len(samples)} runs easily misses what happens once in "
            f"{len(samples)}. Take a thousand or more."
        )
    return tuple(found)

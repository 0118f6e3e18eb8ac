"""Propose moment bounds from pilot samples.

Nothing here is proven: no pilot shows a tail that has not appeared in it. Every choice leans
towards a lower order and a larger bound, which cost samples and keep the guarantee.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailrace.assumptions import MomentBound
from tailrace.errors import InputError
from tailrace.inputs import as_samples

Samples = NDArray[np.float64]

MIN_PILOT = 30
SMALL_PILOT = 500
ORDERS = (1.1, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0)
# A moment exists while order * shape < 1, but a pilot misses most of it well before that.
_MAX_ORDER_TIMES_SHAPE = 0.8
_MIN_EXCESSES = 10


@dataclass(frozen=True)
class Calibration:
    """A proposal for one arm, and what it rests on."""

    assumption: MomentBound
    samples: int
    moment: float
    """The pilot's own moment, which the bound pads."""
    tail_index: float | None
    """The estimated order from which moments are infinite; None when the pilot cannot tell."""
    warnings: tuple[str, ...]


def calibrate(
    pilot: Mapping[str, ArrayLike],
    *,
    order: float | None = None,
    centre: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
) -> dict[str, Calibration]:
    """Propose a padded moment bound for each arm, keeping whatever is given.

    A race's guarantee is conditional on the bound, and holds for samples other than the pilot's.
    """
    if not pilot:
        raise InputError("pilot has no arms; give samples for each arm")
    # This checks the keywords, before any arithmetic is done with them.
    inside = next((limit for limit in (lower, upper) if limit is not None), 0.0)
    MomentBound(2.0 if order is None else order, 1.0, inside, lower, upper)
    MomentBound(2.0, 1.0, 0.0 if centre is None else centre)
    arms = {arm: _checked(arm, samples, lower, upper) for arm, samples in pilot.items()}
    widest = max(float(samples[-1] - samples[0]) for samples in arms.values())
    if widest == 0:
        raise InputError("no arm's pilot varies, so it shows no scale; take a larger pilot")
    return {
        arm: _calibrate_arm(samples, widest, order, centre, lower, upper)
        for arm, samples in arms.items()
    }


def _checked(arm: str, given: ArrayLike, lower: float | None, upper: float | None) -> Samples:
    samples = np.sort(as_samples(given, f"the pilot of {arm!r}"))
    if len(samples) < MIN_PILOT:
        raise InputError(
            f"the pilot of {arm!r} has {len(samples)} samples; give at least {MIN_PILOT}, "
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


def _calibrate_arm(
    samples: Samples,
    widest: float,
    order: float | None,
    centre: float | None,
    lower: float | None,
    upper: float | None,
) -> Calibration:
    tail = _heavier_tail(samples)
    order = _highest_order(tail) if order is None else order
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
    bound = _round_up(padding * (moment + 2 * error + float(unseen)))
    return Calibration(
        MomentBound(order, bound, centre, lower, upper),
        len(samples),
        moment,
        None if tail is None else 1 / tail.shape if tail.shape > 0 else math.inf,
        _warnings(samples, powers, tail, order),
    )


@dataclass(frozen=True)
class _Tail:
    shape: float
    """The generalised Pareto shape: the reciprocal of the tail index, where it is positive."""
    error: float

    def supports(self, order: float) -> bool:
        return order * (self.shape + self.error) <= _MAX_ORDER_TIMES_SHAPE


def _heavier_tail(samples: Samples) -> _Tail | None:
    tails = [tail for side in (samples, -samples[::-1]) if (tail := _upper_tail(side))]
    return max(tails, key=lambda tail: tail.shape + tail.error, default=None)


def _upper_tail(samples: Samples) -> _Tail | None:
    """Fit a generalised Pareto law to the top samples, as Zhang and Stephens (2009) do.

    Unlike Hill's estimator it is unmoved by an offset. With t = shape / scale, the likeliest
    shape is mean log(1 + t x); t is averaged over a grid, weighted by that profile likelihood.
    """
    count = int(min(len(samples) / 3, 5 * math.sqrt(len(samples))))
    excesses = samples[-count:] - samples[-count - 1]
    excesses = excesses[excesses > 0]
    if len(excesses) < _MIN_EXCESSES or excesses[0] == excesses[-1]:
        return None
    excesses = excesses / excesses[-1]
    points = 30 + math.isqrt(len(excesses))
    steps = np.sqrt(points / (np.arange(points) + 0.5)) - 1
    grid = steps / (3 * max(excesses[len(excesses) // 4], 1e-100)) - 1
    grid = grid[grid != 0]
    shapes = np.log1p(np.outer(grid, excesses)).mean(axis=1)
    likelihood = len(excesses) * (np.log(grid / shapes) - shapes)
    best = np.average(grid, weights=np.exp(likelihood - likelihood.max()))
    shape = float(np.log1p(best * excesses).mean())
    return _Tail(shape, (1 + max(shape, 0.0)) / math.sqrt(len(excesses)))


def _highest_order(tail: _Tail | None) -> float:
    return 2.0 if tail is None else max(filter(tail.supports, ORDERS), default=ORDERS[0])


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


def _warnings(
    samples: Samples, powers: Samples, tail: _Tail | None, order: float
) -> tuple[str, ...]:
    found = []
    if samples[0] == samples[-1]:
        found.append("The pilot never varies, so the bound takes its scale from the other arms.")
    elif tail is None:
        found.append("The pilot has too few distinct extremes to judge the order by.")
    elif order * tail.shape >= 1:
        found.append(
            f"The tail index is about {1 / tail.shape:.2g}, so the moment of order {order:g} is "
            "probably infinite and no bound on it is true. Lower the order, or race on VaR."
        )
    elif not tail.supports(order):
        found.append(
            f"The pilot doubts order {order:g}: the tail may be too heavy for that moment to be "
            "estimated. Take a larger pilot, lower the order, or race on VaR."
        )
    if powers.max() > powers.sum() / 2:
        found.append("One sample makes up most of the moment. Take a larger pilot.")
    if len(samples) < SMALL_PILOT:
        found.append(
            f"A pilot of {len(samples)} samples easily misses what happens once in "
            f"{len(samples)} runs. Take a thousand or more."
        )
    return tuple(found)

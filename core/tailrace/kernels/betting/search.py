"""The certified infimum over a rival's VaR z and risk v (docs/proof.md, "Searching for the VaR").

A leader's `BetMixture` is read at u = -v, as its prices fall when v rises.
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats, kernel, reduction
from tailrace.kernels.betting.mixtures import (
    MAX_HALVINGS,
    NEGLIGIBLE,
    BetMixture,
    log_wealth,
    near_crossing,
    pole,
    term,
)
from tailrace.kernels.geometry import first_above
from tailrace.kernels.sums import logarithm

_MAX_SPLITS = 200


class TailBets(NamedTuple):
    """Bets whose payoff is P + tail_slope (y - z)+, at the price base + v - cvar_weight z.

    `mixture` holds the logs of P alone. Only the points y that can lie above z are listed.
    """

    mixture: BetMixture
    y: Floats
    centre: Floats
    """Each point's bin mean, or y itself, in rising order. A point is above z if this is."""
    mass: Floats
    leverage: Floats
    """tail_slope / P, with a row for each bet and a column for each point."""
    cvar_weight: float
    z_low: float
    z_high: float


@reduction
def tail_log_payoff(y: Floats, mass: Floats, leverage: Floats, z: float) -> float:
    """What the points add to a bet's log wealth; minus infinity if a payoff is not positive."""
    total, bad = 0.0, 0
    for i in range(len(y)):
        ratio = 1.0 + leverage[i] * (y[i] - z)
        bad += not ratio > 1e-300
        total += mass[i] * logarithm(ratio)
    return -math.inf if bad else total


@kernel
def _least_sum_at(leader: BetMixture, rival: BetMixture, high: float) -> float:
    """The v, at most `high`, near which the sum of both log wealths is least."""
    low = pole(rival)
    steepest = math.inf
    rise = log_wealth(leader, -high)[1] - log_wealth(rival, high)[1]
    if low >= high or rise <= 0.0:
        return high
    for _ in range(MAX_HALVINGS):
        v = 0.5 * (low + high)
        if (high - low) * (rise + steepest) < 0.01 or not low < v < high:
            break
        slope = log_wealth(leader, -v)[1] - log_wealth(rival, v)[1]
        if slope < 0.0:
            low, steepest = v, -slope
        else:
            high, rise = v, slope
    return high


@kernel
def _least_with_line(leader: BetMixture, rate: float, near: float, high: float) -> float:
    """From below, the least over v <= `high` of the leader's log wealth - rate (v - near).

    Two tangents whose slopes bracket `rate` have a weighted mean of that slope. The first to the
    left is the idle share, which is level.
    """
    left, left_height, left_slope = -math.inf, leader.idle, 0.0
    value, right_slope = log_wealth(leader, -high)
    if right_slope <= rate:
        return value - rate * (high - near)
    right, right_height = high, value - right_slope * (high - near)
    v, step = near, 0.02 / max(rate, 1e-300)
    for _ in range(MAX_HALVINGS):
        value, slope = log_wealth(leader, -v)
        if slope > rate:
            right, right_height, right_slope = v, value - slope * (v - near), slope
        else:
            left, left_height, left_slope = v, value - slope * (v - near), slope
        if (right - left) * (right_slope - left_slope) < 0.01 or value < leader.idle + 0.005:
            break
        v = min(max(0.5 * (left + right), v - step), v + step)
        step *= 4.0
        if not left < v < right:
            break
    share = (rate - left_slope) / (right_slope - left_slope)
    return (1.0 - share) * left_height + share * right_height


@kernel
def _cell(
    bets: TailBets, leader: BetMixture, high: float, budget: float, finds_end: bool, cell: Floats
) -> tuple[float, float]:
    """A lower bound for every z in `cell`, and the exact value at the z inside it.

    `cell` is (start, z, end). What is bounded is as in `least_over_z`.

    For weights q that sum to 1, log W >= sum of q (term - log q). With (y - z)+ read as
    (y - z) [centre > z] and -log(price) as its tangent, that is concave in z and affine in v.
    """
    start, z, end = cell[0], cell[1], cell[2]
    cut = first_above(bets.centre, z)
    y, mass = bets.y[cut:], bets.mass[cut:]
    size = len(bets.mixture.log_payoff)
    mixture = BetMixture(np.empty(size), np.empty(size), bets.mixture.rounds, bets.mixture.idle)
    for rung in range(size):
        mixture.log_payoff[rung] = bets.mixture.log_payoff[rung] + tail_log_payoff(
            y, mass, bets.leverage[rung][cut:], z
        )
        mixture.base_price[rung] = bets.mixture.base_price[rung] - bets.cvar_weight * z
    v = near_crossing(mixture, budget, high) if finds_end else _least_sum_at(leader, mixture, high)
    value, notable = log_wealth(mixture, v)
    reached = v if finds_end else value + log_wealth(leader, -v)[0]
    total = math.exp(mixture.idle - value)
    fall = at_start = at_end = 0.0
    for rung in range(size):
        own, rate = term(mixture, rung, v)
        weight = math.exp(own - value) if own > value - NEGLIGIBLE else 0.0
        if weight > 0.001 or weight * rate > 0.001 * notable:
            leverage, base = (
                bets.leverage[rung][cut:],
                bets.mixture.log_payoff[rung] - mixture.log_payoff[rung],
            )
            first, last = (
                tail_log_payoff(y, mass, leverage, start),
                tail_log_payoff(y, mass, leverage, end),
            )
            if first + last > -math.inf:
                total += weight
                fall += weight * rate
                at_start += weight * (base + first + rate * bets.cvar_weight * (start - z))
                at_end += weight * (base + last + rate * bets.cvar_weight * (end - z))
    if total == 0.0:
        return -math.inf, reached
    value += math.log(total) + min(at_start, at_end) / total
    if finds_end:
        return v + (value - budget) * total / fall, reached
    return value + _least_with_line(leader, fall / total, v, high), reached


@kernel
def _split(kinks: Floats, start: float, end: float) -> float:
    """Where to split a cell: at the middle one of the kinks inside it, or else halfway."""
    first, last = first_above(kinks, start), first_above(kinks, np.nextafter(end, -np.inf))
    return float(kinks[(first + last) // 2]) if first < last else 0.5 * (start + end)


@kernel
def least_over_z(
    bets: TailBets, leader: BetMixture, high: float, budget: float, finds_end: bool, aim: float
) -> float:
    """A lower bound, by branch and bound, on a least value over z and v <= `high`.

    With `finds_end` it is the least v at which the rival's log wealth is within `budget`.
    Otherwise it is the least sum of both log wealths, or anything under 0 once that is. The bound
    is tightest near `aim`. Every z stays in some cell, so stopping early only understates.
    """
    cells = np.empty((_MAX_SPLITS + 1, 3))
    bounds = np.empty(_MAX_SPLITS + 1)
    cells[0, 0], cells[0, 2] = bets.z_low, bets.z_high
    cells[0, 1] = _split(bets.centre, bets.z_low, bets.z_high)
    bound, best = _cell(bets, leader, high, budget, finds_end, cells[0])
    bounds[0] = bound if bound > -math.inf else -math.inf  # also for NaN
    lowest = 0
    for used in range(1, _MAX_SPLITS + 1):
        start, z, end = cells[lowest, 0], cells[lowest, 1], cells[lowest, 2]
        parent, away = bounds[lowest], abs(best - aim)
        slack = 0.015 * away if finds_end else max(0.04, 0.04 * away)
        if parent >= best - slack or not start < z < end or (best <= 0.0 and not finds_end):
            break
        for row, first, last in (lowest, start, z), (used, z, end):
            cells[row, 0], cells[row, 2] = first, last
            cells[row, 1] = _split(bets.centre, first, last)
            bound, reached = _cell(bets, leader, high, budget, finds_end, cells[row])
            bounds[row] = bound if bound > parent else parent
            best = min(best, reached)
        for row in range(used + 1):
            if bounds[row] < bounds[lowest]:
                lowest = row
    return float(bounds[lowest])

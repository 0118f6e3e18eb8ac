"""The log payoffs of one arm's bets against a high and a low capped risk.

Losses are in the units of the arm's opening, and the objective's weights sum to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats, kernel
from tailrace.kernels.geometry import first_above
from tailrace.kernels.sums import mean_log

_SIDE = 96  # bins on each side of 0, four to an octave


class Weights(NamedTuple):
    """l_z(x) = mean x + cvar z + tail_slope (x - z)+."""

    mean: float
    cvar: float
    tail_slope: float


@kernel
def histogram(values: Floats, width: float) -> tuple[Floats, Floats]:
    """Points and counts that stand for `values`, and understate the sum of any concave function.

    A bin becomes its least and its greatest value, with counts that keep its mean. Bins widen in
    step with their distance from 0 plus `width`.
    """
    table = np.zeros((2 * _SIDE, 4))
    table[:, 2], table[:, 3] = math.inf, -math.inf
    first = np.float64(width).view(np.int64)
    for value in values:
        away = int(np.float64(abs(value) + width).view(np.int64) - first) >> 50
        row = np.uint64(2 * min(away, _SIDE - 1) + int(value < 0.0))
        table[row, 0] += 1.0
        table[row, 1] += value
        table[row, 2] = min(table[row, 2], value)
        table[row, 3] = max(table[row, 3], value)
    points, counts = np.empty(4 * _SIDE), np.empty(4 * _SIDE)
    used = 0
    for k in range(2 * _SIDE):
        count, least, greatest = table[k, 0], table[k, 2], table[k, 3]
        if count:
            upper = 0.0
            if greatest > least:
                upper = min(max((table[k, 1] - count * least) / (greatest - least), 0.0), count)
                points[used], counts[used] = greatest, upper
                used += 1
            points[used], counts[used] = least, count - upper
            used += 1
    return points[:used], counts[:used]


@kernel
def merged_price(prices: Floats, counts: Floats) -> tuple[float, float]:
    """(c, p) such that -sum of counts log(prices + u) >= c - sum(counts) log(p + u) for every u.

    By Jensen's inequality, with p the harmonic mean of the positive `prices`. It is exact at 0.
    """
    rounds = inverse = logs = 0.0
    for epoch in range(len(prices)):
        rounds += counts[epoch]
        inverse += counts[epoch] / prices[epoch]
        logs += counts[epoch] * math.log(prices[epoch])
    return rounds * math.log(rounds / inverse) - logs, rounds / inverse


@kernel
def upper_payoffs(
    stream: Floats,
    frame: tuple[float, float],
    weights: Weights,
    starts: np.typing.NDArray[np.int64],
    guesses: Floats,
    caps: Floats,
    near: float,
) -> tuple[Floats, Floats]:
    """For each cap, the log payoff and base price of the bet that pays l_g(cap) - l_g(x).

    Samples starts[e] to starts[e + 1] take guesses[e] for g. Every cap is above all samples, and
    above `near`, the risk at which the epochs' prices are merged without loss.
    """
    base, scale = frame
    shrink = 1.0 / scale
    log_payoff, base_price = np.zeros(len(caps)), np.empty(len(caps))
    prices, counts = np.empty((len(caps), len(guesses))), np.empty(len(guesses))
    excess = np.empty(len(stream))
    least = math.inf
    for i in range(starts[0]):
        least = min(least, stream[i])
    for epoch in range(len(guesses)):
        part, guess, used = stream[starts[epoch] : starts[epoch + 1]], guesses[epoch], 0
        if weights.mean:
            for x in part:
                # Raised to the least loss before it, so that the claim holds with any floor.
                above = (max(x, least) - guess) * shrink
                least = min(least, x)
                excess[np.uint64(used)] = weights.mean * above + weights.tail_slope * max(above, 0)
                used += 1
        else:
            for x in part:
                excess[np.uint64(used)] = weights.tail_slope * ((x - guess) * shrink)
                used += x > guess
        g, slope = (guess - base) * shrink, weights.mean + weights.tail_slope
        width = slope * (caps[0] - g) / (4.0 * math.sqrt(len(stream)))
        points, mass = histogram(excess[:used], width)
        counts[epoch] = len(part)
        for rung in range(len(caps)):
            height = slope * (caps[rung] - g)
            log_payoff[rung] += mean_log(mass, points, points, -1.0, 0.0, height)
            log_payoff[rung] += (len(part) - used) * math.log(height)
            prices[rung, epoch] = height + g - near
    for rung in range(len(caps)):
        correction, price = merged_price(prices[rung], counts)
        log_payoff[rung] += correction
        base_price[rung] = price + near
    return log_payoff, base_price


@kernel
def without(values: Floats, removed: Floats, frame: tuple[float, float]) -> Floats:
    """The sorted `values` that are not in the sorted `removed`, in the opening's units."""
    base, shrink = frame[0], 1.0 / frame[1]
    rest = np.empty(len(values) - len(removed))
    start = 0
    for skipped in range(len(removed) + 1):
        end = len(values)
        if skipped < len(removed):
            end = max(start, first_above(values, np.nextafter(removed[skipped], -np.inf)))
        source, target = values[start:end], rest[start - skipped : end - skipped]
        for i in range(len(source)):
            target[i] = (source[i] - base) * shrink
        start = end + 1
    return rest


@kernel
def lower_payoffs(
    y: Floats, mass: Floats, weights: Weights, stakes: Floats
) -> tuple[Floats, Floats]:
    """For each stake s, the sum of log P for P = s + mean y, and tail_slope / P at each point."""
    log_payoff, leverage = np.empty(len(stakes)), np.empty((len(stakes), len(y)))
    for rung in range(len(stakes)):
        stake, row = stakes[rung], leverage[rung]
        log_payoff[rung] = mean_log(mass, y, y, weights.mean, 0.0, stake)
        for i in range(len(y)):
            row[i] = weights.tail_slope / (stake + weights.mean * y[i])
    return log_payoff, leverage


@kernel
def loss_deviation(y: Floats, mass: Floats, weights: Weights, z: float) -> float:
    """The standard deviation of l_z over the points."""
    count = first = second = 0.0
    for i in range(len(y)):
        loss = weights.mean * (y[i] - z) + weights.tail_slope * max(y[i] - z, 0.0)
        count += mass[i]
        first += mass[i] * loss
        second += mass[i] * loss * loss
    return math.sqrt(max(second / count - (first / count) ** 2, 0.0))

"""A mixture's log wealth as a function of the hypothesis, and where it crosses a budget."""

import math
from typing import NamedTuple

import numpy as np

from tailrace.kernels import Floats, kernel

# A term this many nats under the largest is dropped, which understates the sum.
NEGLIGIBLE = 12.0
MAX_HALVINGS = 400


class BetMixture(NamedTuple):
    """W(u) = exp(idle) + sum of exp(log_payoff) / (base_price + u)^rounds.

    Its log is convex and falls. Each term is a bet. A price is at least the mean of a payoff that
    is never negative, so a hypothesis u that makes one negative is false.
    """

    log_payoff: Floats
    base_price: Floats
    rounds: float
    """The number of samples that were bet on."""
    idle: float
    """The log of the prior mass of not betting."""


@kernel
def term(mixture: BetMixture, rung: int, u: float) -> tuple[float, float]:
    """One bet's log wealth at u, and how fast that falls as u rises.

    Near a price of 0, -log(price) is replaced by its tangent, which is lower and stays finite.
    """
    price = mixture.base_price[rung] + u
    safe = max(price, 1e-9 * abs(mixture.base_price[rung]) + 1e-30)
    rate = mixture.rounds / safe
    return mixture.log_payoff[rung] - mixture.rounds * math.log(safe) + rate * (safe - price), rate


@kernel
def log_wealth(mixture: BetMixture, u: float) -> tuple[float, float]:
    """A tangent under log W at u: its value and its rate of fall."""
    top, total, fall = mixture.idle, 1.0, 0.0
    for rung in range(len(mixture.log_payoff)):
        value, rate = term(mixture, rung, u)
        if value > top:
            shrink = math.exp(top - value)
            top, total, fall = value, total * shrink + 1.0, fall * shrink + rate
        elif value > top - NEGLIGIBLE:
            weight = math.exp(value - top)
            total, fall = total + weight, fall + weight * rate
    return top + math.log(total), fall / total


@kernel
def pole(mixture: BetMixture) -> float:
    """The u at which the lowest price is 0."""
    least = math.inf
    for base_price in mixture.base_price:
        least = min(least, base_price)
    return -least


@kernel
def near_crossing(mixture: BetMixture, budget: float, high: float) -> float:
    """A u, at most `high`, at which log W is close to `budget`."""
    low, u = min(pole(mixture), high), high
    for _ in range(MAX_HALVINGS):
        value, rate = log_wealth(mixture, u)
        if value > budget:
            low = u
        else:
            high = u
        if abs(value - budget) < 0.05 or not low < 0.5 * (low + high) < high:
            break
        newton = u + (value - budget) / rate if rate and abs(value - budget) < 4.0 else low
        u = newton if low < newton < high else 0.5 * (low + high)
    return u


@kernel
def crossing(mixture: BetMixture, budget: float, high: float) -> float:
    """A u below which log W is certain to exceed `budget`, since a tangent under it does."""
    u = near_crossing(mixture, budget, high)
    value, rate = log_wealth(mixture, u)
    return u + (value - budget) / rate


def no_bets() -> BetMixture:
    """A mixture that never bets, so that its wealth stays at 1."""
    return BetMixture(np.empty(0), np.empty(0), 0.0, 0.0)

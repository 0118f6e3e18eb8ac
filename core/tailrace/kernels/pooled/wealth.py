"""The wealth of a ladder of bets on runs."""

import math

import numpy as np

from tailrace.kernels import Floats, kernel

# Eight payoffs of at most this cannot overflow a product that starts within _RANGE of 1.
_MAX_PAYOFF, _STRIDE, _RANGE = 1e30, 8, 1e50
# How many bets are computed. Leaving one out understates the evidence.
_FEWEST_BETS, MOST_BETS = 12, 48


@kernel
def _worth_computing(corners: Floats, stakes: Floats) -> tuple[int, int]:
    """The range of bets to compute, as a first index and an end.

    It starts at the boldest bet that no score has ruined, and ends a little past the best stake.
    """
    worst = squares = 0.0
    for corner in range(corners.shape[0]):
        for run in range(corners.shape[1]):
            score = corners[corner, run]
            worst = score if score < worst else worst
            squares += (score * stakes[0]) * (score * stakes[0])
    first = 0
    while first < len(stakes) and stakes[first] * worst <= -1:
        first += 1
    # The best cap is about a third of the root of the scores' sum of squares.
    timid, end = stakes[0] / np.sqrt(squares / corners.shape[0]), first
    while end < len(stakes) and end - first < MOST_BETS:
        if end - first >= _FEWEST_BETS and stakes[end] < timid:
            break
        end += 1
    return first, end


@kernel
def log_wealth(corners: Floats, stakes: Floats, log_masses: Floats, work: Floats) -> float:
    """A lower bound on a mixture's log wealth, for all scores between the rows of `corners`.

    A bet's wealth is the product over runs of (1 + stake score)+. Its log is concave in the scores,
    so it is least at one of the rows. Each bet is taken at its own worst row.

    A score that is not a number ruins every bet. `stakes` is in falling order, and not empty.
    `work` has three rows of length `MOST_BETS`.
    """
    first, end = _worth_computing(corners, stakes)
    stakes, log_masses = stakes[first:end], log_masses[first:end]
    bets, product, logs, least = len(stakes), work[0], work[1], work[2]
    for corner in range(corners.shape[0]):
        for bet in range(bets):
            product[bet], logs[bet] = 1.0, log_masses[bet]
        for run in range(corners.shape[1]):
            score = corners[corner, run]
            for bet in range(bets):
                payoff = 1 + stakes[bet] * score
                payoff = payoff if payoff > 0 else 0.0
                product[bet] *= payoff if payoff < _MAX_PAYOFF else _MAX_PAYOFF
            if run % _STRIDE == _STRIDE - 1:
                for bet in range(bets):
                    if product[bet] > _RANGE or 0 < product[bet] < 1 / _RANGE:
                        logs[bet] += np.log(product[bet])
                        product[bet] = 1.0
        for bet in range(bets):
            found = logs[bet] + np.log(product[bet])
            least[bet] = found if corner == 0 or found < least[bet] else least[bet]
    top, total = -math.inf, 0.0
    for bet in range(bets):
        top = least[bet] if least[bet] > top else top
    for bet in range(bets):
        total += np.exp(least[bet] - top)
    return top + float(np.log(total)) if top > -math.inf else top

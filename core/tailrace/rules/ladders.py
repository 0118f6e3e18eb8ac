"""What several rules fix before they bet: weights, an opening, guesses of a VaR, and priors.

Every constant here belongs to the rule's version.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tailrace.kernels import Floats
from tailrace.kernels.betting.one_arm import Weights
from tailrace.problem.objectives import Blend

_LEAST_OPENING = 16
MAX_RANGE = 1e100  # the greatest ratio of two scales; squares must stay finite


def normalised(objective: Blend) -> tuple[Weights, float]:
    """The objective's weights scaled to sum to 1, and their sum."""
    total = float(objective.mean_weight + objective.cvar_weight)
    share = objective.cvar_weight / total
    return Weights(objective.mean_weight / total, share, share / (1 - objective.level)), total


def opening_size(objective: Blend) -> int:
    """How many samples set the scale and the first guess: about one of them is in the tail."""
    return max(_LEAST_OPENING, round(1 / (1 - objective.level)) if objective.cvar_weight else 0)


def guess(earlier: Floats, level: float) -> float:
    """A guess of the VaR. It rounds up, as a low guess costs more than a high one."""
    index = min(int(level * len(earlier)), len(earlier) - 1)
    return float(np.partition(earlier, index)[index])


def epochs(stream: Floats, opening: int, objective: Blend) -> tuple[NDArray[np.int64], Floats]:
    """The start of each epoch, followed by the stream's end; and each epoch's guess of the VaR.

    An **epoch** is a stretch of the stream after the opening, whose samples share one guess.

    A guess reads only samples before its epoch. One from m samples costs about sqrt(n) / m nats
    over n more, so late epochs are long and read few of them.
    """
    starts, guesses, start, seen = [], [], opening, opening
    while start < len(stream):
        starts.append(start)
        guesses.append(guess(stream[:seen], objective.level))
        if not objective.cvar_weight:  # l_g does not depend on g
            break
        start, seen = start * (2 if start < 16 * opening else 4), 2 * seen
    return np.array([*starts, len(stream)], dtype=np.int64), np.array(guesses)


@lru_cache(maxsize=1024)
def ladder(rungs: range, ratio: float, centre: float, width: float) -> tuple[Floats, Floats]:
    """The heights ratio^rung, and the logs of masses that sum to 1 over all whole numbers.

    The log height has Student's law with 2 degrees of freedom round log `centre`, so a centre
    that is wrong by a factor F costs only about 3 log log F nats. Callers share the arrays, and
    must not change them.
    """
    step, places = math.log(ratio) / width, np.array(rungs, dtype=np.float64)
    away = np.abs(places * step - math.log(centre) / width)
    near, far = away - step / 2, away + step / 2
    mass = far / np.sqrt(2 + far * far) - near / np.sqrt(2 + near * near)
    return ratio**places, np.log(0.5 * mass) - 1e-6  # rounding must not lift the sum above 1

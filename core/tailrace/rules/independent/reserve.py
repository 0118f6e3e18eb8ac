"""A second test, on the GLR statistic, which keeps a mixture rule optimal as delta falls to 0.

A fixed grid of bets would lose a constant factor there (docs/proof.md, "The reserve test").
"""

import math

from tailrace.models.base import ArmSummary
from tailrace.rules.independent.criterion import glr_less_misfits

# The reserve test's share of delta. It raises the main test's threshold by 0.01 nats.
RESERVE = 0.01
RESERVE_FROM = 1_000_000  # it matters only in the limit, so a pair with fewer samples is not tried


def uniform_regret(leader: float, rival: float) -> float:
    """log C(leader + 3, 3) + log C(rival + 2, 2): the most that uniform priors on bets give up."""
    return math.log((leader + 1) * (leader + 2) * (leader + 3) / 6 * (rival + 1) * (rival + 2) / 2)


def reserve_evidence(
    leader: ArmSummary, rival: ArmSummary, tolerance: float, threshold: float
) -> tuple[float, float] | None:
    """The GLR statistic and its threshold, if it has reached it."""
    # Look first at the rough curves that allocation uses, which are cheap. If they wrongly say no,
    # that only delays the stop.
    upper, lower = leader.divergence_curves([rival], tolerance)
    if float((leader.count * upper + rival.count * lower).min()) <= 0.7 * threshold:
        return None
    statistic = glr_less_misfits(leader, rival, tolerance, threshold)
    return (statistic, threshold) if statistic >= threshold else None

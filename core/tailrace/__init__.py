"""Find the arm with the lowest tail risk, wrong with probability at most delta.

The names below are the library's public surface; its submodules are not.
"""

from typing import TYPE_CHECKING

from tailrace import lazy
from tailrace.assumptions import Bernoulli, Exponential, Gaussian, Limits, MomentBound, Poisson
from tailrace.constraints import Constraint
from tailrace.errors import InputError
from tailrace.grids import grid
from tailrace.objectives import CVaR, Known, Mean, MeanCVaR, VaR
from tailrace.results import ArmResult, ConstraintResult, Result, State

if TYPE_CHECKING:
    from tailrace.calibration import Calibration, calibrate
    from tailrace.measures import (
        confidence_interval,
        klinf_lower,
        klinf_upper,
        pair_statistic,
        risk,
    )
    from tailrace.planning import Plan, plan
    from tailrace.race import Race, Request
    from tailrace.replication import Replications, simulate

__all__ = [
    "ArmResult",
    "Bernoulli",
    "CVaR",
    "Calibration",
    "Constraint",
    "ConstraintResult",
    "Exponential",
    "Gaussian",
    "InputError",
    "Known",
    "Limits",
    "Mean",
    "MeanCVaR",
    "MomentBound",
    "Plan",
    "Poisson",
    "Race",
    "Replications",
    "Request",
    "Result",
    "State",
    "VaR",
    "calibrate",
    "confidence_interval",
    "grid",
    "klinf_lower",
    "klinf_upper",
    "pair_statistic",
    "plan",
    "risk",
    "simulate",
]

# These load the compiler, which a worker or `tailrace status` should not wait for.
__getattr__ = lazy.exports(
    __name__,
    {
        "calibration": ("Calibration", "calibrate"),
        "measures": ("confidence_interval", "klinf_lower", "klinf_upper", "pair_statistic", "risk"),
        "planning": ("Plan", "plan"),
        "race": ("Race", "Request"),
        "replication": ("Replications", "simulate"),
    },
)


def __dir__() -> list[str]:
    return __all__

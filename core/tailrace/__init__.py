"""Find the arm with the lowest tail risk, wrong with probability at most delta.

The names below are the library's public surface; its submodules are not.
"""

from typing import TYPE_CHECKING

from tailrace import lazy
from tailrace.errors import InputError

if TYPE_CHECKING:
    from tailrace.assumptions import Bernoulli, Exponential, Gaussian, Limits, MomentBound, Poisson
    from tailrace.calibration import Calibration, calibrate
    from tailrace.constraints import Constraint
    from tailrace.grids import grid
    from tailrace.measures import (
        confidence_interval,
        klinf_lower,
        klinf_upper,
        pair_statistic,
        risk,
    )
    from tailrace.objectives import CVaR, Known, Mean, MeanCVaR, VaR
    from tailrace.planning import Plan, plan
    from tailrace.race import Race, Request
    from tailrace.replication import Replications, simulate
    from tailrace.results import ArmResult, ConstraintResult, Result, State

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

# Every command imports this package. `--help` needs none of these, and a worker not the compiler.
__getattr__ = lazy.exports(
    __name__,
    {
        "assumptions": ("Bernoulli", "Exponential", "Gaussian", "Limits", "MomentBound", "Poisson"),
        "calibration": ("Calibration", "calibrate"),
        "constraints": ("Constraint",),
        "grids": ("grid",),
        "measures": ("confidence_interval", "klinf_lower", "klinf_upper", "pair_statistic", "risk"),
        "objectives": ("CVaR", "Known", "Mean", "MeanCVaR", "VaR"),
        "planning": ("Plan", "plan"),
        "race": ("Race", "Request"),
        "replication": ("Replications", "simulate"),
        "results": ("ArmResult", "ConstraintResult", "Result", "State"),
    },
)


def __dir__() -> list[str]:
    return __all__

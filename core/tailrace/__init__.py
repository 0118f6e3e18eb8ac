"""Find the arm with the lowest tail risk, with an error bound whose conditions are stated.

The names below are the library's public surface; its submodules are not.
"""

from typing import TYPE_CHECKING

from tailrace import lazy
from tailrace.errors import InputError

if TYPE_CHECKING:
    from tailrace.forecast.calibration import Calibration, calibrate
    from tailrace.forecast.planning import Plan, plan
    from tailrace.forecast.replication import Replications, simulate
    from tailrace.measures import (
        confidence_interval,
        klinf_lower,
        klinf_upper,
        pair_statistic,
        risk,
    )
    from tailrace.monitoring.monitor import Monitor
    from tailrace.problem.assumptions import (
        Bernoulli,
        Exponential,
        Gaussian,
        Limits,
        MomentBound,
        Poisson,
    )
    from tailrace.problem.conditions import where
    from tailrace.problem.constraints import Constraint
    from tailrace.problem.grids import grid
    from tailrace.problem.monitors import MonitorEvent
    from tailrace.problem.objectives import CVaR, Known, Mean, MeanCVaR, VaR
    from tailrace.problem.spaces import space
    from tailrace.race.race import Race, Request
    from tailrace.race.results import ArmResult, ConstraintResult, Estimate, Result, State, Unseen

__version__ = "0.4.0"  # the build reads this line

__all__ = [
    "ArmResult",
    "Bernoulli",
    "CVaR",
    "Calibration",
    "Constraint",
    "ConstraintResult",
    "Estimate",
    "Exponential",
    "Gaussian",
    "InputError",
    "Known",
    "Limits",
    "Mean",
    "MeanCVaR",
    "MomentBound",
    "Monitor",
    "MonitorEvent",
    "Plan",
    "Poisson",
    "Race",
    "Replications",
    "Request",
    "Result",
    "State",
    "Unseen",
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
    "space",
    "where",
]

# Every command imports this package. `--help` needs none of these, and a worker not the compiler.
__getattr__ = lazy.exports(
    __name__,
    {
        "problem.assumptions": (
            "Bernoulli",
            "Exponential",
            "Gaussian",
            "Limits",
            "MomentBound",
            "Poisson",
        ),
        "forecast.calibration": ("Calibration", "calibrate"),
        "problem.conditions": ("where",),
        "problem.constraints": ("Constraint",),
        "problem.spaces": ("space",),
        "problem.grids": ("grid",),
        "measures": ("confidence_interval", "klinf_lower", "klinf_upper", "pair_statistic", "risk"),
        "monitoring.monitor": ("Monitor",),
        "problem.monitors": ("MonitorEvent",),
        "problem.objectives": ("CVaR", "Known", "Mean", "MeanCVaR", "VaR"),
        "forecast.planning": ("Plan", "plan"),
        "race.race": ("Race", "Request"),
        "forecast.replication": ("Replications", "simulate"),
        "race.results": ("ArmResult", "ConstraintResult", "Estimate", "Result", "State", "Unseen"),
    },
)


def __dir__() -> list[str]:
    return __all__

"""Rules built on the KL projection KLinf, for independent arms, by name, version and model."""

from collections.abc import Callable

from tailrace.models.base import Model
from tailrace.models.moment import MomentModel
from tailrace.models.parametric import ParametricModel
from tailrace.models.quantile import QuantileModel
from tailrace.rules.klinf.base import KlinfRule
from tailrace.rules.klinf.exponential_family import ExponentialFamily
from tailrace.rules.klinf.heuristic import Heuristic
from tailrace.rules.klinf.krichevsky_trofimov import KrichevskyTrofimov
from tailrace.rules.klinf.mixture import Mixture
from tailrace.rules.klinf.paper import Paper, PaperVaR
from tailrace.terms import RULE_VERSION

_PROVEN: dict[type, dict[str, Callable[[float, int, int], KlinfRule]]] = {
    MomentModel: {"mixture": Mixture, "paper": Paper},
    QuantileModel: {"mixture": KrichevskyTrofimov, "paper": PaperVaR},
    ParametricModel: {"mixture": ExponentialFamily, "paper": ExponentialFamily},
}


def rule_for(
    name: str,
    model: Model,
    delta: float,
    arms: int,
    *,
    version: int = RULE_VERSION,
    pairs: int | None = None,
) -> KlinfRule:
    """The rule of this name and version for arms of this model. `pairs` is K - 1 unless given."""
    union = delta, arms, arms - 1 if pairs is None else pairs
    proven = _PROVEN[type(model)]
    if name in proven:
        return proven[name](*union)
    return Heuristic(*union, proven["paper"](*union))

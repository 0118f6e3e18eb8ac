"""Rules built on the KL projection KLinf, for independent arms, by name, version and model."""

from collections.abc import Callable

from tailrace.models.base import Model
from tailrace.models.moment import MomentModel
from tailrace.models.parametric import ParametricModel
from tailrace.models.quantile import QuantileModel
from tailrace.rules.klinf.base import KlinfRule
from tailrace.rules.klinf.betting import Betting
from tailrace.rules.klinf.exponential_family import ExponentialFamily
from tailrace.rules.klinf.family_mixture import FamilyMixture
from tailrace.rules.klinf.heuristic import Heuristic
from tailrace.rules.klinf.krichevsky_trofimov import KrichevskyTrofimov
from tailrace.rules.klinf.mixture import Mixture
from tailrace.rules.klinf.paper import Paper, PaperVaR
from tailrace.rules.klinf.var_mixture import VarMixture
from tailrace.terms import RULE_VERSION

_ByModel = dict[type, Callable[[float, int, int], KlinfRule]]

_PAPER: _ByModel = {MomentModel: Paper, QuantileModel: PaperVaR, ParametricModel: ExponentialFamily}
# A stored run names its version, so an entry is never changed or removed.
_PROVEN: dict[tuple[str, int], _ByModel] = {
    ("mixture", 1): {
        MomentModel: Mixture,
        QuantileModel: KrichevskyTrofimov,
        ParametricModel: ExponentialFamily,
    },
    ("mixture", 2): {
        MomentModel: Betting,
        QuantileModel: VarMixture,
        ParametricModel: FamilyMixture,
    },
    ("paper", 1): _PAPER,
    ("paper", 2): _PAPER,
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
    if name == "heuristic":
        return Heuristic(
            *union, rule_for("paper", model, delta, arms, version=version, pairs=pairs)
        )
    (make,) = (make for kind, make in _PROVEN[name, version].items() if isinstance(model, kind))
    return make(*union)

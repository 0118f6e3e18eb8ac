"""The criterion of each rule's name and model."""

from collections.abc import Callable

from tailrace.models.base import Model
from tailrace.models.moment import MomentModel
from tailrace.models.parametric import ParametricModel
from tailrace.models.quantile import QuantileModel
from tailrace.problem.versions import EDITIONS, RULE_VERSION
from tailrace.rules.independent.criterion import Criterion
from tailrace.rules.independent.exponential_family import ExponentialFamily
from tailrace.rules.independent.family_mixture import FamilyMixture
from tailrace.rules.independent.heuristic import Heuristic
from tailrace.rules.independent.moment_mixture import MomentMixture
from tailrace.rules.independent.paper import Paper, PaperVaR
from tailrace.rules.independent.var_mixture import VarMixture

ByModel = dict[type, Callable[[float, int, int], Criterion]]

_PAPER: ByModel = {MomentModel: Paper, QuantileModel: PaperVaR, ParametricModel: ExponentialFamily}


def mixture_criteria() -> ByModel:
    """The default rule's criterion for each kind of model."""
    return {MomentModel: MomentMixture, QuantileModel: VarMixture, ParametricModel: FamilyMixture}


def criterion_for(
    name: str,
    model: Model,
    delta: float,
    arms: int,
    *,
    version: int = RULE_VERSION,
    pairs: int | None = None,
) -> Criterion:
    """The criterion of this name and version for such arms. `pairs` is K - 1 unless given."""
    union = delta, arms, arms - 1 if pairs is None else pairs
    if name == "heuristic":
        return Heuristic(
            *union, criterion_for("paper", model, delta, arms, version=version, pairs=pairs)
        )
    by_model = _PAPER if name == "paper" else EDITIONS[version].part(mixture_criteria)()
    (make,) = (make for kind, make in by_model.items() if isinstance(model, kind))
    return make(*union)

"""The criteria of rule version 1."""

from tailrace.editions.v1.mixture import LatticeMixture
from tailrace.models.moment import MomentModel
from tailrace.models.parametric import ParametricModel
from tailrace.models.quantile import QuantileModel
from tailrace.rules.independent.criteria import ByModel
from tailrace.rules.independent.exponential_family import ExponentialFamily
from tailrace.rules.independent.krichevsky_trofimov import KrichevskyTrofimov


def mixture_criteria() -> ByModel:
    """Its default rule's criterion for each kind of model."""
    return {
        MomentModel: LatticeMixture,
        QuantileModel: KrichevskyTrofimov,
        ParametricModel: ExponentialFamily,
    }

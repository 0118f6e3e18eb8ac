"""One arm's samples as seen through an objective and an assumption. All values are losses."""

from tailrace.models.base import Model
from tailrace.models.moment import LimitsModel, MomentModel
from tailrace.models.parametric import ParametricModel
from tailrace.models.quantile import QuantileModel
from tailrace.problem.assumptions import Assumption, Limits, Parametric
from tailrace.problem.objectives import Objective, VaR


def model_for(objective: Objective, assumption: Assumption | None, sign: float) -> Model:
    """The model of an arm whose losses are `sign` times its values."""
    if isinstance(assumption, Parametric):
        return ParametricModel(objective, assumption, sign)
    if isinstance(objective, VaR):
        return QuantileModel(objective, assumption, sign)
    assert assumption is not None, "check_pairing refuses this"
    if isinstance(assumption, Limits):
        return LimitsModel(objective, assumption, sign)
    return MomentModel(objective, assumption, sign)

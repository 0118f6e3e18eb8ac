"""The paper's quantities for samples already in hand."""

from numpy.typing import ArrayLike

from tailrace.assumptions import Assumption
from tailrace.empirical import Empirical, sorted_risk
from tailrace.errors import InputError, require_at_least, require_choice, require_number
from tailrace.inputs import as_samples
from tailrace.intervals import narrowed
from tailrace.kernels import Floats
from tailrace.models import model_for
from tailrace.models.base import ArmSummary, Model
from tailrace.objectives import Objective
from tailrace.projections import fine
from tailrace.rules.klinf import rule_for
from tailrace.terms import DIRECTIONS, RULES, check_delta, check_pairing

_GRAIN = 0.04  # of the bins; it gives up under 0.1% of a divergence


def risk(samples: ArrayLike, objective: Objective, direction: str = "minimize") -> float:
    """The exact risk of the samples' own distribution."""
    require_choice("direction", direction, DIRECTIONS)
    sign = 1.0 if direction == "minimize" else -1.0
    return sign * sorted_risk(_sorted_losses(samples, sign, "samples"), objective) + 0.0


def klinf_upper(
    samples: ArrayLike, threshold: float, objective: Objective, assumption: Assumption | None = None
) -> float:
    """The least KL from the samples to an allowed distribution with risk >= threshold."""
    arm = summarise(samples, objective, assumption)[1]
    return arm.divergence(require_number("threshold", threshold), upward=True)


def klinf_lower(
    samples: ArrayLike, threshold: float, objective: Objective, assumption: Assumption | None = None
) -> float:
    """The least KL from the samples to an allowed distribution with risk <= threshold."""
    arm = summarise(samples, objective, assumption)[1]
    return arm.divergence(require_number("threshold", threshold), upward=False)


def pair_statistic(
    leader: ArrayLike,
    rival: ArrayLike,
    objective: Objective,
    assumption: Assumption | None = None,
    *,
    tolerance: float = 0.0,
) -> float:
    """The paper's Z: the evidence, in nats, that the leader's risk is below rival's + tolerance."""
    require_at_least("tolerance", tolerance, 0, "give 0 or more, in the units of the risk")
    first = summarise(leader, objective, assumption, field="leader's samples")[1]
    second = summarise(rival, objective, assumption, field="rival's samples")[1]
    return first.glr_statistic(second, tolerance, fine)


def confidence_interval(
    samples: ArrayLike,
    objective: Objective,
    assumption: Assumption | None = None,
    delta: float = 0.05,
    *,
    rule: str = "mixture",
) -> tuple[float, float]:
    """An interval that holds the risk at every sample count at once, but with chance `delta`."""
    check_delta(delta)
    require_choice("rule", rule, RULES)
    model, arm = summarise(samples, objective, assumption)
    return narrowed(model.span, rule_for(rule, model, delta, 1).interval(arm))


def summarise(
    samples: ArrayLike,
    objective: Objective,
    assumption: Assumption | None,
    sign: float = 1.0,
    field: str = "samples",
) -> tuple[Model, ArmSummary]:
    """Check a user's samples, and see them through their model."""
    check_pairing(objective, assumption, sign)
    model, losses = model_for(objective, assumption, sign), _sorted_losses(samples, sign, field)
    if breach := model.breach(losses):
        raise InputError(f"{field} have {breach}; correct the assumption")
    return model, model.summary(losses, _GRAIN)


def _sorted_losses(samples: ArrayLike, sign: float, field: str) -> Floats:
    values = as_samples(samples, field)
    if not len(values):
        raise InputError(f"{field} are empty; give at least one")
    return Empirical(sign * values).values

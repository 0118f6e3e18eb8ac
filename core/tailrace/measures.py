"""Risks, divergences and intervals for samples already in hand."""

from typing import cast

from numpy.typing import ArrayLike

from tailrace.errors import InputError, require_at_least, require_choice, require_number
from tailrace.kernels import Floats
from tailrace.models import model_for
from tailrace.models.base import ArmSummary, Model
from tailrace.models.history import History
from tailrace.models.parametric import ParametricSummary
from tailrace.numerics.projections import fine
from tailrace.problem.assumptions import Assumption
from tailrace.problem.objectives import Objective
from tailrace.problem.terms import DIRECTIONS, RULES, Terms, check_delta, check_pairing
from tailrace.rules.independent.criteria import criterion_for
from tailrace.rules.intervals import narrowed
from tailrace.rules.pooled.weighted import weighted_risk
from tailrace.samples.empirical import Empirical, sorted_risk
from tailrace.samples.inputs import as_samples
from tailrace.samples.kinds import RunKind
from tailrace.samples.weights import mean_is_over_one, over_one

_GRAIN = 0.04  # of the bins; it gives up under 0.1% of a divergence


def risk(
    samples: ArrayLike,
    objective: Objective,
    direction: str = Terms.direction,
    *,
    weights: ArrayLike | None = None,
    relative_weights: bool = False,
) -> float:
    """The exact risk of the samples' own distribution.

    Args:
        samples: Finite numbers.
        objective: The risk to measure.
        direction: "maximize" for rewards, whose bad tail is the lower one.
        weights: Each sample's likelihood ratio: its true chance over that with which it was drawn.
        relative_weights: The weights are known only up to a factor, as counts or sampling rates.

    Returns:
        The risk, in the units of the samples.

    Raises:
        InputError: If there is no sample, or one is missing or not finite; or if the weights are
            negative, all 0, or plainly no likelihood ratios.

    Example:
        >>> risk([1, 2, 3, 10], CVaR(0.5))
        6.5
    """
    sign = _sign(direction)
    losses = _losses(samples, sign, "samples")
    if weights is None:
        return sign * sorted_risk(Empirical(losses).values, objective) + 0.0
    given = {"samples": losses, "weights": weights}
    masses = RunKind(weighted=True).read(given, list(given), "the values")[:, 1]
    if not masses.any():
        raise InputError("weights are all 0; give at least one sample some weight")
    if not relative_weights and mean_is_over_one(masses):
        raise InputError(f"weights have {over_one(masses)}")
    return sign * weighted_risk(losses, masses, objective, relative_weights) + 0.0


def klinf_upper(
    samples: ArrayLike, threshold: float, objective: Objective, assumption: Assumption | None = None
) -> float:
    """KLinf: the least divergence from the samples to an allowed law with risk >= threshold.

    Args:
        samples: Losses.
        threshold: The risk that the law must reach.
        objective: The risk to measure.
        assumption: Which laws are allowed. Only VaR can do without.

    Returns:
        The Kullback-Leibler divergence in nats a sample, from below; infinite with no such law.

    Raises:
        InputError: If the assumption cannot bound the objective, or a sample breaks its limits.

    Example:
        >>> round(klinf_upper([0.0], 1.0, Mean(), Gaussian(1)), 3)
        0.5
    """
    arm = summarise(_model(objective, assumption), samples)
    return arm.divergence(require_number("threshold", threshold), upward=True)


def klinf_lower(
    samples: ArrayLike, threshold: float, objective: Objective, assumption: Assumption | None = None
) -> float:
    """KLinf: the least divergence from the samples to an allowed law with risk <= threshold.

    Args:
        samples: Losses.
        threshold: The risk that the law must not pass.
        objective: The risk to measure.
        assumption: Which laws are allowed. Only VaR can do without.

    Returns:
        As `klinf_upper`.

    Raises:
        InputError: As `klinf_upper`.

    Example:
        >>> round(klinf_lower([2.0], 0.0, Mean(), Gaussian(1)), 3)
        2.0
    """
    arm = summarise(_model(objective, assumption), samples)
    return arm.divergence(require_number("threshold", threshold), upward=False)


def pair_statistic(
    leader: ArrayLike,
    rival: ArrayLike,
    objective: Objective,
    assumption: Assumption | None = None,
    *,
    tolerance: float = Terms.tolerance,
) -> float:
    """The generalised likelihood ratio (GLR) statistic Z of Agrawal, Koolen and Juneja (2021).

    Args:
        leader: The losses of the arm that is claimed to be better.
        rival: Those of an independent arm.
        objective: The risk to compare.
        assumption: What is known of both arms. Only VaR can do without.
        tolerance: The claim is that the leader's risk is below the rival's plus this.

    Returns:
        The evidence for the claim in nats, as a certified lower bound.

    Raises:
        InputError: As `klinf_upper`.

    Example:
        >>> round(pair_statistic([0.0] * 8, [1.0] * 8, Mean(), Gaussian(1)), 3)
        2.0
    """
    cure = "give 0 or more, in the units of the risk"
    tolerance = require_at_least("tolerance", tolerance, 0, cure)
    model = _model(objective, assumption)
    first = summarise(model, leader, field="leader's samples")
    second = summarise(model, rival, field="rival's samples")
    if isinstance(first, ParametricSummary) and not tolerance:
        # Z is then that of the means. `glr_statistic` would count equal risks as evidence.
        return first.glr_of_scores(cast(ParametricSummary, second), 0.0)
    return first.glr_statistic(second, tolerance, fine)


def confidence_interval(
    samples: ArrayLike,
    objective: Objective,
    assumption: Assumption | None = None,
    delta: float = Terms.delta,
    *,
    rule: str = Terms.rule,
    direction: str = Terms.direction,
) -> tuple[float, float]:
    """A confidence sequence: an interval that holds the risk at every sample count at once.

    So you may call it again whenever more samples have come, and stop when you like.

    Args:
        samples: Independent draws, best in the order in which they were drawn. Sorted samples
            give an interval that is a little wider on the bad side.
        objective: The risk to bound.
        assumption: What is known of their law. Only VaR can do without.
        delta: The chance that the interval ever misses.
        rule: "mixture", or "paper" for the wider intervals of that rule and of "heuristic".
        direction: "maximize" for rewards, whose bad tail is the lower one.

    Returns:
        The lower and the upper end. Either may be infinite.

    Raises:
        InputError: As `klinf_upper`.

    Example:
        >>> confidence_interval(range(1000), VaR(0.9))
        (867.0, 929.0)
    """
    check_delta(delta)
    require_choice("rule", rule, RULES)
    sign = _sign(direction)
    model = _model(objective, assumption, sign)
    stopping = criterion_for(rule, model, float(delta), 1, pairs=1)
    arm = summarise(model, samples, sign, history=model.history() if stopping.reads_order else None)
    lower, upper = narrowed(model.span, stopping.interval(arm))
    return (lower, upper) if sign > 0 else (0.0 - upper, 0.0 - lower)


def summarise(
    model: Model,
    samples: ArrayLike,
    sign: float = 1.0,
    field: str = "samples",
    history: History | None = None,
) -> ArmSummary:
    """Check a user's samples, and see them through their model. An empty `history` gets them."""
    losses = _losses(samples, sign, field)
    ordered = Empirical(losses).values
    if breach := model.breach(ordered):
        raise InputError(f"{field} have {breach}; correct the assumption")
    if history is not None:
        history.extend(losses)
    summary: ArmSummary = model.summary(ordered, _GRAIN, history)
    return summary


def _model(objective: Objective, assumption: Assumption | None, sign: float = 1.0) -> Model:
    check_pairing(objective, assumption, sign)
    return model_for(objective, assumption, sign)


def _sign(direction: str) -> float:
    require_choice("direction", direction, DIRECTIONS)
    return 1.0 if direction == "minimize" else -1.0


def _losses(samples: ArrayLike, sign: float, field: str) -> Floats:
    values = as_samples(samples, field)
    if not len(values):
        raise InputError(f"{field} are empty; give at least one")
    return sign * values

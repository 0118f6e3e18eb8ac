"""What makes weights unusable: one that is no weight, or a mean that no likelihood ratios have."""

import math

import numpy as np

from tailrace.errors import InputError
from tailrace.samples.batch import Matrix

# Each bet stakes one of these shares on a weight. Small shares serve weights that are mostly 0.
_STAKES = 0.5 ** np.arange(1, 12, 2)
# The chance that true likelihood ratios are ever refused.
_FALSE_ALARM = 1e-7
# A mean under this is remarked on, once the weights are worth this many equal ones.
_LOW_MEAN, _ENOUGH = 0.7, 100


def check(weights: Matrix, field: str, first: int = 0) -> None:
    """Refuse a weight that is missing, not finite or negative. Runs are numbered from `first`."""
    if not (usable := (weights >= 0) & (weights < math.inf)).all():
        at = int(np.argmin(usable))
        raise InputError(f"{field}: run {first + at:,} has {refusal(weights[at])}")


def refusal(weight: float) -> str:
    """What is wrong with a weight, and the cure, to follow the word "has"."""
    what = "no weight" if math.isnan(weight) else f"the weight {weight:g}"
    return f"{what}; give each run one finite weight, 0 or more"


def mean_is_over_one(weights: Matrix) -> bool:
    """Whether the weights prove it, however often this is asked as they grow.

    A bet pays 1 + stake (w - 1). That is positive, and has a mean of at most 1 if w has, so Ville's
    inequality holds with no assumption.
    """
    with np.errstate(over="ignore"):
        if weights.sum() <= len(weights):  # then no bet has gained
            return False
    nats = max(float(np.log1p(stake * (weights - 1)).sum()) for stake in _STAKES)
    return nats >= math.log(len(_STAKES) / _FALSE_ALARM)


def over_one(weights: Matrix) -> str:
    """What is wrong with weights whose mean is over 1, and the cure, to follow the word "have"."""
    return (
        f"a mean of {(weights / len(weights)).sum():.3g}, and likelihood ratios have a mean of 1; "
        "if they are known only up to a factor, as sampling rates are, set relative_weights = true"
    )


def under_one(weights: Matrix) -> str | None:
    """As `over_one`, if their mean looks far under 1. That has no proof: the next may be huge."""
    shares = weights / (weights.max(initial=0.0) or 1.0)
    if not shares.sum() ** 2 > _ENOUGH * (shares**2).sum() or weights.mean() > _LOW_MEAN:
        return None
    return (
        f"a mean of {weights.mean():.2g}, and likelihood ratios have a mean of 1. If they were "
        "scaled, as to a sum of 1, set relative_weights = true. Otherwise most scenarios are "
        "hardly ever drawn, and those are taken to be harmless"
    )

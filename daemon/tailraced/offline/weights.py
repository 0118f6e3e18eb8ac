"""Whether a column holds weights that no flag named: rates, probabilities or likelihood ratios.

Weights matter only if they go with the losses. Tails are sampled more often than they occur, so
weights fall as losses rise. Many outputs of a run do that too, and their shape tells them apart.
"""

import numpy as np

from tailrace.samples.ranks import ranks
from tailraced.offline.plug_in import Arms, Choice, Finding, Floats, in_proportion
from tailraced.offline.tables.layout import flag

_LEAST_ROWS, _MOST_LEVELS = 20, 10


def unnamed_weights(name: str, numbers: Arms, choice: Choice) -> Finding | None:
    """It stops a verdict if the column is plainly weights, or if they give another winner."""
    every = np.concatenate(list(numbers.values()))
    if not (np.isfinite(every) & (every >= 0)).all() or not all(map(np.any, numbers.values())):
        return None
    stepped = every.min() > 0 and len(np.unique(every)) <= _MOST_LEVELS
    readings = [numbers]
    if stepped and every.max() == 1:  # the chance that a row was kept
        readings.append({arm: 1 / own for arm, own in numbers.items()})
    for weights in readings:
        signs = [
            _sign(own, choice.sign * choice.values[arm][:, 0], stepped=stepped)
            for arm, own in weights.items()
            if len(own) >= _LEAST_ROWS and np.ptp(own)
        ]
        if any(signs):
            weighted = {arm: in_proportion(choice.values[arm], own) for arm, own in weights.items()}
            overturns = choice.is_verdict and choice.shortfall(weighted) > 0
            by = flag("--weighted-by", name) if weights is numbers else "--weighted-by its inverse"
            return Finding(
                f"column {name!r} looks like weights, such as rates, probabilities or likelihood "
                f"ratios{', and they give another winner' * overturns}; give {by}, with "
                f"--relative-weights unless their mean is 1, or {flag('--ignore', name)} if every "
                "row counts the same",
                overturns or min(signs) > 1,
            )
    return None


def _sign(weights: Floats, losses: Floats, *, stepped: bool) -> int:
    """2 if one arm's numbers are plainly weights, 1 if they may be, and else 0."""
    correlation, mean = ranks(weights) @ ranks(losses), weights.mean()
    if abs(weights.sum() - 1) < 1e-3 and abs(correlation) < 1 - 1e-6:  # and no shares of the losses
        return 2
    low, median, high = np.quantile(weights, [0.01, 0.5, 0.99])
    if correlation > -max(0.1, 4 / len(weights) ** 0.5) or high < 4 * low:
        return 0
    if _is_a_speed(weights, abs(losses)):
        return 0
    is_ratio = abs(mean - 1) < 0.02 + 3 * weights.std() / len(weights) ** 0.5
    # Rates are mostly small and now and then large. Slack or a share served is the reverse.
    skewed = mean > 1.2 * median
    if correlation < -0.5 and high > 20 * low and (is_ratio or (skewed and mean < 2)):
        return 2
    return int(stepped or is_ratio or skewed or high < 0.1)


def _is_a_speed(numbers: Floats, values: Floats) -> bool:
    """Whether the numbers are some amount divided by the values, as a throughput is."""
    if not (numbers.all() and values.all()) or not np.ptp(values):
        return False
    amounts, logs = np.log(numbers * values), np.log(values)
    if numbers.max() < 1:  # as rates are, which often fall like a power of the loss
        return bool(amounts.std() < 0.02 * logs.std())
    return bool(
        abs(np.corrcoef(amounts, logs)[0, 1]) < 0.1 + 3 / len(logs) ** 0.5
        or amounts.std() < 0.1 * logs.std()
    )

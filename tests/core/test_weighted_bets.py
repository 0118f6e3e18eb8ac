"""The bets on weighted runs, against the formulas of docs/proof.md written anew."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp

import tailrace as tr
from benchmarks.weighted import tilted, true_risk
from tailrace.rules.pooled import floors
from tailrace.rules.pooled.blend import BlendArm
from tailrace.rules.pooled.quantile import QuantileArm
from tailrace.rules.pooled.weighted import WeightedRuns
from tailrace.samples.kinds import RunKind
from tailrace.samples.weights import mean_is_over_one

BLENDS = [tr.CVaR(0.99), tr.MeanCVaR(0.99, 1, 0.5)]
TAIL, NATS = 0.01, 3.0


def drawn(seed, count=300):
    """Two arms' losses in shared scenarios, and their weights."""
    rng = np.random.default_rng(seed)
    z, weights = tilted(2.0, 1.2)(rng, count)
    return np.exp(0.4 * z), np.exp(0.45 * z + rng.normal(0, 0.05, count)), weights


def arm_of(objective, losses, weights, least=-math.inf, relative=False):
    runs, is_var = WeightedRuns(RunKind(True, relative)), isinstance(objective, tr.VaR)
    arm = QuantileArm(objective, runs) if is_var else BlendArm(objective, least, runs)
    arm.extend(np.column_stack([losses, weights]))
    return arm


def var_of(losses, weights):
    return max(x for x in losses if weights[losses >= x].sum() > TAIL * len(losses))


def scores(objective, losses, weights, z, opening):
    """Each run's stand-in for l_z, whose mean is that of l_z under the true law."""
    first, squares = losses[:opening], weights[:opening] ** 2
    centre = min(x for x in first if squares[first <= x].sum() >= squares.sum() / 2)
    tail = z + weights * np.maximum(losses - z, 0) / TAIL
    return (
        objective.mean_weight * (centre + weights * (losses - centre))
        + objective.cvar_weight * tail
    )


def bold_nats(payoffs, step):
    """The mixture of bets that stake 1 / (1.05 x 1.25^k) of their wealth on the payoffs."""
    rungs = np.arange(150)
    masses = (1 + (np.log(1.25) * rungs / (1.2 + math.log(max(step, 1)))) ** 2 / 4) ** -2.5
    logs = np.log1p((payoffs[:, None] - 1) / (1.05 * 1.25**rungs)).sum(axis=0)
    return logsumexp(logs + np.log(masses / masses.sum()))


def heaviest(losses, weights, opening):
    losses, weights = losses[:opening], weights[:opening]
    return weights[losses >= var_of(losses, weights)].max()


class Recorded:
    """Bets that keep the scores that they are given, and have 10 nats."""

    def nats(self, given):
        self.given = given
        return 10.0


@pytest.mark.parametrize("objective", BLENDS, ids=str)
def test_on_every_cell_the_scores_that_are_bet_on_lie_under_the_true_leads(objective):
    x, y, weights = drawn(0)
    ours, theirs, bets = arm_of(objective, x, weights), arm_of(objective, y, weights), Recorded()
    runs = slice(max(ours.opening.runs, theirs.opening.runs), len(x))
    guesses, known = [], ours.opening.runs
    while len(guesses) < len(x):
        guesses += [var_of(x[:known], weights[:known])] * (math.ceil(1.2 * known) - len(guesses))
        known = len(guesses)
    own = scores(objective, x, weights, np.array(guesses[: len(x)]), ours.opening.runs)
    search = ours.search(theirs, runs, 0.1, bets, (0.0, 0.0), NATS)
    for low, high in np.sort(np.random.default_rng(1).uniform(1, 6, (20, 2))):
        assert search.bound(low, high) == pytest.approx(10 + math.log(0.98))
        for share in np.linspace(0, 1, 11):
            z = low + share * (high - low)
            leads = (scores(objective, y, weights, z, theirs.opening.runs) - own + 0.1)[runs]
            assert ((1 - share) * bets.given[0] + share * bets.given[1] <= leads + 1e-9).all()
        search.bound(high, high)
        np.testing.assert_allclose(bets.given[0], leads, atol=1e-9)


def test_a_coin_refutes_every_var_under_those_that_are_searched():
    found, first = set(), arm_of(tr.CVaR(0.99), *drawn(2)[1:]).opening.runs
    for count in range(first + 1, first + 30):
        _, y, weights = (each[:count] for each in drawn(2))
        arm, bets = arm_of(tr.CVaR(0.99), y, weights), Recorded()
        start = arm.opening.runs
        search = arm.search(arm, slice(start, count), 0.0, bets, (0.0, 0.0), NATS)
        found.add(refuted := search.bound(3.0, 3.0) > 0)
        coin = (weights * (y >= search.cuts[0]) / TAIL)[start:]
        nats = bold_nats(coin, heaviest(y, weights, start) / TAIL)
        assert nats >= NATS - math.log(0.02) or not refuted
        assert search.cuts[-1] == y.max()
    assert found == {False, True}


@pytest.mark.parametrize("objective", BLENDS, ids=str)
def test_a_lower_end_is_refuted_at_every_var_that_the_coin_leaves(objective):
    y, _, weights = drawn(3)
    y = y + 5
    arm, floor = arm_of(objective, y, weights, least=5.0), 5 * objective.mean_weight
    end, start = arm.lower_end(NATS, 1.0).value, arm.opening.runs
    step, least = heaviest(y, weights, start) / TAIL, math.inf
    for z in np.linspace(0, (end - floor) / objective.cvar_weight, 600, endpoint=False):
        if bold_nats((weights * (y > z) / TAIL)[start:], step) < NATS - math.log(0.02):
            excess = objective.cvar_weight * np.maximum(y - z, 0) / TAIL
            payoffs = weights * (objective.mean_weight * y - floor + excess)
            room = end - floor - objective.cvar_weight * z
            least = min(least, bold_nats(payoffs[start:] / room, step))
    assert NATS - math.log(0.98) <= least < NATS + 1


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("objective", [tr.VaR(0.99), *BLENDS, tr.Mean()], ids=str)
def test_ends_miss_the_true_risk_no_more_often_than_they_may(objective, relative):
    truth, missed, widths = true_risk(lambda z, u: np.exp(0.4 * z), objective), 0, []
    for seed in range(40):
        x, _, weights = drawn(seed, 800)
        arm = arm_of(objective, x, weights * (1 + 6 * relative), relative=relative)
        largest = 1.5 * arm.runs.sizes.max() if relative else 1.0
        lower, upper = arm.lower_end(2.3, largest).value, arm.upper_end(2.3).value
        missed += not lower <= truth <= upper
        widths.append((upper - lower) / truth)
    assert missed <= 8
    assert np.median(widths) < 0.6


def test_a_pair_must_share_runs_worth_25_in_the_leaders_tail():
    x, _, weights = drawn(4)
    tail = weights[:80][x[:80] >= var_of(x[:80], weights[:80])]
    needed = floors.shared_runs(arm_of(tr.CVaR(0.99), x, weights), 80)
    assert needed == pytest.approx(80 * 25 * (tail**2).sum() / tail.sum() ** 2)


def test_weights_are_refused_at_a_chance_of_1_in_10_million():
    needed = math.ceil(math.log(6e7) / math.log(1.5))  # by the boldest of six bets
    assert mean_is_over_one(np.full(needed, 2.0))
    assert not mean_is_over_one(np.full(needed - 1, 2.0))
    assert not mean_is_over_one(np.r_[1e6, np.zeros(100)])
    assert mean_is_over_one(np.tile([0] * 99 + [300], 100))

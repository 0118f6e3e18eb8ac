"""Each threshold, budget and union bound of the KLinf rules, against docs/guarantee.md."""

import pickle
from dataclasses import replace
from math import comb, log, sqrt

import numpy as np
import pytest
from scipy import optimize

import tailrace as tr
from tailrace.editions.v1 import mixture
from tailrace.models import model_for
from tailrace.problem.versions import EDITIONS
from tailrace.rules.independent.criteria import criterion_for
from tailrace.rules.independent.criterion import glr_less_misfits

MOMENT = tr.CVaR(0.8), tr.MomentBound(2, 4)
QUANTILE = tr.VaR(0.8), None
FAMILY = tr.Mean(), tr.Gaussian(1)
DELTA, K, LEADER, RIVAL, TOTAL = 0.03, 7, 900, 250, 2000
UNION, ENDS = log((K - 1) / DELTA), log(2 * K / DELTA)


def rule(setting, name="mixture", version=2, **more):
    return criterion_for(
        name, EDITIONS[version].part(model_for)(*setting, 1.0), DELTA, K, version=version, **more
    )


def summaries(setting, version, *streams):
    model = EDITIONS[version].part(model_for)(*setting, 1.0)
    for stream in streams:
        if (history := model.history()) is not None:
            history.extend(stream)
        yield model.summary(np.sort(stream), 0.0, history)


def family_threshold(confidence, *counts):
    def price(count, cap):
        d = cap / count
        density = 4 / (d * (1 + d) * (4 + log(1 + 1 / d)) ** 2)
        return -log(min(0.02, 0.98 * density / count))

    return optimize.brentq(lambda t: confidence + sum(price(n, t) for n in counts) - t, 1, 100)


KT = log(2 * sqrt(LEADER)), log(2 * sqrt(RIVAL))
PAPER_VAR = UNION + 6 * log(1 + log(TOTAL / 2)) + 8 * log(1 + UNION)
PAPER_BUDGETS = ENDS + 1 + 2 * log(LEADER + 1), ENDS + 1 + 3 * log(LEADER + 1)
BY_FAMILY = family_threshold(UNION, LEADER, RIVAL), [family_threshold(ENDS, LEADER)] * 2
FORMULAS = {
    "mixture-1-moment": (MOMENT, log((K - 1) / (0.9 * DELTA)), [ENDS] * 2),
    "mixture-2-moment": (MOMENT, log((K - 1) / (0.98 * DELTA)), [ENDS - log(0.99)] * 2),
    "mixture-1-var": (QUANTILE, UNION + sum(KT), [ENDS + KT[0]] * 2),
    "mixture-2-var": (QUANTILE, UNION, [log(K / DELTA)] * 2),
    "mixture-1-family": (FAMILY, *BY_FAMILY),
    "mixture-2-family": (FAMILY, log((K - 1) / (0.99 * DELTA)), [ENDS] * 2),
}
for each in 1, 2:
    FORMULAS |= {
        f"paper-{each}-moment": (MOMENT, UNION + 5 * log(TOTAL + 1) + 2, PAPER_BUDGETS),
        f"paper-{each}-var": (QUANTILE, PAPER_VAR, [ENDS + KT[0]] * 2),
        f"paper-{each}-family": (FAMILY, *BY_FAMILY),
        f"heuristic-{each}-moment": (MOMENT, log((1 + log(TOTAL)) / DELTA), PAPER_BUDGETS),
    }
by_rule = pytest.mark.parametrize("key", FORMULAS)


def named(key, **more):
    name, version, _ = key.split("-")
    return rule(FORMULAS[key][0], name, int(version), **more)


@by_rule
def test_thresholds_and_budgets_follow_their_formulas(key):
    _, threshold, budgets = FORMULAS[key]
    assert threshold - 1e-9 <= named(key).threshold(LEADER, RIVAL, TOTAL) <= threshold + 1e-5
    assert named(key).budgets(LEADER) == pytest.approx(tuple(budgets), abs=1e-5)


@pytest.mark.parametrize("key", [key for key in FORMULAS if "heuristic" not in key])
def test_more_pairs_cost_their_union_bound(key):
    few, many = (named(key, pairs=pairs).threshold(LEADER, RIVAL, TOTAL) for pairs in (6, 60))
    assert many >= few + log(10) - 1e-9


@pytest.mark.parametrize(("version", "share"), [(1, 0.1), (2, 0.01)])
def test_the_reserve_test_pays_for_its_share_and_its_regret(version, share):
    expected = log((K - 1) / (share * DELTA) * comb(LEADER + 3, 3) * comb(RIVAL + 2, 2))
    assert rule(MOMENT, version=version).reserve_threshold(LEADER, RIVAL) == pytest.approx(expected)


def test_a_familys_reserve_test_has_a_hundredth_of_delta():
    expected = family_threshold(UNION + log(100), LEADER, RIVAL)
    assert rule(FAMILY).reserve.threshold(LEADER, RIVAL, TOTAL) == pytest.approx(expected)


def test_the_vars_of_a_pair_and_of_all_arms_fit_in_a_hundredth_of_delta():
    assert rule(MOMENT).var_confidence == pytest.approx(log(2 * (K - 1) / (0.01 * DELTA)))
    assert rule(MOMENT, pairs=1).var_confidence == pytest.approx(log(K / (0.01 * DELTA)))


@pytest.mark.parametrize(
    ("objective", "assumption"), [(tr.Mean(), tr.Limits(-1, 1)), (tr.Mean(), tr.Gaussian(0.25))]
)
def test_the_reserve_test_stops_a_race_that_is_finer_than_every_bet(objective, assumption):
    coins = (np.array([-0.5, 0.5]) + shift for shift in (0, 1e-7))
    arms = summaries((objective, assumption), 2, *coins)
    leader, rival = (replace(arm, count=1e17) for arm in arms)
    evidence, threshold = rule((objective, assumption)).evidence(leader, rival, 0.0, 2e17)
    assert evidence >= threshold > UNION + 10


def misfit(stream):
    def gain(b):
        return np.log(1 + b * (stream**2 / 4 - 1)).sum()

    return -optimize.minimize_scalar(lambda b: -gain(b), bounds=(0, 1)).fun


def test_samples_that_break_the_bound_are_charged_their_misfit():
    rng = np.random.default_rng(0)
    streams = rng.normal(-2.05, 0.3, 400), rng.normal(2.05, 0.3, 400)
    charge, exact = sum(map(misfit, streams)), lambda minimum: 0.01
    assert charge > 10
    leader, rival = summaries(MOMENT, 1, *streams)
    glr = leader.glr_statistic(rival, 0.0, exact)
    assert glr_less_misfits(leader, rival, 0.0, glr - charge) == pytest.approx(
        glr - charge, abs=0.1
    )
    first = rule(MOMENT, version=1)
    wealth = mixture.pair_wealth(first._curve(leader), leader, rival, 0.0, exact)
    assert (
        wealth - 2 * charge < first.evidence(leader, rival, 0.0, 800)[0] <= wealth - 0.99 * charge
    )
    leader, rival = summaries(MOMENT, 2, *streams)
    wealth = rule(MOMENT).pair_wealth(leader, rival, 0.0, exact)
    assert wealth - 2 * charge < rule(MOMENT).evidence(leader, rival, 0.0, 800)[0]
    assert rule(MOMENT).evidence(leader, rival, 0.0, 800)[0] <= wealth - 0.99 * charge


@by_rule
def test_a_tolerance_counts_as_that_much_more_of_a_gap(key):
    setting, version = FORMULAS[key][0], int(key.split("-")[1])
    stream = np.random.default_rng(0).normal(0, 0.7, 4000)
    arm, twin = summaries(setting, version, stream, stream)
    none, some, more = (named(key).evidence(arm, twin, t, 8000)[0] for t in (0.0, 0.4, 0.8))
    assert none == 0 < some < more


@by_rule
def test_a_rule_that_has_been_used_can_be_pickled(key):
    setting, version = FORMULAS[key][0], int(key.split("-")[1])
    stream, used = np.random.default_rng(0).normal(0, 0.7, 300), named(key)
    pair = tuple(summaries(setting, version, stream - 0.7, stream + 0.7))
    evidence = used.evidence(*pair, 0.0, 600)
    copy, pair = pickle.loads(pickle.dumps((used, pair)))
    assert copy.evidence(*pair, 0.0, 600) == evidence

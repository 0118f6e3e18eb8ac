"""Each arm against the leader on shared scenarios, and the rough range of that difference."""

from dataclasses import replace

import numpy as np
import pytest

import tailrace as tr
from benchmarks.ordinary_claims import true_risk
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailrace.samples.kinds import kind_of

RISKS = [tr.CVaR(0.9), tr.VaR(0.9), tr.Mean(), tr.MeanCVaR(0.9, 1, 2)]


def against_a(streams, objective, **terms):
    """By arm, the difference from "a"."""
    terms = Terms(tuple(streams), objective, paired=True, **terms)
    referee = Referee(terms)
    for index, runs in enumerate(streams.values()):
        runs = kind_of(terms).read(runs, terms.outputs, "runs")
        referee.extend(index, runs)
    sketch = referee.sketch(replace(referee.opening().result, leader="a"))
    return dict(zip(streams, sketch.differences, strict=False))


def pair(rng, shape):
    shock = rng.lognormal(0, 0.5, shape)
    return shock + rng.normal(0, 0.2, shape), 1.2 * shock + rng.normal(0, 0.2, shape)


@pytest.mark.parametrize("objective", RISKS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_difference_reads_only_the_scenarios_that_both_arms_have(objective, sign):
    own, other = pair(np.random.default_rng(0), 600)
    own[400] = other[550] = 1e4
    streams = {"a": sign * own[:500], "short": sign * other[:300], "long": sign * other}
    found = against_a(streams, objective, direction="minimize" if sign > 0 else "maximize")
    for name, runs in ("short", 300), ("long", 500):
        expected = true_risk(other[:runs], objective) - true_risk(own[:runs], objective)
        assert (found[name].runs, found[name].estimate) == (runs, pytest.approx(sign * expected))
    assert (found["a"].estimate, found["a"].rough_lower) == (0, None)


@pytest.mark.parametrize("objective", RISKS)
@pytest.mark.parametrize("kind", ["plain", "pooled", "weighted", "vectorised"])
def test_a_range_reaches_about_three_of_a_plain_bootstraps_standard_errors(objective, kind):
    rng = np.random.default_rng(1)
    own, other = pair(rng, (1000, 4) if kind == "pooled" else 2000)
    streams, terms = {"a": own, "b": other}, {}
    if kind == "pooled":
        other += rng.exponential(0.5, (1000, 1))  # which moves a whole run
        terms = {"pooled": True}
    elif kind == "weighted":
        streams = {arm: {"x": runs, "w": np.ones(2000)} for arm, runs in streams.items()}
        terms = {"output": "x", "weighted_by": "w"}
    elif kind == "vectorised":
        terms = {"vectorised": True, "block": 10}
    found = against_a(streams, objective, **terms)["b"]
    draws = rng.integers(len(own), size=(150, len(own)))
    again = [true_risk(other[each], objective) - true_risk(own[each], objective) for each in draws]
    assert found.runs == len(own)
    assert found.rough_upper - found.estimate == pytest.approx(3 * np.std(again), rel=0.4)
    assert found.rough_lower + found.rough_upper == pytest.approx(2 * found.estimate)


@pytest.mark.parametrize(("objective", "least"), [(tr.CVaR(0.95), 200), (tr.Mean(), 100)])
def test_there_is_no_range_until_the_tail_has_the_runs(objective, least):
    own, other = pair(np.random.default_rng(2), least)
    found = against_a({"a": own, "enough": other, "short": other[:-1], "alike": own + 1}, objective)
    assert found["enough"].rough_lower is not None
    assert (found["short"].rough_lower, found["short"].steady) == (None, False)
    assert (found["alike"].rough_lower, found["alike"].steady) == (None, True)


@pytest.mark.parametrize("pooled", [False, True])
def test_drawing_changes_no_checkpoint_and_depends_on_no_earlier_one(pooled):
    own, other = pair(np.random.default_rng(3), (5000, 3) if pooled else 5000)
    terms = Terms(("a", "b", "c"), tr.CVaR(0.8), pooled=pooled, block=20)
    streams = [kind_of(terms).column(each, "runs") for each in (own, other, other + 3)]
    drawing, blind, late = Referee(terms), Referee(terms, sketching=False), Referee(terms)
    checkpoint = drawing.opening()
    while not checkpoint.result.state.ended:
        for index, arm in enumerate(checkpoint.result.arms.values()):
            for referee in drawing, blind, late:
                referee.extend(index, streams[index][arm.samples : checkpoint.targets[index]])
        plain, checkpoint = blind.judge(checkpoint), drawing.judge(checkpoint)
        assert plain == checkpoint
    assert late.sketch(checkpoint.result) == checkpoint.sketch
    assert checkpoint.sketch.differences[1].rough_lower > 0


@pytest.mark.parametrize("objective", RISKS)
def test_empty_runs_and_huge_values_give_no_figure_and_no_error(objective):
    late = {"a": [[1.0]] * 300, "b": [[]] * 150 + [[2.0]] * 150, "c": [[3.0]] * 120}
    assert against_a(late | {"a": late["b"]}, objective, pooled=True)["c"].rough_lower is None
    huge = np.random.default_rng(5).uniform(1e308, 1.7e308, 300)
    assert against_a({"a": -huge, "b": huge}, objective).get("b") is None


def test_unpaired_arms_have_no_differences():
    referee = Referee(Terms(("a", "b"), tr.Mean(), paired=False))
    for index, runs in enumerate(pair(np.random.default_rng(4), 200)):
        referee.extend(index, runs)
    assert referee.judge(referee.opening()).sketch.differences == ()

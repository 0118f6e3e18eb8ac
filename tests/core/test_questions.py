"""A baseline, a precision, a frontier and percentages: their shares of delta, and their claims."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import tailrace as tr
from benchmarks import questions
from benchmarks.ordinary_claims import OUTPUT, Problem
from tailrace.problem.terms import Terms
from tailrace.race import goals
from tailrace.race.referee import Referee
from tailrace.rules.base import Evidence, Interval, Rule

LEVELS = (np.arange(4000) + 0.5) / 4000
LAW = np.exp(0.4 * special.ndtri(LEVELS))
OBJECTIVES = [tr.Mean(), tr.CVaR(0.8), tr.VaR(0.8), tr.MeanCVaR(0.8, 1, 0.5)]


def scaled(scales, objective=OBJECTIVES[1], shift=0.0, **terms):
    """Arms of one law whose values in a scenario are related. They are named by their places."""
    rng = np.random.default_rng(0)
    ranks = [(LEVELS + rng.normal(0, 0.05, len(LAW))).argsort().argsort() for _ in scales]
    rows = [scale * LAW[rank] + shift for scale, rank in zip(scales, ranks, strict=True)]
    return Problem({OUTPUT: np.array(rows)}, objective, {"eta": 0.4} | terms)


def sound(posed, seed=0):
    last, false, missed = questions.judge(posed, seed)
    assert (last.state, false, missed) == ("decided", set(), set())
    return last


def prices(*each):
    return tr.Known({str(arm): price for arm, price in enumerate(each)}, "price")


@pytest.fixture
def exact(monkeypatch):
    """A race on a rule that knows each risk from its first run, and notes what it is asked."""
    asked = []

    class Exact(Rule):
        def __init__(self, question):
            super().__init__(question)
            asked.append(question)

        def evidence(self, leader, rival, tolerance):
            holds = self.estimate(leader) + blur[0] < self.estimate(rival) + tolerance
            return Evidence(2.0 * holds, 1.0)

        def interval(self, arm):
            return Interval(self.estimate(arm) - blur[1], self.estimate(arm) + blur[1])

    def race(values, tests=0.0, ends=0.0, **terms):
        """`tests` is the slack that a comparison needs, and `ends` half an interval's width."""
        blur[:] = tests, ends
        referee = Referee(Terms(tuple(map(str, range(len(values)))), tr.VaR(0.5), **terms))
        for arm, value in enumerate(values):
            referee.extend(arm, np.full(4, float(value)))
        return referee.judge(referee.opening()).result

    blur, race.asked = [], asked
    monkeypatch.setattr(goals.base, "rule_for", Exact)
    return race


def passed(result):
    return [arm.passed for arm in result.arms.values()]


@pytest.mark.parametrize(
    ("terms", "values", "expected"),
    [
        ({}, [99, 101], [True, False]),
        ({"margin": 5}, [104.9, 105.1], [True, False]),
        ({"margin": "5%"}, [104.9, 105.1], [True, False]),
        ({"margin": "-10%"}, [89.9, 90.1], [True, False]),
        ({"margin": -10, "tolerance": "2%"}, [91.9, 92.1], [True, False]),
        ({"margin": "5%", "tolerance": 2}, [106.9, 107.1], [True, False]),
        ({"margin": "5%", "direction": "maximize"}, [95.1, 94.9], [True, False]),
        ({"margin": -5, "direction": "maximize"}, [105.1, 104.9], [True, False]),
        # In floats, 1.15 times 100 is under 115, and 1.1 times 100 is over 110.
        ({"margin": "15%"}, [115, 115], [None, None]),
        ({"margin": "10%"}, [110, 110], [None, None]),
    ],
)
def test_the_margin_is_where_a_pass_turns_into_a_fail(exact, terms, values, expected):
    assert passed(exact([100, *values], baseline="0", **terms)) == [None, *expected]


def test_an_arm_within_the_margin_never_fails_whatever_the_tolerance(exact):
    result = exact([100, 104, 109, 116], tests=3, baseline="0", margin="5%", tolerance="1%")
    assert passed(result) == [None, None, False, False]
    result = exact([100, 104.5], tests=3, baseline="0", margin=5, tolerance=2)
    assert (passed(result), result.state) == ([None, None], "running")


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
@pytest.mark.parametrize("margin", ["20%", "-20%", 3])
@pytest.mark.parametrize("value", [50, 100, 150])
def test_difference_and_ratio_cover_all_that_the_tests_and_intervals_allow(
    exact, direction, margin, value
):
    arm = exact([100, value], 2, 10, baseline="0", margin=margin, direction=direction).arms["1"]
    share = float(margin[:-1]) / 100 if isinstance(margin, str) else 0
    slope = 1 + (share if direction == "minimize" else -share)
    base, own = np.meshgrid(np.linspace(90, 110, 201), np.linspace(value - 10, value + 10, 201))
    allowed = abs(own - slope * base - (value - slope * 100)) <= 2
    for found, each in (arm.difference, own - base), (arm.ratio, own / base):
        low, high = each[allowed].min(), each[allowed].max()
        spare = 0.25 * (high - low)
        assert low - spare < found.lower <= low + 1e-9
        assert high - 1e-9 <= found.upper < high + spare
    assert (arm.difference.estimate, arm.ratio.estimate) == (value - 100, value / 100)


def test_a_baseline_pays_for_each_finding_and_for_both_ends_of_each_interval(exact):
    exact([1, 2, 3, 4], baseline="2", delta=0.01)
    own, tests, ends = exact.asked[:3]
    assert (tests.delta, own.delta + ends.delta) == pytest.approx((0.01, 0.01))
    assert (tests.pairs, ends.pairs, tests.top, ends.top, tests.arms) == (3, 6, 4, 4, 8)


def test_a_frontier_pays_for_every_pair(exact):
    exact([4, 3, 2, 1], frontier=prices(1, 2, 3, 4), delta=0.01)
    own, tests = exact.asked[:2]
    assert (own.delta, tests.delta, tests.pairs, tests.top, tests.arms) == (0.01, 0.01, 6, 4, 8)


def test_a_percentage_shares_delta_with_the_gap_bound(exact):
    exact([1, 2, 3], tolerance="2%", delta=0.01)
    assert sum(question.delta for question in exact.asked[:2]) == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("direction", "near", "far"), [("minimize", 101, 102), ("maximize", 99, 98)]
)
def test_a_percentage_is_of_the_rivals_risk(exact, direction, near, far):
    terms = {"tests": 6.5, "tolerance": "5%", "direction": direction}
    assert exact([100, near], **terms).state == "running"
    result = exact([100, far], **terms)
    # To fall to a percentage is not to be shown worse, and bounds no gap by 0.
    assert (result.winner, result.could_be_best) == ("0", ("0", "1"))
    assert 4.5 <= result.gap_bound < 4.7


def test_a_frontier_selects_each_arm_that_beats_all_as_cheap(exact):
    result = exact([9, 7, 8, 5, 4, 6], frontier=prices(1, 2, 2, 3, 3, 9))
    assert (result.selected, result.winner) == (("0", "1", "4"), None)
    assert [name for name, arm in result.arms.items() if arm.ruled_out] == ["2", "3", "5"]


def test_a_dearer_arm_within_the_tolerance_is_left_out(exact):
    result = exact([100, 99, 97, 96], frontier=prices(1, 2, 3, 4), tolerance="2%")
    assert result.selected == ("0", "2")


def test_a_step_faces_the_arms_that_were_left_out(exact, monkeypatch):
    asked, claim = set(), goals.pairs.Pairs.claim

    def noting(self, leader, rival, tolerance):
        asked.add((leader, rival))
        return claim(self, leader, rival, tolerance)

    monkeypatch.setattr(goals.pairs.Pairs, "claim", noting)
    assert exact([9, 10, 11, 5], frontier=prices(1, 2, 3, 3)).selected == ("0", "3")
    assert asked >= {(3, 0), (3, 1), (3, 2)}


def test_a_step_that_is_not_shown_to_match_the_one_before_keeps_the_race_going(exact):
    result = exact([9, 8.5], tests=1, frontier=prices(1, 2))
    assert (result.state, result.leaders, result.selected) == ("running", ("0", "1"), ())


@pytest.mark.parametrize(
    ("precision", "expected"), [(2, [True, True]), (1.9, [False, False]), ("3%", [True, False])]
)
def test_precision_is_the_reach_of_an_interval(exact, precision, expected):
    result = exact([100, 50], ends=2, precision=precision)
    assert [arm.precise for arm in result.arms.values()] == expected
    assert (result.state == "decided") == all(expected)


@pytest.mark.parametrize(
    "terms",
    [
        {"baseline": "0", "margin": "5%"},
        {"precision": "5%"},
        {"tolerance": "5%"},
        {"tolerance": "5%", "frontier": prices(1, 2)},
    ],
    ids=str,
)
def test_a_percentage_of_a_risk_that_is_not_positive_asks_for_a_number(exact, terms):
    refused = exact([-5, 7], ends=1, **terms)
    assert (refused.state, passed(refused)) == ("failed", [None, None])
    assert "'0' is not shown to be positive" in refused.reason
    assert "as a number" in refused.reason
    doubted = exact([-0.5, 7], ends=1, **terms)
    assert (doubted.warnings[-1], passed(doubted)) == (refused.reason, [None, None])


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@pytest.mark.parametrize(("direction", "paired"), [("minimize", True), ("maximize", False)])
def test_each_goal_answers_truly_for_each_objective(objective, direction, paired):
    way = 1 if direction == "minimize" else -1
    scales, terms = np.exp(way * np.array([0, -0.3, 0.4])), {"direction": direction}
    terms["paired"] = paired
    result = sound(scaled(scales, objective, baseline="0", margin="5%", **terms))
    assert (passed(result), result.winner, result.selected) == ([None, True, False], None, ())
    assert sound(scaled(scales, objective, frontier=prices(1, 2, 3), **terms)).selected == (
        "0",
        "1",
    )
    assert sound(scaled(scales, objective, tolerance="3%", **terms)).winner == "1"
    for arm in sound(scaled(scales, objective, precision="10%", **terms)).arms.values():
        assert 0.9 * arm.estimate <= arm.lower < arm.upper <= 1.1 * arm.estimate


@pytest.mark.parametrize(
    "known", [tr.MomentBound(2, 6, lower=0), tr.Limits(0, 8), tr.Gaussian(0.6)], ids=str
)
@pytest.mark.parametrize("paired", [True, False])
def test_a_stated_assumption_is_scaled_with_the_baseline(known, paired):
    terms = {"assumption": known, "paired": paired, "baseline": "0", "margin": "-20%"}
    result = sound(scaled([1.5, 0.5, 1.8], tr.Mean(), **terms))
    assert (passed(result), result.proven) == ([None, True, False], True)


def test_an_assumption_of_scaled_values():
    from tailrace.problem.assumptions import scaled

    assert scaled(tr.MomentBound(3, 5, 1, 0, 4), 2) == tr.MomentBound(3, 40, 2, 0, 8)
    assert (scaled(tr.Gaussian(3), 2), scaled(tr.Limits(1), 2)) == (tr.Gaussian(12), tr.Limits(2))


def test_a_settled_arm_gets_no_more_runs_and_keeps_its_figures():
    settled, results = {}, list(scaled([1, 0.5, 2, 1.02], baseline="0", margin="5%").results(0))
    for result in results:
        for name, arm in result.arms.items():
            if arm.passed is not None:
                now = arm.passed, arm.samples, arm.difference, arm.ratio
                assert settled.setdefault(name, now) == now
    assert settled["2"][1] < settled["3"][1] == results[-1].arms["0"].samples


def test_a_broken_assumption_takes_back_every_finding():
    race = tr.Race("abc", tr.Mean(), tr.Limits(0, 9), baseline="a", block=100)
    values = np.random.default_rng(0).random(200)
    for arm, shift in zip("abc", (0, 7, 0), strict=True):
        race.tell(arm, 0, shift + values[:100])
    assert passed(race.result) == [None, False, None]
    race.tell("a", 100, values[100:])
    race.tell("c", 100, [*values[101:], 10])
    assert (race.result.state, passed(race.result)) == ("assumption_violated", [None] * 3)


def test_shared_scenarios_narrow_the_difference():
    base, arm = sound(scaled([1, 1.02], tr.Mean(), baseline="0", margin="5%")).arms.values()
    apart = (base.upper - base.lower) + (arm.upper - arm.lower)
    assert arm.difference.upper - arm.difference.lower < apart / 3


def test_equal_arms_need_a_tolerance_or_a_margin():
    twins = Problem({OUTPUT: np.array([LAW, LAW])}, tr.CVaR(0.8), {"max_samples": 1000, "eta": 1})
    for terms in {"baseline": "0"}, {"frontier": prices(1, 2)}:
        *_, last = twins.results(0, **terms)
        assert last.state == "budget_exhausted"
        assert "`tolerance`" in last.warnings[0]
        *_, last = twins.results(0, **terms, tolerance="5%")
        assert last.state == "decided"


def test_a_frontier_drops_poor_arms_early_and_measures_the_rest():
    posed = scaled([1.5, 4, 1, 3], frontier=prices(1, 2, 3, 4), precision="5%")
    arms = sound(posed).arms
    assert [arm.precise for arm in arms.values()] == [True, None, True, None]
    assert 10 * max(arms["1"].samples, arms["3"].samples) < arms["2"].samples


def test_a_percentage_goes_with_limits_and_with_a_shortlist():
    assert set(sound(scaled([1, 1, 1.5, 1], top=2, tolerance="10%")).selected) < {"0", "1", "3"}
    limit = tr.Constraint(OUTPUT, tr.Mean(), at_most=2)
    posed = scaled([3, 1, 1], prices(50, 100, 104), constraints=[limit], tolerance="5%")
    *_, last = posed.results(0)
    assert last.winner == "1"


def days(arm, rng, count):
    """Pooled runs of varying size, in which arm 1 is 30% better and arm 2 is 50% worse."""
    return [(1, 0.7, 1.5)[arm] * rng.choice(LAW, rng.integers(20, 30)) for _ in range(count)]


def tilted(arm, rng, count):
    """The same arms, with their upper half drawn three times as often as their lower."""
    upper = rng.random(count) < 0.75
    values = LAW[rng.integers(2000, size=count) + 2000 * upper]
    return {"loss": (1, 0.7, 1.5)[arm] * values, "w": np.where(upper, 2 / 3, 2.0)}


@pytest.mark.parametrize("objective", OBJECTIVES[1:3], ids=str)
@pytest.mark.parametrize(
    ("draw", "kind"),
    [
        (days, {"pooled": True}),
        (tilted, {"output": "loss", "weighted_by": "w"}),
        (tilted, {"output": "loss", "weighted_by": "w", "relative_weights": True}),
        (
            lambda *given: np.concatenate(days(*given))[: given[2]],
            {"vectorised": True, "block": 20},
        ),
    ],
    ids=["pooled", "weighted", "relative", "vectorised"],
)
def test_each_goal_takes_each_kind_of_run(objective, draw, kind):
    def raced(**terms):
        race = tr.Race("012", objective, eta=0.5, paired=True, **kind, **terms)
        rng = np.random.default_rng(1)
        while not race.done:
            for ask in race.ask():
                race.tell(ask.arm, ask.start, draw(int(ask.arm), rng, ask.count))
        return race.result

    result = raced(baseline="0", margin="10%")
    assert passed(result) == [None, True, False]
    assert result.arms["1"].ratio.lower < 0.7 < result.arms["1"].ratio.upper <= 1.1
    assert raced(frontier=prices(1, 2, 3), tolerance="1%").selected == ("0", "1")
    arm = raced(precision="15%").arms["0"]
    assert 0.85 * arm.estimate <= arm.lower < tr.risk(LAW, objective) < arm.upper


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@pytest.mark.parametrize(
    "terms",
    [{}, {"paired": False}, {"assumption": tr.MomentBound(2, 2), "paired": True}, {"pooled": True}],
    ids=str,
)
def test_one_arm_is_enough_for_a_precision(objective, terms):
    runs = np.random.default_rng(0).permutation(LAW).reshape(1, -1, 10 if "pooled" in terms else 1)
    runs = runs if "pooled" in terms else runs[..., 0]
    arm = sound(Problem({OUTPUT: runs}, objective, {"precision": 0.4, "eta": 1} | terms)).arms["0"]
    assert arm.estimate - 0.4 <= arm.lower < arm.upper <= arm.estimate + 0.4


def test_an_error_rate_is_known_for_one_though_the_baseline_is_scaled():
    """With no error in its first runs, the arm may still have the higher rate."""
    race = tr.Race(["live", "new"], tr.Mean(), baseline="live", margin="5%", block=1000)
    race.tell("live", 0, 1.0 * (np.arange(1000) % 150 == 7))
    race.tell("new", 0, np.zeros(1000))
    new = race.result.arms["new"]
    assert (new.passed, new.difference.upper > 0) == (None, True)


def var_ends(values, level, precision, delta):
    terms = Terms(("a",), tr.VaR(level), precision=precision, delta=delta)
    rule = goals.goal_for(terms).rule
    rule.extend(0, values)
    return rule, rule.interval(0)[:2]


@pytest.mark.parametrize(("level", "digits"), [(0.9, 9), (0.5, 2), (0.2, 9)])
def test_the_ends_of_a_tuned_var_are_where_its_bets_reach_their_threshold(level, digits):
    values = np.random.default_rng(2).lognormal(size=3000).round(digits)
    rule, (lower, upper) = var_ends(values, level, "15%", 0.05)
    edges = [math.ceil(4 / min(level, 1 - level))]
    while edges[-1] < len(values):
        edges.append(math.ceil(1.25 * edges[-1]))
    tilts = np.zeros(len(values))
    for edge in edges[:-1]:
        tilts[edge:] = rule._tilt(values[:edge])

    def refutes(heads, chance):
        wealth = np.prod(np.exp(tilts * heads) / (1 - chance + chance * np.exp(tilts)))
        return wealth >= 2 / (0.96 * 0.05)

    assert refutes(values <= upper, level)
    assert not refutes(values < upper, level)
    assert refutes(values >= lower, 1 - level)
    assert not refutes(values > lower, 1 - level)


def test_a_tuned_var_does_not_depend_on_how_its_samples_came():
    values = np.random.default_rng(3).exponential(size=2000)
    rule, _ = var_ends(values[:1], 0.9, 0.2, 0.05)
    for piece in np.array_split(values[1:], 23):
        rule.extend(0, piece)
        ends = rule.interval(0)[:2]
    assert ends == var_ends(values, 0.9, 0.2, 0.05)[1]


def test_a_var_to_a_precision_misses_no_more_often_than_delta():
    posed = scaled([1], tr.VaR(0.8), precision="10%", delta=0.2)
    missed = [bool(questions.judge(posed, seed)[2]) for seed in range(200)]
    assert 0.02 < np.mean(missed) <= 0.2


@pytest.mark.parametrize("goal", ["baseline", "percentage", "frontier"])
def test_findings_at_the_boundary_are_seldom_false(goal):
    each = zip(range(12), questions.problems(goal, "latencies"), strict=False)
    found = [questions.judge(replace(p, terms={**p.terms, "eta": 0.5}), seed) for seed, p in each]
    assert sum(last.state == "decided" for last, _, _ in found) >= 10
    assert sum(bool(false) for _, false, _ in found) <= 1


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"baseline": "Prod "}, "no arm; the closest is 'prod'"),
        ({"baseline": "canary"}, "the closest is 'canary-2'"),
        ({"margin": "5%"}, "margin has no use without baseline"),
        ({"baseline": "prod", "margin": "5 percent"}, 'a percentage such as "5%"'),
        ({"baseline": "prod", "margin": "nan%"}, 'a percentage such as "5%"'),
        ({"baseline": "prod", "margin": "-100%"}, "leaves nothing"),
        ({"baseline": "prod", "margin": "100%", "direction": "maximize"}, "leaves nothing"),
        ({"baseline": "prod", "precision": 1}, "cannot go with precision"),
        ({"baseline": "prod", "assumption": tr.Bernoulli()}, "cannot go with this family"),
        ({"baseline": "prod", "assumption": tr.Exponential()}, "cannot go with this family"),
        ({"baseline": "prod", "top": 2}, "cannot go with top"),
        ({"baseline": "prod", "rule_version": 3}, "which has no baseline"),
        ({"precision": "0%"}, "give more than 0"),
        ({"precision": 1, "tolerance": 1}, "cannot go with tolerance"),
        ({"precision": 1, "rule": "paper"}, "no error bound is proven"),
        ({"frontier": "price"}, "give each arm's price"),
        ({"frontier": tr.Known({"prod": 1}, "price")}, "the price of arm 'canary-2' is missing"),
        ({"tolerance": "-1%"}, "from 0% to under 100%"),
        ({"tolerance": "1%", "assumption": tr.Poisson()}, "family of counts"),
        ({"tolerance": "1%", "rule_version": 3}, "which has no percentages"),
    ],
)
def test_terms_with_no_use_or_no_proof_are_refused(terms, cause):
    with pytest.raises(tr.InputError, match=cause):
        tr.Race(["prod", "canary-2", "old"], tr.VaR(0.9), **terms)

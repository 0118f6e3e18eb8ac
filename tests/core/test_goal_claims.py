"""What a result may claim when leaders change, records fall, and several claims stand together."""

import math
from dataclasses import replace

import numpy as np
import pytest

import tailrace as tr
from tailrace.problem.terms import Terms
from tailrace.race import goals
from tailrace.race.referee import Referee
from tailrace.rules.base import Evidence, Interval, Rule

STATED = tr.Gaussian(1)
PRICES = tr.Known({"0": 1, "1": 2, "2": 3}, "price")


class Course:
    """A race that is given its samples one checkpoint at a time."""

    def __init__(self, arms, *setting, **terms):
        self._referee = Referee(Terms(tuple(map(str, range(arms))), *setting, **terms))
        self._checkpoint = self._referee.opening()

    def step(self, *streams):
        assert not self._checkpoint.result.state.ended
        for arm, values in enumerate(streams):
            self._referee.extend(arm, np.array(values, float))
        self._checkpoint = self._referee.judge(self._checkpoint)
        return self._checkpoint.result

    def misremember(self, arm, **fields):
        """Change the last checkpoint, as if another machine had logged it."""
        result = self._checkpoint.result
        arms = result.arms | {arm: replace(result.arms[arm], **fields)}
        self._checkpoint = replace(self._checkpoint, result=replace(result, arms=arms))


def around(*means, runs=300):
    """For each mean, a stream that goes round five values."""
    return [mean + np.resize([-0.2, 0.1, 0.0, -0.1, 0.2], runs) for mean in means]


@pytest.fixture
def script(monkeypatch):
    """Replaces the rule. `script["01"] = t` makes arm 1 fall to arm 0 at tolerances from t up.

    A capped claim is `(t, cap, runs)`.
    """
    falls = {}

    class Scripted(Rule):
        def __init__(self, question):
            super().__init__(question)
            self.capped = question.assumptions[0] is None

        def evidence(self, leader, rival, tolerance):
            entry = falls.get(f"{leader}{rival}", math.inf)
            least, cap, runs = entry if isinstance(entry, tuple) else (entry, None, None)
            if tolerance < least:
                return Evidence(0.0, 1.0)
            return Evidence(2.0, 1.0, cap, runs and tr.Unseen(runs, runs // 5, True, False))

        def interval(self, arm):
            return Interval(-math.inf, math.inf)

    monkeypatch.setattr(goals.base, "rule_for", Scripted)
    return falls


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("caps", [(3.0, 7.0), (7.0, 3.0)])
def test_the_cap_is_the_least_over_the_rivals(script, caps, version):
    script |= {"01": (0, caps[0], 300), "02": (0, caps[1], 300)}
    result = Course(3, tr.Mean(), rule_version=version).step(*around(0, 1, 2))
    assert (result.winner, result.cap) == ("0", 3.0)


@pytest.mark.parametrize("weak", ["02", "12"])
def test_a_shortlist_has_the_cap_and_the_odds_of_its_weakest_comparison(script, weak):
    script |= {"02": (0, 7.0, 900), "12": (0, 7.0, 900), weak: (0, 3.0, 300)}
    result = Course(3, tr.Mean(), top=2).step(*around(0, 1, 2))
    assert (result.selected, result.cap, result.unseen.one_in) == (("0", "1"), 3.0, 60)


def test_the_cap_and_the_odds_cover_the_comparison_behind_gap_bound(script):
    script |= {"01": (0.5, 3.0, 300), "02": (0, 7.0, 900)}
    result = Course(3, tr.Mean()).step(*around(0, 1, 2))
    assert result.gap_bound == pytest.approx(0.505, abs=0.005)
    assert (result.cap, result.unseen.one_in) == (3.0, 60)


@pytest.mark.parametrize("weak", ["02", "12"])
def test_the_gap_bound_of_a_shortlist_holds_for_every_leader(script, weak):
    script |= {"02": 0.1, "12": 0.1, weak: 3.0}
    assert Course(3, tr.Mean(), STATED, top=2).step(*around(0, 1, 2)).gap_bound >= 3


@pytest.mark.parametrize("weak", ["02", "12"])
def test_an_arm_could_be_among_the_best_few_until_it_is_worse_than_every_leader(script, weak):
    script |= {"02": 0, "12": 0, weak: 0.5}
    result = Course(3, tr.Mean(), STATED, top=2, tolerance=1).step(*around(0, 1, 2))
    assert (result.selected, result.could_be_best) == (("0", "1"), ("0", "1", "2"))
    assert 0.5 <= result.gap_bound <= 1


def test_a_new_leader_does_not_inherit_the_gap_bound(script):
    script |= {"01": 0.1, "10": 3.0}
    course = Course(2, tr.Mean(), STATED, paired=True)
    assert course.step(*around(0, 1)).gap_bound < 0.2
    result = course.step(*around(4, 0))
    assert result.leader == "1" and result.gap_bound >= 3


def test_a_capped_gap_bound_can_grow_again(script):
    script["01"] = 0.1, 5.0, 300
    course = Course(2, tr.Mean())
    assert course.step(*around(0, 1)).gap_bound < 0.2
    script["01"] = 0.7, 9.0, 600
    assert course.step(*around(0, 1)).gap_bound >= 0.7


@pytest.mark.parametrize("version", [2, 3])
def test_a_rival_within_the_tolerance_of_one_leader_must_face_the_next(script, version):
    script |= {"02": 0.5, "10": 0.5}
    course = Course(3, tr.Mean(), STATED, paired=True, tolerance=1, rule_version=version)
    assert course.step(*around(0, 1, 2)).contenders == ("0", "1")
    result = course.step(*around(4, 0), [])
    assert (result.leader, result.winner, result.contenders) == ("1", None, ("1", "2"))


@pytest.mark.parametrize(("known", "stays_out"), [(STATED, True), (None, False)])
def test_an_arm_shown_worse_stays_out_unless_a_record_loss_could_overturn_that(
    script, known, stays_out
):
    script["02"] = 0
    course = Course(3, tr.Mean(), known, paired=True)
    assert course.step(*around(0, 1, 2)).could_be_best == ("0", "1")
    del script["02"]
    result = course.step(*around(0, 1), [])
    assert result.arms["2"].ruled_out == result.arms["2"].shown_worse == stays_out


def test_nothing_is_claimed_of_a_shortlist_until_every_leader_has_its_runs(script):
    script |= {"02": (0, 5.0, 300), "12": (0, 5.0, 300)}
    first, second, third = around(0, 1, 2)
    result = Course(3, tr.Mean(), top=2, min_samples=300).step(first, second[:299], third)
    assert (result.leaders, result.selected, result.gap_bound) == (("0", "1"), (), None)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_interval_starts_afresh_when_a_record_loss_raises_its_cap(sign):
    course = Course(2, tr.CVaR(0.5), direction="minimize" if sign > 0 else "maximize")
    before = course.step(*around(0, 0)).arms["0"]
    after = course.step([sign * 30], [sign * 30]).arms["0"]
    assert sign * before.cap < 30 <= sign * after.cap
    assert max(sign * before.lower, sign * before.upper) < sign * after.estimate
    assert after.lower < after.estimate < after.upper


def test_an_interval_starts_afresh_when_a_record_gain_lowers_its_floor():
    course = Course(2, tr.Mean(), paired=False)
    before = course.step(*around(0, 0)).arms["0"]
    after = course.step([-300], [-300]).arms["0"]
    assert after.floor <= -300 < before.floor
    assert after.lower < after.estimate < before.lower


@pytest.mark.parametrize("clip", ["cap", "floor"])
@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_a_cap_or_floor_that_another_processor_rounded_is_the_same_one(clip, direction):
    objective = tr.MeanCVaR(0.5, mean_weight=2, cvar_weight=3)
    course = Course(2, objective, direction=direction, paired=False)
    before = course.step(*around(0, 0)).arms["0"]
    here, narrow = getattr(before, clip), (before.estimate - 1e-3, before.estimate + 1e-3)
    there = here * (1 + 5e-13)
    course.misremember("0", lower=narrow[0], upper=narrow[1], **{clip: there})
    after = course.step([0], [0]).arms["0"]
    assert getattr(after, clip) == here
    widenings = narrow[0] - after.lower, after.upper - narrow[1]
    assert widenings == pytest.approx([5 * abs(there - here)] * 2, rel=0.01, abs=0)


def test_a_cap_that_moves_with_the_last_digit_of_the_samples_is_a_new_one():
    course = Course(2, tr.CVaR(0.5), paired=False, min_samples=1000, rule_version=2)
    before = course.step([0.3] * 100, [0.3] * 100).arms["0"]
    after = course.step([0.1 + 0.2], [0.3]).arms["0"]
    assert before.upper == before.cap == 0.3 < after.cap
    assert after.upper == math.inf


def test_an_unpaired_cap_on_rewards_is_a_reward_beyond_the_worst():
    course = Course(2, tr.CVaR(0.5), direction="maximize", paired=False)
    result = course.step(*around(-10, -20))
    assert result.winner == "0" and result.cap <= result.arms["0"].worst == -10.2


def test_a_record_loss_takes_back_a_capped_limit_and_all_that_rested_on_it():
    course = Course(3, PRICES, constraints=[tr.Constraint("wait", tr.CVaR(0.5), at_most=1)])
    # The cheapest arm is just over the limit, so the race goes on.
    before = course.step(*around(0.881, 0, 0))
    assert (before.leader, before.arms["1"].feasible) == ("1", True)
    assert before.could_be_best == ("0", "1") and before.unseen.runs == 300
    after = course.step([], [100], [])
    assert after.leader == "1" and after.arms["1"].feasible is None
    assert (after.could_be_best, after.gap_bound) == (("0", "1", "2"), None)


def test_arms_that_only_look_over_the_limit_are_not_called_infeasible():
    limit = tr.Constraint("wait", tr.Mean(), at_most=1, assumption=STATED)
    result = Course(3, PRICES, constraints=[limit]).step(*around(1.01, 5, 5))
    assert (result.state, result.could_be_best) == ("running", ("0",))


def test_samples_that_break_a_constraints_assumption_end_the_race_and_every_claim():
    limit = tr.Constraint("wait", tr.Mean(), at_most=0.9, assumption=tr.Limits(-1, 1))
    course = Course(3, tr.Mean(), STATED, output="cost", constraints=[limit])
    runs = map(np.column_stack, zip(around(0, 5, 9), around(0, 0, 2), strict=True))
    result = course.step(*runs)
    assert (result.state, result.gap_bound) == ("assumption_violated", None)
    assert not any(arm.shown_worse for arm in result.arms.values())

import json

from hypothesis import given
from hypothesis import strategies as st

from tailrace.results import State
from tailraced.protocol.snapshot import Snapshot
from tailraced.report import json_view
from tests.daemon.snapshots import experiment, with_arm


def test_the_summary_holds_the_promised_fields():
    race = json_view.summary(experiment(state=State.DECIDED))
    promised = {"state": "decided", "winner": "a", "leader": "a", "samples": 450}
    assert race.items() >= promised.items()
    assert race["arms"]["b"].keys() >= {"samples", "estimate", "lower", "upper"}
    assert (race["contenders"], race["remaining"]) == (["a"], 0)


def test_the_summary_does_not_depend_on_how_the_farm_behaved():
    troubled = experiment(retries=4, duplicates=2, idle_seconds=900, samples_per_second=3.0)
    assert json_view.summary(troubled) == json_view.summary(experiment())


@given(st.sampled_from(State), st.integers(0, 3), st.floats(), st.floats(), st.floats(min_value=0))
def test_every_view_is_strict_json(state, step, figure, evidence, rate):
    race = experiment(state=state, step=step, samples_per_second=rate)
    race = with_arm(race, "b", estimate=figure, upper=figure, evidence=evidence)
    both = [json_view.detail(race, history=True), json_view.overview(Snapshot((race,)))]
    assert json.loads(json.dumps(both, allow_nan=False)) == both
    assert 0 <= (both[0]["progress"] or 0) <= 1


def test_infinite_ends_are_null():
    arm = json_view.summary(experiment(step=1))["arms"]["a"]
    assert (arm["lower"], arm["upper"]) == (-5, None)


def test_progress_follows_the_forecast_and_is_full_only_at_a_decision():
    assert json_view.detail(experiment())["progress"] == 450 / 750
    assert json_view.detail(with_arm(experiment(), "b", remaining=None))["progress"] is None
    assert json_view.detail(experiment(state=State.DECIDED))["progress"] == 1
    assert json_view.detail(experiment(state=State.ASSUMPTION_VIOLATED))["progress"] is None


def test_time_to_go_is_forecast_only_while_running():
    assert json_view.detail(experiment(samples_per_second=10))["remaining_seconds"] == 30
    paused = experiment(state=State.PAUSED, samples_per_second=10)
    assert json_view.detail(paused)["remaining_seconds"] is None


def test_a_large_history_is_thinned_but_keeps_both_ends():
    history = json_view.detail(experiment(500, step=60), history=True)["history"]
    assert len(history["samples"]) * 500 <= json_view.MAX_HISTORY_CELLS
    assert (history["samples"][0], history["samples"][-1]) == (5_000, 300_000)
    assert history["samples"] == sorted(set(history["samples"]))
    assert len(history["arms"]["design-499"]["upper"]) == len(history["samples"])


def test_rewards_rank_from_the_highest():
    race = with_arm(experiment(step=2, terms={"direction": "maximize"}), "c", estimate=-1.1)
    assert json_view.ranking(race) == ["a", "c", "b"]

"""Without a verdict: the leader, the forecast and the advice."""

import numpy as np
import pytest

from tests.daemon.cli.offline import command_line  # noqa: F401
from tests.daemon.offline.test_missing import write_arms

ANALYZE = "analyze", "r.csv"


def test_a_much_better_arm_leads_with_fewer_rows_and_lacks_just_its_floor(tailrace, tmp_path):
    rng = np.random.default_rng(0)
    write_arms(tmp_path, old=rng.lognormal(6, 0.3, 900), new=rng.lognormal(3, 0.3, 300))
    result = tailrace(*ANALYZE, "--json")[1]
    remaining = {arm: own["remaining"] for arm, own in result["arms"].items()}
    assert (result["leader"], remaining) == ("new", {"new": 700, "old": 0})
    assert "tied" not in tailrace(*ANALYZE)[1]


def test_an_arm_does_not_lead_for_having_too_few_rows_to_show_its_tail(tailrace, tmp_path):
    rng = np.random.default_rng(0)
    long, short = np.r_[rng.random(20), rng.pareto(2, 800)], 1 + rng.random(20)
    write_arms(
        tmp_path,
        long=rng.permutation(long[20:]).clip(max=np.r_[long[:20], [99] * 780]),
        short=short,
    )
    result = tailrace(*ANALYZE, "--json")[1]
    assert result["arms"]["short"]["estimate"] < result["arms"]["long"]["estimate"]
    assert result["leader"] == "long"


def test_a_lone_row_does_not_lead_and_an_aggregate_is_no_arm(tailrace, tmp_path):
    rng = np.random.default_rng(0)
    arms = {"fast": 5 + rng.random(60), "slow": 9 + rng.random(60)}
    write_arms(tmp_path, **arms, fast_2=[0.1])
    assert tailrace(*ANALYZE, "--objective=p50", "--json")[1]["leader"] == "fast"
    write_arms(tmp_path, **arms, fast_mean=[5.5], fast_cv=[0.05])
    code, result, errors = tailrace(*ANALYZE, "--objective=p50", "--json")
    assert (code, result["winner"], "Skipped 'fast_mean', 'fast_cv'" in errors) == (0, "fast", True)


@pytest.mark.parametrize("terms", ["--objective=p99", "--objective=p99 --paired", "--level=0.9"])
def test_about_the_rows_that_are_forecast_bring_the_verdict(tailrace, tmp_path, terms):
    rng = np.random.default_rng(0)
    arms = {"a": rng.random(5000), "b": 3 + rng.random(5000)}

    def analyzed(counts):
        write_arms(tmp_path, **{arm: own[: counts[arm]] for arm, own in arms.items()})
        return tailrace(*ANALYZE, *terms.split(), "--json")[1]

    more = {arm: own["remaining"] for arm, own in analyzed({"a": 40, "b": 40})["arms"].items()}
    for factor, winner in (0.5, None), (1.1, "a"):
        assert analyzed({arm: 40 + int(factor * n) for arm, n in more.items()})["winner"] == winner


def test_a_tie_is_suggested_only_for_arms_that_are_close(tailrace, tmp_path):
    rng = np.random.default_rng(0)
    values = rng.random(2000)
    write_arms(tmp_path, a=values, b=rng.permutation(values))
    assert "may be tied" in tailrace(*ANALYZE, "--objective=p50")[1]
    day = np.arange(400) // 20
    write_arms(
        tmp_path, a={"value": values[:400], "day": day}, b={"value": [600] * 400, "day": day}
    )
    out = tailrace(*ANALYZE, "--objective=p99", "--replication=day")[1]
    assert ("more runs" in out.lower(), "tolerance" in out) == (True, False)

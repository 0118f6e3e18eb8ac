"""`analyze --weighted-by`."""

import numpy as np
import pytest

import tailrace as tr
from benchmarks.weighted import tilted
from tests.daemon.cli.offline import command_line  # noqa: F401

Z, W = tilted(2.0, 1.3)(np.random.default_rng(0), 1500)
ANALYZE = "analyze", "r.csv", "--weighted-by=w", "--level=0.99", "--json"
ESTIMATE = tr.risk(Z, tr.CVaR(0.99), weights=W)


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def long_rows(weights=W):
    return [
        [arm, z + more, w]
        for arm, more in (("a", 0), ("b", 1))
        for z, w in zip(Z, weights, strict=True)
    ]


@pytest.mark.parametrize(
    ("header", "flags"), [("arm,value,w", ()), ("d,x,w", ("--arm=d", "--value=x"))]
)
def test_a_long_table_is_judged_by_its_weights(tailrace, tmp_path, header, flags):
    write(tmp_path / "r.csv", header, long_rows())
    code, result, _ = tailrace(*ANALYZE, *flags)
    assert (code, result["winner"], result["paired"]) == (0, "a", False)
    assert result["arms"]["a"]["estimate"] == pytest.approx(ESTIMATE)


def test_arms_that_share_a_column_of_weights_share_their_scenarios(tailrace, tmp_path):
    write(tmp_path / "r.csv", "a,w,b", zip(Z, W, Z + 0.1, strict=True))
    code, result, _ = tailrace(*ANALYZE)
    assert (code, result["winner"], result["paired"], len(result["arms"])) == (0, "a", True, 2)
    assert result["arms"]["a"]["estimate"] == pytest.approx(ESTIMATE)


def test_sampling_rates_need_the_flag_for_relative_weights(tailrace, tmp_path):
    write(tmp_path / "r.csv", "arm,value,w", long_rows(50 * W))
    code, result, _ = tailrace(*ANALYZE)
    assert (result["state"], "relative_weights" in result["reason"]) == (
        "assumption_violated",
        True,
    )
    code, result, _ = tailrace(*ANALYZE, "--relative-weights")
    assert (code, result["winner"]) == (0, "a")
    assert result["arms"]["a"]["estimate"] == pytest.approx(ESTIMATE, rel=0.05)


@pytest.mark.parametrize(
    ("weight", "said"), [("", "no weight"), (-2, "the weight -2"), ("inf", "inf")]
)
def test_a_bad_weight_is_refused_with_its_line(tailrace, tmp_path, weight, said):
    rows = long_rows()
    rows[7][2] = weight
    write(tmp_path / "r.csv", "arm,value,w", rows)
    code, _, errors = tailrace(*ANALYZE)
    assert (code, "line 9 " in errors, said in errors) == (2, True, True), errors


def test_a_failed_row_is_charged_at_its_own_weight(tailrace, tmp_path):
    rows = [[*row, 0] for row in long_rows()]
    rows[7][1], rows[7][3] = "", 1
    write(tmp_path / "r.csv", "arm,value,w,failed", rows)
    _, result, _ = tailrace(*ANALYZE, "--failure-loss=20")
    charged = np.where(np.arange(len(Z)) == 7, 20, Z)
    expected = tr.risk(charged, tr.CVaR(0.99), weights=W)
    assert result["arms"]["a"]["estimate"] == pytest.approx(expected)


def test_the_rows_of_a_pooled_run_share_its_one_weight(tailrace, tmp_path):
    rows = [
        [arm, x + more, w, at % len(Z)]
        for at, (arm, x, w) in enumerate(long_rows())
        for more in (0, -9)
    ]
    write(tmp_path / "r.csv", "arm,value,w,day", rows)
    code, result, _ = tailrace(*ANALYZE, "--replication=day")
    expected = tr.risk(np.r_[Z, Z - 9], tr.CVaR(0.99), weights=np.r_[W, W], relative_weights=True)
    assert (code, result["samples"]) == (0, 2 * len(Z))
    assert result["arms"]["a"]["estimate"] == pytest.approx(expected)
    rows[0][2] = 0.123
    write(tmp_path / "r.csv", "arm,value,w,day", rows)
    assert "a pooled run has one" in tailrace(*ANALYZE, "--replication=day")[2]

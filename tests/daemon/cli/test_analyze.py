"""`analyze` with no assumption, on paired rows, with other goals, and on what would mislead it."""

import numpy as np
import pytest

from benchmarks import reading
from tailraced.offline.tables import Layout, read_table
from tests.daemon.cli.offline import command_line  # noqa: F401

MEDIAN = "--objective=var", "--level=0.5"
TAIL = "--level=0.8", "--json"


def write(path, **columns):
    rows = zip(*columns.values(), strict=True)
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [columns, *rows]))


def write_long(path, arms, **more):
    """A row for each arm and run. A further column has each run's value, the same in all arms."""
    size = len(next(iter(arms.values())))
    values = np.concatenate(list(arms.values()))
    others = {name: np.tile(column, len(arms)) for name, column in more.items()}
    write(path, arm=np.repeat(list(arms), size), value=values, **others)


def close_arms(size=600):
    """Arms 0.25 apart, which shows only when their common noise is taken out."""
    rng = np.random.default_rng(0)
    noise = rng.exponential(size=size)
    return {arm: gap + noise + rng.normal(0, 0.02, size) for arm, gap in (("a", 0), ("b", 0.25))}


def test_with_no_assumption_the_verdict_is_capped_and_a_table_is_unpaired(tailrace, tmp_path):
    rng = np.random.default_rng(0)
    write(tmp_path / "r.csv", a=rng.exponential(size=2000), b=2 + rng.exponential(size=2000))
    code, result, _ = tailrace("analyze", "r.csv", *TAIL)
    assert (code, result["winner"], result["paired"], result["proven"]) == (0, "a", False, False)
    assert result["cap"] >= result["arms"]["a"]["worst"]
    assert tailrace("analyze", "r.csv", "--min-samples=2001", *TAIL)[0] == 3


def test_pairing_decides_what_the_same_rows_unpaired_leave_open(tailrace, tmp_path):
    arms = close_arms()
    write_long(tmp_path / "r.csv", arms, day=range(600))
    write(tmp_path / "wide.csv", **arms)
    code, result, _ = tailrace("analyze", "r.csv", *TAIL)
    assert (code, result["could_be_best"]) == (3, ["a", "b"])
    assert result["gap_bound"] > 0
    for flags in ("r.csv", "--scenario=day"), ("wide.csv", "--paired"):
        code, result, _ = tailrace("analyze", *flags, *TAIL)
        assert (code, result["winner"], result["paired"]) == (0, "a", True)
        assert (result["could_be_best"], result["gap_bound"]) == (["a"], 0)


@pytest.mark.parametrize("terms", [(), MEDIAN, ("--order=2", "--bound=9")])
def test_no_unpaired_rule_runs_on_rows_that_share_seeds(tailrace, tmp_path, terms):
    write_long(tmp_path / "r.csv", close_arms(100), seed=range(100))
    assert tailrace("analyze", "r.csv", *terms, "--json")[1]["paired"]
    code, _, errors = tailrace("analyze", "r.csv", *terms, "--no-paired")
    assert (code, "paired by column 'seed'" in errors) == (2, True)


def test_sorting_the_rows_does_not_crown_the_worse_arm(tailrace, tmp_path):
    # The worse arm is the better one in nine scenarios of ten, and those are put first.
    rng = np.random.default_rng(0)
    steady = rng.normal(10, 1, 3000)
    risky = steady - 0.5 + 8 * (rng.random(3000) < 0.1)
    order = np.argsort(risky - steady, kind="stable")
    write(tmp_path / "r.csv", steady=steady[order], risky=risky[order])
    code, result, errors = tailrace("analyze", "r.csv", "--paired", *TAIL)
    assert (code, result["winner"]) == (0, "steady")
    assert "shuffled" in errors


def test_the_best_few_are_selected(tailrace, tmp_path):
    rng = np.random.default_rng(0)
    gaps = {"a": 5, "b": 0, "c": 0.01, "d": 7}
    write(tmp_path / "r.csv", **{arm: gap + rng.random(500) for arm, gap in gaps.items()})
    code, result, _ = tailrace("analyze", "r.csv", "--top=2", *TAIL)
    assert (code, sorted(result["selected"])) == (0, ["b", "c"])


LIMITED = """\
name = "tills"
grid.tills = [1, 2, 3]
objective = {kind = "mean", output = "cost"}
constraints = [{output = "wait", kind = "cvar", level = 0.8, at_most = 5}]
"""


@pytest.mark.parametrize("objective", ['"mean", output = "cost"', '"known", param = "tills"'])
def test_constraints_read_the_columns_named_after_the_outputs(tailrace, tmp_path, objective):
    rng, tills = np.random.default_rng(0), np.repeat([1, 2, 3], 1500)
    wait, cost = (6 / tills + rng.random(4500)), tills + rng.random(4500)
    write(tmp_path / "r.csv", tills=tills, wait=wait, cost=cost)
    (tmp_path / "t.toml").write_text(LIMITED.replace('"mean", output = "cost"', objective))
    source = "t.toml", "--data=r.csv", "--arm=tills"
    code, result, _ = tailrace("analyze", *source, "--json")
    assert (code, result["winner"]) == (0, "tills=2")
    assert result["arms"]["tills=2"]["params"] == {"tills": 2}
    for command in "plan", "simulate":
        code, _, errors = tailrace(command, *source)
        assert (code, "constraints" in errors) == (2, True)


def test_runs_that_repeat_give_no_winner_unless_they_are_meant_to(tailrace, tmp_path):
    write(tmp_path / "r.csv", a=[12.73418] * 100, b=[11.90277] * 100)
    code, out, errors = tailrace("analyze", "r.csv", *MEDIAN)
    assert (code, out, "seed" in errors) == (2, "", True)
    assert tailrace("analyze", "r.csv", *MEDIAN, "--deterministic", "--json")[1]["winner"] == "b"


def test_a_level_that_points_at_the_good_tail_gets_a_warning(tailrace, tmp_path):
    write(tmp_path / "r.csv", **close_arms(50))
    command = "analyze", "r.csv", "--objective=var", "--direction=maximize", "--json"
    _, result, errors = tailrace(*command, "--level=0.05")
    assert "good tail" in errors
    assert "you probably mean level 0.95" in result["notes"][0]
    assert tailrace(*command, "--level=0.5")[2] == ""


def test_an_arm_whose_requests_all_failed_does_not_win(tailrace, tmp_path):
    elapsed = np.random.default_rng(0).integers(80, 130, 200) * np.tile([1, 0], 100)
    label, success = ["old", "new"] * 100, ["true", "false"] * 100
    write(tmp_path / "r.jtl", elapsed=elapsed, label=label, success=success)
    command = "analyze", "r.jtl", "--arm=label", "--value=elapsed", *MEDIAN
    assert tailrace(*command)[:2] == (2, "")
    result = tailrace(*command, "--failure-loss=5000", "--json")[1]
    assert (result["winner"], result["arms"]["new"]["charged"]) == ("old", 100)
    assert "--where left no row of 'new'" in tailrace(*command, "--where=success=true")[2]


def test_several_files_are_several_arms(tailrace, tmp_path):
    for arm, values in close_arms().items():
        write(tmp_path / f"{arm}.csv", seed=range(600), wait=values, cost=-values)
    result = tailrace("analyze", "a.csv", "b.csv", "--value=wait", *TAIL)[1]
    assert (result["winner"], result["paired"]) == ("a", True)


def test_the_benchmarks_table_is_read_whole(tmp_path):
    reading.write_table(tmp_path / "r.csv", 200_000)
    table = read_table([tmp_path / "r.csv"], Layout())
    medians = [np.log(np.median(table.samples[arm])) for arm in reading.ARMS]
    assert sum(map(len, table.samples.values())) == 200_000
    assert medians == pytest.approx([4, 4.1, 4.2, 4.3], abs=0.02)

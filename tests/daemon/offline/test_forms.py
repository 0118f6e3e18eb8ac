"""Lists, durations and units of speed in a table's values."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import tailrace as tr
from tailrace import InputError
from tailraced.offline.reading import read
from tailraced.offline.tables import Layout
from tests.daemon.cli.offline import command_line  # noqa: F401
from tests.daemon.cli.test_analyze import write

MEDIAN = "--objective=p50", "--json"
_RNG = np.random.default_rng(0)
RUNS = {
    arm: [_RNG.lognormal(centre, 1, _RNG.integers(1, 9)).round(2).tolist() for _ in range(30)]
    for arm, centre in (("a", 0), ("b", 1))
}
ROWS = [{"arm": arm, "value": run} for arm, runs in RUNS.items() for run in runs]


def cells(spell, split=","):
    return f"arm{split}value\n" + "".join(f'{r["arm"]}{split}"{spell(r["value"])}"\n' for r in ROWS)


NESTED = {
    "a list of lists for each arm": json.dumps(RUNS),
    "with empty lists": json.dumps({arm: [[], *runs] for arm, runs in RUNS.items()}),
    "numbers as text": json.dumps(
        [{"arm": arm, "value": [[*map(str, run)] for run in runs]} for arm, runs in RUNS.items()]
    ),
    "named results": json.dumps([{"name": a, "m": {"raw": runs}} for a, runs in RUNS.items()]),
    "a record for each run": json.dumps(ROWS),
    "a line for each run": "".join(json.dumps(row) + "\n" for row in ROWS),
    "records within runs": json.dumps(
        [{"arm": row["arm"], "calls": [{"value": v} for v in row["value"]]} for row in ROWS]
    ),
    "pandas' cells": cells(str),
    "NumPy's cells": cells(lambda run: str(np.array(run))),
    "spaces": cells(lambda run: " ".join(map(str, run))),
    "commas": cells(lambda run: ",".join(map(str, run))),
    "decimal commas": cells(lambda run: " ".join(map(str, run)).replace(".", ","), ";"),
    "Parquet": None,
}


@pytest.mark.parametrize("form", NESTED)
def test_an_inner_list_or_a_list_in_a_cell_is_one_run(tailrace, tmp_path, form):
    if NESTED[form]:
        (tmp_path / "r").write_text(NESTED[form])
    else:
        pa.parquet.write_table(pa.Table.from_pylist(ROWS), tmp_path / "r")
    arms = tailrace("analyze", "r", "--objective=mean", "--json")[1]["arms"]
    for arm, runs in RUNS.items():
        mean = pytest.approx(np.concatenate(runs).mean())
        assert (arms[arm]["samples"], arms[arm]["estimate"]) == (30, mean)


def jmh(folder, unit="ns/op", forks=2, sizes=("10",)):
    """B is the quicker at any size over 10. Each fork has a level of its own."""
    rng = np.random.default_rng(0)
    results = [
        {
            "benchmark": name,
            "mode": "x",
            "params": {"size": size},
            "primaryMetric": {
                "score": 1,
                "scoreUnit": unit,
                "rawData": rng.normal(rng.normal(level, 1, (forks, 1)), 0.1, (forks, 50)).tolist(),
            },
            "secondaryMetrics": {"gc": {"score": 1, "scoreUnit": "MB/sec"}},
        }
        for size in sizes
        for name, level in (("A", 10 * int(size)), ("B", 200 + int(size)))
    ]
    (folder / "r.json").write_text(json.dumps(results))


@pytest.mark.parametrize("forks", [1, 2])
def test_a_few_forks_prove_nothing_however_long_they_are(tailrace, tmp_path, forks):
    jmh(tmp_path, forks=forks)
    code, result, _ = tailrace("analyze", "r.json", *MEDIAN)
    assert (code, result["samples"]) == (3, 2 * forks)


def test_the_user_may_say_that_the_values_in_a_list_are_independent(tailrace, tmp_path):
    jmh(tmp_path, forks=1)
    assert tailrace("analyze", "r.json", *MEDIAN, "--ignore=value")[1]["samples"] == 100


def test_a_param_of_a_benchmark_is_picked_with_where(tailrace, tmp_path):
    jmh(tmp_path, sizes=("10", "1000"))
    assert "'params.size'" in tailrace("analyze", "r.json", *MEDIAN)[2]
    for size, leader in (10, "A"), (1000, "B"):
        assert tailrace("analyze", "r.json", *MEDIAN, f"--where=size={size}")[1]["leader"] == leader


@pytest.mark.parametrize("sizes", [[3] * 200, [1, 5, 0, 2] * 50], ids=["even", "ragged"])
def test_a_named_list_of_lists_is_found_beside_other_lists(tailrace, tmp_path, sizes):
    rng = np.random.default_rng(0)
    gaps = {arm: [(n + rng.random(size)).tolist() for size in sizes] for n, arm in enumerate("ab")}
    for arm, own in gaps.items():
        (tmp_path / arm).write_text(json.dumps({"id": "m", "first": [0.5] * 900, "gaps": own}))
    result = tailrace("analyze", "a", "b", "--value=gaps", *MEDIAN)[1]
    assert (result["leader"], result["samples"]) == ("a", 2 * np.count_nonzero(sizes))
    median = tr.risk(np.concatenate(gaps["b"]), tr.VaR(0.5))
    assert result["arms"]["b"]["estimate"] == pytest.approx(median, rel=0.01)


@pytest.mark.parametrize("where", ["ops/s", "ops/ms", "speed (MB/s)", "items_per_second", "rps"])
def test_values_for_each_second_need_a_direction(tailrace, tmp_path, where):
    if where.startswith("ops"):
        jmh(tmp_path, where)
        command = "analyze", "r.json", *MEDIAN
    else:
        speeds = np.resize([1, 5], 200) + np.random.default_rng(0).random(200)
        write(tmp_path / "r.csv", arm=["A", "B"] * 100, **{where: speeds})
        command = "analyze", "r.csv", "--arm=arm", f"--value={where}", *MEDIAN
    code, _, errors = tailrace(*command)
    assert (code, "--direction maximize" in errors) == (2, True)
    for direction, leader in ("maximize", "B"), ("minimize", "A"):
        assert tailrace(*command, f"--direction={direction}")[1]["leader"] == leader


def samples(path, text):
    path.write_text(text)
    return {arm: own.tolist() for arm, own in read([path], Layout(), [1]).samples.items()}


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("00:14:00", 840),
        ("100:00:01.5", 360_001.5),
        ("0:00:01,25", 1.25),
        ("0 days 00:04:48", 288),
        ("-1 days +23:59:00", -60),
        ("1 day, 0:00:05", 86_405),
        ("2-01:00:00", 176_400),
        ("2.01:00:00", 176_400),
    ],
)
def test_durations_are_seconds(tmp_path, cell, seconds):
    for text in f"arm;value\na;{cell}\nb;NA\nb;0:00:02\n", f"a;b\n{cell};0:00:02\n":
        assert samples(tmp_path / "r", text) == {"a": [seconds], "b": [2]}


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["14:00"], "line 2 has '14:00'.* as h:mm:ss"),
        (["0:14:00", "14"], "mixes durations with other numbers"),
        (["1", "2", "3", "4 5"], "line 5 has '4 5'"),
        (["[1 2]", "[1 2 ... 9]"], r"line 3 has '\.\.\.'"),
    ],
)
def test_what_is_neither_plainly_a_duration_nor_a_list_is_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        samples(tmp_path / "r", "arm,value\n" + "".join(f"a,{cell}\n" for cell in cells))

import hashlib
import json
import re
import warnings
from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from scipy.stats import qmc

import tailrace as tr
from tailrace.problem.spaces import space
from tailraced import run
from tailraced.experiment.file import load_experiment
from tests.cluster import tailrace

RANGES = {
    "height": (3.0, 6.5),
    "spares": (0, 5),
    "policy": ["fifo", "lifo"],
    "rate": {"min": 1e-4, "max": 10, "log": True},
    "batch": {"min": 1, "max": 1023, "log": True},
}
FILE = """\
name = "dike"
{top}
[objective]
kind = "mean"
[space]
height = {{ min = 3.0, max = 6.5 }}
{more}
"""


def column(arms, name):
    return [params[name] for params in arms.values()]


def test_the_points_are_those_of_scipys_sobol_sequence():
    arms = space(2000, **{f"x{axis}": (0, 2047) for axis in range(32)})
    ours = [list(params.values()) for params in arms.values()]
    assert ours == (qmc.Sobol(32, scramble=False).random(2048)[:2000] * 2048).tolist()


def test_the_designs_never_change_since_stored_runs_are_found_by_them():
    arms = space(2000, **RANGES, years=50)
    assert list(arms)[:4] == [
        "height=3.0, spares=0, policy=fifo, rate=0.0001, batch=1",
        "height=4.75, spares=3, policy=lifo, rate=0.031623, batch=32",
        "height=5.625, spares=1, policy=fifo, rate=0.0017783, batch=181",
        "height=3.875, spares=4, policy=lifo, rate=0.56234, batch=5",
    ]
    assert hashlib.sha256(json.dumps(arms).encode()).hexdigest()[:16] == "9e8a07754dce1b79"


def test_more_points_keep_the_earlier_arms():
    few, many = space(100, **RANGES), space(300, **RANGES)
    assert list(many.items())[:100] == list(few.items())


def test_values_are_spread_evenly_and_by_ratio_with_log():
    arms = space(1024, **RANGES)
    assert set(np.histogram(column(arms, "height"), 8, (3, 6.5))[0]) == {128}
    assert set(Counter(column(arms, "spares")).values()) == {170, 171}
    assert set(np.histogram(column(arms, "rate"), 10.0 ** np.arange(-4, 2))[0]) == {204, 205}
    assert Counter(column(arms, "policy")) == {"fifo": 512, "lifo": 512}
    assert sum(batch < 32 for batch in column(arms, "batch")) == 512


def test_repeats_are_left_out_and_numpys_numbers_become_plain():
    arms, _ = warned(100, n=(np.int8(1), np.int8(3)), on=np.array([True]), hours=np.float32(8))
    assert json.dumps(list(arms.values())) == json.dumps(
        [{"n": n, "on": True, "hours": 8.0} for n in (1, 2, 3)]
    )


@pytest.mark.parametrize("log", [False, True])
def test_at_any_scale_rounding_merges_no_designs_and_leaves_no_range(log):
    rng = np.random.default_rng(0)
    for _ in range(10):
        low = 10 ** rng.uniform(-30, 30)
        high = low * (1 + 10 ** rng.uniform(-6, 6))
        values = column(space(2000, x={"min": low, "max": high, "log": log}), "x")
        assert len(set(values)) == 2000
        assert low == min(values) < max(values) <= high


def test_many_params_get_names_that_the_service_accepts(tmp_path):
    more = "\n".join(f"a_long_name_for_param_{n} = {{ min = 0.0, max = 1.0 }}" for n in range(12))
    (path := tmp_path / "dike.toml").write_text(FILE.format(top="points = 50", more=more))
    assert list(load_experiment(path).arms)[-1].endswith("... (point 50)")


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        (1, {"x": (0, 1)}, "points is 1; give a whole number, at least 2"),
        (10**9, {"x": (0, 1)}, "the limit is 2,000"),
        (8, {"x": 2}, "space has no range"),
        (8, {"x": (1, 2, 3)}, r"space.x is \(1, 2, 3\); give \(min, max\), or a list"),
        (8, {"x": ("fifo", "lifo")}, "space.x.min is 'fifo'; give a finite number, or a list"),
        (8, {"x": (False, True)}, "space.x.min is False"),
        (8, {"x": (0, np.inf)}, "space.x.max is inf"),
        (8, {"x": (-1e308, 1e308)}, "wider than"),
        (8, {"x": (2, 1)}, "the lower end first"),
        (8, {"x": (2, 2.0)}, "that value alone"),
        (8, {"x": {"min": 0}}, "space.x.max is missing"),
        (8, {"x": {"min": 0, "max": 1, "step": 1}}, "space.x.step is unknown"),
        (8, {"x": {"min": 0, "max": 1, "log": True}}, "with log, give a number above 0"),
        (8, {"x": {"min": 1, "max": 2, "log": "no"}}, "space.x.log is 'no'"),
        (8, {"x": {"a", "b"}}, "space.x is a set"),
        (8, {"a": ["1", "1, b=2"], "b": ["3", "2, b=3"]}, "the same name"),
        (8, {f"x{n}": (0, 1) for n in range(33)}, "33 params that vary; the limit is 32"),
    ],
)
def test_a_mistake_is_named(points, values, message):
    with pytest.raises(tr.InputError, match=message):
        space(points, **values)


def test_a_file_gives_the_same_arms(tmp_path):
    more = 'spares = { Min = 0, Max = 5 }\npolicy = ["fifo", "lifo"]\nyears = 50'
    (path := tmp_path / "dike.toml").write_text(FILE.format(top="Points = 1e2", more=more))
    same = space(100, height=(3.0, 6.5), spares=(0, 5), policy=["fifo", "lifo"], years=50)
    assert json.dumps(load_experiment(path).arms) == json.dumps(same)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILE.format(top="", more=""), "points is missing; with .space., add points = 256"),
        (FILE.format(top="", more="points = 8"), "space.points .* move it to the top"),
        (FILE.format(top="points = 8", more="delta = 0.1"), "space.delta looks like a key"),
        (FILE.format(top='points = "8"', more=""), "points is '8'; give a whole number"),
        (FILE.format(top="points = 8", more="[grid]\nn = [1, 2]"), "both give the arms"),
        ("points = 8\n[grid]\nn = [1, 2]", "points counts the designs of a .space."),
        ("points = 8\nspace = 3", "make it a table, headed .space."),
    ],
)
def test_a_mistake_in_a_file_is_named(tmp_path, text, message):
    (path := tmp_path / "dike.toml").write_text(text)
    with pytest.raises(tr.InputError, match=message):
        load_experiment(path)


def test_raising_points_pays_only_for_the_new_designs(tmp_path):
    calls = tmp_path / "calls"

    def cost(height, rng):
        with calls.open("a") as file:
            file.write(f"{height}\n")
        return 10 * height + rng.random()

    def race(points):
        calls.write_text("")
        arms = space(points, height=(3.0, 7.0))
        keys = {"block": 5, "workers": 1, "progress": False, "state": tmp_path / "state"}
        result = run(cost, arms, tr.Mean(), **keys).result
        assert result.winner == "height=3.0"
        return Counter(map(float, calls.read_text().split()))

    first, second = race(4), race(8)
    assert set(second) - set(first) == {3.5, 4.5, 5.5, 6.5}
    assert min(first.values()) >= 30
    # A block or two of an old design is run again, to check that the simulator is unchanged.
    assert sum(second[height] for height in first) <= 0.15 * first.total()


def warned(points, **values):
    with warnings.catch_warnings(record=True, action="always") as caught:
        arms = space(points, **values)
    return arms, [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("points", "values"),
    [
        (16, {f"x{axis}": (0.0, 1.0) for axis in range(12)}),
        (16, {f"x{axis}": list("abcd") for axis in range(4)}),
        (64, {f"x{axis}": list("abc") for axis in range(20)}),
    ],
)
def test_params_that_move_together_are_named_with_a_count_that_parts_them(points, values):
    def combinations(arms, *names):
        parts = [[v if isinstance(v, str) else v >= 0.5 for v in column(arms, n)] for n in names]
        return len(set(zip(*parts, strict=True))), len(set(parts[0])) * len(set(parts[1]))

    arms, (warning,) = warned(points, **values)
    *names, enough = re.search(r"space.(\w+) and space.(\w+) .*; (\d+) points", warning).groups()
    met, possible = combinations(arms, *names)
    assert met < possible
    more, none = warned(int(enough), **values)
    assert not none
    assert all(len(set(combinations(more, *pair))) == 1 for pair in permutations(values, 2))


@pytest.mark.parametrize(
    ("points", "values"),
    [
        (64, RANGES),
        (4, {"a": list("abc"), "b": list("abc")}),
        (32, {"share": (0.0, 1)}),
        (32, {"spares": (0, 5), "height": (3.0, 6.5)}),
    ],
)
def test_a_sound_space_gets_no_warning(points, values):
    assert not warned(points, **values)[1]


def test_a_range_of_whole_numbers_that_leaves_few_designs_gets_a_note(tmp_path):
    file = tmp_path / "mix.toml"
    file.write_text('name="mix"\npoints=32\nobjective.kind="mean"\nspace.share={min=0,max=1}\n')
    note = tailrace("run", file).stderr.splitlines()[0]
    assert note.startswith("warning: space.share takes whole numbers only")
    assert note.endswith("give 2 designs; for the numbers between, write the ends as 0.0 and 1.0")

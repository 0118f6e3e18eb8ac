"""The scenarios that a block meets, and how their columns reach a simulator."""

import datetime
import shlex
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tailrace.errors import InputError
from tailraced.experiment.severity import Draw
from tailraced.offline.scenarios import scenarios_from, with_scenarios
from tailraced.protocol.messages import Blameless, Fatal
from tailraced.worker.pool import local_pool
from tailraced.worker.simulators import Block, Program, Rows, as_simulator
from tailraced.worker.simulators.runner import Runner
from tailraced.worker.simulators.scenarios import FunctionScenarios, Scenarios, TableScenarios


def storms(rng, n):
    return {"surge": rng.random(n), "wind": rng.random(n), "hours": rng.random((n, 3))}


def drawn(source, size, draw):
    if not isinstance(source, Scenarios):
        source = (
            FunctionScenarios(source, "f") if callable(source) else TableScenarios(Rows.of(source))
        )
    return source.filled(Block({}, 0, size, draw=draw)).columns


def reply(function, scenarios=storms, size=4, params=None, **fields):
    runner = Runner(with_scenarios(as_simulator(function), scenarios), lambda notice: None)
    fields = {"paired": True, "draw": Draw(1)} | fields
    (only,) = runner.replies(Block(params or {"height": 2}, 7, size, **fields))
    return only


TABLE = storms(np.random.default_rng(0), 50)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    source=st.sampled_from([storms, TABLE]),
    severity=st.sampled_from([(None, 1), ("surge", 20), ("surge", 3000)]),
    first=st.integers(0, 130),
    size=st.integers(1, 70),
)
def test_a_scenario_depends_on_the_seed_and_its_number_alone(source, severity, first, size):
    part, whole = Draw(3, first, *severity), Draw(3, 0, *severity)
    for name, column in drawn(source, size, part).items():
        assert np.array_equal(column, drawn(source, first + size, whole)[name][first:])
    assert part.weights(size) == whole.weights(first + size)[first:]


@pytest.mark.parametrize("severity", [(None, 1), ("surge", 20)])
def test_other_numbers_and_other_seeds_are_other_scenarios(severity):
    winds = [drawn(storms, 200, Draw(seed, 0, *severity))["wind"] for seed in (1, 2)]
    assert len(np.unique(winds)) == 400


@pytest.mark.parametrize("candidates", [10, 1000])
def test_ranks_have_the_chances_that_their_weights_say(candidates):
    draw = Draw(5, 0, "surge", candidates)
    steep = 1 / np.arange(1, candidates + 1) ** 1.25
    chances = 0.2 / candidates + 0.8 * steep / steep.sum()
    ranks, weights = draw.ranks(200_000), draw.weights(200_000)
    assert np.allclose(weights, 1 / (candidates * chances[ranks]), rtol=1e-12)
    assert stats.chisquare(np.bincount(ranks), 200_000 * chances).pvalue > 0.001
    assert max(weights) < 5


def graded(rng, n):
    x = rng.random(n)
    return {"x": x, "exact": x, "tied": np.floor(4 * x), "useless": rng.random(n), "wrong": -x}


@pytest.mark.parametrize("severity", ["exact", "tied", "useless", "wrong"])
@pytest.mark.parametrize("kind", ["function", "table"])
def test_weighted_scenarios_have_the_true_law_whatever_the_severity_is_worth(kind, severity):
    table, draw = graded(np.random.default_rng(0), 40), Draw(2, 0, severity, 20)
    x = drawn(graded if kind == "function" else table, 40_000, draw)["x"]
    for edge in 0.1, 0.5, 0.8, 0.95, 0.99:
        truth = 1 - edge if kind == "function" else np.mean(table["x"] > edge)
        terms = (x > edge) * draw.weights(40_000)
        assert abs(terms.mean() - truth) <= 4 * terms.std() / 200
    assert np.mean(x > 0.75) > 0.6 or severity in ("useless", "wrong")


def test_rows_of_equal_severity_are_drawn_equally_often():
    table = {"row": np.arange(40), "class": np.arange(40) // 20}
    rows = drawn(table, 20_000, Draw(1, 0, "class", 200))["row"]
    assert stats.chisquare(np.bincount(rows)[20:]).pvalue > 0.001


def test_a_tables_rows_are_drawn_evenly_with_replacement():
    rows = drawn({"row": np.arange(7)}, 7000, Draw(1))["row"]
    assert stats.chisquare(np.bincount(rows, minlength=7)).pvalue > 0.001


def test_wide_candidates_are_ranked_in_slices_and_in_bounded_memory():
    seen = {}

    def years(rng, n):
        peak = rng.random(n)
        seen[peak[0]] = peak
        return {"peak": peak, "hours": np.repeat(peak[:, None], 2000, axis=1)}

    scenarios = FunctionScenarios(years, "years")
    tracemalloc.start()
    for number in range(4):
        seen.clear()
        found = drawn(scenarios, 1, draw := Draw(4, number, "peak", 10_000))
        candidates = np.sort(np.concatenate(list(seen.values())))[::-1]
        assert (len(candidates), len(seen) > 1) == (10_000, True)
        assert found["peak"][0] == found["hours"][0, -1] == candidates[draw.ranks(1)[0]]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000 * 2000 * 8 / 3


def test_arms_in_one_process_share_the_draw():
    rows = []
    scenarios = FunctionScenarios(lambda rng, n: rows.append(n) or {"x": rng.random(n)}, "f")
    rows.clear()
    for height in range(5):
        scenarios.filled(Block({"height": height}, height, 3, draw=Draw(1, 0, "x", 50_000)))
    assert sum(rows) == 3 * 50_000


@pytest.mark.parametrize(
    ("simulate", "fields"),
    [
        (lambda height, surge, wind: height * surge + wind, {}),
        (lambda wind, height, surge, rng: height * surge + wind, {}),
        (lambda params, rng: params["height"] * params["surge"] + params["wind"], {}),
        (lambda height, **met: height * met["surge"] + met["wind"], {}),
        (lambda height, surge, wind, size: height * surge[:size] + wind, {}),
        (lambda height, surge, wind, size: height * surge[:size] + wind, {"vectorised": True}),
        (lambda height, surge, wind, size: height * surge[:size] + wind, {"paired": False}),
    ],
)
def test_columns_join_the_params_in_every_form(simulate, fields):
    batch, met = reply(simulate, **fields), drawn(storms, 4, Draw(1))
    assert list(batch.values) == list(2 * met["surge"] + met["wind"])
    assert batch.inputs == {"surge": list(met["surge"]), "wind": list(met["wind"])}


def test_a_simulator_may_change_its_scenario_without_harm_to_the_next_arm():
    def wasteful(height, hours):
        total, hours[:] = hours.sum(), 0
        return total

    runner = Runner(with_scenarios(as_simulator(wasteful), storms), lambda notice: None)
    blocks = (Block({"height": height}, 7, 3, draw=Draw(1)) for height in (1, 2))
    first, second = (next(runner.replies(block)).values for block in blocks)
    assert first == second == list(drawn(storms, 3, Draw(1))["hours"].sum(axis=1))


def test_text_dates_flags_and_ragged_rows_reach_the_simulator_as_pythons():
    def years(rng, n):
        days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(9, size=n), "D")
        claims = [rng.random(count) for count in rng.integers(4, size=n)]
        return pd.DataFrame(
            {"day": days, "site": "Ems", "wet": True, "year": 1987, "claims": claims}
        )

    def simulate(height, day, site, wet, year, claims):
        kinds = tuple(map(type, (day, site, wet, year, claims)))
        return float(kinds == (datetime.datetime, str, bool, int, np.ndarray))

    batch = reply(simulate, years, 70)
    assert (set(batch.values), list(batch.inputs)) == ({1.0}, ["day", "site", "wet", "year"])
    assert batch.inputs["day"][0].startswith("2020-01-0")


def test_a_function_that_uses_the_global_generator_is_seeded():
    first, again = (drawn(lambda _, n: {"x": np.random.rand(n)}, 70, Draw(1)) for _ in range(2))
    assert len(set(first["x"]) | set(again["x"])) == 70


def test_a_program_gets_columns_in_its_placeholders_and_its_error_names_them():
    script = "import json,sys; h,s,a=map(json.loads,sys.argv[1:]); assert s<.5; print(h*s+sum(a))"
    program = Program(
        f"{shlex.quote(sys.executable)} -S -c '{script}' {{height}} {{surge}} {{hours}}"
    )
    met = drawn(storms, 5, Draw(1))
    with local_pool(with_scenarios(program, storms), 1) as pool:
        ((_, batch),) = pool.map([Block({"height": 2}, 7, 5, partial=True, draw=Draw(1))])
    works = met["surge"] < 0.5
    assert 0 < len(batch.failed) < 5
    assert list(batch.failed) == list(np.flatnonzero(~works))
    expected = 2 * met["surge"] + met["hours"].sum(axis=1)
    assert np.array(batch.values)[works] == pytest.approx(expected[works])
    assert batch.inputs["surge"] == list(met["surge"])


def fragile(height, surge):
    raise ArithmeticError(f"surge {surge!r}")


def test_the_call_in_an_error_meets_the_same_scenario():
    draw = Draw(1, 40, "surge", 30)
    error, surge = reply(fragile, draw=draw), drawn(storms, 1, draw)["surge"][0]
    with pytest.raises(ArithmeticError, match=f"surge {surge}"):
        exec(error.rpartition("with: ")[2], {"fragile": fragile, "storms": storms})


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        (
            lambda rng, n: {"a": rng.random(n), "b": rng.random(n + 1)},
            "17 rows in column 'b', and 16",
        ),
        (lambda rng, n: {"a": rng.random()}, "one value in column 'a'"),
        (lambda rng, n: rng.random(n), "give a data frame, or a mapping"),
        (lambda rng: {}, r"raised TypeError.*called as \(rng, 16\)"),
        (lambda _, n: {"a": np.random.default_rng().random(n)}, "ignores its seed"),
        (lambda _, n: {"a": np.random.default_rng(1).random(n)}, "ignores its seed"),
        ({"a": [1, 2, 3], "b": [1, 2]}, "2 rows in column 'b', and 'a' has 3"),
        (pd.DataFrame({"a": []}), "0 rows in column 'a'"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "two columns named 'a'"),
        ({"a": np.broadcast_to(0.0, 10**10)}, "over 20,000,000 values"),
        (3, "scenarios is 3; give a function"),
        ("nowhere.py:draw", "scenarios nowhere.py:draw: there is no module"),
        ("storms", "check the path, or name a function as FILE.py:FUNCTION"),
    ],
)
def test_unfit_scenarios_are_refused_before_any_run(scenarios, message):
    with pytest.raises(InputError, match=message):
        with_scenarios(as_simulator(fragile), scenarios).load()


def late_failure(rng, n):
    return {"surge": rng.random(n if n == 16 else -1)}


@pytest.mark.parametrize(
    ("scenarios", "fields", "message"),
    [
        (storms, {"params": {"wind": 1}}, "'wind' is both a param and a column"),
        (storms, {"draw": Draw(1, 0, "tide", 9)}, "choose from surge, wind, hours"),
        (storms, {"draw": Draw(1, 0, "hours", 9)}, "no single number"),
        ({"surge": [1, np.nan]}, {"draw": Draw(1, 0, "surge", 9)}, "no number in row 2"),
        (late_failure, {}, "scenarios late_failure raised ValueError"),
        (
            lambda rng, n: {"surge": rng.random(n), "hours": rng.random((n, 8760))},
            {"draw": Draw(1, 0, "surge", 10**6)},
            "8,761,000,000 values",
        ),
    ],
)
def test_a_fault_of_the_scenarios_ends_the_race_and_is_never_charged(scenarios, fields, message):
    error = reply(fragile, scenarios, partial=True, **fields)
    assert isinstance(error, Fatal)
    assert message in error


def test_a_worker_without_scenarios_leaves_a_severity_to_the_others():
    error = reply(lambda height: 1.0, None, draw=Draw(1, 0, "surge", 9))
    assert isinstance(error, Blameless)
    assert "add --scenarios" in error


CLEAN = {"year": [1987, 1988], "site": ["Ems", "Jade"], "surge": [2.125, 3.5], "wet": [True, False]}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("year,site,surge,wet\n1987,Ems,2.125,true\n1988,Jade,3.5,false\n", "utf-8"),
        (
            "year;site;surge;wet\r\n1987;Ems;2,125;TRUE\r\n1988;Jade;3,5;FALSE\r\n;;;\r\n",
            "utf-8-sig",
        ),
        (
            "Storms\n\nyear\tsite\tsurge\twet\n1987\tEms\t2.125\tTrue\n1988\tJade\t3.5\tFalse",
            "utf-16",
        ),
        (',year,site,surge,wet\n0,1987,"Ems",2.125,True\n1,1988, Jade,3.5,False\n', "utf-8"),
    ],
)
def test_a_file_as_people_save_it_is_the_same_table(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    rows = scenarios_from(tmp_path / "t.csv")
    assert repr({name: each.tolist() for name, each in rows.columns.items()}) == repr(CLEAN)
    assert rows.data == scenarios_from(pd.DataFrame(CLEAN)).data


@pytest.mark.parametrize("form", ["parquet", "excel"])
def test_typed_files_are_the_same_table(tmp_path, form):
    getattr(pd.DataFrame(CLEAN), f"to_{form}")(tmp_path / "t.xlsx", index=False)
    assert scenarios_from(tmp_path / "t.xlsx").data == scenarios_from(CLEAN).data


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("surge\n1.5\n2\n", {"surge": [1.5, 2.0]}),
        ("file\nstorm a.nc\nstorm b.nc\n", {"file": ["storm a.nc", "storm b.nc"]}),
        ("site,surge\n007,1\n012,\n", {"site": ["007", "012"], "surge": [1.0, np.nan]}),
    ],
)
def test_one_column_names_codes_and_blanks(tmp_path, text, columns):
    (tmp_path / "t.csv").write_text(text)
    found = scenarios_from(tmp_path / "t.csv").columns
    assert repr({name: each.tolist() for name, each in found.items()}) == repr(columns)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2\n3,4\n", "needs a row of column names"),
        ("a,b\n", "needs a row of column names"),
        ("a,a\n1,2\n", "two columns named 'a'"),
        ("a,b\n1,2\n3,4\n5,6 m\n", "line 4 has '6 m'"),
        ("a,b\n1,2\n3,4,5\n", "line 3 has 3 cells"),
        ("site,b\nEms,2\nJade,4\nTotal,6\n", "ends in a row 'Total'"),
    ],
)
def test_a_bad_file_is_refused_with_its_name(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=rf"t\.csv: .*{message}"):
        scenarios_from(tmp_path / "t.csv")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        scenarios_from(tmp_path / "t.csv")

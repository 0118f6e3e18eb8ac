"""Tables with many rows a run: replications, and one long series an arm."""

import numpy as np
import pytest

import tailrace as tr
from benchmarks.batches import analyzed, covers, waits
from tailraced.protocol import messages
from tests.daemon.cli.offline import command_line  # noqa: F401
from tests.daemon.cli.test_analyze import write, write_long
from tests.races import experiment
from tests.virtual import World

P90 = "--objective=p90", "--json"


def days(path, shift):
    """300 days of each arm, with a varying number of waits and much noise in common."""
    rng = np.random.default_rng(0)
    sizes, moods = rng.integers(20, 60, 300), rng.exponential(size=300)
    day = np.repeat(np.arange(300), sizes)
    arms = {
        arm: moods[day] + rng.normal(0, 0.1, len(day)) + more
        for arm, more in (("a", 0), ("b", shift))
    }
    write_long(path, arms, rep=day)
    return arms


def test_the_rows_of_a_replication_are_pooled_and_count_as_one_run(tailrace, tmp_path):
    arms = days(tmp_path / "r.csv", 9)
    code, _, errors = tailrace("analyze", "r.csv", *P90)
    assert (code, "pool them with --replication rep" in errors) == (2, True)
    code, result, _ = tailrace("analyze", "r.csv", "--replication=rep", *P90)
    assert (code, result["winner"], result["samples"], result["paired"]) == (0, "a", 600, False)
    assert result["arms"]["a"]["estimate"] == pytest.approx(
        tr.risk(arms["a"], tr.VaR(0.9)), rel=0.01
    )


def test_one_column_may_name_both_the_runs_and_their_scenarios(tailrace, tmp_path):
    days(tmp_path / "r.csv", 0.25)
    command = "analyze", "r.csv", "--replication=rep", "--objective=mean", "--json"
    code, result, _ = tailrace(*command, "--scenario=rep")
    assert (code, result["winner"], result["paired"]) == (0, "a", True)


def test_rows_of_a_run_may_be_scattered_missing_or_failed(tailrace, tmp_path):
    rows = "a,1,1,0\nb,1,5,1\na,2,,0\nb,2,6,0\na,1,3,0\nb,2,7,1\n"
    (tmp_path / "r.csv").write_text("arm,day,value,failed\n" + rows)
    flags = "--replication=day", "--objective=mean", "--failure-loss=30", "--json"
    arms = tailrace("analyze", "r.csv", *flags)[1]["arms"]
    found = [
        (arm["samples"], arm["estimate"], arm["missing"], arm["charged"]) for arm in arms.values()
    ]
    assert found == [(2, 2, 1, 0), (2, pytest.approx(22), 0, 1)]


def queues(path, size, loads=(0.3, 0.7)):
    rng = np.random.default_rng(0)
    write(path, **{f"q{n}": waits(load, size, rng).round(1) for n, load in enumerate(loads)})


def test_a_long_series_is_cut_into_batches_and_its_verdict_is_approximate(tailrace, tmp_path):
    queues(tmp_path / "r.csv", 50_000)
    code, result, errors = tailrace("analyze", "r.csv", *P90)
    assert (code, result["winner"], result["proven"]) == (0, "q0", False)
    assert result["samples"] < 2000
    assert "depend on each other" in errors
    assert tailrace("analyze", "r.csv", *P90, "--batch=400")[1]["samples"] == 250
    code, _, errors = tailrace("analyze", "r.csv", *P90, "--batch=4")
    assert (code, "Give a batch several times as long" in errors) == (2, True)


@pytest.mark.parametrize("shape", ["running average", "drift", "short", "total in time"])
def test_rows_that_no_batch_makes_independent_get_no_verdict(tailrace, tmp_path, shape):
    rng, steps = np.random.default_rng(0), np.arange(1, 601)
    series = {
        "running average": lambda: np.cumsum(rng.exponential(size=600)) / steps,
        "drift": lambda: rng.normal(size=600) + steps / 200,
        "short": lambda: waits(0.97, 600, rng),
        "total in time": lambda: np.cumsum(rng.exponential(size=600)),
    }[shape]
    write_long(tmp_path / "r.csv", {"a": series(), "b": 5 * series() + 9}, at=1_700_000_000 + steps)
    code, out, errors = tailrace("analyze", "r.csv", *P90)
    assert (code, out, "Collect independent runs" in errors) == (2, "", True)


@pytest.mark.parametrize(("load", "code"), [(0.9, 2), (None, 0)])
@pytest.mark.parametrize("key", ["value", "a related column"])
def test_the_times_of_sorted_rows_show_whether_they_were_a_series(
    tailrace, tmp_path, load, code, key
):
    rng = np.random.default_rng(0)
    values = waits(load, 2000, rng) if load else rng.exponential(size=2000)
    order = np.argsort(values + (key != "value") * rng.normal(size=2000))
    write_long(
        tmp_path / "r.csv", {"a": values[order], "b": 99 + values[order]}, at=1_700_000_000 + order
    )
    found, _, errors = tailrace("analyze", "r.csv", *P90)
    assert (found, ("order of column 'at'" if load else "were shuffled") in errors) == (code, True)


def test_bursts_that_only_the_tail_shows_are_not_taken_for_independent_rows():
    rng = np.random.default_rng(0)
    bursts = np.repeat(rng.random(2000) < 0.01, 20) * (np.arange(40_000) > 5000)
    series = {"a": rng.random(40_000) + 9 * bursts, "b": rng.random(40_000)}
    assert analyzed(series, "var", 0.99).samples <= 4000


def test_batches_outlast_the_memory_of_a_queue():
    rng = np.random.default_rng(0)
    result = analyzed({arm: waits(0.9, 100_000, rng) for arm in "ab"}, "var", 0.9)
    relaxation = 0.9 / (1 - 0.9**0.5) ** 2  # of an M/M/1 queue, in customers
    assert 200_000 / result.samples > relaxation


def test_independent_rows_are_never_batched():
    rng = np.random.default_rng(0)
    series = {f"a{n}": rng.pareto(1.5, 3000) * (rng.random(3000) < 0.5**n) for n in range(11)}
    assert analyzed(series, "var", 0.99).samples == 33_000


def test_batched_intervals_cover_where_those_of_single_rows_do_not():
    loads, held = {"a": 0.7, "b": 0.8}, np.zeros(2)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        series = {arm: waits(load, 50_000, rng) for arm, load in loads.items()}
        results = (analyzed(series, "var", 0.9, batching=each) for each in (True, False))
        held += [covers(result, loads, "var", 0.9) for result in results]
    assert (held[0] >= 9, held[1] <= 5) == (True, True)


@pytest.mark.parametrize(("batch", "state"), [(2, "failed"), (200, "decided")])
def test_observe_mode_gives_no_verdict_on_batches_that_depend_on_each_other(batch, state):
    world, rng = World(), np.random.default_rng(0)
    terms = {"objective": {"kind": "p90"}, "assumption": {}, "arms": {"a": {}, "b": {}}}
    world.submit(experiment(**terms, mode="observe", batch=batch, eta=1.0))
    series = {"a": waits(0.7, 60_000, rng), "b": 50 + waits(0.7, 60_000, rng)}
    for start in range(0, 300 * batch, batch):
        for arm, values in series.items():
            part = values[start : start + batch].tolist()
            world.send(messages.Answer(v=1, experiment="race", arm=arm, values=part))
    world.start_daemon()
    assert world.decide()["state"] == state


POOLED = 'name = "p"\npooled = true\nobjective.kind = "p99"\narms = {a = {}, b = {}}\n'


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("calibrate p.toml --simulator offline_shop:broken", "a pooled race takes no bound"),
        ("plan p.toml --simulator offline_shop:broken", "a pooled race cannot be forecast"),
        ("simulate r.csv --replication rep", "a pooled race cannot be forecast"),
        (
            "analyze p.toml --data r.csv --ignore rep",
            "name the column that tells a table's runs apart",
        ),
        ("analyze r.csv --replication rep --batch 5", "give one of them"),
        ("analyze r.csv --replication rep --upper 99", "assumption cannot go with pooled"),
        ("analyze r.csv --ignore rep --upper 99", "can be judged in batches, but assumption"),
        ("analyze r.csv --ignore rep --batch 99999", "give a --batch that makes at least one"),
        ("analyze r.csv --ignore rep --objective p99 --level 0.9", "level has no use"),
    ],
)
def test_what_has_no_meaning_for_pooled_runs_is_refused(tailrace, tmp_path, command, message):
    days(tmp_path / "r.csv", 1)
    (tmp_path / "p.toml").write_text(POOLED)
    code, _, errors = tailrace(*command.split())
    assert (code, message in errors) == (2, True), errors


@pytest.mark.parametrize("command", ["analyze", "plan", "simulate --runs=1 --max-samples=9"])
def test_a_percentile_is_the_var_at_its_level(tailrace, tmp_path, command):
    write(tmp_path / "r.csv", a=[3, 1, 2], b=[5, 6, 4])
    same = "--objective=var", "--level=0.999"
    first, second = (
        tailrace(*command.split(), "r.csv", *each, "--json")[1]
        for each in (["--objective=P99.9"], same)
    )
    assert first == second
    assert "0.999" in str(first)

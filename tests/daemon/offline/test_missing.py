"""What a table's rows leave out never makes a winner: unfinished runs, absent ones, and weights."""

import numpy as np
import pytest

import tailrace as tr
from tests.daemon.cli.offline import command_line  # noqa: F401
from tests.daemon.cli.test_analyze import write

TAIL = "analyze", "r.csv", "--level=0.8", "--json"


def write_arms(folder, **arms):
    """Each arm is its values, or a mapping of its columns."""
    arms = {arm: own if isinstance(own, dict) else {"value": own} for arm, own in arms.items()}
    names = [arm for arm, own in arms.items() for _ in own["value"]]
    columns = {key: [c for own in arms.values() for c in own[key]] for key in arms[names[0]]}
    write(folder / "r.csv", arm=names, **columns)


def unfinished(mark, sign=1, size=1000):
    """The worst eighth of "hasty" has `mark` for a value. Without them it looks the better."""
    rng = np.random.default_rng(0)
    late = rng.random(size) < 0.125
    hasty = [mark if gone else sign * rng.uniform(1, 6) for gone in late]
    return {"hasty": hasty, "fair": sign * rng.uniform(2, 7, size) * np.r_[3, np.ones(size - 1)]}


@pytest.mark.parametrize(
    ("mark", "direction"),
    [
        ("", "minimize"),
        ("NA", "maximize"),
        (-1, "minimize"),
        (-999.9, "minimize"),
        (9999, "maximize"),
    ],
)
def test_unfinished_runs_make_no_winner_until_a_flag_says_what_they_are(
    tailrace, tmp_path, mark, direction
):
    sign = 1 if direction == "minimize" else -1
    write_arms(tmp_path, **(arms := unfinished(mark, sign)))
    command, count = (*TAIL, f"--direction={direction}"), arms["hasty"].count(mark)
    code, _, errors = tailrace(*command)
    assert (code, f"{count} of 'hasty'" in errors, "--missing drop" in errors) == (2, True, True)
    for flags in (), ("--missing=charge",):
        result = tailrace(*command, f"--failure-loss={sign * 30}", *flags)[1]
        assert (result["winner"], result["arms"]["hasty"]["charged"]) == ("fair", count)
    result = tailrace(*command, "--missing=drop")[1]
    assert (result["winner"], result["missing"]) == ("hasty", count)


def test_a_code_that_is_a_true_value_is_kept_on_request(tailrace, tmp_path):
    write_arms(tmp_path, **unfinished(-1))
    code, result, errors = tailrace(*TAIL, "--missing=keep")
    assert (code, result["samples"], errors) == (0, 2000, "")


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.poisson(3, 1000) - 1,
        lambda rng: rng.integers(-1, 9, 1000),
        lambda rng: rng.normal(size=1000).clip(-1),
        lambda rng: rng.choice([-1, 3], 1000),
    ],
)
def test_values_that_truly_start_at_minus_one_are_no_codes(tailrace, tmp_path, draw):
    rng = np.random.default_rng(0)
    write_arms(tmp_path, low=draw(rng), high=draw(rng) + 4)
    code, result, errors = tailrace(*TAIL)
    assert (code, result["winner"], errors) == (0, "low", "")


@pytest.mark.parametrize("pooled", [False, True])
def test_a_design_that_wins_with_its_blanks_as_the_worst_still_wins(tailrace, tmp_path, pooled):
    rng = np.random.default_rng(0)
    good, poor, day = rng.random(3000), 5 + rng.random(3000), np.arange(3000) // 10
    good[-30:] = poor[rng.random(3000) < 0.3] = np.nan
    write_arms(tmp_path, good={"value": good, "d": day}, poor={"value": poor, "d": day})
    code, result, errors = tailrace(*TAIL, "--replication=d" if pooled else "--ignore=d")
    assert (code, "holds even if" in errors) == (0, True), errors
    assert result["winner"] == "good"


def test_no_tolerance_covers_a_tail_that_is_all_missing(tailrace, tmp_path):
    rng = np.random.default_rng(0)
    hasty = np.where(rng.random(1000) < 0.3, np.nan, rng.random(1000))
    write_arms(tmp_path, hasty=hasty, fair=1 + rng.random(1000))
    assert tailrace(*TAIL, "--tolerance=5")[0] == 2


def test_the_blanks_below_a_short_column_are_no_runs(tailrace, tmp_path):
    rng = np.random.default_rng(0)
    write(tmp_path / "r.csv", short=[*rng.random(400), *[""] * 400], long=1 + rng.random(800))
    assert tailrace(*TAIL, "--failure-loss=9")[1]["winner"] == "short"


@pytest.mark.parametrize("rows", [1, 5])
def test_scenarios_that_a_paired_arm_has_no_row_for_are_missing(tailrace, tmp_path, rows):
    rng, seeds = np.random.default_rng(0), np.arange(600).repeat(rows)
    storm = (rng.random(600) < 0.1).repeat(rows)
    fair = {"value": 1 + rng.random(len(seeds)) + 2 * storm, "s": seeds}
    fair["value"][0] = 20
    write_arms(tmp_path, hasty={"value": rng.random((~storm).sum()), "s": seeds[~storm]}, fair=fair)
    command = *TAIL, "--scenario=s", *["--replication=s"] * (rows > 1)
    code, _, errors = tailrace(*command)
    assert (code, "values are missing" in errors) == (2, True)
    assert tailrace(*command, "--missing=drop")[1]["winner"] == "hasty"
    assert tailrace(*command, "--missing=charge", "--failure-loss=20")[1]["winner"] == "fair"


@pytest.mark.parametrize("baseline", ["fair", "hasty"])
def test_missing_values_neither_pass_an_arm_nor_fail_one(tailrace, tmp_path, baseline):
    write_arms(tmp_path, **unfinished(""))
    assert tailrace(*TAIL, f"--baseline={baseline}")[0] == 2
    assert tailrace(*TAIL, f"--baseline={baseline}", "--missing=drop")[0] in (0, 4)


def floods(count, events=False):
    """A levee has fewer and larger losses. Gives the rows, and the total of every year."""
    rng, rows, totals = np.random.default_rng(0), {}, {}
    for arm, rate, least in ("levee", 0.05, 3), ("nothing", 0.6, 2):
        each = rng.poisson(rate, count)
        years = np.arange(1, count + 1).repeat(each if events else each > 0)
        rows[arm] = {"year": years, "value": least + rng.random(len(years))}
        totals[arm] = np.bincount(years, rows[arm]["value"], count + 1)[1:]
    return rows, totals


@pytest.mark.parametrize(
    ("count", "flags"),
    [(6000, ""), (6000, "--scenario=year"), (6000, "--sum-by=year"), (40_000, "--sum-by=year")],
)
def test_years_with_no_loss_are_noticed_and_count_as_zero(tailrace, tmp_path, count, flags):
    rows, totals = floods(count, events="sum" in flags)
    write_arms(tmp_path, **rows)
    code, _, errors = tailrace(*TAIL)
    assert (code, "column 'year'" in errors, "--total-runs N" in errors) == (2, True, True)
    result = tailrace(*TAIL, f"--total-runs={count}", *flags.split())[1]
    assert (result["winner"], result["samples"]) == ("levee", 2 * count)
    for arm, own in totals.items():
        assert result["arms"][arm]["estimate"] == pytest.approx(tr.risk(own, tr.CVaR(0.8)))


def test_a_year_table_sorted_by_loss_is_read_alike(tailrace, tmp_path):
    rows, _ = floods(6000)
    write_arms(
        tmp_path,
        **{a: {k: c[np.argsort(own["value"])] for k, c in own.items()} for a, own in rows.items()},
    )
    assert "has gaps" in tailrace(*TAIL)[2]
    assert tailrace(*TAIL, "--total-runs=6000")[1]["winner"] == "levee"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--total-runs=6000", "'year' repeats; add up each run's rows with --sum-by year"),
        ("--total-runs=100", "and --total-runs is 100"),
        ("--total-runs=5000 --sum-by=year", "check --total-runs"),
        ("--total-runs=10000000000", "over the limit"),
        ("--total-runs=6000 --replication=year", "give --sum-by"),
        ("--missing=charge", "give --failure-loss X"),
        ("--missing=zero", "--missing is 'zero'"),
    ],
)
def test_flags_that_do_not_fit_the_rows_are_refused(tailrace, tmp_path, flags, message):
    write_arms(tmp_path, **floods(6000, events=True)[0])
    code, _, errors = tailrace(*TAIL, *flags.split())
    assert (code, message in errors) == (2, True), errors


@pytest.mark.parametrize(("span", "code"), [(20_000, 2), (23_456, 0)])
def test_equal_gaps_stop_a_verdict_only_in_a_round_span(tailrace, tmp_path, span, code):
    rng = np.random.default_rng(0)
    at = np.flatnonzero(rng.random(span) < 0.1)
    spiky, steady = (
        1 + 9 * (rng.random(len(at)) < 0.2) + rng.random(len(at)),
        5 + rng.random(len(at)),
    )
    write_arms(tmp_path, spiky={"value": spiky, "t": at}, steady={"value": steady, "t": at})
    found, _, errors = tailrace(*TAIL)
    assert (found, "has gaps" in errors) == (code, True)


def test_gaps_beside_an_arm_that_has_every_run_may_be_runs_that_crashed(tailrace, tmp_path):
    arms = unfinished(None)
    kept = [run for run, value in enumerate(arms["hasty"]) if value]
    hasty = {"value": [arms["hasty"][run] for run in kept], "run": kept}
    write_arms(tmp_path, hasty=hasty, fair={"value": arms["fair"], "run": range(1000)})
    code, _, errors = tailrace(*TAIL)
    assert (code, "if they failed, add a row for each" in errors) == (2, True)


def rare_or_steady(rng, size=3000):
    """ "spiky" is the better in all but 30% of the rows, and those were drawn far too often."""
    spike = rng.random(size) < 0.3
    return np.where(spike, 20, 1) + rng.random(size), 5 + rng.random(size), spike


WEIGHTS = {
    "rates": lambda spike, rng: np.where(spike, 1e-5, 1e-3) * rng.lognormal(0, 1, len(spike)),
    "likelihood ratios": lambda spike, rng: np.where(spike, 0.01 / 0.3, 0.99 / 0.7),
    "one in n": lambda spike, rng: np.where(spike, 1, 50),
    "chances of being kept": lambda spike, rng: np.where(spike, 1, 0.02),
    "probabilities": lambda spike, rng: rng.dirichlet(np.ones(len(spike))),
}


@pytest.mark.parametrize("kind", WEIGHTS)
def test_a_column_of_weights_stops_the_verdict_whatever_its_name(tailrace, tmp_path, kind):
    spiky, steady, spike = rare_or_steady(rng := np.random.default_rng(0))
    x = WEIGHTS[kind](spike, rng)
    write_arms(tmp_path, spiky={"value": spiky, "x": x}, steady={"value": steady, "x": x[::-1]})
    code, _, errors = tailrace(*TAIL)
    assert (code, "--weighted-by" in errors, "--ignore x" in errors) == (2, True, True)
    assert tailrace(*TAIL, "--ignore=x")[1]["winner"] == "steady"
    assert tailrace(*TAIL, "--baseline=steady")[0] == tailrace(*TAIL, "--baseline=spiky")[0] == 2
    if kind == "one in n":
        assert tailrace(*TAIL, "--weighted-by=x", "--relative-weights")[1]["winner"] == "spiky"


HARMLESS = {
    "speed": lambda v, n, rng: 1 / v,
    "bandwidth": lambda v, n, rng: rng.lognormal(8, 1, len(v)) / v,
    "slack": lambda v, n, rng: 22 - v,
    "share served": lambda v, n, rng: 1 - v / 22,
    "share of total": lambda v, n, rng: v / v.sum(),
    "load": lambda v, n, rng: v / (1 + v),
    "error rate": lambda v, n, rng: rng.lognormal(-7, 1, len(v)),
    "demand factor": lambda v, n, rng: rng.exponential(size=len(v)),
    "attempts": lambda v, n, rng: 1 + v // 4,
    "user": lambda v, n, rng: rng.integers(5000, size=len(v)),
    "request": lambda v, n, rng: 2 * np.cumsum(rng.integers(1, 3, len(v))) + n,
    "tick": lambda v, n, rng: 10 * np.arange(len(v)),
    "number": lambda v, n, rng: np.arange(len(v)),
    "arrival": lambda v, n, rng: np.cumsum(rng.exponential(size=len(v))),
    "stamp": lambda v, n, rng: 1.7e12 + np.cumsum(rng.geometric(0.1, len(v))),
    "rate_unit": lambda v, n, rng: ["req/s"] * len(v),
    "rate": lambda v, n, rng: [100 + n] * len(v),
}


def test_other_outputs_numbers_and_clocks_cause_no_refusal_and_no_note(tailrace, tmp_path):
    spiky, steady, _ = rare_or_steady(rng := np.random.default_rng(0))
    arms = {
        arm: {"value": v} | {name: column(v, n, rng) for name, column in HARMLESS.items()}
        for n, (arm, v) in enumerate({"spiky": spiky, "steady": steady[:2000]}.items())
    }
    write_arms(tmp_path, **arms)
    code, result, errors = tailrace(*TAIL)
    assert (code, errors, result["winner"]) == (0, "", "steady")


CLOCKS = {
    "milliseconds": lambda ms: (1.7e12 + ms).astype(int),
    "dates": lambda ms: [f"{each}Z" for each in (1.7e12 + ms).astype("datetime64[ms]")],
    "seconds from the start": lambda ms: ms / 1000,
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_load_test_that_stalls_gets_a_note(tailrace, tmp_path, clock):
    rng = np.random.default_rng(0)
    stalls, smooth = rng.uniform(9, 11, 2100), rng.uniform(12, 16, 2100)
    stalls[300::700] = 3000
    arms = {"stalls": stalls, "smooth": smooth}
    write_arms(
        tmp_path, **{a: {"value": v, "t": CLOCKS[clock](v.cumsum())} for a, v in arms.items()}
    )
    (note,) = tailrace("analyze", "r.csv", "--objective=p99", "--json")[1]["notes"]
    assert "by column 't', 'stalls' sent nothing for 30% of the time" in note

"""calibrate, plan, simulate and analyze, as a user runs them."""

import re
import tomllib

import numpy as np
import pytest

import tailrace as tr
from tailraced.experiment.file import load_experiment
from tailraced.offline.pilot import pilot_seed
from tests.daemon.cli.offline import DRAFT, command_line  # noqa: F401

ODD = '[red]=1+1 "é"\n\x1b[2J'
LONG = ["--arm", "design", "--value", "loss"]
BOUND = ["--objective", "cvar", "--level", "0.8", "--order", "2", "--bound", "12"]


def write_results(path, size, offsets=(("near", 0), (ODD, 2))):
    rng = np.random.default_rng(0)
    samples = {arm: offset + rng.exponential(size=size) for arm, offset in offsets}
    quoted = {arm: arm.replace('"', '""') for arm in samples}
    rows = [f'"{quoted[arm]}",{value}\n' for arm in samples for value in samples[arm]]
    path.write_text("design,loss\n" + "".join(rows))
    return samples


def test_analyze_names_the_winner_with_the_librarys_figures(tailrace, tmp_path):
    samples = write_results(tmp_path / "r.csv", 3000)
    code, result, _ = tailrace("analyze", "r.csv", *LONG, *BOUND, "--json")
    assert (code, result["state"], result["winner"], result["samples"]) == (
        0,
        "decided",
        "near",
        6000,
    )
    for arm, found in result["arms"].items():
        assert found["estimate"] == pytest.approx(tr.risk(samples[arm], tr.CVaR(0.8)))
        assert found["lower"] < found["estimate"] < found["upper"]


def test_analyze_without_a_verdict_says_how_many_more_samples_would_do(tailrace, tmp_path):
    write_results(tmp_path / "r.csv", 100)
    code, result, _ = tailrace("analyze", "r.csv", *LONG, *BOUND, "--json")
    assert (code, result["winner"], result["leader"]) == (3, None, "near")
    assert 100 < result["arms"]["near"]["remaining"] < 6000
    assert (
        f"{result['arms']['near']['remaining']:,}" in tailrace("analyze", "r.csv", *LONG, *BOUND)[1]
    )


def test_analyze_reports_missing_values(tailrace, tmp_path):
    (tmp_path / "r.csv").write_text("a,b\n1,2\nNA,3\n")
    _, result, errors = tailrace("analyze", "r.csv", "--objective", "VaR", "--json")
    assert (result["missing"], result["arms"]["a"]["missing"], result["samples"]) == (1, 1, 3)
    assert "1 missing value" in errors


def test_analyze_names_no_winner_under_a_bound_that_the_samples_break(tailrace, tmp_path):
    write_results(tmp_path / "r.csv", 3000)
    code, result, _ = tailrace("analyze", "r.csv", *LONG, "--order=2", "--bound=2", "--json")
    assert (code, result["state"]) == (3, "assumption_violated")


def test_calibrate_finishes_a_draft_in_place_and_keeps_the_rest(tailrace, tmp_path):
    code, out, errors = tailrace(
        "calibrate", "shop.toml", "--simulator=offline_shop:run", "-o", "shop.toml"
    )
    assert (code, out) == (0, "")
    assert "The guarantee is conditional on these bounds" in errors
    assert re.search(r"Expect about [\d,]+ runs with these bounds", errors)
    experiment = load_experiment("shop.toml")
    far = experiment.terms().assumption_of("far")
    assert (far.lower, experiment.arms["far"]) == (0, {"offset": 2})
    assert 3 < far.centre < 4
    written = (tmp_path / "shop.toml").read_text()
    assert "# keep me" in written
    assert "\n\n# The two designs.\n[arms.near]" in written
    assert tailrace("calibrate", "shop.toml", "--simulator=offline_shop:run")[1] == written


@pytest.mark.parametrize(
    "assumption",
    [
        "",
        "assumption = {order = 2, bound = 1}",
        "assumption.order = 2\nassumption.bound = 1",
        "[Assumption]\nOrder = 2\n[Assumption.arms.far]\nupper = 50\nbound = 1",
    ],
)
def test_calibrate_rewrites_an_assumption_in_any_form(tailrace, tmp_path, assumption):
    draft = DRAFT.replace("[assumption]\nlower = 0", "").replace("\n\n", f"\n{assumption}\n", 1)
    (tmp_path / "shop.toml").write_text(draft)
    tailrace(
        "calibrate", "shop.toml", "--simulator=offline_shop:run", "--level=0.9", "-o", "new.toml"
    )
    terms = load_experiment("new.toml").terms()
    far = terms.assumption_of("far")
    assert terms.objective == tr.CVaR(0.9)
    assert far.bound > 1
    assert far.order == 2 or not assumption
    assert far.upper == (50 if "upper" in assumption else None)


def test_calibrate_turns_a_table_into_an_experiment_that_analyze_takes(tailrace, tmp_path):
    write_results(tmp_path / "r.csv", 2000)
    _, toml, _ = tailrace("calibrate", "r.csv", *LONG, "--level=0.8")
    assert list(tomllib.loads(toml)["arms"]) == ["near", ODD]
    (tmp_path / "r.toml").write_text(toml)
    assert tailrace("analyze", "r.toml", "--data=r.csv", *LONG, "--json")[1]["winner"] == "near"


def test_a_saved_pilot_gives_what_the_simulator_gave(tailrace):
    live = tailrace(
        "calibrate",
        "shop.toml",
        "--simulator=offline_shop:run",
        "--samples=333",
        "--save-pilot=p.jsonl",
        "--json",
    )
    assert live[1]["arms"]["far"]["samples"] == 333
    assert tailrace("calibrate", "shop.toml", "--data=p.jsonl", "--json")[1] == live[1]


def test_a_pilot_uses_no_seed_that_a_race_can():
    assert min(pilot_seed(7, "a", block) for block in range(100)) >= 2**53


def test_a_failing_simulator_ends_the_pilot_with_its_arm_and_seed(tailrace):
    code, _, errors = tailrace("calibrate", "shop.toml", "--simulator=offline_shop:broken")
    assert code == 1
    assert f"arm 'near' and seed {pilot_seed(0, 'near', 0)}: RuntimeError: diverged" in errors


def test_plan_shows_which_way_bound_delta_and_tolerance_move_the_cost(tailrace, tmp_path):
    write_results(tmp_path / "r.csv", 1000)
    code, plan, _ = tailrace("plan", "r.csv", *LONG, *BOUND, "--json")
    moved = {
        (field, change["value"]): change["expected_samples"]
        for field, changes in plan["sensitivity"].items()
        for change in changes
    }
    cost = plan["expected_samples"]
    assert (code, plan["leader"], plan["warnings"]) == (0, "near", [])
    assert plan["lower_bound"] < cost < moved["bound_factor", 2] < moved["bound_factor", 4]
    assert moved["bound_factor", 0.5] is None  # the pilot breaks that bound
    assert moved["delta", 0.1] < cost < moved["delta", 0.01]
    assert plan["sensitivity"]["tolerance"][0]["expected_samples"] < cost
    assert "Expect about" in tailrace("plan", "r.csv", *LONG, *BOUND)[1]


def test_plan_warns_of_a_gap_in_the_noise_a_broken_bound_and_an_unproven_rule(tailrace, tmp_path):
    write_results(tmp_path / "r.csv", 300, [("a", 0), ("b", 0)])
    _, out, _ = tailrace("plan", "r.csv", *LONG, "--order=2", "--bound=1", "--rule=heuristic")
    for warning in "give or take", "breaks the assumption", "unproven":
        assert warning in out


def test_plan_sees_no_end_to_a_tie_and_offers_a_tolerance(tailrace, tmp_path):
    (tmp_path / "r.csv").write_text("a,b\n" + "1,1\n3,3\n2,2\n" * 20)
    _, plan, _ = tailrace("plan", "r.csv", "--objective=mean", "--lower=0", "--upper=4", "--json")
    assert plan["expected_samples"] is None
    assert plan["sensitivity"]["tolerance"][0]["expected_samples"] > 0


@pytest.mark.parametrize(
    ("gap", "terms", "said"),
    [
        (0.01, ("--order=1.1", "--bound=9"), "more than 10 billion runs"),
        (1000, ("--objective=mean", "--family=gaussian", "--variance=1"), "Expect about"),
    ],
)
def test_plan_prints_no_figure_that_cannot_help(tailrace, tmp_path, gap, terms, said):
    write_results(tmp_path / "r.csv", 300, [("a", 0), ("b", gap)])
    out = tailrace("plan", "r.csv", *LONG, *terms)[1]
    assert said in out
    assert not re.search(r"\de[+-]\d|T\*|Fewest|(\d+,){4}|\.\d+ runs", out)


def test_with_no_assumption_plan_and_simulate_agree_that_pairing_saves_runs(tailrace, tmp_path):
    rng = np.random.default_rng(0)
    noise = rng.exponential(size=(1000, 1))
    rows = noise + rng.normal([0, 0.5, 3], 0.1, (1000, 3))
    np.savetxt(tmp_path / "r.txt", rows, header="a b c")
    planned, spent = [], []
    for flag in "--paired", "--no-paired":
        terms = "r.txt", "--level=0.8", "--min-samples=50", flag, "--json"
        planned.append(tailrace("plan", *terms)[1]["expected_samples"])
        spent.append(tailrace("simulate", *terms, "--runs=6")[1]["samples"]["mean"])
    assert (planned[0] < planned[1] / 2, spent[0] < spent[1] / 2) == (True, True)
    assert all(1 / 3 < plan / mean < 3 for plan, mean in zip(planned, spent, strict=True))
    assert 'if "a" and "b" are best' in tailrace("plan", "r.txt", "--top=2")[1]
    assert tailrace("simulate", *terms, "--top=2", "--runs=3")[1]["states"] == {"decided": 3}


def test_simulate_gives_error_rate_coverage_histogram_and_plot(tailrace, tmp_path):
    write_results(tmp_path / "r.csv", 200)
    command = "simulate", "r.csv", *LONG, "--objective=var", "--level=0.5", "--runs=12"
    code, outcome, errors = tailrace(*command, "--delta=0.001", "--plot=h.png", "--json")
    assert (code, outcome["winners"], outcome["error_rate"]) == (0, {"near": 12}, 0)
    assert (outcome["coverage"], sum(outcome["histogram"]["counts"])) == (1, 12)
    assert "12 of 12" in errors
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")
    assert "12 budget exhausted" in tailrace(*command, "--max-samples=4")[1]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("analyze r.csv --level 95 --upper 9", "level is 95; give a fraction"),
        ("analyze r.csv --arm a", "--arm and --value go together"),
        ("analyze r.csv --only a --upper 9", "a race needs at least two"),
        ("analyze shop.toml --upper 9", "holds no runs; give --data"),
        ("plan shop.toml --simulator offline_shop:broken --order 2", "bound is missing"),
        ("plan r.csv --simulator offline_shop:run", "need an experiment"),
        ("calibrate r.csv -o r.csv", "r.csv exists"),
        ("calibrate shop.toml --simulator offline_shop:broken --save-pilot r.csv", "r.csv exists"),
        ("calibrate shop.toml --simulator offline_shop:broken --samples 9", "at least 30"),
        ("calibrate shop.toml --simulator offline_shop:broken --order 1", "order is 1"),
        ("calibrate shop.toml --simulator offline_shop:run --samples 99999999", "the limit is"),
        ("simulate r.csv --plot h.bmp", "end the name with .png"),
    ],
)
def test_bad_input_exits_2_before_any_work_and_destroys_nothing(
    tailrace, tmp_path, command, message
):
    (tmp_path / "r.csv").write_text("a,b\n1,2\n")
    code, out, errors = tailrace(*command.split())
    assert (code, out) == (2, "")
    assert message in errors
    assert (tmp_path / "r.csv").read_text() == "a,b\n1,2\n"

"""The arguments of `run` mean what the same keys of a file mean."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import tailrace as tr
from tailrace.problem.terms import Terms
from tailraced import run
from tailraced.experiment.file import load_experiment
from tailraced.study.arguments import experiment_of

ARMS = tr.grid(servers=[2, 3])
CVAR = tr.CVaR(0.9)

FILE = """\
name = "shop"
seed = 3
tolerance = 1
max_samples = 5000

[grid]
servers = [2, 3, 4]

[objective]
kind = "cvar"
level = 0.9
output = "cost"

[[constraints]]
output = "wait"
kind = "mean"
at_most = 5
tolerance = 0.1
assumption = {lower = 0, upper = 60}
"""


def test_a_call_is_the_same_run_as_its_file(tmp_path):
    (tmp_path / "shop.toml").write_text(FILE)
    limit = tr.Constraint("wait", tr.Mean(), at_most=5, tolerance=0.1, assumption=tr.Limits(0, 60))
    keys = {"name": "shop", "seed": np.int64(3), "max_samples": 5e3, "output": "cost"}
    keys |= {"tolerance": 1}
    servers = np.arange(2, 5)
    for arms, more in [
        (tr.grid(servers=servers), {"constraints": [limit]}),
        ([{"servers": each} for each in servers], {"constraints": limit}),
        (pd.DataFrame({"servers": servers}), {"constraints": (limit,)}),
        (None, {"constraints": [limit], "grid": {"servers": [2, 3, 4]}}),
    ]:
        called = experiment_of(arms, CVAR, None, keys | more)
        assert called.run == load_experiment(tmp_path / "shop.toml").run


@pytest.mark.parametrize(
    ("objective", "assumption"),
    [
        (tr.VaR(0.8), None),
        (tr.Mean(), tr.Limits(0, 1)),
        (tr.MeanCVaR(0.9, 2, 0.5), tr.MomentBound(1.5, 3, centre=1, lower=0)),
        (CVAR, tr.Gaussian(2)),
        (CVAR, tr.Poisson()),
        (CVAR, tr.Exponential()),
        (tr.Mean(), tr.Bernoulli()),
        (CVAR, {"servers=2": tr.MomentBound(2, 3), "servers=3": tr.Limits(upper=9)}),
    ],
)
def test_objectives_and_assumptions_arrive_whole(objective, assumption):
    terms = experiment_of(ARMS, objective, assumption, {}).terms()
    assert terms.objective == objective
    for arm in ARMS:
        given = assumption[arm] if isinstance(assumption, dict) else assumption
        assert terms.assumption_of(arm) == given


def test_a_known_objective_is_read_from_the_params():
    keys = {"constraints": [{"output": "wait", "kind": "mean", "at_most": 5}]}
    known = tr.Known({"servers=2": 2, "servers=3": 3}, "servers")
    for objective in known, {"kind": "known", "param": "servers"}:
        assert experiment_of(ARMS, objective, None, keys).terms().objective == known
    with pytest.raises(tr.InputError, match="disagree"):
        experiment_of(ARMS, tr.Known({"servers=2": 9, "servers=3": 3}, "servers"), None, keys)


@pytest.mark.parametrize(
    "option",
    # A relative tolerance is given as `tolerance = "2%"`.
    [each for each in fields(Terms) if each.kw_only and each.name != "relative_tolerance"],
    ids=lambda each: each.name,
)
def test_every_option_of_a_race_is_a_keyword(option):
    terms = experiment_of(ARMS, CVAR, None, {option.name: option.default}).terms()
    assert getattr(terms, option.name) == option.default


def test_params_become_what_json_carries():
    arms = {"a": {"at": (1, 2), "rates": np.ones(2), "n": np.int32(1)}, "b": {}}
    found = experiment_of(arms, CVAR, None, {}).arms["a"]
    assert repr(found) == "{'at': [1, 2], 'rates': [1.0, 1.0], 'n': 1}"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arms": None}, "arms is missing"),
        ({"arms": ["a", "b"]}, "in place of an arm's params"),
        ({"arms": {"servers": [2, 3]}}, "tr.grid"),
        ({"arms": {2: {}, 3: {}}}, "names must be text"),
        ({"arms": [{"n": 1}, {"n": 1}]}, "n=1 twice"),
        ({"arms": {"a": {"policy": len}, "b": {}}}, "arms.a.policy is .* cannot be stored"),
        ({"objective": None}, "tr.CVaR"),
        ({"objective": tr.CVaR}, "tr.CVaR"),
        ({"assumption": 4}, "tr.MomentBound"),
        ({"constraints": "wait < 5"}, "tr.Constraint"),
        ({"tolerence": 1}, "did you mean tolerance"),
        ({"delta": 5}, "delta is 5"),
        ({"mode": "observe"}, "needs Kafka"),
        ({"workers": 0}, "workers is 0"),
        ({"timeout": -1}, "timeout is -1"),
        ({"simulate": 3}, "give a function"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_made(changes, words, tmp_path):
    call = {"simulate": lambda servers: 0, "arms": ARMS, "objective": CVAR} | changes
    with pytest.raises(tr.InputError, match=words):
        run(**call, state=tmp_path / "state")
    assert not (tmp_path / "state").exists()


def test_what_calibrate_returns_is_an_assumption():
    pilot = {arm: np.linspace(0, index + 1, 100) for index, arm in enumerate(ARMS)}
    found = tr.calibrate(pilot, order=2, objective=tr.VaR(0.9))
    terms = experiment_of(ARMS, CVAR, found, {}).terms()
    assert [terms.assumption_of(arm) for arm in ARMS] == [found[arm].assumption for arm in ARMS]


@pytest.mark.parametrize(("given", "form"), [(" Integer", "integer"), (None, None)])
def test_the_form_of_the_seed_may_be_written_in_any_case(given, form):
    assert experiment_of(ARMS, CVAR, None, {"seed_form": given}).seed_form == form

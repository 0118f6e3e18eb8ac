import dataclasses
from contextlib import nullcontext, suppress

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tailrace as tr
from tailrace.problem.terms import Terms
from tailraced.experiment.definition import Experiment
from tailraced.experiment.identity import OPERATIONAL

FIELDS = {
    "name": "checkout-queue",
    "seed": 7,
    "block": 50,
    "objective": {"kind": "cvar", "level": 0.95},
    "assumption": {"order": 2, "bound": 14},
    "arms": {"two": {"servers": 2, "fast": True}, "three": {"servers": 3}},
}


def make(**changes):
    return msgspec.convert(FIELDS | changes, Experiment)


# For each key, values that must all give different runs, and what else the key needs.
WAIT = {"output": "wait", "kind": "mean", "at_most": 3}
NAMED = {"objective": {"kind": "cvar", "level": 0.95, "output": "cost"}}
CAPPED = {"assumption": {}}
PRICED = {"arms": {"a": {"price": 1, "size": 2}, "b": {"price": 2, "size": 1}}}
CHOICES = {
    "name": (["one", "other"], {}),
    "seed": ([0, 1, 8], {}),
    "delta": ([0.05, 0.01], {}),
    "block": ([1, 51], {}),
    "eta": ([0, 0.1, 0.2], {}),
    "rule": (["mixture", "paper", "heuristic"], {}),
    "rule_version": ([1, 2, 3, 4], {}),
    "tolerance": ([0, "10%", 0.1], {}),
    "baseline": ([None, "a", "b"], PRICED),
    "margin": ([0, 5, "5%"], PRICED | {"baseline": "a"}),
    "precision": ([None, 2, "2%"], {}),
    "frontier": ([None, "price", "size"], PRICED),
    "max_samples": ([None, 10_000], {}),
    "direction": (["minimize", "maximize"], {}),
    "tracking": (["cumulative", "equal"], {}),
    "paired": ([False, True], {}),
    "min_samples": ([None, 0, 1], {}),
    "top": ([1, 2], {"arms": {"a": {}, "b": {}, "c": {}}}),
    "pooled": ([False, True], CAPPED),
    "vectorised": ([None, False, True], CAPPED),
    "weighted_by": ([None, "w", "ratio"], CAPPED),
    "relative_weights": ([False, True], CAPPED | {"weighted_by": "w"}),
    "simulator": ([None, "bank", "bank-v2"], {}),
    "deterministic": ([False, True], {}),
    "seed_form": ([None, "auto", "integer", "generator"], {}),
    "mode": (["drive", "observe"], {}),
    "batch": ([None, 1, 100], CAPPED | {"mode": "observe", "pooled": True}),
    "window": ([100, 10_000], CAPPED | {"mode": "monitor", "arms": {"a": {}}, "block": 1}),
    "failure_loss": ([None, 0, 1], {}),
    "severity": ([None, "surge", "wind"], CAPPED),
    "failure_size": ([1, 2], CAPPED | {"pooled": True, "failure_loss": 9}),
    "objective": (
        [
            FIELDS["objective"],
            NAMED["objective"],
            {"kind": "var", "level": 0.95},
            {"kind": "cvar", "level": 0.9},
            {"kind": "mean-cvar", "level": 0.9},
            {"kind": "mean-cvar", "level": 0.9, "mean_weight": 2},
            {"kind": "mean-cvar", "level": 0.9, "cvar_weight": 2},
        ],
        {},
    ),
    "assumption": (
        [
            FIELDS["assumption"] | more
            for more in [{}, {"lower": 0}, {"upper": 9}, {"centre": 1}, {"order": 3}]
        ]
        + [{}, FIELDS["assumption"] | {"arms": {"two": {"bound": 9}}}],
        {},
    ),
    "constraints": (
        [[]]
        + [
            [WAIT | more]
            for more in [
                {},
                {"at_most": 0},
                {"at_most": None, "at_least": 3},
                {"output": "delay"},
                {"kind": "p99"},
                {"tolerance": 1},
                {"assumption": {"lower": 0, "upper": 9}},
            ]
        ],
        NAMED,
    ),
    "arms": (
        [
            FIELDS["arms"],
            dict(reversed(FIELDS["arms"].items())),
            FIELDS["arms"] | {"three": {"servers": 4}},
        ],
        {},
    ),
}


def test_stored_ids_never_change():
    assert make(rule_version=1).run == "55dca33f03605ead"
    assert make(rule_version=2, min_samples=0).run == "b35086f20db47743"
    limited = make(**NAMED, **CAPPED, constraints=[WAIT], min_samples=0, rule_version=3)
    assert limited.run == "66a24be75b1b7885"


def test_every_key_is_tried_or_is_operational():
    assert CHOICES.keys() == set(Experiment.__struct_fields__) - OPERATIONAL
    options = {field.name for field in dataclasses.fields(Terms)} - {"output", "relative_tolerance"}
    assert options <= CHOICES.keys()


@pytest.mark.parametrize("key", CHOICES)
@settings(max_examples=8)
@given(st.data())
def test_each_key_changes_the_run_whatever_another_is(key, data):
    other = data.draw(st.sampled_from(sorted(CHOICES.keys() - {key, "rule_version"})))
    values, needs = CHOICES[key]
    beside = CHOICES[other][1] | {other: data.draw(st.sampled_from(CHOICES[other][0]))} | needs
    for changes in beside, needs:
        with suppress(msgspec.ValidationError) if changes is beside else nullcontext():
            made = [make(**changes | {key: value}) for value in values]
            # `batch` implies `pooled`, so those two may be one experiment.
            assert (
                len({each.run for each in made}) == len(set(map(repr, made))) > (changes is needs)
            )


def test_an_option_reaches_the_terms():
    for field in dataclasses.fields(Terms):
        if field.kw_only and field.name not in (
            "output",
            "constraints",
            "frontier",
            "relative_tolerance",
        ):
            values, needs = CHOICES[field.name]
            assert (
                getattr(make(**needs | {field.name: values[-1]}).terms(), field.name) == values[-1]
            )


@pytest.mark.parametrize(("kind", "level"), [("p99", 0.99), ("p99.9", 0.999), ("p5", 0.05)])
def test_a_percentile_is_the_var_at_that_level(kind, level):
    assert make(objective={"kind": kind}) == make(objective={"kind": "var", "level": level})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"objective": {"kind": "p999"}}, "such as p99 or p99.9"),
        ({"objective": {"kind": "p99", "level": 0.9}}, "level has no use with kind p99"),
        ({"batch": 100}, 'needs mode = "observe"'),
        ({"batch": 10**8, "mode": "observe"}, "the limit is 10,000,000"),
        ({"pooled": True, "failure_loss": 9}, "failure_size is missing"),
        ({"failure_loss": 9, "failure_size": 5}, "failure_size has no use"),
        ({"pooled": True, "rule_version": 2}, "rule_version"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(changes, cause):
    with pytest.raises(msgspec.ValidationError, match=cause):
        make(**CAPPED | changes)


@pytest.mark.parametrize(
    "change",
    [
        {"max_attempts": 9, "max_in_flight": 3, "lease_seconds": 1.5},
        {"delta": 0.05, "rule": "mixture"},
        {"assumption": {"order": 2.0, "centre": 0, "bound": 14, "arms": {"two": {"bound": 14}}}},
        {"arms": FIELDS["arms"] | {"two": {"fast": True, "servers": 2}}},
    ],
    ids=str,
)
def test_operational_fields_and_spelling_leave_the_run_alone(change):
    assert make(**change).run == make().run


NAMES = st.text(min_size=1, max_size=20).filter(str.strip)
PARAMS = st.recursive(
    st.booleans() | st.integers(-(2**62), 2**62) | st.floats(-1e300, 1e300) | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=6,
)


@given(st.dictionaries(NAMES, st.dictionaries(NAMES, PARAMS, max_size=2), min_size=2, max_size=4))
def test_any_experiment_comes_back_from_the_log_as_the_same_run(arms):
    experiment = make(arms=arms)
    stored = msgspec.json.decode(msgspec.json.encode(experiment), type=Experiment)
    assert (stored, stored.run) == (experiment, experiment.run)


def test_defaults_are_stored_so_that_a_later_release_cannot_change_them():
    stored = msgspec.json.decode(msgspec.json.encode(make()))
    assert (stored["rule"], stored["rule_version"], stored["eta"]) == ("mixture", 4, 0.1)


@pytest.mark.parametrize(
    ("table", "objective"),
    [
        ({"kind": "var", "level": 0.9}, tr.VaR(0.9)),
        ({"kind": "mean"}, tr.Mean()),
        ({"kind": "mean-cvar", "level": 0.9, "cvar_weight": 0.5}, tr.MeanCVaR(0.9, 1, 0.5)),
    ],
)
def test_each_kind_gives_its_objective(table, objective):
    assert make(objective=table).terms().objective == objective


@pytest.mark.parametrize(
    ("table", "assumption"),
    [
        ({"order": 3, "bound": 5, "centre": 2, "lower": 0}, tr.MomentBound(3, 5, 2, lower=0)),
        ({"upper": 30}, tr.Limits(upper=30)),
        ({"family": "gaussian", "variance": 4}, tr.Gaussian(4)),
        ({"family": "bernoulli"}, tr.Bernoulli()),
        ({"family": "poisson"}, tr.Poisson()),
        ({"family": "exponential"}, tr.Exponential()),
    ],
)
def test_each_form_gives_its_assumption(table, assumption):
    assert make(assumption=table).terms().assumption == assumption


def test_an_arm_overrides_only_the_fields_it_names():
    table = {"order": 2, "bound": 14, "lower": 0, "arms": {"three": {"bound": 5}}}
    assert make(assumption=table).terms().assumption == {
        "two": tr.MomentBound(2, 14, lower=0),
        "three": tr.MomentBound(2, 5, lower=0),
    }

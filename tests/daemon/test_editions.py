"""What a new rule version, key or sentence must leave alone in the runs of released versions."""

import importlib.util
import json
import sys
from dataclasses import dataclass, field, replace

import msgspec
import pytest

import tailrace as tr
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailraced.admin.audit import audit
from tailraced.experiment import definition
from tailraced.experiment import keys as experiment_keys
from tailraced.protocol import catalog, journal, messages
from tailraced.protocol.steps import Step
from tailraced.transport.base import Topic
from tests.races import experiment
from tests.virtual import World

RELEASED = 1, 2, 3
NEWEST = Terms.rule_version


@dataclass(frozen=True)
class Later(Terms):
    """The terms of a release that has one more option."""

    slack: float | None = field(default=None, kw_only=True)


def loaded_again(module):
    spec = importlib.util.spec_from_file_location("later", module.__file__)
    later = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(later)
    return later


@pytest.fixture
def with_a_later_key(monkeypatch):
    """Makes experiments as that release would."""
    monkeypatch.setattr("tailrace.problem.terms.Terms", Later)
    monkeypatch.setitem(sys.modules, experiment_keys.__name__, loaded_again(experiment_keys))
    later = loaded_again(definition)
    fields = json.loads(messages.encode(experiment()))
    return lambda **keys: msgspec.convert(fields | keys, later.Experiment)


@pytest.mark.parametrize("version", [*RELEASED, NEWEST])
def test_a_later_key_that_is_left_out_changes_no_id(with_a_later_key, version):
    assert with_a_later_key(rule_version=version).run == experiment(rule_version=version).run


@pytest.mark.parametrize("value", [0.0, 0.5])
def test_a_later_key_is_refused_by_released_versions_and_hashed_by_the_newest(
    with_a_later_key, value
):
    for version in RELEASED:
        cause = f"rule_version is {version}, which has no slack; leave rule_version out"
        with pytest.raises(msgspec.ValidationError, match=cause):
            with_a_later_key(rule_version=version, slack=value)
    assert with_a_later_key(slack=value).run != with_a_later_key().run


@pytest.mark.parametrize("version", RELEASED)
def test_the_library_refuses_a_later_option(version):
    with pytest.raises(tr.InputError, match=f"rule_version is {version}, which has no slack"):
        Later(("a", "b"), tr.VaR(0.9), rule_version=version, slack=0.0)


@pytest.mark.parametrize("version", RELEASED)
def test_a_later_key_of_the_service_alone_is_refused_too(version, monkeypatch):
    class Spanned(definition.Experiment, frozen=True, kw_only=True, dict=True):
        span: int | None = None

    added = msgspec.structs.fields(Spanned)[-1]
    monkeypatch.setattr(experiment_keys, "_FIELDS", [*experiment_keys._FIELDS, added])
    fields = {"name": "race", "objective": {"kind": "p90"}, "arms": {"a": {}, "b": {}}}
    with pytest.raises(msgspec.ValidationError, match=f"is {version}, which has no span"):
        msgspec.convert(fields | {"rule_version": version, "span": 0}, Spanned)


@pytest.mark.parametrize("key", [{"min_samples": 0}, {"vectorised": False}], ids=str)
def test_a_falsy_key_is_in_the_id_from_version_3_on(key):
    changes_the_id = [
        experiment(rule_version=version, **key).run != experiment(rule_version=version).run
        for version in (*RELEASED, NEWEST)
    ]
    assert changes_the_id == [False, False, True, True]


def test_this_release_reads_every_submission_that_it_writes():
    entries = [journal.submission(experiment(rule_version=each)) for each in (*RELEASED, NEWEST)]
    assert [entry.v for entry in entries] == [1, 2, 3, 4]
    assert [journal.decode_record(messages.encode(entry)) for entry in entries] == entries


class Rewording(Referee):
    """The referee of a later release, which says the same in other words."""

    def judge(self, previous):
        checkpoint = super().judge(previous)
        reason = checkpoint.result.reason.upper()
        result = replace(checkpoint.result, reason=reason, warnings=("Reworded.",))
        return replace(checkpoint, result=result)


@pytest.mark.parametrize(("version", "identical"), [(3, False), (NEWEST, True)])
def test_a_reason_may_be_reworded_only_after_version_3(version, identical):
    world = World()
    world.finish(experiment(rule_version=version, max_samples=45))
    (run,) = catalog.read_listings(world.operator)
    assert audit(world.operator, run, Referee).identical
    found = audit(world.operator, run, Rewording)
    assert (found.matches, found.identical) == (True, identical)
    steps = [each["step"] for each in world.storage.messages(Topic.SAMPLES) if "step" in each]
    assert "45" in steps[-1]["reason"]  # the sentence is still stored, for those who read the run


@pytest.mark.parametrize("version", [*RELEASED, NEWEST])
def test_a_warning_may_be_reworded_under_every_version(version):
    race = experiment(rule_version=version)
    opening = Referee(race.terms()).opening()
    warned = replace(opening, result=replace(opening.result, warnings=("Reworded.",)))
    assert Step.of(warned, "", race.edition).repeats(Step.of(opening, "", race.edition))

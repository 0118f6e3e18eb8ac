"""Today's code, held to what the released code stored and answered."""

import json
import re

import pytest

from tests.released import (
    assert_kept,
    differences,
    having,
    observe,
    recorded,
    rounding_since,
    unpack_stored,
)
from tests.released.releases import RELEASES


def each_case(part):
    cases = [(release, case) for release in having(part) for case in recorded(release, part)]
    return pytest.mark.parametrize(("release", "case"), cases, ids=str)


@pytest.mark.parametrize("part", ["folders", "service", "runs"])
def test_every_release_is_recorded(part):
    assert having(part) == list(RELEASES.values())


def test_rule_version_1_gives_the_released_results(tmp_path):
    first = RELEASES["0.1"]
    assert_kept(
        recorded(first, "rules"), observe(first, "rules", folder=tmp_path), rounding_since(first)
    )


@each_case("decisions")
def test_a_pinned_rule_version_gives_the_released_decisions(release, case, tmp_path):
    then, rounding = recorded(release, "decisions")[case], rounding_since(release)
    if rounding:
        plans = {
            name: [list(map(int, re.findall(r"\d+", step[0]))) for step in race["path"]]
            for name, race in then.items()
        }
        (tmp_path / "plans.json").write_text(json.dumps(plans))
        now = observe(release, "same_ties", case, "plans.json", folder=tmp_path)
    else:
        now = observe(release, "decisions", case, folder=tmp_path)
    assert_kept(then, now, rounding)


@pytest.mark.parametrize("release", having("library"), ids=str)
def test_a_program_on_the_released_library_still_works(release, tmp_path):
    assert_kept(recorded(release, "library"), observe(release, "library", folder=tmp_path))


@pytest.mark.parametrize("release", having("forms"), ids=str)
def test_each_form_of_simulator_draws_the_released_values(release, tmp_path):
    assert_kept(recorded(release, "forms"), observe(release, "forms", folder=tmp_path))


@each_case("commands")
def test_released_command_lines_still_work(release, case, tmp_path):
    assert_kept(
        recorded(release, "commands")[case], observe(release, "commands", case, folder=tmp_path)
    )


@pytest.mark.parametrize("name", ["ended", "killed"])
@pytest.mark.parametrize("release", having("folders"), ids=str)
def test_a_released_state_folder_audits_and_resumes(release, name, tmp_path):
    then, folder = recorded(release, "folders"), unpack_stored(release, "folders", tmp_path)
    if name == "ended" and release.rule_version >= 3:
        # It noted the times of the simulator's modules. In another checkout they look edited, so
        # the run is checked again under a new id. The first audit still has the stored one.
        del then[name]["result"]["run"], then[name]["audit after"]["run"]
    assert_kept(then[name], observe(release, "folders", "open", name, folder=folder))
    lacking = then["blocks"] - then["blocks before the kill"] if name == "killed" else 0
    # A few stored blocks may be run again as a check, and a few ahead of need.
    assert (tmp_path / "calls").stat().st_size <= lacking + then["blocks"] // 4


@each_case("kinds")
def test_a_released_state_folder_of_each_kind_of_race_opens(release, case, tmp_path):
    now = observe(release, "kinds", "open", case, folder=unpack_stored(release, "kinds", tmp_path))
    assert_kept(recorded(release, "kinds")[case], now)


@each_case("studies")
def test_a_released_study_or_pilot_goes_on_with_its_samples(release, case, tmp_path):
    now = observe(
        release, "studies", "open", case, folder=unpack_stored(release, "studies", tmp_path)
    )
    assert_kept(recorded(release, "studies")[case], now)


def test_the_comparison_allows_additions_and_rounding_and_nothing_else():
    then = {"n": 5, "x": 1.0, "open": "<unknown>", "list": ["a"]}
    assert not list(differences(then, then | {"x": 1.00001, "open": 3, "new": 1}))
    for change in {"n": 6}, {"x": 1.001}, {"x": None}, {"list": []}, {"list": ["b"]}:
        assert len(list(differences(then, then | change))) == 1
    assert list(differences(then, then | {"x": 1 + 1e-15}, rounding=0))
    assert len(list(differences(then, {}))) == len(then)

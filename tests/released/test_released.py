"""Today's code, held to what the released code stored and answered."""

import gzip
import json

import pytest

from tests.released import (
    FIXTURES,
    ROUNDING,
    arithmetic,
    differences,
    observe,
    recorded,
    unpack_folders,
)
from tests.released.program import topics


def assert_kept(then, now, rounding=ROUNDING):
    broken = list(differences(then, now, rounding))
    assert not broken, "\n".join(broken)


def test_rule_version_1_gives_the_released_results(tmp_path):
    """Bit for bit where the arithmetic is that of the recording, and elsewhere to rounding."""
    rounding = 0 if arithmetic() == recorded("arithmetic") else ROUNDING
    assert_kept(recorded("rules"), observe("rules", folder=tmp_path), rounding)


def test_a_program_on_the_released_library_still_works(tmp_path):
    assert_kept(recorded("library"), observe("library", folder=tmp_path))


@pytest.mark.parametrize("part", ["flags", "races", "tables"])
def test_released_command_lines_still_work(part, tmp_path):
    assert_kept(recorded("commands")[part], observe("commands", part, folder=tmp_path))


@pytest.mark.parametrize("name", ["ended", "killed"])
def test_a_released_state_folder_audits_and_resumes(name, tmp_path):
    then = recorded("folders")
    assert_kept(then[name], observe("folders", "open", name, folder=unpack_folders(tmp_path)))
    lacking = then["blocks"] - then["blocks before the kill"] if name == "killed" else 0
    # A few stored blocks may be run again as a check, and a few ahead of need.
    assert (tmp_path / "calls").stat().st_size <= lacking + then["blocks"] // 4


@pytest.mark.integration
def test_a_farm_takes_over_the_released_topics_in_mid_race(broker, tmp_path):
    dumped = json.loads(gzip.decompress((FIXTURES / "topics.json.gz").read_bytes()))
    topics.restore(broker.address, dumped)
    assert_kept(recorded("service"), observe("service", "open", broker.address, folder=tmp_path))


def test_the_comparison_allows_additions_and_rounding_and_nothing_else():
    then = {"n": 5, "x": 1.0, "open": "<unknown>", "list": ["a"]}
    assert not list(differences(then, then | {"x": 1.00001, "open": 3, "new": 1}))
    for change in {"n": 6}, {"x": 1.001}, {"x": None}, {"list": []}, {"list": ["b"]}:
        assert len(list(differences(then, then | change))) == 1
    assert list(differences(then, then | {"x": 1 + 1e-15}, rounding=0))
    assert len(list(differences(then, {}))) == len(then)

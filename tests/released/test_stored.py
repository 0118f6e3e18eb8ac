"""What the releases stored, read in this process: no broker and no worker is needed."""

import json
from contextlib import closing

import msgspec
import pytest

from tailrace.race.referee import Referee
from tailraced.admin.audit import audit
from tailraced.experiment.definition import Experiment
from tailraced.protocol import catalog
from tailraced.transport.sqlite import SqliteLog
from tests.released import having, recorded, rounding_since, unpack_stored


def each_release_of(*parts):
    cases = [(release, part) for part in parts for release in having(part)]
    return pytest.mark.parametrize(("release", "part"), cases, ids=str)


@each_release_of("folders", "studies", "kinds")
def test_every_stored_checkpoint_replays(release, part, tmp_path):
    folders = {path.parent for path in unpack_stored(release, part, tmp_path).glob("*/log.*")}
    audits = []
    for folder in sorted(folders):
        with closing(SqliteLog(folder, read_only=True)) as log:
            audits += [audit(log, run, Referee) for run in catalog.read_listings(log) if run.taken]
    assert sum(each.checkpoints for each in audits) > 20
    assert [each for each in audits if not each.matches] == []
    assert rounding_since(release) or [each for each in audits if not each.identical] == []


@each_release_of("runs", "service", "farm")
def test_every_stored_definition_keeps_its_id(release, part):
    status = recorded(release, f"{part}-topics")["records"]["status"]
    stored = [json.loads(each["value"]) for each in status if each["key"].startswith("definition")]
    ids = {each["name"]: msgspec.convert(each["experiment"], Experiment).run for each in stored}
    assert len(ids) >= 4 and ids == {each["name"]: each["run"] for each in stored}

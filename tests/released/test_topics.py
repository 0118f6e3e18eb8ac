"""Today's daemon and worker, on the topics that the releases left, and beside their workers."""

import pytest

from tests.released import assert_kept, having, observe, recorded
from tests.released.mixed import NOTED, OLDER, SAME, TODAY, Farm, Trials
from tests.released.program import topics

pytestmark = pytest.mark.integration


def take_over(release, part, broker, folder):
    where = broker.address, release.prefix(part)
    topics.restore(*where, recorded(release, f"{part}-topics"))
    return observe(release, part, "open", *where, folder=folder)


@pytest.mark.parametrize("release", having("service"), ids=str)
def test_a_farm_takes_over_the_released_topics_in_mid_race(release, broker, tmp_path):
    assert_kept(recorded(release, "service"), take_over(release, "service", broker, tmp_path))


@pytest.mark.parametrize("release", having("runs"), ids=str)
def test_a_stored_run_keeps_its_id_whatever_its_keys(release, broker, tmp_path):
    assert_kept(recorded(release, "runs"), take_over(release, "runs", broker, tmp_path))


@pytest.mark.parametrize("release", having("farm"), ids=str)
def test_a_farm_finishes_a_released_race_of_each_kind(release, broker, tmp_path):
    assert_kept(recorded(release, "farm"), take_over(release, "farm", broker, tmp_path))


def test_workers_of_every_release_together_give_the_undisturbed_decisions(broker, tmp_path):
    found = Trials(broker.address, tmp_path).outcomes(Farm("generator", ((TODAY, *OLDER, TODAY),)))
    assert found.pop("paired") in (SAME, NOTED)  # the first release shares no scenarios
    assert found == dict.fromkeys(["plain", "outputs", "constraint", "pooled"], SAME)

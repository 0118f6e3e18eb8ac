"""Budget raised twice, delta changed, an arm added, an outage survived, and kills in between."""

from contextlib import closing

import pytest

from tests.cluster import Cluster
from tests.continued_study import FINAL, OnFolder, OnKafka, continue_study
from tests.races import undisturbed, verdict


def assert_paid_once(place):
    result, calls = continue_study(place)
    fresh = undisturbed(FINAL)
    assert verdict(result) == verdict(fresh)
    # A fresh run makes at least as many calls as it uses samples.
    assert calls <= 1.1 * fresh.samples


def test_in_a_state_folder(tmp_path):
    assert_paid_once(OnFolder(tmp_path))


@pytest.mark.integration
def test_on_kafka(broker, prefix, tmp_path):
    with closing(Cluster(broker.address, prefix, tmp_path)) as cluster:
        assert_paid_once(OnKafka(cluster))

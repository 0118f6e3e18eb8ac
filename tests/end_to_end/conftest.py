from contextlib import closing

import pytest

from tests.cluster import Cluster


@pytest.fixture
def cluster(broker, prefix, tmp_path):
    """Daemons and workers on Kafka. What they logged is shown if the test fails."""
    with closing(Cluster(broker.address, prefix, tmp_path)) as started:
        yield started
        print(started.outputs())
        assert not started.raised()

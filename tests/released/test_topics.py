"""Today's daemon and worker, on the topics that the released ones left."""

import gzip
import json

import pytest

from tests.released import FIXTURES, assert_kept, observe, recorded
from tests.released.program import topics


@pytest.mark.integration
def test_a_farm_takes_over_the_released_topics_in_mid_race(broker, tmp_path):
    dumped = json.loads(gzip.decompress((FIXTURES / "topics.json.gz").read_bytes()))
    topics.restore(broker.address, dumped)
    assert_kept(recorded("service"), observe("service", "open", broker.address, folder=tmp_path))

"""A simulator that a test can hold back."""

import json
import os
from pathlib import Path

from tests import races


def simulate(params, rng, size):
    """Fails in a block that starts with one of the values listed in the file $GATE."""
    values = races.simulate(params, rng, size)
    if values[0] in json.loads(Path(os.environ["GATE"]).read_text()):
        raise TimeoutError("no licence is free")
    return values

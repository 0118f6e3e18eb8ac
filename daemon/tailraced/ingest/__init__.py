"""From records in any order to each arm's sample stream."""

from tailraced.experiment.definition import Experiment
from tailraced.ingest.blocks import Blocks
from tailraced.ingest.observations import Observations


def ordering_for(experiment: Experiment) -> Blocks | Observations:
    """Empty streams for an experiment's mode."""
    return Observations(experiment) if experiment.mode == "observe" else Blocks(experiment)

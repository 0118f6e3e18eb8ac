"""Whether a local race that leaves `vectorised` out should have it."""

from contextlib import suppress

from tailrace.errors import InputError
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.protocol import catalog
from tailraced.transport.base import Log

# A smaller block saves too few calls to pay for a claim that is about whole blocks.
LEAST_BLOCK = 10


def with_whole_blocks(experiment: Experiment, size_argument: str | None, log: Log) -> Experiment:
    """The experiment, with the key set if its simulator takes a size and nothing is lost by that.

    `size_argument` names the argument that would be given a block's size.
    """
    if experiment.vectorised is not None:
        return experiment
    try:
        whole = experiment.updated(vectorised=True)
    except InputError:
        return experiment
    for listing in reversed(catalog.read_listings(log, experiment.name)):
        with suppress(ServiceError):  # written by a later release
            earlier = listing.experiment()
            same_seeds = (earlier.seed, earlier.block) == (experiment.seed, experiment.block)
            if same_seeds and earlier.terms().is_paired:  # its samples serve only its own choice
                return whole if earlier.vectorised else experiment
    sized = size_argument and not any(size_argument in each for each in experiment.arms.values())
    # A VaR is proven run by run with no cap, and block by block only with one.
    as_strong = experiment.terms().objective_is_capped
    needed = len(experiment.arms) * whole.terms().winner_samples
    affordable = experiment.max_samples is None or experiment.max_samples >= needed
    pays = sized and experiment.block >= LEAST_BLOCK and as_strong and affordable
    return whole if pays else experiment

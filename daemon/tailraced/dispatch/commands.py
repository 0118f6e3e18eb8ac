"""The command that asks for a block."""

from tailraced.experiment.definition import Experiment
from tailraced.ingest import side_blocks
from tailraced.ingest.side_blocks import SideBlock
from tailraced.protocol import messages


def command_for(
    experiment: Experiment,
    arm: str,
    number: int,
    reply_to: tuple[str, int] = ("", 0),
    *,
    attempt: int = 1,
    last_attempt: bool = False,
) -> messages.Command:
    """For a block of the arm's stream, or for a side block."""
    block, count, paired = number, experiment.block, experiment.terms().is_paired
    if number >= side_blocks.FIRST:
        last_attempt = False
        if (side := SideBlock.numbered(number)).is_check:
            block = side.block
        else:
            count, paired = 1, False
    shared = messages.shared_seed(experiment.seed, block) if paired else None
    own = shared is None or count > 1  # see `Command.shared_seed`
    output, *needs = experiment.outputs
    return messages.Command(
        v=messages.VERSION,
        experiment=experiment.name,
        run=experiment.run,
        arm=arm,
        block=number,
        count=count,
        seed=messages.block_seed(experiment.seed, arm, block) if own else shared or 0,
        params=experiment.arms[arm],
        reply_topic=reply_to[0],
        reply_partition=reply_to[1],
        attempt=attempt,
        shared_seed=shared,
        output=output,
        needs=tuple(filter(None, needs)),
        # Earlier attempts fail whole, so that an error which passes is retried and never charged.
        partial=last_attempt and experiment.charges_single_runs,
        simulator=experiment.simulator,
        seed_is_generator=experiment.rule_version == 1,
    )

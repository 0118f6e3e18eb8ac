"""What becomes of a block that fails at every attempt."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tailrace.race.results import Checkpoint
from tailrace.samples.batch import Batch
from tailraced.dispatch.commands import Commands
from tailraced.dispatch.dispatcher import Dispatcher
from tailraced.dispatch.leases import BlockId
from tailraced.experiment.definition import Experiment
from tailraced.ingest import side_blocks
from tailraced.ingest.side_blocks import SideBlock
from tailraced.protocol import messages
from tailraced.protocol.snapshot import StalledBlock

# The search for a failing set of single runs gives up after FEWEST_SETS sets, or SETS_PER_BLOCK
# times the block's number if that is more. If block b is the first to fail, about one block in b
# does. So this gives up on a real failure in about 1 race of 20, and only where failures are that
# rare.
FEWEST_SETS, SETS_PER_BLOCK = 50, 20


class Charges:
    """Charges the runs that failed, and only those.

    Charging a whole block would tie its runs together. So where a worker can only say that some
    run of a block failed, the block is replaced: sets of single runs are drawn on fresh seeds,
    and the first set in which one fails is taken. That is rejection sampling from the law of a
    block given that it fails, so the stream stays independent. Taking the first set, failure or
    not, would count too few failures.
    """

    def __init__(
        self,
        experiment: Experiment,
        dispatcher: Dispatcher,
        write: Callable[[messages.Answer], None],
    ) -> None:
        self._experiment, self._dispatcher, self._write = experiment, dispatcher, write
        self._written: set[BlockId] = set()
        self._clean_sets: dict[BlockId, int] = {}

    def settle(self, plan: Checkpoint) -> str | None:
        """Deal with the blocks that were given up. Gives the reason if the race cannot go on."""
        experiment, given_up = self._experiment, self._dispatcher.given_up()
        self._written &= given_up
        blameless = set(filter(self._dispatcher.is_blameless, given_up))
        for arm, number in sorted(blameless):
            if number >= side_blocks.FIRST or number * experiment.block < plan.targets[arm]:
                return _failure(self._dispatcher.describe((arm, number)), _MACHINE_CURE)
        for block in sorted(given_up - self._written - blameless):
            arm, number = block
            if number >= side_blocks.FIRST:
                if SideBlock.numbered(number).is_check:
                    return _failure(self._dispatcher.describe(block), _CHECK_CURE)
            elif experiment.failure_loss is not None and not self._splits:
                self._charge(block, [(number, None)] * experiment.block)
            # A block that was only asked for ahead of need must not change the outcome.
            elif number * experiment.block < plan.targets[arm]:
                if experiment.failure_loss is None:
                    return _failure(self._dispatcher.describe(block), _CURE)
                if not self._replace(block, given_up):
                    return _failure(self._dispatcher.describe(block), _SPLIT_CURE)
        return None

    @property
    def _splits(self) -> bool:
        return self._experiment.charges_single_runs and self._experiment.block > 1

    def _replace(self, block: BlockId, given_up: set[BlockId]) -> bool:
        """Go on searching for a set of single runs that has a failure. False on giving up."""
        (arm, number), size, answers = block, self._experiment.block, self._dispatcher.aside
        most = min(max(FEWEST_SETS, SETS_PER_BLOCK * number), side_blocks.SERIALS // size)
        for turn in range(self._clean_sets.get(block, 0), most):
            self._clean_sets[block] = turn
            serials = range(turn * size, (turn + 1) * size)
            singles = [(arm, SideBlock(number, False, serial).number) for serial in serials]
            if owed := [each for each in singles if each not in answers and each not in given_up]:
                self._dispatcher.want_aside(owed)
                return True
            if not all(each in answers for each in singles):
                self._charge(block, [(each[1], answers.get(each)) for each in singles])
                return True
        return False

    def _charge(self, block: BlockId, runs: Sequence[tuple[int, Batch | None]]) -> None:
        """Write the answer for a block from its single runs.

        Each of `runs` is the number of its command, and its result, or None if it failed.
        """
        self._written.add(block)
        self._clean_sets.pop(block, None)
        lost = self._dispatcher.describe(block)
        failed = Batch(np.array(self._experiment.charged_runs[:1]), {}, (0,), lost.last_error)
        command = partial(Commands(self._experiment).of, lost.arm)
        parts = [run or messages.with_weights(command(number), failed) for number, run in runs]
        self._write(messages.answer_to(command(block[1]), Batch.joined(parts), weighed=True))


_CURE = (
    "Mend the simulator and start again, which carries on; or set failure_loss to charge a loss "
    "for runs that fail."
)
_CHECK_CURE = (
    "It is a stored block, which had worked before. Mend the simulator and start again, which "
    "carries on; or choose another seed to start afresh."
)
_MACHINE_CURE = (
    "No run is charged, as none was made or its result could not be read. Mend the cause and start "
    "again, which carries on."
)
_SPLIT_CURE = "No run fails when run alone, so none can be charged; set block = 1."


def _failure(lost: StalledBlock, cure: str) -> str:
    return (
        f"Block {lost.block} of arm {lost.arm!r}, with seed {lost.seed}, failed "
        f"{lost.attempts} times. {cure} The error: {lost.last_error}"
    )

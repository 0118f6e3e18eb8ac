"""Run a simulator before a race, on seeds that the race cannot use."""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tailrace.errors import InputError
from tailrace.forecast.calibration import MIN_PILOT
from tailrace.samples.batch import Batch
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.offline.pilot_store import VERSION, PilotStore, StoredBlock
from tailraced.offline.tables import Table
from tailraced.protocol.messages import block_seed, shared_seed
from tailraced.race.reruns import Finding, difference, numpy_change, recheck_now
from tailraced.worker.pool import SimulatorPool
from tailraced.worker.simulators import Block

MAX_PILOT = 10_000_000
_BLOCKS_PER_ARM = 20
# Before stored blocks are used, this many runs of each arm are made again.
_RUNS_CHECKED = 5
_SEE_ERROR = "leave out failure_loss to see the simulator's error"


def pilot_seed(seed: int, arm: str | None, block: int) -> int:
    """A seed above 2**53, where no race has any. A paired block's has no arm."""
    return 2**53 + (shared_seed(seed, block) if arm is None else block_seed(seed, arm, block))


def pilot_size(experiment: Experiment, wanted: int) -> int:
    """The runs of each arm: those wanted, or as many as the experiment's budget allows."""
    arms, budget = len(experiment.arms), experiment.max_samples
    if wanted < MIN_PILOT:
        raise InputError(f"--samples is {wanted}; give at least {MIN_PILOT}, and better a thousand")
    size = wanted if budget is None else min(wanted, budget // arms)
    if size < MIN_PILOT:
        raise InputError(
            f"max_samples is {budget:,}, too few for a pilot of {MIN_PILOT} runs of each arm; "
            "raise it, or race with no assumption, which needs no pilot"
        )
    if size * arms > MAX_PILOT:
        raise InputError(f"--samples is {wanted:,}; the limit is {MAX_PILOT:,} over all arms")
    return size


@dataclass
class Pilot:
    """An experiment's pilot. Its samples are the same for any number of workers and restarts."""

    experiment: Experiment
    pool: SimulatorPool
    store: PilotStore
    say: Callable[[str], object] = lambda text: None

    def __post_init__(self) -> None:
        terms = self.experiment.terms()
        self._paired, self._outputs = terms.is_paired, terms.outputs
        self._names = [name or "" for name in terms.outputs]
        self._streams = {arm: self._stream(arm) for arm in terms.arms}

    def run(self, size: int, progress: Callable[[int], object] = lambda count: None) -> Table:
        """`size` runs of each arm, of which only those not yet stored are made."""
        if not self.experiment.keep_samples:
            self._check_simulator()
        counts = self._counts(size)
        wanted = [(arm, block) for block in range(len(counts)) for arm in self._streams]
        lacking = [
            (arm, block) for arm, block in wanted if not self._has(arm, block, counts[block])
        ]
        # A stored block may reach past `size`.
        used = [min(count, size - sum(counts[:block])) for block, count in enumerate(counts)]
        if reused := size * len(self._streams) - sum(used[block] for _, block in lacking):
            self.say(f"Using {reused:,} stored runs of the pilot.")
            progress(reused)
        for made in self._make([(arm, block, counts[block]) for arm, block in lacking]):
            self.store.add(made)
            progress(used[made.block])
        return self._table(len(counts), size)

    def _stream(self, arm: str) -> str:
        form = [arm, self.experiment.arms[arm], self.experiment.seed, self._paired]
        return hashlib.sha256(json.dumps(form, sort_keys=True).encode()).hexdigest()[:16]

    def _counts(self, size: int) -> list[int]:
        """The runs in each block, which are the same for all arms. Stored blocks keep theirs."""
        streams, step = set(self._streams.values()), -(-size // _BLOCKS_PER_ARM)
        stored = {b.block: b.count for b in self.store.blocks.values() if b.stream in streams}
        counts: list[int] = []
        while (left := size - sum(counts)) > 0:
            counts.append(stored.get(len(counts)) or min(step, left))
        return counts

    def _has(self, arm: str, block: int, count: int | None = None) -> bool:
        """Whether a block is stored with all that this experiment reads of it."""
        stored = self.store.blocks.get((self._streams[arm], block))
        if stored is None or count not in (None, stored.count):
            return False
        if stored.failed and self.experiment.failure_loss is None:
            return False
        return bool(np.isfinite(self._values(stored)).all())

    def _values(self, stored: StoredBlock) -> NDArray[np.float64]:
        """A row for each run, and a column for each output that the experiment reads."""
        lacking = [None] * stored.count  # as when all its runs failed
        values = np.array([stored.outputs.get(name, lacking) for name in self._names], float).T
        values[stored.failed] = self.experiment.charges or np.nan
        return values

    def _make(self, blocks: list[tuple[str, int, int]]) -> Iterator[StoredBlock]:
        """Run each arm's block with its count of runs."""
        experiment, (output, *others) = self.experiment, self._outputs
        asked = (
            Block(
                experiment.arms[arm],
                pilot_seed(experiment.seed, None if self._paired else arm, block),
                count,
                self._paired,
                output,
                tuple(filter(None, others)),
                seed_form=experiment.given_seed_form,
                partial=experiment.failure_loss is not None,
            )
            for arm, block, count in blocks
        )
        for (arm, block, _), (ran, outcome) in zip(blocks, self.pool.map(asked), strict=True):
            if not isinstance(outcome, Batch):
                # Skipping a failed run would hide the very tail that a pilot looks for.
                raise ServiceError(
                    f"the pilot failed for arm {arm!r} and seed {ran.seed}: {outcome}"
                )
            outputs = {**outcome.outputs, self._names[0]: outcome.values}
            yield StoredBlock(
                v=VERSION,
                stream=self._streams[arm],
                block=block,
                simulator=str(self.pool.simulator),
                outputs={name: list(values) for name, values in outputs.items()},
                failed=list(outcome.failed),
                numpy=np.__version__,
            )

    def _check_simulator(self) -> None:
        """Set the stored blocks aside unless this simulator makes the same ones."""
        arms = {stream: arm for arm, stream in self._streams.items()}
        own = [b for b in self.store.blocks.values() if b.stream in arms]
        usable = [block for block in own if self._has(arms[block.stream], block.block)]
        # Of each arm, the block whose first runs differ most, as zeros would show no change.
        usable.sort(key=lambda block: len(np.unique(self._values(block)[:_RUNS_CHECKED])))
        chosen = {arms[block.stream]: block for block in usable}
        starts = [(arm, b.block, min(b.count, _RUNS_CHECKED)) for arm, b in chosen.items()]
        tolerance = self.experiment.recheck_tolerance
        # A simulator that makes a whole block at once may start a shorter one differently.
        doubted = {
            arm: self._values(block)
            for (arm, block), start in zip(chosen.items(), list(self._make(starts)), strict=True)
            if difference(self._values(block)[: start.count], self._values(start)) > tolerance
        }

        def again(arm: str) -> NDArray[np.float64]:
            made = next(self._make([(arm, chosen[arm].block, chosen[arm].count)]))
            if len(made.failed) == made.count > len(chosen[arm].failed):  # no reason to start anew
                raise ServiceError(f"every run of a block of arm {arm!r} failed; {_SEE_ERROR}")
            return self._values(made)

        finding = recheck_now(doubted, again, tolerance)
        own_name = all(chosen[arm].simulator == str(self.pool.simulator) for arm in doubted)
        if finding is Finding.NOT_REPRODUCIBLE and own_name:
            self.say(
                "The simulator does not repeat a run from its seed, so a change to it cannot "
                "be seen. The stored pilot is taken to be its own."
            )
        elif finding is not Finding.SAME:
            numpy = numpy_change(chosen[next(iter(doubted))].numpy, np.__version__)
            cause = numpy or "The simulator has changed, and gives other values."
            self.say(f"{cause} The pilot starts anew.")
            self.store.restart()

    def _table(self, blocks: int, size: int) -> Table:
        samples, charged = {}, {}
        for arm, stream in self._streams.items():
            own = [self.store.blocks[stream, block] for block in range(blocks)]
            values = np.concatenate([self._values(block) for block in own])[:size]
            failed = np.concatenate([np.isin(range(block.count), block.failed) for block in own])
            samples[arm] = values[:, 0] if len(self._names) == 1 else values
            charged[arm] = int(failed[:size].sum())
        if min(charged.values()) == size:
            self.store.restart()
            raise ServiceError(f"every run of the pilot failed; {_SEE_ERROR}")
        each = ", ".join(f"{count:,} of {arm!r}" for arm, count in charged.items() if count)
        notes = (f"Counted failure_loss for each failed run ({each:.300}).",) if each else ()
        paired_by = "the pilot's seeds" if self._paired else None
        return Table(samples, dict.fromkeys(samples, 0), notes, charged, paired_by)


def as_json_lines(table: Table, outputs: tuple[str | None, ...]) -> Iterator[str]:
    """A pilot as a table that reads back exactly, and in which no name can be a formula."""
    names = outputs if len(outputs) > 1 else ("value",)
    for arm, values in table.samples.items():
        for scenario, run in enumerate(values.reshape(len(values), -1).tolist()):
            paired = {"scenario": scenario} if table.paired_by else {}
            yield json.dumps({"arm": arm} | paired | dict(zip(names, run, strict=True))) + "\n"

"""Guards: checks that withhold a verdict if the runs are plainly not what the guarantee assumes.

Every way to a verdict comes through here: a race at each checkpoint, and a table or a pilot once.
A guard only withholds or delays a verdict, so it cannot add to the chance of a wrong one. It reads
the samples that a checkpoint rests on and nothing else, so a replay comes to the same end.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from tailrace.race.results import Checkpoint, Estimate, Result, State
from tailrace.samples import repeats
from tailrace.samples.kinds import RunKind
from tailraced.experiment.definition import Experiment
from tailraced.race.dependence import serial_correlation
from tailraced.race.severity import SeverityCheck

# A model that fails 4 runs in 5 gets this far without a success once in 70,000 races.
ALL_FAILED_RUNS = 50
# While every arm is constant, a verdict waits this many runs for a rare event to show that the seed
# is used. PATIENCE finds an event of 1 in 1,000, and SHORT_PATIENCE one of 1 in 100, in all but 1
# of 20,000 races. The short wait is for values with so many digits that they look like random
# draws, as a fixed seed is then the likely cause.
PATIENCE, SHORT_PATIENCE = 10_000, 1_000
# Batches of one series are refused if neighbours are plainly more correlated than this.
BATCH_CORRELATION = 0.15

_VERDICTS = (State.DECIDED, State.INFEASIBLE)
_CURE = (
    "so the simulator seems to ignore its seed. Take all randomness from the seed or generator "
    "that it is given. If the runs are meant to repeat, set deterministic = true."
)
_RECORDED_CURE = (
    "so they are not independent, as when a seed is fixed or records are copied. Give each run a "
    "seed of its own. If they are meant to repeat, set deterministic = true, or --deterministic."
)


class _Arm(repeats.FirstRuns):
    """What the guards keep of an arm's runs."""

    def __init__(self, name: str, index: int, most: int) -> None:
        super().__init__(most)
        self.name, self.index, self.failed, self.error = name, index, 0, ""


class Guards:
    """Watches the same runs as the referee, and may overrule the referee's checkpoint."""

    def __init__(self, experiment: Experiment, *, table_of: RunKind | None = None) -> None:
        """For a table on disk, give the kind of its rows as `table_of`.

        No more runs will come then, so no verdict is put off to wait for them.
        """
        self._experiment, self._kind = experiment, table_of or experiment.run_kind
        self._whole = whole = table_of is not None
        self._budget = 0 if whole else experiment.max_samples or math.inf
        blocks = max(2, math.ceil(repeats.SEARCHED_RUNS / experiment.block))
        self._window = experiment.block * blocks
        kept = repeats.MAX_VALUES if whole else self._window
        self._arms = [_Arm(name, index, kept) for index, name in enumerate(experiment.arms)]
        self._driven = not whole and experiment.mode == "drive"
        self._severity = SeverityCheck(experiment) if self._driven and experiment.severity else None
        self._cure = _CURE if self._driven else _RECORDED_CURE

    def watch(self, arm: int, samples: np.ndarray, failed: int = 0, error: str = "") -> None:
        """Take an arm's next runs, with how many of all its runs so far failed, and why."""
        own = self._arms[arm]
        if len(samples):
            own.extend(numbers := self._kind.numbers(samples))
            if self._severity:
                self._severity.watch(own.name, numbers)
            own.failed, own.error = failed, error

    def refusal(self, *, clumps: bool) -> str | None:
        """Why no verdict can rest on the runs so far, if there is a reason.

        With `clumps`, equal values that come next to each other also count as repeats.
        """
        reason = self._failed_runs((), enough=True)
        if reason or self._experiment.deterministic:
            return reason
        if not any(arm.varies for arm in self._arms):
            return self._constant() if all(arm.runs > 1 for arm in self._arms) else None
        for arm in self._arms:
            for length in sorted({len(arm.first), min(arm.runs, self._window)}):
                if arm.search(length, clumps=clumps and length <= self._window) >= repeats.CERTAIN:
                    return self._repeating(arm)
        return None

    def review(self, checkpoint: Checkpoint) -> Checkpoint:
        """The referee's checkpoint, or one that fails the race or keeps it going."""
        result = checkpoint.result
        enough = result.samples >= ALL_FAILED_RUNS or result.state in _VERDICTS
        passed = [name for name, arm in result.arms.items() if arm.passed]
        reason = self._failed_runs([*result.selected, *passed], enough=enough)
        if not reason and self._experiment.batch and (result.state in _VERDICTS or self._whole):
            reason = self._dependent_batches()
        if reason:
            return self._failed(checkpoint, reason)
        if self._severity and (warning := self._severity.warning(result.leader)):
            checkpoint = _warned(checkpoint, warning)
        if self._experiment.deterministic or not result.samples:
            return checkpoint
        if not any(arm.varies for arm in self._arms):
            return self._review_constant(checkpoint)
        return self._review_repeats(checkpoint)

    def _failed_runs(self, chosen: Collection[str], *, enough: bool) -> str | None:
        hopeless = [arm for arm in self._arms if arm.failed == arm.runs > 0]
        if hopeless and enough and sum(arm.runs for arm in hopeless) == self._runs:
            return f"All {self._runs:,} runs failed. Mend the simulator: {hopeless[0].error}"
        for arm in hopeless:
            if arm.name in chosen:
                return (
                    f"Arm {arm.name!r} came out best, but all its {arm.runs:,} runs failed. "
                    f"Choose a worse failure_loss, or mend the simulator: {arm.error}"
                )
        return None

    def _dependent_batches(self) -> str | None:
        for arm in (arm for arm in self._arms if arm.runs):
            for correlation, error in map(serial_correlation, arm.first.T):
                if correlation > BATCH_CORRELATION + 3 * error:
                    return (
                        f"The batches of arm {arm.name!r} depend on each other: neighbours have a "
                        f"correlation of {correlation:.2f}. Give a batch several times as long as "
                        f"{self._experiment.batch:,}, or collect independent runs."
                    )
        return None

    @property
    def _runs(self) -> int:
        return sum(arm.runs for arm in self._arms)

    def _constant(self) -> str:
        return f"Every arm gave one value for every seed, in {self._runs:,} runs, {self._cure}"

    def _repeating(self, arm: _Arm) -> str:
        period, clumps = arm.searched[2], "in clumps" + ", though their seeds differ" * self._driven
        cycle = f"exactly every {period:,} {'seeds' if self._driven else 'runs'}"
        return f"The runs of arm {arm.name!r} repeat {cycle if period else clumps}, {self._cure}"

    def _review_constant(self, checkpoint: Checkpoint) -> Checkpoint:
        result, finding = checkpoint.result, self._constant()
        drawn = any(arm.looks_drawn for arm in self._arms)
        patience = SHORT_PATIENCE if drawn else PATIENCE
        if result.state in _VERDICTS:
            longer = result.samples < patience and self._longer(checkpoint, self._arms, patience)
            if not longer:
                return self._failed(checkpoint, finding)
            checkpoint = longer
        elif drawn and result.samples >= PATIENCE and not result.state.ended:
            return self._failed(checkpoint, finding)
        elif result.samples < SHORT_PATIENCE and not result.state.ended:
            return checkpoint
        return _warned(replace(checkpoint, result=_unranked(checkpoint.result)), finding)

    def _review_repeats(self, checkpoint: Checkpoint) -> Checkpoint:
        verdict, doubted = checkpoint.result.state in _VERDICTS, []
        for arm in self._arms:
            length = min(arm.runs, self._window)
            # Search only up to the last power of 2. All such searches together cost two full ones.
            if not verdict:
                length = 1 << length.bit_length() >> 1
            if (evidence := arm.search(length)) >= repeats.CERTAIN:
                return self._failed(checkpoint, self._repeating(arm))
            if evidence >= repeats.DOUBT and length < self._window:
                doubted.append(arm)
        if not verdict:
            return checkpoint
        if doubted and (longer := self._longer(checkpoint, doubted, math.inf)):
            return longer
        if suspects := doubted or [arm for arm in self._arms if arm.looks_drawn]:
            warning = (
                f"The runs of arm {suspects[0].name!r} repeat. If they should differ, the "
                "simulator ignores its seed there, and the verdict does not hold."
            )
            return _warned(checkpoint, warning)
        return checkpoint

    def _longer(
        self, checkpoint: Checkpoint, arms: Iterable[_Arm], total: float
    ) -> Checkpoint | None:
        """A plan that doubles `arms`, or stops at `total` runs. None if the budget is spent."""
        size, result = self._experiment.block, checkpoint.result
        targets = [arm.runs for arm in self._arms]
        growth = min(1.0, total / result.samples - 1)
        for arm in arms:
            wanted = max(1, math.ceil(growth * arm.runs / size))
            spare = max(0, self._budget - sum(targets)) / size
            targets[arm.index] += size * int(min(wanted, spare))
        if sum(targets) == self._runs:
            return None
        running = replace(_unranked(result), state=State.RUNNING, reason="")
        return replace(checkpoint, result=running, targets=tuple(targets))

    def _failed(self, checkpoint: Checkpoint, reason: str) -> Checkpoint:
        """The end of a race whose samples bear out no claim."""
        unranked = _unranked(checkpoint.result)
        arms = {
            name: replace(
                arm,
                lower=-math.inf,
                upper=math.inf,
                evidence=None if arm.evidence is None else 0.0,
                constraints=tuple(
                    replace(each, lower=-math.inf, upper=math.inf, met=None)
                    for each in arm.constraints
                ),
            )
            for name, arm in unranked.arms.items()
        }
        result = replace(unranked, state=State.FAILED, reason=reason, arms=arms, warnings=())
        return replace(checkpoint, result=result, targets=tuple(arm.runs for arm in self._arms))


def guards_of_race(experiment: Experiment) -> Guards | None:
    """None where a released rule version had no guards, as its stored races must audit alike."""
    return None if experiment.mode in experiment.edition.unguarded_modes else Guards(experiment)


def _unranked(result: Result) -> Result:
    """The result without its claims that an arm is worse, has passed, or is precise."""
    unknown = Estimate(None, -math.inf, math.inf)
    arms = {
        name: replace(
            arm,
            shown_worse=False,
            passed=None,
            difference=arm.difference and unknown,
            ratio=arm.ratio and unknown,
            precise=arm.precise and False,
        )
        for name, arm in result.arms.items()
    }
    return replace(result, arms=arms, gap_bound=None)


def _warned(checkpoint: Checkpoint, warning: str) -> Checkpoint:
    result = replace(checkpoint.result, warnings=(*checkpoint.result.warnings, warning))
    return replace(checkpoint, result=result)

"""What a verdict assumes, and what a reader should look into."""

from collections.abc import Iterator
from dataclasses import replace

from tailrace.race.results import State
from tailrace.samples.kinds import kind_of
from tailraced.editions import edition_of
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report.display import counted, duration, exactly, listed, printable, quoted
from tailraced.report.wording import UNPROVEN, is_heuristic

IDLE_SECONDS = 60.0
_VERDICTS = State.DECIDED, State.INFEASIBLE, State.BUDGET_EXHAUSTED
_UNTESTABLE = "No test can check this against a tail that has not yet appeared."


def assumes(experiment: ExperimentSnapshot) -> list[str]:
    """The conditions of the guarantee and of the intervals."""
    terms = experiment.terms
    kind, draws = kind_of(terms), None
    if experiment.severity:  # its weights are exact, and it reaches every scenario
        kind = replace(kind, weighted=False)
    if batch := experiment.batch:
        draws = f"Batches of {counted(batch, 'consecutive value')}"
    elif terms.vectorised:
        draws = f"Blocks of {counted(terms.block, 'run')}"
    conditions = kind.assumed(draws, paired=terms.is_paired)
    if (loss := experiment.failure_loss) is not None:
        conditions.append(_charge(experiment, exactly(loss)))
    if experiment.observing:
        conditions.append(
            "Whether and when a run is recorded does not depend on its value. "
            "Slow or dropped large losses would break this."
        )
    stated = [
        f"For {quoted(constraint.output)}, {constraint.assumption}."
        for constraint in terms.constraints
        if constraint.assumption is not None
    ]
    kinds = {terms.assumption_of(arm) for arm in terms.arms}
    if len(kinds) > 1:
        stated.insert(0, "Each arm meets its own stated assumption.")
    elif kinds != {None}:
        stated.insert(0, f"For every arm, {kinds.pop()}.")
    return [*conditions, " ".join([*stated, _UNTESTABLE])] if stated else conditions


def _charge(experiment: ExperimentSnapshot, loss: str) -> str:
    if not experiment.terms.pooled:
        return f"A run that keeps failing counts as {loss}."
    if experiment.observing:  # only a table says which observations failed, and it does so by row
        return f"A failed row counts as one value of {loss}, and the rest of its run stands."
    return f"A run that keeps failing counts as failure_size values, each of them {loss}."


def sample_warnings(experiment: ExperimentSnapshot) -> Iterator[str]:
    """What the samples and terms alone give cause for. Equal races give equal warnings."""
    result = experiment.result
    yield from map(printable, result.warnings)
    over = {name: use for name, arm in result.arms.items() if (use := arm.moment_use or 0) > 1}
    if over and result.state is not State.ASSUMPTION_VIOLATED:
        worst = max(over, key=over.__getitem__)
        others = f" (and of {counted(len(over) - 1, 'other arm')})" * (len(over) > 1)
        yield (
            f"The runs of {quoted(worst)}{others} exceed the moment bound by "
            f"{max(over[worst] - 1, 0.01):,.0%}. A few large values can do that by chance, "
            "but check the bound: the guarantee rests on it."
        )
    if charged := {name: count for name, count in experiment.charged.items() if count}:
        order = sorted(charged, key=lambda name: (name not in result.leaders, -charged[name]))
        each = listed([f"{quoted(name)} ({charged[name]:,})" for name in order])
        total = counted(sum(charged.values()), "failed run")
        yield f"The failure loss was charged for {total}, to {each}."
    caveat = edition_of(experiment.terms.rule_version).pooled_caveat
    if caveat and experiment.terms.pooled and result.state in _VERDICTS:
        yield caveat
    if is_heuristic(experiment.terms):
        yield UNPROVEN


def farm_warnings(experiment: ExperimentSnapshot) -> Iterator[str]:
    """What the workers or producers give cause for, the gravest first."""
    farm = experiment.farm
    if farm.conflicts:
        yield (
            f"{counted(farm.conflicts, 'block')} got two different answers. The simulator "
            "ignores its seed, so a retry can favour quick runs and hide the tail."
        )
    if farm.recovered:
        yield (
            f"{counted(farm.recovered, 'block')} failed, and then worked with the same seed. Those "
            "failures do not count. If they are outcomes of the design, such as timeouts of a real "
            "program, that hides the tail: set max_attempts = 1 and failure_loss."
        )
    if experiment.result.state is not State.RUNNING:
        return
    if experiment.unserved:
        yield (
            f"No worker serves the simulator {quoted(experiment.simulator or '')}. "
            "Start one with that name after --serves."
        )
        return
    if farm.stalled:
        yield f"The next checkpoint is waiting for {counted(len(farm.stalled), 'stalled block')}."
    if farm.idle_seconds >= IDLE_SECONDS:
        senders = "producers" if experiment.observing else "workers"
        yield f"No run for {duration(farm.idle_seconds)}. Are the {senders} running?"

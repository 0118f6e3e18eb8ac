"""What Tailrace says about a race. The page, the terminal and the JSON share these sentences."""

from collections.abc import Iterator

from tailrace.results import Result, State
from tailrace.terms import Terms
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report.display import counted, duration, percent, printable

IDLE_SECONDS = 60.0
UNPROVEN = "The heuristic rule is unproven: its chance of naming a wrong winner has no known bound."

_ENDINGS = {
    State.BUDGET_EXHAUSTED: "the sample budget ran out",
    State.ASSUMPTION_VIOLATED: "the samples contradict the assumption",
    State.INFEASIBLE: "no arm meets the constraints",
    State.FAILED: "the race failed",
    State.CANCELLED: "the race was cancelled",
}


def goal(terms: Terms) -> str:
    """What the race looks for, such as "lowest CVaR at 0.95"."""
    return f"{'lowest' if terms.direction == 'minimize' else 'highest'} {terms.objective}"


def headline(terms: Terms, result: Result) -> str:
    """Where the race stands, in a sentence or two."""
    leader = _quoted(result.leader)
    if result.state is State.DECIDED:
        if not terms.proven:
            return f"{leader} is picked for the {goal(terms)}, by an unproven rule."
        claim = f"is within {terms.tolerance:g} of" if terms.tolerance else "has"
        return f"{leader} {claim} the {goal(terms)}."
    if result.state.ended:
        led = f" {leader} was ahead, which proves nothing." if result.samples else ""
        return f"No winner: {_ENDINGS[result.state]}.{led}"
    paused = result.state is State.PAUSED
    if not result.samples:
        return f"{'Paused before' if paused else 'Waiting for'} the first samples of every arm."
    rivals = [name for name in result.contenders if name != result.leader]
    if len(rivals) == 1:
        left = f"{_quoted(rivals[0])} is not yet ruled out"
    else:
        left = f"{len(rivals):,} of {counted(len(result.arms) - 1, 'rival')} are not yet ruled out"
    return f"{'Paused. ' if paused else ''}{leader} leads, but {left}."


def guarantee(terms: Terms, result: Result) -> str:
    """What a winner of this race can be trusted for."""
    if not terms.proven:
        return UNPROVEN
    if result.state is State.ASSUMPTION_VIOLATED:
        return (
            "None: with the assumption contradicted, neither leader nor intervals can be trusted."
        )
    if result.state.ended and result.winner is None:
        return "None for the leader, as the race ended undecided. The intervals still hold."
    wrong = "a wrong winner"
    if terms.tolerance:
        wrong = f"a winner more than {terms.tolerance:g} from the {goal(terms)}"
    return f"The chance that this race names {wrong} is at most {percent(terms.delta)}."


def assumes(experiment: ExperimentSnapshot) -> list[str]:
    """The conditions of the guarantee and of the intervals."""
    terms = experiment.terms
    conditions = ["Each arm's samples are independent draws from one unchanging distribution."]
    if (loss := experiment.failure_loss) is not None:
        conditions.append(f"Each sample of a block that keeps failing counts as {loss:g}.")
    if experiment.observing:
        conditions.append(
            "Whether and when a sample is recorded does not depend on its value. "
            "Slow or dropped large losses would break this."
        )
    kinds = {terms.assumption_of(arm) for arm in terms.arms}
    if kinds != {None}:
        shared = f"For every arm, {next(iter(kinds))}."
        each = shared if len(kinds) == 1 else "Each arm meets its own stated assumption."
        conditions.append(
            f"{each} No test can check this against a tail that has not yet appeared."
        )
    return conditions


def warnings(experiment: ExperimentSnapshot) -> Iterator[str]:
    """What an operator should look into, the gravest first."""
    result = experiment.result
    strained = {name: use for name, arm in result.arms.items() if (use := arm.moment_use or 0) > 1}
    if strained and result.state is not State.ASSUMPTION_VIOLATED:
        worst = max(strained, key=strained.__getitem__)
        others = f" (and of {counted(len(strained) - 1, 'other arm')})" * (len(strained) > 1)
        yield (
            f"The samples of {_quoted(worst)}{others} exceed the moment bound by "
            f"{max(strained[worst] - 1, 0.01):,.0%}. A few large values can do that by chance, "
            "but check the bound: the guarantee rests on it."
        )
    if experiment.conflicts:
        yield (
            f"{counted(experiment.conflicts, 'block')} got two different answers. The simulator "
            "ignores its seed, so a retry can favour quick runs and hide the tail."
        )
    if result.state is State.RUNNING:
        if experiment.stalled:
            blocks = counted(len(experiment.stalled), "stalled block")
            yield f"The next checkpoint is waiting for {blocks}."
        if experiment.idle_seconds >= IDLE_SECONDS:
            senders = "producers" if experiment.observing else "workers"
            yield f"No sample for {duration(experiment.idle_seconds)}. Are the {senders} running?"
    if not experiment.terms.proven:
        yield UNPROVEN


def _quoted(name: str) -> str:
    return f'"{printable(name)}"'

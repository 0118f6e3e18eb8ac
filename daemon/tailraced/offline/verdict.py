"""A table's verdict, by the referee and the guards of a race."""

from collections.abc import Callable
from dataclasses import replace

from tailrace.errors import InputError
from tailrace.problem.objectives import Known
from tailrace.problem.questions import BEST
from tailrace.problem.terms import Terms
from tailrace.race.results import Checkpoint, Result, State
from tailrace.samples.kinds import unweighted
from tailraced.experiment.definition import Experiment
from tailraced.offline import batches, ordering, outlook
from tailraced.offline.draft import Draft
from tailraced.offline.missing import CURE, Missing
from tailraced.offline.tables import Table
from tailraced.offline.tables.samples import table_of
from tailraced.race.guards import Guards


def refusal(experiment: Experiment, table: Table) -> str | None:
    """Why no verdict can rest on the rows, in the order in which they were read."""
    # Sorting puts equal values in clumps, and so does rounding a slow series. Neither is a copy.
    first = (own[:1000].reshape(len(own[:1000]), -1) for own in table.samples.values())
    copied = any(2 * (own[1:] == own[:-1]).all(axis=1).sum() > len(own) for own in first)
    return _guards(experiment, table).refusal(clumps=copied and not ordering.was_sorted(table))


def as_independent_runs(
    draft: Draft, table: Table, say: Callable[[str], object]
) -> tuple[Experiment, Table]:
    """The rows as they are; or shuffled, if they were sorted; or in batches, if they are a series.

    Raises:
        InputError: if they depend on each other in a way that batches do not undo.
    """
    experiment, note = draft.experiment(), ""
    size, terms = experiment.batch, experiment.terms()
    clock, dependent = (not table.pooled and ordering.by_the_clock(table)) or ("", False)
    if dependent and not table.paired_by:
        raise InputError(
            f"the rows depend on each other in the order of column {clock!r}, and are not in that "
            "order; sort them by it, so that they can be judged in batches"
        )
    if size is None:
        arm = ordering.ordered_arm(table) or (
            not table.pooled and batches.follows_itself(terms, table)
        )
        if not arm:
            return experiment, table
        # Sorting would break up the blocks of a vectorised simulator.
        if ((clock and not dependent) or ordering.was_sorted(table)) and not terms.vectorised:
            table = ordering.in_random_order(table)
            say(table.notes[-1])
            return experiment, table
        if table.pooled or terms.vectorised:
            raise InputError(
                f"the runs of {arm!r} depend on earlier ones: no verdict. {batches.COLLECT}"
            )
        size, note = batches.batch_size(terms, table), f"The rows of {arm!r} depend on each other. "
        try:
            experiment = draft.changed({"batch": size, "mode": "observe"}).experiment()
        except InputError as error:
            cause = str(error).removeprefix(f"{draft.path}: ")
            raise InputError(f"{note}They can be judged in batches, but {cause}") from None
    rest = sum(len(values) % size for values in table.samples.values())
    note += (
        f"Each batch of {size:,} rows counts as one run"
        + f", and {rest:,} rows at the ends are left out" * bool(rest)
        + "."
    )
    table = batches.batched(table, size)
    say(note)
    return experiment, replace(table, pooled=True, notes=(*table.notes, note))


def judge(experiment: Experiment, table: Table) -> tuple[Terms, Result]:
    """One checkpoint on all the rows. It has failed if a guard withholds the verdict."""
    # The samples exist already, so the budget has no say. Blocks have, where they share a seed.
    terms = experiment.terms()
    terms = replace(terms, block=terms.draw_size, max_samples=None)
    result = outlook.refereed(terms, table.samples)
    if not result.state.ended and (order := outlook.fair_order(terms, table.samples, result)):
        result = outlook.refereed(terms, table.samples, order)
    result = _guards(experiment, table).review(Checkpoint(1, result, (), ())).result
    return terms, replace(result, proven=result.proven and experiment.batch is None)


def favoured(terms: Terms, result: Result) -> tuple[str, ...]:
    """The arms that are selected or that pass; or the baseline, if arms have only failed."""
    passed = {name: arm.passed for name, arm in result.arms.items() if arm.passed is not None}
    if terms.baseline and passed and not any(passed.values()):
        return (terms.baseline,)
    return result.selected or tuple(name for name in passed if passed[name])


def check_missing(terms: Terms, table: Table, result: Result, batch: int | None) -> str | None:
    """A note, if values are missing and any verdict holds with them as the worst.

    Raises:
        InputError: if it does not hold.
    """
    reading, paired = table.reading, table.paired_by is not None
    if reading.layout.missing == "drop":
        return None
    missing = Missing(reading, terms.signs, scenarios=paired)
    if not missing.counts:
        return None
    if result.state is not State.DECIDED and all(
        arm.passed is None for arm in result.arms.values()
    ):
        return f"A verdict will have to hold with the missing values as the worst. {CURE}."
    chosen = set(favoured(terms, result))
    # If the whole tail may be missing, no value in the table says how bad it is.
    objectives = [terms.objective, *(each.objective for each in terms.constraints)]
    tail = 1 - max(0 if isinstance(each, Known) else each.level for each in objectives)
    if not terms.weighted_by and any(missing.share(arm) > tail for arm in chosen):
        raise missing.refusal(chosen)
    # The floors ask for enough runs to show the extremes, which the verdict has had.
    floorless = replace(terms, min_samples=0) if terms.capped else terms
    # Under other goals, what is missing from the other arms bears on the verdict too.
    for arms in [chosen] if terms.question == BEST else [chosen, set(terms.arms) - chosen]:
        if not paired and arms.isdisjoint(missing.counts):
            continue
        pool = batches.pooled if table.pooled and not batch else None
        worst = table_of(missing.at_worst(arms, paired=paired), pool)
        samples = (batches.batched(worst, batch) if batch else worst).samples
        if not terms.vectorised:  # unfinished runs often come last, which would pass for drift
            samples = ordering.shuffled(samples, paired=paired)
        if not _agree(result, outlook.refereed(floorless, samples, result.selected)):
            raise missing.refusal(arms)
    return "The verdict holds even if the missing values are as bad as the worst in the table."


def _agree(first: Result, second: Result) -> bool:
    """Whether the second result claims all that the first does."""
    if first.question == "precision":
        pairs = ((arm, second.arms[name].estimate or 0) for name, arm in first.arms.items())
        return all(arm.lower <= estimate <= arm.upper for arm, estimate in pairs)
    passes = (arm.passed in (None, second.arms[name].passed) for name, arm in first.arms.items())
    return set(first.selected) == set(second.selected) and all(passes)


def _guards(experiment: Experiment, table: Table) -> Guards:
    guards = Guards(experiment, table_of=unweighted(pooled=table.pooled))
    for index, arm in enumerate(experiment.arms):
        guards.watch(index, table.samples[arm], table.charged.get(arm, 0), "see its rows.")
    return guards

"""A table's verdict, by the referee and the guards of a race."""

from collections.abc import Callable
from dataclasses import replace

from tailrace.errors import InputError
from tailrace.problem.terms import Terms
from tailrace.race.referee import Referee
from tailrace.race.results import Result
from tailrace.samples.kinds import unweighted
from tailraced.experiment.definition import Experiment
from tailraced.offline import batches, ordering
from tailraced.offline.draft import Draft
from tailraced.offline.tables import Table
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
        f"Each batch of {size:,} rows counts as one sample"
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
    terms = replace(terms, block=terms.block if terms.vectorised else 1, max_samples=None)
    referee = Referee(terms)
    for index, arm in enumerate(terms.arms):
        referee.extend(index, table.samples[arm])
    result = _guards(experiment, table).review(referee.judge(referee.opening())).result
    return terms, replace(result, proven=result.proven and experiment.batch is None)


def _guards(experiment: Experiment, table: Table) -> Guards:
    guards = Guards(experiment, table_of=unweighted(pooled=table.pooled))
    for index, arm in enumerate(experiment.arms):
        guards.watch(index, table.samples[arm], table.charged.get(arm, 0), "see its rows.")
    return guards

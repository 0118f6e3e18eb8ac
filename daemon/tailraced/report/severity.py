"""What to say of a race whose scenarios are drawn by severity. Each sentence is else empty."""

from tailrace.race.results import State
from tailraced.experiment.severity import MAX_WEIGHT, floor_for
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report.display import counted, quoted, sentences

_TO_FORESEE = "to foresee every way to fail"


def mild_scenarios(experiment: ExperimentSnapshot) -> str:
    """To follow a claim's odds, which count runs as they were drawn."""
    terms, unseen = experiment.terms, experiment.result.unseen
    if experiment.severity is None:
        return ""
    name = quoted(experiment.severity)
    # An event's true chance is its chance as drawn times its mean weight. Rounding down is safe.
    one_in = unseen.one_in // MAX_WEIGHT if unseen else 0
    odds = f"is only shown to be rarer than 1 in {one_in:,}" if one_in > 1 else "need not be rare"
    trust = f"With min_samples = {terms.winner_samples}, this trusts {name} {_TO_FORESEE}."
    return sentences(
        f"Runs are drawn by {name}, so among mild scenarios such an event {odds}.",
        trust * (terms.winner_samples < floor_for(terms)),
    )


def only_floor_left(experiment: ExperimentSnapshot) -> str:
    """If nothing but `min_samples` stands between the leaders and a verdict."""
    terms, result = experiment.terms, experiment.result
    if experiment.severity is None or result.state is State.DECIDED or not result.samples:
        return ""
    leaders = [result.arms[name] for name in result.leaders]
    rivals = (arm for name, arm in result.arms.items() if name not in result.leaders)
    settled = all(arm.ruled_out or arm.waiting or arm.feasible is False for arm in rivals)
    fewest = min(arm.samples for arm in leaders)
    if not (settled and all(arm.feasible for arm in leaders) and fewest < terms.winner_samples):
        return ""
    return (
        f"Only min_samples is left: a winner needs {counted(terms.winner_samples, 'run')}, and the "
        f"leader has {fewest:,}. They look for a disaster in scenarios that seem mild. "
        f"min_samples = 0 would trust {quoted(experiment.severity)} {_TO_FORESEE}."
    )

"""Each goal's own words: its headline, and its finding for each arm."""

from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report.goals.baseline import Baseline
from tailraced.report.goals.best import Best
from tailraced.report.goals.frontier import Frontier
from tailraced.report.goals.precision import Precision
from tailraced.report.wording import Verdict

_BY_QUESTION: dict[str, type[Verdict]] = {
    "best": Best,
    "baseline": Baseline,
    "precision": Precision,
    "frontier": Frontier,
}


def verdict_of(experiment: ExperimentSnapshot) -> Verdict:
    """The sentences on an experiment, in the words of its goal."""
    return _BY_QUESTION[experiment.terms.question](experiment)

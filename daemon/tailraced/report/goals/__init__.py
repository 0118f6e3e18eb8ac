"""Each goal's own words: its headline, and its finding for each arm."""

from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report.goals.best import Best
from tailraced.report.wording import Verdict


def verdict_of(experiment: ExperimentSnapshot) -> Verdict:
    """The sentences on an experiment, in the words of its goal."""
    return Best(experiment)

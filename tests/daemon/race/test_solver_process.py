import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tailraced.errors import SolverLost
from tailraced.race.solver.messages import RefereeError
from tailraced.race.solver.process import SolverProcess
from tests.cluster import HAS_PROC, wait_for
from tests.processes import descendant
from tests.races import experiment, undisturbed


@pytest.fixture(scope="module")
def process():
    with closing(SolverProcess(lanes=2)) as started:
        started.wait_until_loaded(lambda: None)
        yield started


def test_more_races_than_lanes_each_get_the_librarys_result(process):
    definitions = [experiment(seed=seed) for seed in range(5)]
    with ThreadPoolExecutor(5) as threads:
        results = threads.map(
            lambda each: undisturbed(each, referee_for=process.referee_for), definitions
        )
    assert list(results) == [undisturbed(each) for each in definitions]


def test_a_referee_that_raises_names_the_cause_and_harms_no_other(process):
    definition = experiment()
    referee = process.referee_for(definition.terms())
    opening = referee.opening()
    referee.extend(99, np.ones(2))
    with pytest.raises(RefereeError, match="IndexError: list index"):
        referee.judge(opening)
    assert undisturbed(definition, referee_for=process.referee_for).winner == "a"


@pytest.mark.skipif(not HAS_PROC, reason="needs /proc")
def test_the_samples_of_a_dropped_referee_leave_memory(process):
    def resident():
        pages = Path(f"/proc/{process.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGESIZE")

    referee, samples = process.referee_for(experiment().terms()), np.ones(10**7)
    referee.extend(0, samples)
    referee.opening()
    held = resident()
    del referee
    assert wait_for(lambda: resident() < held - 0.9 * samples.nbytes)


def test_the_process_outlasts_a_sigterm_and_its_death_is_named():
    with closing(SolverProcess(lanes=1)) as doomed:
        doomed.wait_until_loaded(lambda: None)
        referee = doomed.referee_for(experiment().terms())
        descendant(doomed.pid).terminate()
        opening = referee.opening()
        descendant(doomed.pid).kill()
        with pytest.raises(SolverLost, match="died with signal 9"):
            referee.judge(opening)

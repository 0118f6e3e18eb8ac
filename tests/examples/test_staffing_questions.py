from pathlib import Path

import numpy as np
import pytest

import tailrace as tr
from examples import staffing
from tailraced.experiment.file import load_experiment


@pytest.mark.parametrize("question", ["baseline", "precision", "frontier"])
def test_the_staffing_examples_end_as_their_page_says(question):
    experiment = load_experiment(Path(staffing.__file__).with_name(f"staffing-{question}.toml"))
    race = tr.Race.from_terms(experiment.terms())
    while not race.done:
        for ask in race.ask():
            seeds, params = range(ask.start, ask.start + ask.count), experiment.arms[ask.arm]
            shifts = [staffing.simulate(**params, rng=np.random.default_rng(k)) for k in seeds]
            race.tell(ask.arm, ask.start, [shift["wait"] for shift in shifts])
    arms = race.result.arms
    assert {
        "baseline": [arm.passed for arm in arms.values()] == [False, None, True],
        "precision": arms["agents=6"].lower < 1.7 < arms["agents=6"].upper,
        "frontier": race.result.selected[:3] == ("agents=5", "agents=6", "agents=7"),
    }[question]

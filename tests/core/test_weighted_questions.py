"""A baseline, a precision and a frontier on weighted runs, against the closed form."""

import math

import numpy as np
import pytest

import tailrace as tr

LEVEL, TILT = 0.999, 6.0
CVAR = 1 - math.log(1 - LEVEL)  # of an exponential loss with a mean of 1


def raced(scales, **terms):
    """Each arm's loss is exponential with its scale, and is drawn `TILT` times too large."""
    drawn = np.random.default_rng(0).exponential(TILT, 30_000)
    weights = TILT * np.exp(drawn / TILT - drawn)
    race = tr.Race(scales, tr.CVaR(LEVEL), output="loss", weighted_by="w", eta=0.4, **terms)
    while not race.done:
        for ask in race.ask():
            runs = slice(ask.start, ask.start + ask.count)
            race.tell(
                ask.arm, ask.start, {"loss": scales[ask.arm] * drawn[runs], "w": weights[runs]}
            )
    assert race.result.state == "decided"
    for name, arm in race.result.arms.items():
        assert arm.lower <= scales[name] * CVAR <= arm.upper
    return race.result


def test_a_baseline():
    scales = {"live": 1.0, "better": 0.8, "within": 1.02, "worse": 1.3}
    arms = raced(scales, baseline="live", margin="10%").arms
    assert [arms[name].passed for name in ("better", "within", "worse")] == [True, True, False]
    for name in "better", "within", "worse":
        assert arms[name].ratio.lower <= scales[name] <= arms[name].ratio.upper


def test_a_precision():
    arm = raced({"only": 2.0}, precision="5%").arms["only"]
    assert (arm.lower, arm.upper) == pytest.approx((arm.estimate, arm.estimate), rel=0.05)


def test_a_frontier():
    scales = {"cheap": 2.0, "poor": 2.6, "fair": 1.4, "dear": 1.0}
    prices = tr.Known({"cheap": 1, "poor": 2, "fair": 3, "dear": 4}, "price")
    assert set(raced(scales, frontier=prices).selected) == {"cheap", "fair", "dear"}

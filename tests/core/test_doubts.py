"""`Race` warns of what is plainly no stream of independent runs, and decides as it always did."""

import warnings

import numpy as np
import pytest

import tailrace as tr


def raced(draw, **settings):
    """The result, and what was warned of. `draw` takes an arm's scale and a request."""
    race = tr.Race(["1", "2"], tr.CVaR(0.8), **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        while not race.done:
            for ask in race.ask():
                race.tell(ask.arm, ask.start, draw(float(ask.arm), ask))
    return race.result, [str(each.message) for each in caught]


def draws(seed, count):
    return np.random.default_rng(seed).lognormal(size=count)


FIXED = {
    "in each run": lambda scale, ask: [scale * draws(42, 1)[0]] * ask.count,
    "in each request": lambda scale, ask: scale * draws(42, ask.count),
    "in each 50 runs": lambda scale, ask: (
        scale * draws(42, 50)[(ask.start + np.arange(ask.count)) % 50]
    ),
    "of one arm": lambda scale, ask: (
        draws(ask.start, ask.count) if scale == 1 else [20 * np.pi] * ask.count
    ),
}


@pytest.mark.parametrize("where", FIXED)
def test_a_fixed_seed_is_warned_of_once_and_still_gets_its_winner(where):
    result, said = raced(FIXED[where])
    assert result.winner == "1"
    assert len(said) == 1
    assert "one fixed seed" in said[0]
    assert said[0] in result.warnings


@pytest.mark.parametrize("rounded", [lambda x: x, np.round, lambda x: x * (x > 4)])
def test_honest_runs_are_not_warned_of_however_often_their_values_recur(rounded):
    assert raced(lambda scale, ask: scale * rounded(draws(ask.start, ask.count)))[1] == []


def test_a_fixed_cost_with_many_digits_and_a_rare_event_is_no_fixed_seed():
    events = (np.random.default_rng(0).random(5000) < 0.02) & (np.arange(5000) > 30)

    def draw(scale, ask):
        return scale * np.pi + events[ask.start : ask.start + ask.count]

    result, said = raced(draw)
    assert (result.winner, said) == ("1", [])
    assert result.arms["2"].worst == 2 * np.pi  # it fell before its first event


def test_a_days_values_told_flat_to_a_pooled_race_are_warned_of():
    result, said = raced(lambda scale, ask: scale * draws(ask.start, 2000), pooled=True)
    assert result.winner == "1"
    assert len(said) == 1
    assert "2,000 single numbers" in said[0]
    assert said[0] in result.warnings


def test_runs_of_one_number_each_are_fine_when_that_many_were_asked_for():
    assert raced(lambda scale, ask: scale * draws(ask.start, ask.count), pooled=True)[1] == []

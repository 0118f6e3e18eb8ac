"""Every number that enters the library becomes a float64, or is refused."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import tailrace as tr

KINDS = [np.float16, np.float32, np.longdouble, np.int8, np.uint64, int, Fraction, Decimal]


@pytest.mark.parametrize("kind", KINDS)
def test_objectives_and_assumptions_hold_plain_floats(kind):
    made = [
        tr.MomentBound(*map(kind, (2, 9, 3, 1, 7))),
        tr.Limits(kind(1), kind(7)),
        tr.Gaussian(kind(4)),
        tr.MeanCVaR(np.float32(0.5), kind(1), kind(2)),
        tr.CVaR(np.float16(0.5)),
        tr.VaR(Fraction(1, 2)),
    ]
    assert {type(value) for each in made for value in vars(each).values()} == {float}


def test_a_float32_centre_gives_the_interval_of_a_python_float():
    samples = np.random.default_rng(0).normal(1e6, 1, 100_000)
    narrow, plain = (
        tr.confidence_interval(samples, tr.CVaR(0.9), tr.MomentBound(4, 6, centre=centre))
        for centre in (np.float32(1e6), 1e6)
    )
    assert narrow == plain
    assert narrow[0] < 1e6 + 1.755 < narrow[1]


@pytest.mark.parametrize(
    "value",
    [True, np.True_, "1", 1j, 10**400, Decimal("sNaN"), np.timedelta64(3), np.ma.masked, pd.NA],
    ids=lambda value: type(value).__name__,
)
def test_what_is_no_finite_number_is_refused(value):
    with pytest.raises(tr.InputError, match=r"assumption\.centre is"):
        tr.MomentBound(2, 1, centre=value)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.ma.array([1, 2, 3, 1e20], mask=[0, 0, 0, 1]), "a masked value at position 3"),
        (np.array([1, "NaT", 3], dtype="m8[s]"), "NaT at position 1"),
        ([np.timedelta64(1, "s"), np.timedelta64("NaT")], "NaT at position 1"),
        (np.array([1.5, np.timedelta64("NaT")], dtype=object), "NaT at position 1"),
        (np.array(["2020-01-01", "NaT"], dtype="M8[D]"), "NaT at position 1"),
        (pd.Series(pd.to_timedelta([1, None], unit="s")), "NaT at position 1"),
        (pd.Series([1, None], dtype="Int64"), "nan at position 1|not numbers"),
        (pd.Series([1.0, None], dtype="float64[pyarrow]"), "nan at position 1|not numbers"),
        ([1, pd.NA], "not numbers"),
        ([1, None], "nan at position 1"),
        (np.array([1, 2j]), "complex"),
        ([10**400], "not numbers"),
        (pd.DataFrame({"a": [1, 2], "b": [3, 4]}), "flat list"),
    ],
)
def test_gaps_that_a_cast_would_hide_are_refused(samples, message):
    with pytest.raises(tr.InputError, match=message):
        tr.risk(samples, tr.Mean())


@pytest.mark.parametrize(
    "samples",
    [
        np.ma.array([1, 2, 6]),
        np.array([1, 2, 6], dtype=np.uint8),
        pd.Series([1, 2, 6], index=[9, 8, 7], dtype="Int64"),
        pd.Series([1, 2, 6], dtype="category"),
        [Decimal(1), Fraction(2), np.float32(6)],
    ],
)
def test_whole_containers_read_as_their_numbers(samples):
    assert tr.risk(samples, tr.Mean(), "maximize") == 3


def test_time_spans_count_in_their_own_unit_with_a_warning():
    with pytest.warns(UserWarning, match=r"own unit \(ms\)"):
        assert tr.risk(np.array([1, 5], dtype="m8[ms]"), tr.Mean()) == 3

import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailraced.report.display import duration, figures, percent, printable

numbers = st.floats(-1e300, 1e300)


@settings(max_examples=300)
@given(numbers, numbers)
def test_the_interval_shown_contains_the_one_proven(one, other):
    lower, upper = sorted((one, other))
    _, low, high = figures(lower, lower, upper)
    assert float(low) <= lower
    assert float(high) >= upper
    assert (float(low), float(high)) == pytest.approx((lower, upper), rel=1e-3, abs=1e-320)


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ((0.123456, -0.123451, 1.99991), ("0.1235", "-0.1235", "2")),
        ((0.1, 0.1, 0.3), ("0.1", "0.1", "0.3")),
        ((200.0123, 200.01111, 200.01333), ("200.0123", "200.0111", "200.0134")),
        ((2e-7, 1.23456e-7, 3.00001e12), ("2e-7", "1.234e-7", "3.001e+12")),
        ((None, None, None), ("-", "-inf", "inf")),
    ],
)
def test_figures_keep_the_digits_that_matter(values, shown):
    assert figures(*values) == shown


@given(st.text(st.characters()))
def test_printable_text_has_no_controls_and_is_escaped_only_once(text):
    shown = printable(text)
    assert not {unicodedata.category(char) for char in shown} & {"Cc", "Cf", "Cs", "Zl", "Zp"}
    assert printable(shown) == shown


def test_printable_keeps_accents_and_spells_out_escapes():
    assert printable("café 東京\n\x1b[2J\x9b") == "café 東京\\n\\x1b[2J\\x9b"


def test_a_chosen_probability_is_never_rounded():
    chosen = 0.1, 0.05, 0.0123456789, 1e-9
    assert [percent(each) for each in chosen] == ["10%", "5%", "1.23456789%", "1e-09"]


def test_durations_take_the_unit_that_suits_them():
    spans = 0.01, 90, 600, 9000, 1e6
    assert [duration(span) for span in spans] == ["1 s", "90 s", "10 min", "2 h", "12 days"]

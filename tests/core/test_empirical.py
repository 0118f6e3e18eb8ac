import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import tailrace as tr
from tailrace.kernels.curves import kolmogorov_projection
from tailrace.kernels.sums import logarithm
from tailrace.models import model_for
from tailrace.samples.empirical import Empirical

values = st.one_of(st.floats(-1e6, 1e6), st.sampled_from([-0.0, 0.0, 1.0, 2.0]))


@given(st.lists(st.tuples(st.lists(values, max_size=5), st.booleans()), max_size=20))
def test_sorted_values_do_not_depend_on_how_the_stream_was_cut(pieces):
    sample = Empirical()
    for piece, look in pieces:
        sample.extend(np.array(piece, dtype=float))
        if look:
            assert len(sample.values) == len(sample)
    whole = [value for piece, _ in pieces for value in piece]
    assert sample.values.tobytes() == (np.sort(np.array(whole, dtype=float)) + 0.0).tobytes()


@given(st.integers(0, 200), st.integers(0, 200), st.integers(-60, 60), st.sampled_from([1, 3, 50]))
def test_long_pieces_merge_wherever_they_overlap_and_tie(old, new, shift, kinds):
    rng = np.random.default_rng([old, new])
    first, second = 1.0 * rng.integers(kinds, size=old), 1.0 * rng.integers(kinds, size=new) + shift
    sample = Empirical(first)
    assert sample.values.tolist() == sorted(first)
    sample.extend(second)
    assert sample.values.tolist() == sorted([*first, *second])


@given(st.lists(values, min_size=1, max_size=40), st.sampled_from([0.1, 0.5, 0.6, 0.7, 0.95]))
def test_var_and_cvar_meet_their_definitions(samples, level):
    x = np.array(samples)
    assert tr.risk(x, tr.VaR(level)) == min(v for v in x if (x <= v).sum() / len(x) >= level)
    cvar = min(z + np.maximum(x - z, 0).mean() / (1 - level) for z in x)
    assert tr.risk(x, tr.CVaR(level)) == pytest.approx(cvar, abs=1e-6)
    blend = tr.risk(x, tr.MeanCVaR(level, 2, 0.5))
    assert blend == pytest.approx(2 * x.mean() + 0.5 * cvar, abs=1e-6)


def test_rewards_are_judged_by_their_lower_tail():
    assert tr.risk([1, 2, 3, 4], tr.CVaR(0.5), "maximize") == 1.5


@given(st.floats(1e-290, 1e300) | st.floats(0.99, 1.01))
def test_the_vector_logarithm_is_exact_to_rounding(x):
    assert abs(logarithm(x) - math.log(x)) <= 3 * math.ulp(math.log(x))


@given(st.integers(0, 10**6), st.sampled_from([0.5, 3.0, 10.0]))
def test_the_kolmogorov_projection_is_as_close_as_a_linear_program_gets(seed, spread):
    x = np.sort(np.append(np.random.default_rng(seed).normal(0.5, spread, 11), 0.0))
    mass = np.full(12, 1 / 12)
    shape = model_for(tr.CVaR(0.5), tr.MomentBound(2, 1), 1.0).frame.shape
    atoms, _, masses, _ = kolmogorov_projection(x, mass, shape)
    assert masses.sum() == pytest.approx(1)
    assert masses @ atoms**2 <= 1 + 1e-9
    distance = max(abs(masses[atoms <= at].sum() - mass[x <= at].sum()) for at in x)
    sums, slack = np.tril(np.ones((12, 12))), -np.ones((12, 1))
    best = linprog(
        [0] * 12 + [1],
        np.vstack([np.hstack([sums, slack]), np.hstack([-sums, slack]), [*x**2, 0]]),
        [*mass.cumsum(), *-mass.cumsum(), 1],
        [[1] * 12 + [0]],
        [1],
    )
    assert distance == pytest.approx(best.fun, abs=1e-7)

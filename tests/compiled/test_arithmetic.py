import math
from decimal import Decimal, localcontext

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from netopt.compiled import draws, elementary, exact, lanes


@numba.njit
def exp_and_softplus(x):
    exp = np.empty_like(x)
    softplus = np.empty_like(x)
    for i in range(len(x)):
        exp[i] = elementary.exp(x[i])
        softplus[i] = elementary.softplus(x[i])
    return exp, softplus


def test_exp_and_softplus_match_high_precision_arithmetic():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-590, 590, 500), rng.normal(size=1500), [0.0]])
    with localcontext(prec=300):
        powers = [Decimal(value).exp() for value in x]
        exp = np.array(powers, float)
        softplus = np.array([(1 + power).ln() for power in powers], float)
    assert (abs(exp_and_softplus(x)[0] - exp) <= 2 * np.spacing(exp)).all()
    assert (abs(exp_and_softplus(x)[1] - softplus) <= 4 * np.spacing(softplus)).all()


def test_a_value_does_not_depend_on_its_place_in_a_vector():
    x = np.random.default_rng(1).normal(0, 30, 301)
    alone = np.hstack([exp_and_softplus(x[i : i + 1]) for i in range(len(x))])
    assert np.array(exp_and_softplus(x)).tobytes() == alone.tobytes()


@numba.njit(error_model="numpy")
def column_in_lanes(rows, listed, column, exp, softplus):
    panel = lanes.new_panel()
    for first in range(0, len(listed), lanes.LANES):
        lanes.fill(panel, rows, rows.shape[1], listed, first, 1, len(listed) - first)
        lanes.store(elementary.exp(panel[column]), exp, first, len(listed) - first)
        lanes.store(elementary.softplus(panel[column]), softplus, first, len(listed) - first)


@pytest.mark.parametrize("count", [1, 7, 8, 9, 301])
def test_lanes_have_the_bits_of_single_floats_and_write_nothing_past_their_count(count):
    rng = np.random.default_rng(count)
    rows = rng.normal(0, 30, (50, 11))
    listed = rng.integers(0, 50, count, np.uint32)
    rows[:6] = np.array([1e300, -1e300, 0.0, -0.0, np.inf, -np.inf])[:, None]
    for column in range(lanes.LANES):
        found = np.full((2, count + 8), -1.0)
        column_in_lanes(rows, listed, column, *found)
        assert found[:, :count].tobytes() == np.array(exp_and_softplus(rows[listed, column])).tobytes()
        assert (found[:, count:] == -1).all()


def test_extreme_arguments():
    exp, softplus = exp_and_softplus(np.array([1e300, -1e300, np.nan]))
    assert softplus[0] == 1e300
    assert softplus[1] < 1e-250
    assert exp[0] > 1e250
    assert np.isnan([exp[2], softplus[2]]).all()


def exact_sum(*parts):
    return exact.rounded(sum(exact.column_sums(np.array(part, float).reshape(-1, 1)) for part in parts))[0]


@given(st.lists(st.floats(-1e280, 1e280), max_size=40), st.integers(0, 40))
def test_a_sum_is_correctly_rounded_however_it_is_split(terms, cut):
    assert exact_sum(terms[:cut], terms[cut:]) == math.fsum(terms)


def test_a_long_sum_over_many_magnitudes():
    rng = np.random.default_rng(2)
    terms = rng.normal(size=100_001) * 10.0 ** rng.integers(-30, 30, 100_001)
    assert exact_sum(terms) == math.fsum(terms)
    assert exact_sum(terms, -terms[::-1], [5e-324]) == 5e-324


@pytest.mark.parametrize("terms", [[1, 2**-53], [1, 2**-53, 2**-400], [1 + 2**-52, 2**-53], [-1, -(2**-53), 2**-90]])
def test_ties_round_to_even(terms):
    assert exact_sum(terms) == math.fsum(terms)


@pytest.mark.parametrize("bad", [math.inf, -math.inf, math.nan, 1e300])
def test_a_term_out_of_range_spoils_the_sum(bad):
    assert math.isnan(exact_sum([1.0], [bad]))


@numba.njit
def first_bits(key, steps):
    return np.array([draws.draw(draws.stream(key, step))[1] for step in range(steps)])


@numba.njit
def aliased(bits, table):
    return np.array([draws.from_alias(one_draw, table) for one_draw in bits])


def test_seeds_and_purposes_share_no_stream():
    keys = [draws.stream_key(seed, purpose) for seed in (7, 8) for purpose in ("path", "loss")]
    bits = np.concatenate([first_bits(key, 50_000) for key in keys])
    assert len(np.unique(bits)) == len(bits)


def test_an_alias_table_draws_by_weight_and_never_a_weight_of_zero():
    weights = np.array([0, 5, 1, 0, 0.01, 20, 3, 0])
    counts = np.bincount(aliased(first_bits(draws.stream_key(0, ""), 400_000), draws.alias_table(weights)), minlength=8)
    assert not counts[weights == 0].any()
    assert stats.chisquare(counts[weights > 0], 400_000 * weights[weights > 0] / weights.sum()).pvalue > 1e-3

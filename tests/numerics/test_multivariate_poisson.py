import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from rlbridge import InputError, multivariate_poisson


def lattice(dimension, size):
    return np.indices((size,) * dimension).reshape(dimension, -1).T


def test_matches_the_recorded_values_of_bivpois(shared):
    table = pd.read_csv(shared("expected/bivpois_pmf.csv"))
    rates = table[["lambda1", "lambda2"]]
    found = multivariate_poisson.logpmf(table[["y1", "y2"]], rates, table["lambda0"])
    assert_allclose(found, table["log_pmf"], rtol=0, atol=1e-12)


def test_a_case_where_the_plain_sum_overflows():
    assert multivariate_poisson.logpmf([200, 190], [100, 100], 90) == pytest.approx(-7.315684326)


@pytest.mark.parametrize("dimension", [2, 3, 4, 5])
def test_probabilities_sum_to_one_and_give_the_moments(dimension):
    law = multivariate_poisson(np.linspace(0.1, 0.4, dimension), 0.2)
    points = lattice(dimension, 14)
    mass = law.pmf(points)
    centred = points - law.mean()
    assert mass.sum() == pytest.approx(1, abs=1e-13)
    assert_allclose(mass @ points, law.mean(), rtol=1e-11)
    assert_allclose(centred.T * mass @ centred, law.cov(), rtol=1e-10)
    assert_array_equal(law.var(), law.cov().diagonal())


def test_a_margin_is_poisson_for_counts_in_the_thousands():
    other = np.arange(3000, 5000)
    points = np.column_stack([np.full(len(other), 3050), other])
    margin = multivariate_poisson.pmf(points, [2000, 3000], 1000).sum()
    assert margin == pytest.approx(stats.poisson.pmf(3050, 3000), rel=1e-10)


def test_without_a_shared_rate_the_counts_are_independent():
    counts, rates = [[0, 3, 4000], [7, 1, 3900]], [1e-200, 2.0, 4000.0]
    expected = stats.poisson.logpmf(counts, rates).sum(axis=1)
    assert_allclose(multivariate_poisson.logpmf(counts, rates), expected, rtol=1e-12)


@pytest.mark.parametrize(("rates", "shared"), [([0, 2], 1.5), ([0, 0], 1.5), ([0, 2], 0)])
def test_a_rate_of_zero_is_the_limit_of_small_rates(rates, shared):
    points = lattice(2, 25)
    mass = multivariate_poisson.pmf(points, rates, shared)
    near = multivariate_poisson.pmf(points, np.add(rates, 1e-200), shared + 1e-200)
    assert mass.sum() == pytest.approx(1)
    assert_allclose(mass, near, atol=1e-13)


def test_points_outside_the_support():
    found = multivariate_poisson.logpmf([[-1, 2], [1.5, 2], [np.inf, 2], [np.nan, 2]], [1, 2], 1)
    assert_array_equal(found, [-np.inf, -np.inf, -np.inf, np.nan])


def test_arguments_broadcast():
    counts, rates, shared = lattice(2, 2)[:, None, None], [[[1, 2]], [[3, 4]]], [0.0, 0.5, 2.0]
    found = multivariate_poisson.logpmf(counts, rates, shared)
    assert found.shape == (4, 2, 3)
    assert found[3, 1, 2] == multivariate_poisson.logpmf([1, 1], [3, 4], 2.0)
    assert np.ndim(multivariate_poisson.pmf([1, 1], [3, 4], 2.0)) == 0
    assert multivariate_poisson.cov(rates, shared).shape == (2, 3, 2, 2)
    assert multivariate_poisson.rvs(rates, shared).shape == (2, 3, 2)
    assert multivariate_poisson.rvs(rates, shared, size=(5, 2, 3)).shape == (5, 2, 3, 2)


def test_samples_follow_the_probabilities():
    law = pickle.loads(pickle.dumps(multivariate_poisson([0.5, 1.0, 0.3], 0.7)))
    draws = law.rvs(100_000, random_state=1)
    points = lattice(3, 4)
    share = (draws[:, None] == points).all(axis=2).mean(axis=0)
    mass = law.pmf(points)
    assert (np.abs(share - mass) < 4 * np.sqrt(mass / len(draws))).all()
    assert_array_equal(draws, law.rvs(100_000, random_state=np.random.default_rng(1)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: multivariate_poisson([1, -2], 1), "rates must be finite and at least 0"),
        (lambda: multivariate_poisson([1, 2], np.nan), "shared must be finite"),
        (lambda: multivariate_poisson(1.0, 1), "one rate for each component"),
        (lambda: multivariate_poisson(["a", "b"]), "array of numbers"),
        (lambda: multivariate_poisson([[1, 2]] * 2, [1, 2, 3]), "do not broadcast"),
        (lambda: multivariate_poisson.pmf([1, 2, 3], [1, 2]), "last axis must hold the 2 counts"),
        (lambda: multivariate_poisson.pmf([1e15, 1e15], [1, 2], 1), "the limit"),
        (lambda: multivariate_poisson.rvs([1, 2], size=-1), "size must hold whole numbers"),
        (lambda: multivariate_poisson.rvs([[1, 2]] * 3, size=1), "must end with"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()

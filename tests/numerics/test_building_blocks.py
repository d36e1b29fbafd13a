import numpy as np
import pytest
from scipy import integrate

from rlbridge.numerics.basis import first_aliased, spans, triangular_factor, whitener
from rlbridge.numerics.clusters import Clusters, distinct_rows
from rlbridge.numerics.jets import Jet
from rlbridge.numerics.quadrature import adaptive_nodes, normalise
from rlbridge.numerics.sandwich import delta_method, invert_information

RNG = np.random.default_rng(0)


def test_whitening_survives_awkward_units():
    year = RNG.uniform(2000, 2010, 10_000)
    x = np.column_stack([np.ones(10_000), year, year**2, 1e9 * RNG.normal(size=10_000)])
    white = x @ whitener(x)
    np.testing.assert_allclose(white.T @ white / 10_000, np.eye(4), atol=1e-8)
    assert first_aliased(triangular_factor(x)) is None
    assert first_aliased(triangular_factor(np.column_stack([x, 3 - year]))) == (4, [0, 1])
    assert spans(x, x @ RNG.normal(size=(4, 2)))
    assert not spans(x[:, :2], x[:, 3:])


def test_blocks_hold_every_row_once():
    clusters = Clusters(RNG.integers(1, 6, 50))
    blocks = list(clusters.blocks(max_rows=12))
    assert sorted(np.concatenate([rows.ravel() for _, rows in blocks])) == list(
        range(clusters.sizes.sum())
    )
    assert all((clusters.codes[rows] == members[:, None]).all() for members, rows in blocks)


def test_distinct_rows():
    values = RNG.integers(0, 3, (100, 2)).astype(float)
    first, pattern = distinct_rows(values)
    assert len(first) == 9
    np.testing.assert_array_equal(values[first][pattern], values)


def test_jets_differentiate():
    x, y = Jet.variables([2.0, 0.5])
    result = x**3 * y.exp() - x
    e = np.exp(0.5)
    np.testing.assert_allclose(result.gradient, [12 * e - 1, 8 * e])
    np.testing.assert_allclose(result.hessian, [[12 * e, 12 * e], [12 * e, 8 * e]])


@pytest.mark.parametrize("c", [0.0, 0.3, -2.5])
@pytest.mark.parametrize(("count", "rate"), [(0, 0.01), (0, 50), (3, 1), (2000, 5)])
def test_quadrature_of_a_poisson_lognormal_mixture(count, rate, c):
    def log_integrand(u):
        mean = rate * np.exp(c * u)
        return count * c * u - mean - u**2 / 2, c * (count - mean) - u, -(c**2) * mean - 1

    nodes, log_step = adaptive_nodes(log_integrand, np.zeros(1), 1.0, c)
    ours = (normalise(log_integrand(nodes)[0])[0] + log_step)[0]
    grid = np.linspace(-25, 25, 200_001)
    assert integrate.trapezoid(np.exp(log_integrand(grid)[0] - ours), grid) == pytest.approx(
        1, abs=1e-9
    )


def test_a_singular_information_is_never_inverted():
    units = np.array([1e-8, 1e8])
    information = np.array([[2.0, 1], [1, 2]]) * np.outer(units, units)
    np.testing.assert_allclose(
        invert_information(information) * np.outer(units, units) * 3, [[2, -1], [-1, 2]]
    )
    assert invert_information(np.outer(units, units)) is None
    assert invert_information(np.diag([1.0, -1])) is None


def test_an_unknown_variance_spoils_only_what_depends_on_it():
    covariance = np.array([[4, np.nan], [np.nan, np.nan]])
    np.testing.assert_array_equal(
        delta_method(np.array([[3.0, 0], [1, 1]]), covariance), [6, np.nan]
    )

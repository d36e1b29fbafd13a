import numpy as np
import pytest
from scipy.linalg import block_diag

from rlbridge.numerics import correlation
from rlbridge.numerics.clusters import Clusters

VALUES = np.random.default_rng(0).normal(size=(2, 8))


@pytest.mark.parametrize("alpha", [-0.6, 0.0, 0.4, 1.3])
@pytest.mark.parametrize("sizes", [(3, 1, 4), (4, 4), (2, 2, 2, 2), (1,) * 8])
def test_exchangeable_solve_inverts_the_matrix_even_if_indefinite(alpha, sizes):
    dense = block_diag(*(correlation.exchangeable_matrix(alpha, size) for size in sizes))
    solved = correlation.exchangeable_solve(alpha, VALUES, Clusters(np.array(sizes)))
    np.testing.assert_allclose(solved @ dense, VALUES)


@pytest.mark.parametrize("alpha", [-0.6, 0.0, 0.9])
def test_ar1_solve_inverts_the_matrix_with_gaps(alpha):
    times = [np.array([0.0, 1, 4]), np.array([2.0]), np.array([1.0, 3, 4, 9])]
    dense = block_diag(*(correlation.ar1_matrix(alpha, t) for t in times))
    solved = correlation.ar1_solve(np.append(0, dense.diagonal(1)), VALUES)
    np.testing.assert_allclose(solved @ dense, VALUES)


def test_tables_follow_their_stated_order():
    table = correlation.unstructured_matrix(np.array([0.12, 0.13, 0.14, 0.23, 0.24, 0.34]), 4)
    part = correlation.submatrices(table, np.array([[1, 3]]))
    assert part.tolist() == [[[1, 0.24], [0.24, 1]]]
    banded = correlation.m_dependent_matrix(np.array([0.5, 0.2]), np.array([0.0, 2, 3]))
    assert banded.tolist() == [[1, 0.2, 0], [0.2, 1, 0.5], [0, 0.5, 1]]


def test_regular_step_survives_rounding():
    gaps = np.diff(2000 + np.array([0, 0.1, 0.3, 0.7]))
    assert correlation.regular_step(gaps) == pytest.approx(0.1)
    assert correlation.regular_step(np.array([2.0, 3.0])) is None

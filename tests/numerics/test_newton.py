import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from rlbridge.numerics.newton import INFEASIBLE, Evaluation, maximise


def test_follows_a_curved_valley():
    def rosenbrock(x):
        return Evaluation(-optimize.rosen(x), -optimize.rosen_der(x), -optimize.rosen_hess(x))

    optimum = maximise(rosenbrock, np.array([-1.2, 1.0]))
    assert optimum.converged
    np.testing.assert_allclose(optimum.point, 1, atol=1e-10)
    assert not maximise(rosenbrock, np.array([-1.2, 1.0]), max_iterations=3).converged


@given(st.integers(0, 10_000))
def test_bounded_least_squares_in_any_units(seed):
    rng = np.random.default_rng(seed)
    a, b, units = rng.normal(size=(8, 4)), rng.normal(size=8), 10.0 ** rng.integers(-6, 7, 4)
    scaled = a * units

    def objective(x):
        residual = b - scaled @ x
        return Evaluation(-residual @ residual / 2, residual @ scaled, -scaled.T @ scaled)

    optimum = maximise(objective, 0.1 / units, np.zeros(4), 0.3 / units)
    expected = optimize.lsq_linear(a, b, (0, 0.3), method="bvls", tol=1e-14)
    np.testing.assert_allclose(optimum.point * units, expected.x, atol=1e-9)
    assert optimum.at_bound.tolist() == (expected.active_mask != 0).tolist()


def test_stays_inside_the_domain():
    def objective(x):
        if x[0] <= 0:
            return INFEASIBLE
        return Evaluation(np.log(x[0]) - x[0], 1 / x - 1, -np.diag(x**-2))

    assert maximise(objective, np.array([50.0])).point[0] == pytest.approx(1)
    outside = maximise(objective, np.array([-1.0]))
    assert (outside.converged, outside.value) == (False, -np.inf)

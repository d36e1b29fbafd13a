"""The pseudo-likelihood and its derivatives, against loops and differences."""

from fractions import Fraction
from itertools import combinations
from math import comb, exp, factorial, log

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rlbridge.models.pairwise import pairs
from rlbridge.models.pairwise.likelihood import PseudoLikelihood
from rlbridge.models.pairwise.negative import signed_pairs
from rlbridge.numerics.differences import jacobian
from rlbridge.numerics.shared_count import shared_count

pytestmark = pytest.mark.filterwarnings("ignore::rlbridge.RLBridgeWarning")

MARGINAL = {"mean": "marginal"}
MODELS = [
    ({}, lambda a, row, lag: a[0]),
    ({"weighted": True, "exposure": "weeks"}, lambda a, row, lag: a[0]),
    ({"theta": "~ age"}, lambda a, row, lag: exp(a[0] + a[1] * row.age)),
    ({"theta": "~ 0 + C(trt)", "max_lag": 2, **MARGINAL}, lambda a, row, lag: a[row.trt]),
    ({"theta_lag": "exponential", **MARGINAL}, lambda a, row, lag: exp(a[0] + a[1] * lag)),
    ({"theta_lag": "power", **MARGINAL}, lambda a, row, lag: exp(a[0]) * lag ** a[1]),
    (
        {"theta": "~ 0 + C(trt)", "theta_lag": "free", "max_lag": 2, **MARGINAL},
        lambda a, row, lag: a[2 * row.trt + lag - 1],
    ),
    (
        {"theta": "~ trt", "theta_lag": "free", "max_lag": 2, **MARGINAL},
        lambda a, row, lag: exp(a[0] + a[1] * row.trt + a[2] * (lag == 2)),
    ),
]


def log_pair(y, own, theta):
    """Equation (5) of Kalema and Molenberghs, with its sum in exact arithmetic."""
    z = Fraction(theta) / Fraction(own[0]) / Fraction(own[1])
    total = sum(comb(y[0], k) * comb(y[1], k) * factorial(k) * z**k for k in range(min(y) + 1))
    alone = sum(k * log(rate) - rate - log(factorial(k)) for k, rate in zip(y, own, strict=True))
    return alone - theta + log(total)


def by_loops(subjects, params, options, theta_of):
    totals = []
    for rows in subjects:
        total = 0.0
        for pair in combinations(rows, 2):
            lag = pair[1].time - pair[0].time
            if lag > options.get("max_lag", np.inf):
                continue
            theta = theta_of(params[3:], pair[0], lag)
            own = [
                exp(params[:3] @ [1, row.trt, row.x]) * (row.weeks if "exposure" in options else 1)
                - theta * ("mean" in options)
                for row in pair
            ]
            total += log_pair([row.count for row in pair], own, theta)
        totals.append(total / (len(rows) - 1 if "weighted" in options else 1))
    return np.array(totals)


@pytest.mark.parametrize(("options", "theta_of"), MODELS)
def test_the_estimates_maximise_the_literal_sum(trial, fit_to, options, theta_of):
    fit = fit_to(trial, **options)
    subjects = [list(rows.itertuples()) for _, rows in trial.groupby("subject")]
    params, bse = fit.params.to_numpy(), fit.bse.to_numpy()

    def totals(at):
        return by_loops(subjects, at, options, theta_of)

    assert fit.converged and not fit.boundary
    assert totals(params).sum() == pytest.approx(fit.log_pseudo_likelihood, rel=1e-13)
    assert_allclose(jacobian(totals, params, bse / 1000).sum(axis=0) * bse, 0, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [options for options, _ in MODELS] + [{"negative": True}, {"negative": True, **MARGINAL}],
)
def test_derivatives_match_differences(trial, fit_to, options):
    problem = fit_to(trial, **options)._problem
    objective = PseudoLikelihood(problem)
    q = len(problem.theta.names)
    theta = np.full(q, -0.04 if problem.negative else 0.1)
    point = np.concatenate([[1.7, -0.1, 0.05], theta])
    steps = np.full(len(point), 1e-4)
    at = objective(point, barrier=0.3)
    slopes = jacobian(lambda u: objective(u, barrier=0.3).value, point, steps)
    bends = jacobian(lambda u: objective(u, barrier=0.3).gradient, point, steps)
    assert_allclose(at.gradient, slopes, rtol=1e-7, atol=1e-6)
    assert_allclose(at.hessian, bends, rtol=1e-7, atol=1e-6)


def test_batches_may_split_a_cluster(trial, fit_to, monkeypatch):
    options = {"theta_lag": "free", "max_lag": 3, "weighted": True, **MARGINAL}
    whole = fit_to(trial, **options)
    correlations = whole.correlations()
    monkeypatch.setattr(pairs, "_BATCH", 7)
    split = fit_to(trial, **options)
    assert_allclose(split.params, whole.params, rtol=1e-10)
    assert_allclose(split.cov_params(), whole.cov_params(), rtol=1e-8)
    assert_allclose(split.correlations(), correlations, rtol=1e-8)


@pytest.mark.parametrize(
    ("y", "own", "theta"),
    [((0, 4), (2, 3), -1.0), ((3, 5), (4, 4), -0.8), ((400, 380), (500, 470), -110.0)],
)
def test_a_negative_theta_loses_no_digits(y, own, theta):
    found = signed_pairs(np.array([y], dtype=float), np.log([own]), np.array([theta]))
    assert found.log_pmf[0] == pytest.approx(log_pair(y, own, theta), rel=1e-11)


def test_the_continuation_stops_at_its_first_zero():
    # The sum 1 + 4z + 2z^2 is positive again for z < -1.71.
    with np.errstate(invalid="ignore"):
        found = signed_pairs(np.full((2, 2), 2.0), np.zeros((2, 2)), np.array([-0.5, -2.0]))
    assert np.isnan(found.log_pmf).all()


def test_both_kernels_agree_where_both_apply():
    rng = np.random.default_rng(0)
    log_rates, theta = rng.uniform(0, 4, (100, 2)), rng.uniform(0, 9, 100)
    counts = rng.poisson(np.exp(log_rates) + theta[:, None]).astype(float)
    one, other = signed_pairs(counts, log_rates, theta), shared_count(counts, log_rates, theta)
    for name, values in vars(other).items():
        assert_allclose(getattr(one, name), values, rtol=1e-9, atol=1e-12)

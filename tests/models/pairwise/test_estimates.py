"""Published values, invariances and boundaries."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import rlbridge as rl
from rlbridge.simulate import RepeatedCounts


def test_epilepsy_reproduces_table_5(shared):
    data = pd.read_csv(shared("data/epilepsy_faught.csv")).eval("placebo = 1 - trt")
    fit = rl.pairwise_poisson("nseizw ~ placebo * studyweek", data, cluster="id")
    assert fit.params.round(5).tolist() == [0.91439, -0.06423, -0.03891, 0.02845, 1.10170]
    assert fit.bse.round(5).tolist() == [0.29449, 0.41424, 0.01875, 0.03558, 0.26994]
    assert fit.log_pseudo_likelihood == pytest.approx(-85926.54539, abs=5e-6)
    assert fit.n_pairs == 11_520
    assert "vary 12.4 times as much as Poisson" in fit.summary()


def test_two_counts_reproduce_the_bivariate_fit_of_bivpois(shared):
    goals = pd.read_csv(shared("data/bivpois_ita91.csv")).reset_index().melt("index", ["g1", "g2"])
    fit = rl.pairwise_poisson("value ~ 0 + variable", goals, cluster="index")
    rates = [*np.exp(fit.params.iloc[:2]), fit.params["theta"]]
    assert_allclose(rates, [1.243507, 0.835011, 0.096362], atol=2e-6)
    assert fit.log_pseudo_likelihood == pytest.approx(-845.400039, abs=1e-6)


def test_a_large_sample_approaches_table_3():
    beta = (1.5807, -0.1881, -0.0340, 0.0192)
    design = RepeatedCounts(10_000, 4, beta=beta, intercept_variance=0.25)
    fit = design.fit(design.sample(1))
    printed = [1.2810, -0.2706, -0.0533, 0.0289, 1.8568]
    assert (np.abs(fit.params - printed) < 3 * fit.bse).all()


def test_counts_in_the_thousands():
    design = RepeatedCounts(150, 3, beta=(8.0, -0.2, 0.01, 0.0), theta=1500, mean="marginal")
    fit = design.fit(design.sample(1))
    assert fit.converged and not fit.warnings
    assert (np.abs(fit.params - design.params) < 3.5 * fit.bse).all()


def test_row_order_labels_and_index_do_not_matter(trial, fit_to):
    options = {"mean": "marginal", "theta_lag": "power", "max_lag": 3}
    shuffled = trial.sample(frac=1, random_state=0)
    shuffled["subject"] = shuffled["subject"].map("p{}".format)
    one, other = fit_to(trial, **options), fit_to(shuffled, **options)
    assert_allclose(other.params, one.params, rtol=1e-9)
    assert_allclose(other.bse, one.bse, rtol=1e-9)
    assert_allclose(other.predict().sort_index(), one.predict(), rtol=1e-9)
    assert_allclose(fit_to(shuffled, time=None).params, fit_to(trial).params, rtol=1e-9)


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (0.1, 2000)])
def test_units_do_not_matter(trial, fit_to, scale, shift):
    options = {"mean": "marginal", "theta": "~ age", "theta_lag": "exponential"}
    moved = trial.assign(**{name: trial[name] * scale + shift for name in ("x", "age", "time")})
    one, other = fit_to(trial, max_lag=2, **options), fit_to(moved, max_lag=2 * scale, **options)
    slopes = ["x", "log_theta[age]", "log_theta[lag]"]
    assert other.n_pairs == one.n_pairs and not other.warnings
    assert_allclose(other.params[slopes] * scale, one.params[slopes], rtol=1e-7)
    assert_allclose(other.bse[slopes] * scale, one.bse[slopes], rtol=1e-6)


def test_lags_that_differ_by_rounding_are_one_lag(trial, fit_to):
    options = {"mean": "marginal", "theta_lag": "free"}
    fit = fit_to(trial.eval("time = 2000 + time / 10"), max_lag=0.2, **options)
    assert list(fit.params.index[-2:]) == ["theta[lag=0.1]", "theta[lag=0.2]"]
    assert_allclose(fit.params, fit_to(trial, max_lag=2, **options).params)


def test_three_ways_to_give_an_offset_agree(trial, fit_to):
    expected = fit_to(trial, exposure="weeks").params
    assert_allclose(fit_to(trial, offset=np.log(trial["weeks"])).params, expected)
    assert_allclose(fit_to(trial, "count ~ trt + x + offset(log(weeks))").params, expected)


def test_weights_change_nothing_when_clusters_are_equal(fit_to):
    data = RepeatedCounts(40, 4, theta=1.5).sample(1)
    plain, weighted = (fit_to(data, "count ~ trt", weighted=w) for w in (False, True))
    assert_allclose(weighted.params, plain.params)
    assert_allclose(weighted.bse, plain.bse)
    assert weighted.clic == pytest.approx(plain.clic / 3)


def test_the_forms_agree_when_each_mean_is_free(trial, fit_to):
    component, marginal = (fit_to(trial, "count ~ trt", mean=m) for m in ("component", "marginal"))
    assert_allclose(component.means(), marginal.means(), rtol=1e-8)
    assert_allclose(component.correlations(), marginal.correlations(), rtol=1e-8)
    assert component.clic == pytest.approx(marginal.clic)


@pytest.fixture
def competing():
    """Two counts that divide a nearly fixed total."""
    rng = np.random.default_rng(3)
    total = rng.binomial(14, 0.5, 300) + rng.poisson(12, 300)
    first = rng.binomial(total, 0.5)
    counts = np.column_stack([first, total - first]).ravel()
    return pd.DataFrame({"subject": np.arange(600) // 2, "time": [1, 2] * 300, "count": counts})


def test_theta_stops_at_zero_unless_it_may_be_negative(competing, fit_to):
    with pytest.warns(rl.BoundaryWarning, match="negative=True"):
        held = fit_to(competing, "count ~ 1")
    assert held.params["theta"] == 0 and held.boundary == ("theta",)
    assert held.params["Intercept"] == pytest.approx(np.log(competing["count"].mean()))
    assert held.bse.isna().tolist() == [False, True]
    assert held.predictions().notna().all(axis=None)

    free = fit_to(competing, "count ~ 1", negative=True)
    assert free.params["theta"] < 0 and not free.warnings
    assert free.log_pseudo_likelihood > held.log_pseudo_likelihood
    assert free.tidy()["p_value"].notna().all()


def test_a_log_theta_that_runs_to_minus_infinity_is_flagged(competing, fit_to):
    with pytest.warns(rl.BoundaryWarning, match="no finite estimate of 'log_theta"):
        fit = fit_to(competing.eval("arm = subject % 2"), "count ~ 1", theta="~ arm")
    assert "log_theta[Intercept]" in fit.boundary
    assert np.isfinite(fit.bse["Intercept"])


def test_a_negative_theta_without_a_maximum_is_flagged(fit_to):
    counts = np.tile([3, 0, 0, 2], 15)
    data = pd.DataFrame({"subject": np.arange(60) // 2, "time": [1, 2] * 30, "count": counts})
    with pytest.warns(rl.ConvergenceWarning, match="negative=False"):
        fit = fit_to(data, "count ~ 1", negative=True)
    assert not fit.converged
    assert fit.to_dict()["converged"] is False


def test_an_arm_of_zeros_is_flagged_and_spoils_nothing_else(zero_arm, fit_to):
    with pytest.warns(rl.SeparationWarning, match="no finite estimate of 'trt'"):
        fit = fit_to(zero_arm)
    assert fit.boundary == ("trt",)
    assert fit.bse.isna().tolist() == [False, True, False, False]


def test_theta_at_the_smallest_mean_is_the_constrained_maximum(fit_to):
    rng = np.random.default_rng(1)
    x = rng.uniform(-2, 2, (200, 2))
    y = rng.poisson(np.exp(1 + x) * rng.gamma(2, 0.5, (200, 1)))
    data = pd.DataFrame({"subject": np.arange(400) // 2, "x": x.ravel(), "count": y.ravel()})
    with pytest.warns(rl.BoundaryWarning, match="smallest fitted mean"):
        fit = fit_to(data, "count ~ x", time=None, mean="marginal")

    def loss(u):
        mean = np.exp(u[0] + u[1] * x)
        return -rl.multivariate_poisson.logpmf(y, mean - mean.min(), mean.min()).sum()

    best = optimize.minimize(loss, [1.0, 1.0], method="Nelder-Mead", tol=1e-9)
    assert fit.converged and fit.boundary == ("theta",)
    assert_allclose(fit.params[:2], best.x, atol=1e-5)
    assert fit.log_pseudo_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert fit.params["theta"] == pytest.approx(fit.predict().min(), rel=1e-6)
    assert fit.bse.isna().tolist() == [False, False, True]


def test_a_theta_from_one_cluster_has_no_standard_error(trial, fit_to):
    trial["site"] = np.where(trial["subject"] == 2, "b", "a")
    with pytest.warns(rl.FewClustersWarning, match="With only one there is none"):
        fit = fit_to(trial, theta="~ 0 + site")
    assert fit.bse.isna().tolist() == [False] * 4 + [True]

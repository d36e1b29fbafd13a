import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rlbridge as rl


def test_a_balanced_design_gives_the_analysis_of_variance(stroke):
    fit = rl.lmm("ability ~ 1", stroke, cluster="subject")
    subjects = stroke.groupby("subject")["ability"]
    between, within = 8 * subjects.mean().var(), subjects.var().mean()
    assert_allclose(fit.covariance_parameters()["estimate"], [(between - within) / 8, within])
    error = np.sqrt(2 * between**2 / 23 + 2 * within**2 / 168) / 8
    assert_allclose(fit.covariance_parameters()["std_error"], [error, within * np.sqrt(2 / 168)])
    f = between / within / np.append(1, stats.f.ppf([0.95, 0.05], 23, 168))
    assert_allclose(fit.icc(alpha=0.1), [*((f - 1) / (f + 7)), stats.f.sf(f[0], 23, 168)])
    assert fit.tidy()["df"].item() == pytest.approx(23)


def test_the_icc_test_is_the_f_test_of_fixed_cluster_effects(noise):
    data = noise(12, 5).eval("y = y + id % 2").sample(frac=0.7, random_state=1)
    fixed = rl.gls("y ~ x + C(id)", data, cluster="id").term_tests().loc["C(id)", "p_value"]
    assert rl.lmm("y ~ x", data, cluster="id").icc()["p_value"] == pytest.approx(fixed)


def test_a_random_intercept_is_a_positive_exchangeable_correlation(gappy, gls, lmm):
    mixed, marginal = lmm(gappy), gls(gappy, corstr="exchangeable")
    assert_allclose(mixed.tidy().iloc[:, 1:], marginal.tidy().iloc[:, 1:], rtol=1e-7)
    assert mixed.icc()["estimate"] == pytest.approx(marginal.rho)
    assert (mixed.aic, mixed.bic) == pytest.approx((marginal.aic, marginal.bic))


def test_balanced_random_slopes_give_the_two_stage_analysis(stroke, lmm):
    summaries = rl.two_stage("ability ~ week", stroke, cluster="subject", between="group")
    fit = lmm(stroke, random="~ week")
    assert_allclose(fit.tidy().iloc[:, 1:], summaries.tidy().iloc[:, 1:], rtol=1e-7)
    with pytest.raises(rl.InputError, match="no one intraclass correlation"):
        fit.icc()


def test_a_zero_variance_is_a_boundary(noise):
    data = noise(20, 4)
    data["y"] -= 0.8 * data.groupby("id")["y"].transform("mean")
    with pytest.warns(rl.BoundaryWarning, match="'Intercept' is estimated at 0"):
        fit = rl.lmm("y ~ x", data, cluster="id")
    assert fit.converged
    assert fit.boundary == ("var[Intercept]",)
    assert fit.cov_re.iloc[0, 0] == fit.icc()["estimate"] == fit.icc()["conf_low"] == 0
    assert not fit.random_effects.to_numpy().any()
    assert fit.covariance_parameters()["std_error"].isna().tolist() == [True, False]
    assert_allclose(fit.tidy().iloc[:, 1:], rl.gls("y ~ x", data, cluster="id").tidy().iloc[:, 1:])


def test_a_singular_covariance_names_its_terms(noise):
    data = noise(20, 4)
    lines = rl.two_stage("y ~ t", data, cluster="id", between="1").subject_params.loc[data["id"]]
    data["y"] -= 0.9 * (lines["Intercept"].to_numpy() + lines["t"].to_numpy() * data["t"])
    data["y"] += (data["id"] - 10) * (1 + data["t"])
    with pytest.warns(rl.BoundaryWarning, match="'Intercept', 't' is singular, of rank 1"):
        fit = rl.lmm("y ~ t", data, cluster="id", random="t")
    assert fit.boundary == ("cor[Intercept, t]",)
    assert fit.covariance_parameters()["estimate"][2] == pytest.approx(1)


def test_conditional_predictions_add_the_random_effects(gappy, lmm):
    data = gappy.sample(frac=1, random_state=2)
    fit = lmm(data, random="week")
    effects = fit.random_effects.loc[data["subject"]].to_numpy()
    expected = fit.predict() + effects[:, 0] + effects[:, 1] * data["week"]
    assert_allclose(fit.predict(conditional=True), expected)
    assert_allclose(fit.predict(data, conditional=True), expected)
    assert_allclose(fit.predict(data.astype({"subject": str}), conditional=True), expected)
    assert_allclose(fit.residuals("conditional"), data["ability"] - expected)
    assert_allclose(fit.predict(data.assign(subject=99), conditional=True), fit.predict())


def test_one_more_random_effect_is_tested_by_the_boundary_mixture(noise):
    data = noise(30, 5).eval("y = y + id % 3 + 0.4 * t * (id % 2)")
    small, large = (rl.lmm("y ~ t", data, cluster="id", random=terms) for terms in ("1", "t"))
    test = small.lr_test(large)
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (large.llf - small.llf), [1, 2]).mean())
    with pytest.raises(rl.InputError, match="random effects that the larger lacks"):
        rl.lmm("y ~ t", data, cluster="id", random="0 + I(t ** 2)").lr_test(large)

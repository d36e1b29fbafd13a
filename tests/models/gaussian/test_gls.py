import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rlbridge as rl


def test_independence_gives_least_squares_inference(stroke, gls):
    fit = gls(stroke)
    assert_allclose(fit.tidy()["df"], 186)
    small = rl.gls("ability ~ group + week", stroke, cluster="subject")
    gain = (small.resid**2).sum() - (fit.resid**2).sum()
    test = fit.term_tests().loc["group:week"]
    assert_allclose(test[:3], [gain / 2 / fit.scale, 2, 186])


def test_the_saturated_model_gives_two_sample_t_tests(stroke):
    data = stroke.query("group != 'C' and week in (1, 4, 8)")
    options = {"cluster": "subject", "time": "week", "variances": "by_visit"}
    fit = rl.gls("ability ~ 0 + C(week) + C(week):group", data, corstr="unstructured", **options)
    last = data.query("week == 8")
    a, b = (last["ability"][last["group"] == group] for group in "AB")
    row = fit.tidy().iloc[-1]
    assert_allclose(row[["statistic", "p_value"]].astype(float), stats.ttest_ind(b, a)[:2])
    assert row["df"] == pytest.approx(14)

    cell = fit.means(["group", "week"]).query("group == 'A' and week == 8").iloc[0]
    error = np.sqrt((a.var() + b.var()) / 16)
    assert_allclose(
        [cell["conf_low"], cell["conf_high"]], stats.t.interval(0.95, 14, a.mean(), error)
    )
    # A sample variance on 14 degrees of freedom, and a sample correlation.
    table = fit.covariance_parameters().set_index("term")
    variance, rho = table.loc["sigma2[8]"], table.loc["rho[4, 8]"]
    assert variance["std_error"] == pytest.approx(variance["estimate"] * np.sqrt(2 / 14))
    assert rho["std_error"] == pytest.approx((1 - rho["estimate"] ** 2) / np.sqrt(14))
    assert rho["estimate"] == fit.correlation_matrix().loc[4, 8]


def test_redundant_restrictions_leave_a_test_unchanged(gappy, gls):
    fit = gls(gappy, corstr="ar1")
    once = fit.wald_test("group[T.B] = 0, week = 0")
    twice = fit.wald_test(np.eye(6)[[1, 3, 1, 3]])
    assert (twice.df, twice.df_denom) == (2, pytest.approx(once.df_denom))


def test_ar1_uses_the_real_gaps(gappy, gls):
    closed = gappy.assign(visit=gappy.groupby("subject").cumcount())
    fit = gls(gappy, corstr="ar1")
    assert abs(gls(closed, time="visit", corstr="ar1").llf - fit.llf) > 0.1
    assert fit.correlation_matrix().loc[2, 5] == pytest.approx(fit.rho**3)


@pytest.mark.parametrize("unit", [1e-3, 0.1, 7, 1e6])
@pytest.mark.parametrize("variances", ["common", "by_visit"])
def test_the_unit_of_time_changes_only_rho(gappy, gls, unit, variances):
    options = {"corstr": "ar1", "variances": variances}
    fit = gls(gappy, **options)
    other = gls(gappy.assign(t=2000 + unit * gappy["week"]), time="t", **options)
    assert other.llf == pytest.approx(fit.llf, abs=1e-6)
    assert other.rho**unit == pytest.approx(fit.rho)
    rho, scaled = (f.covariance_parameters().iloc[-1] for f in (fit, other))
    assert scaled["conf_high"] ** unit == pytest.approx(rho["conf_high"])
    assert scaled["std_error"] * unit / other.rho == pytest.approx(rho["std_error"] / fit.rho)


def test_dates_count_days_and_ordered_categories_count_places(gappy, gls):
    fit = gls(gappy, corstr="ar1")
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * gappy["week"], "D")
    assert gls(gappy.assign(t=dates), time="t", corstr="ar1").rho ** 7 == pytest.approx(fit.rho)
    places = pd.Categorical.from_codes(gappy["week"], list("zyxwvutsr"), ordered=True)
    assert gls(gappy.assign(t=places), time="t", corstr="ar1").rho == pytest.approx(fit.rho)


def test_continuous_time_recovers_rho(noise):
    rng, data = np.random.default_rng(3), noise(600, 5)
    times = rng.exponential(size=(600, 5)).cumsum(axis=1)
    roots = np.linalg.cholesky(0.6 ** np.abs(times[:, :, None] - times[:, None]))
    data = data.assign(t=times.ravel(), y=(roots @ rng.normal(size=(600, 5, 1))).ravel())
    fit = rl.gls("y ~ x", data, cluster="id", time="t", corstr="ar1")
    assert fit.converged
    assert fit.rho == pytest.approx(0.6, abs=0.05)
    assert "continuous time" in fit.summary()


@pytest.mark.parametrize("variances", ["common", "by_visit"])
def test_a_negative_rho_is_a_boundary_only_in_continuous_time(noise, variances):
    data = noise(60, 4)
    data["y"] += 2 * (-1) ** data["t"] * np.random.default_rng(1).normal(size=60)[data["id"]]
    options = {"cluster": "id", "time": "t", "variances": variances}
    assert rl.gls("y ~ x", data, corstr="ar1", **options).rho < -0.5
    with pytest.warns(rl.BoundaryWarning, match="number the visits"):
        fit = rl.gls("y ~ x", data.eval("t = t / 2"), corstr="ar1", **options)
    assert (fit.rho, fit.boundary) == (0, ("rho",))
    assert_allclose(
        fit.tidy().iloc[:, 1:], rl.gls("y ~ x", data, **options).tidy().iloc[:, 1:], 1e-6
    )


def test_an_exchangeable_correlation_may_be_negative(noise):
    data = noise(40, 3)
    data["y"] -= 0.6 * data.groupby("id")["y"].transform("mean")
    means = data.groupby("id")["y"]
    between, within = 3 * means.mean().var(), means.var().mean()
    fit = rl.gls("y ~ 1", data, cluster="id", corstr="exchangeable")
    assert fit.rho == pytest.approx((between - within) / (between + 2 * within))
    assert fit.rho < 0


def test_an_offset_is_taken_off_the_response(stroke):
    options = {"cluster": "subject", "corstr": "exchangeable"}
    fit = rl.gls("ability ~ week + offset(2 * week)", stroke, **options)
    plain = rl.gls("ability ~ week", stroke, **options)
    assert_allclose(fit.params + np.array([0, 2]), plain.params)
    assert_allclose(fit.resid, plain.resid, atol=1e-9)


def test_likelihood_ratio_tests_need_nested_covariances(stroke, gls):
    ar1, free = gls(stroke, corstr="ar1"), gls(stroke, corstr="unstructured")
    test = ar1.lr_test(free)
    assert (test.df, test.statistic) == (27, pytest.approx(2 * (free.llf - ar1.llf)))
    with pytest.raises(rl.InputError, match="exchangeable is not a special case of ar1"):
        gls(stroke, corstr="exchangeable").lr_test(gls(stroke, corstr="ar1", variances="by_visit"))
    with pytest.raises(rl.InputError, match="only the smaller has a variance for each visit"):
        gls(stroke, variances="by_visit").lr_test(free)
    with pytest.raises(rl.InputError, match="their times differ"):
        gls(stroke.eval("t = week ** 2"), time="t", corstr="ar1").lr_test(
            gls(stroke, corstr="ar1", variances="by_visit")
        )


def test_likelihood_ratio_tests_of_the_mean_need_ml_and_nesting(stroke):
    def fit(right, method="ml"):
        return rl.gls(f"ability ~ {right}", stroke, cluster="subject", method=method)

    assert fit("week").lr_test(fit("C(week)")).df == 6
    with pytest.raises(rl.InputError, match="method='ml'"):
        fit("week", "reml").lr_test(fit("C(week)", "reml"))
    with pytest.raises(rl.InputError, match="fixed effects that the larger lacks"):
        fit("group").lr_test(fit("C(week)"))


def test_the_sandwich_warns_of_few_clusters(stroke, gls):
    with pytest.warns(rl.FewClustersWarning):
        fit = gls(stroke.query("group != 'C'"), cov_type="robust")
    assert set(fit.term_tests()["df_denom"]) == {15}


def test_more_correlations_than_subjects_are_noted(stroke, gls):
    assert "more correlations than subjects" in gls(stroke, corstr="unstructured").summary()
    assert not gls(stroke.query("week <= 4"), corstr="unstructured").notes

"""Two-stage summaries and the correlations between visits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rlbridge as rl


def two_stage(data, between="group", formula="ability ~ week"):
    return rl.two_stage(formula, data, cluster="subject", between=between)


def test_unequal_clusters_match_separate_regressions(gappy):
    fit = two_stage(gappy.query("subject != 5"))
    by_subject = gappy.query("subject != 5").groupby("subject")
    lines = [stats.linregress(rows["week"], rows["ability"]) for _, rows in by_subject]
    assert_allclose(fit.subject_params, [(line.intercept, line.slope) for line in lines])
    assert_allclose(fit.subject_bse, [(line.intercept_stderr, line.stderr) for line in lines])
    slopes = fit.subject_params["week"].groupby(by_subject["group"].first(), observed=True)
    expected = stats.f_oneway(*[values for _, values in slopes])
    assert_allclose(fit.anova().loc[2, ["statistic", "p_value"]].astype(float), expected)
    assert "count equally" in fit.summary()


def test_no_groups_gives_the_one_sample_t_test(stroke):
    fit = two_stage(stroke, "1")
    assert fit.pvalues["week"] == pytest.approx(stats.ttest_1samp(fit.subject_params["week"], 0)[1])
    assert fit.anova()["source"].tolist() == ["Error", "Error"]


def test_balanced_predictions_are_those_of_least_squares(stroke, gls):
    fit = two_stage(stroke)
    assert_allclose(fit.predict(), gls(stroke).predict())
    assert_allclose(fit.predict(stroke[::-5]), gls(stroke).predict(stroke[::-5]))


def test_a_cluster_with_no_spare_row_counts_but_has_no_standard_errors(stroke):
    fit = two_stage(stroke.query("subject != 3 or week < 3"))
    assert fit.subject_bse.isna().all(axis=1).loc[lambda empty: empty].index.tolist() == [3]
    assert "In cluster 3 there are as many rows as coefficients" in fit.summary()
    assert fit.bse.notna().all()


def test_correlations_use_the_clusters_that_have_both_visits(gappy):
    table = rl.visit_correlations("ability", gappy, cluster="subject", time="week")
    both = gappy.pivot(index="subject", columns="week", values="ability")[[2, 7]].dropna()
    assert table.loc[2, 7] == pytest.approx(np.corrcoef(both.T)[0, 1])


def test_a_formula_correlates_its_residuals(stroke):
    options = {"cluster": "subject", "time": "week"}
    table = rl.visit_correlations("ability ~ group * C(week)", stroke, **options)
    free = {"corstr": "unstructured", "variances": "by_visit"}
    fit = rl.gls("ability ~ group * C(week)", stroke, **options, **free)
    assert_allclose(table, fit.correlation_matrix())


def test_an_undefined_correlation_is_named(stroke):
    data = stroke.query("week < 4").eval("ability = ability * (week > 1)")
    with pytest.warns(rl.DataWarning, match="'1 and 2', '1 and 3'"):
        table = rl.visit_correlations("ability", data, cluster="subject", time="week")
    assert np.isnan(table.loc[1, 2])
    assert table.loc[2, 3] == pytest.approx(0.92, abs=0.005)

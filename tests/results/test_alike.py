"""What behaves alike in every model that offers it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rlbridge as rl

EPIL = rl.datasets.load("epil")
REGRESSIONS = {
    "gee": {"corstr": "exchangeable"},
    "cwgee": {},
    "wcr": {"seed": 1, "resamples": 100},
    "gls": {},
    "lmm": {},
    "pairwise_poisson": {},
}


def fit_of(model, formula="y ~ trt", data=EPIL):
    return getattr(rl, model)(formula, data, cluster="subject", **REGRESSIONS[model])


@pytest.mark.parametrize("model", REGRESSIONS)
def test_residuals(model):
    fit = fit_of(model)
    assert_allclose(fit.residuals(), EPIL["y"] - fit.fittedvalues)
    pd.testing.assert_series_equal(fit.resid, fit.residuals("response"))
    with pytest.raises(rl.InputError, match="kind='raw' is not known"):
        fit.residuals("raw")


@pytest.mark.parametrize(
    ("model", "method"),
    [("gee", "working_correlation"), ("pairwise_poisson", "correlation_matrix")],
)
def test_one_clusters_matrix(model, method):
    matrix = getattr(fit_of(model, data=EPIL.iloc[1:]), method)
    assert matrix(1).shape == (3, 3)
    pd.testing.assert_frame_equal(matrix(), matrix(2))
    for wrong in (0, "1", [1, 2]):
        with pytest.raises(rl.InputError, match="There is no cluster"):
            matrix(wrong)


@pytest.mark.parametrize("model", REGRESSIONS)
def test_a_covariate_may_have_the_name_of_a_result(model):
    fit = fit_of(model, "y ~ estimate", EPIL.rename(columns={"trt": "estimate"}))
    expected = fit_of(model).means().rename(columns={"trt": "estimate_"})
    pd.testing.assert_frame_equal(fit.means(), expected)
    pd.testing.assert_frame_equal(fit.means(["estimate", "estimate"]), expected)


@pytest.mark.parametrize("wrong", ["a", np.nan, np.inf, None])
def test_values_that_are_no_numbers_are_refused(wrong):
    fit = fit_of("gee", "y ~ period")
    for call in (
        lambda: fit.wald_test({"period": wrong}),
        lambda: fit.wald_test("period", value=wrong),
        lambda: fit.summary(alpha=wrong),
    ):
        with pytest.raises(rl.InputError, match="finite number"):
            call()


def test_such_a_covariate_can_be_plotted():
    fit = fit_of("gee", "y ~ estimate", EPIL.rename(columns={"trt": "estimate"}))
    assert fit.plot("means").axes[0].get_xlabel() == "estimate"


def test_term_tests_of_events():
    fit = rl.random_length("weight ~ treatment", rl.datasets.load("ratpup"), subject="litter")
    expected = fit.wald_test(list(fit.params.index[1:3])).statistic
    assert fit.term_tests().loc["treatment", "statistic"] == pytest.approx(expected)


@pytest.mark.filterwarnings("error::rlbridge.AssumptionWarning")
def test_pairwise_means_say_when_they_are_not_rates():
    def means(mean):
        options = {"cluster": "subject", "exposure": np.full(len(EPIL), 14), "mean": mean}
        return rl.pairwise_poisson("y ~ 1", EPIL, **options).means()["estimate"][0]

    assert means("marginal") == pytest.approx(EPIL["y"].mean() / 14)
    with pytest.warns(rl.AssumptionWarning, match="not rates"):
        assert means("component") > 2 * EPIL["y"].mean() / 14


def test_every_table_calls_the_p_value_by_one_name():
    fit = fit_of("gls")
    summaries = rl.two_stage("y ~ period", EPIL, cluster="subject", between="trt")
    for table in (fit.tidy(), fit.term_tests(), summaries.anova()):
        assert [name for name in table.columns if name.endswith("value")] == ["p_value"]
    test = fit.wald_test("Intercept = 8")
    assert test.to_dict()["p_value"] == test.pvalue

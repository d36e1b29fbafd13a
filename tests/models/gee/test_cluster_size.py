"""Cluster-weighted GEE, and the test of informative size."""

import numpy as np
import pytest

import rlbridge as rl
from benchmarks.evidence_gee import litters
from tests.models.gee.samples import assert_same, panel

DATA = litters(np.random.default_rng(0), 100, "gaussian", tie=0.5)


def test_cwgee_estimates_the_mean_of_cluster_means():
    means = DATA.groupby("id")["y"].mean()
    fit = rl.cwgee("y ~ 1", DATA, cluster="id", cov_type="kauermann-carroll")
    assert fit.params.iloc[0] == pytest.approx(means.mean())
    assert fit.bse.iloc[0] == pytest.approx(means.sem())


def test_with_time_each_period_has_its_own_weight():
    data = DATA.assign(t=DATA["x"] > 0.5, x=DATA["x"].mask(DATA.index % 11 == 0))
    complete = data.dropna()
    weights = 1 / complete.groupby(["id", "t"])["y"].transform("size")
    fit = rl.cwgee("y ~ t + x", data.sample(frac=1, random_state=0), cluster="id", time="t")
    assert_same(fit, rl.gee("y ~ t + x", complete, cluster="id", weights=weights))
    assert fit.n_clusters == data["id"].nunique()


def test_cwgee_offers_nothing_model_based():
    with pytest.raises(rl.InputError, match="cov_type='model' is not known"):
        rl.cwgee("y ~ x", DATA, cluster="id", cov_type="model")
    assert not hasattr(rl.cwgee("y ~ x", DATA, cluster="id"), "qic")


def test_the_trend_test_is_the_coefficient_of_log_size():
    data = DATA.assign(size=DATA.groupby("id")["y"].transform("size"))
    for formula in ("y ~ arm + x", "y ~ 0 + x"):
        fit = rl.cwgee(formula + " + log(size)", data, cluster="id", cov_type="mancl-derouen")
        test = rl.informative_size_test(formula, data, cluster="id")
        assert test.statistic == pytest.approx(fit.tvalues["log(size)"] ** 2)
        assert test.df_denom == fit.df_resid


def test_the_contrast_test_compares_the_two_fits():
    plain, weighted = (model("y ~ arm + x", DATA, cluster="id") for model in (rl.gee, rl.cwgee))
    difference, influence = plain.params - weighted.params, plain.dfbeta() - weighted.dfbeta()
    expected = difference @ np.linalg.solve(influence.T @ influence, difference) / 3
    test = rl.informative_size_test("y ~ arm + x", DATA, cluster="id", method="contrast")
    assert (test.statistic, test.df) == (pytest.approx(expected), 3)


def test_the_contrast_leaves_out_what_weights_cannot_change():
    data = DATA[(DATA["arm"] == 1) | ~DATA["id"].duplicated()]
    assert rl.informative_size_test("y ~ arm", data, cluster="id", method="contrast").df == 1


@pytest.mark.parametrize("method", ["trend", "contrast"])
def test_size_and_power(method):
    rng = np.random.default_rng(1)

    def rejections(tie, replicates):
        samples = (litters(rng, 80, "gaussian", tie) for _ in range(replicates))
        tests = (
            rl.informative_size_test("y ~ arm", d, cluster="id", method=method) for d in samples
        )
        return np.mean([test.pvalue < 0.1 for test in tests])

    assert 0.02 <= rejections(0.0, 100) <= 0.2
    assert rejections(0.5, 15) > 0.8


def test_a_size_that_cannot_be_informative_is_refused():
    data = panel(missing=0)
    for rows in (data, data[(data["arm"] == "a") | (data["t"] > 0)]):
        with pytest.raises(rl.InputError, match="nothing to test"):
            rl.informative_size_test("gaussian ~ arm", rows, cluster="id")

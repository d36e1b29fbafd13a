import doctest
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import rlbridge as rl
from rlbridge.cli import main
from rlbridge.models import run
from rlbridge.models.gee import api, informative
from rlbridge.models.resampling import api as resampling
from tests.models.gee.samples import CORSTRS, assert_same, options, panel

DATA = panel()
POISSON = options("exchangeable", family="poisson")


def test_one_choice_drives_every_table():
    fit = rl.gee("poisson ~ x + arm", DATA, **POISSON, cov_type="mancl-derouen")
    df = fit.n_clusters - 3
    margin = stats.t.isf(0.025, df) * fit.bse
    np.testing.assert_allclose(fit.conf_int()["conf_high"], fit.params + margin)
    np.testing.assert_allclose(fit.ratios()["conf_low"], np.exp(fit.params - margin))
    np.testing.assert_allclose(fit.pvalues, 2 * stats.t.sf(fit.tvalues.abs(), df))
    np.testing.assert_allclose(fit.term_tests()["p_value"], fit.pvalues)
    assert fit.wald_test("x = 0").df_denom == df
    baseline = fit.predictions({"x": [0.0], "arm": ["a"]})["conf_high"][0]
    assert baseline == pytest.approx(np.exp((fit.params + margin)["Intercept"]))
    means = fit.means("arm")["estimate"]
    assert means[1] / means[0] == pytest.approx(fit.ratios()["estimate"][2])
    assert f"mancl-derouen, t({df})" in fit.summary()
    assert "Rate ratios" in fit.summary()
    normal = fit.with_covariance("mancl-derouen", df=np.inf)
    np.testing.assert_allclose(normal.pvalues, 2 * stats.norm.sf(fit.tvalues.abs()))


def test_nested_test_sees_through_the_coding():
    factor = rl.gee("poisson ~ C(t)", DATA, **POISSON)
    trend = rl.gee("poisson ~ I(t + 2000)", DATA, **POISSON)
    expected = factor.wald_test([[0, 2, -1, 0], [0, 3, 0, -1]])
    for test in (factor.nested_test(trend), trend.nested_test(factor)):
        assert (test.statistic, test.df) == (pytest.approx(expected.statistic), 2)
    with pytest.raises(rl.InputError, match="not nested"):
        factor.nested_test(rl.gee("poisson ~ x", DATA, **POISSON))
    with pytest.raises(rl.InputError, match="differ in their rows"):
        factor.nested_test(rl.gee("negbin ~ t", DATA, **POISSON))


def test_deletion_is_exact_for_least_squares():
    fit = rl.gee("gaussian ~ x + arm", DATA, cluster="id", cov_type="model")
    change = fit.params - rl.gee("gaussian ~ x + arm", DATA[DATA["id"] != 3], cluster="id").params
    np.testing.assert_allclose(fit.dfbeta().loc[3], change)
    table = fit.influence()
    assert table["leverage"].sum() == pytest.approx(3)
    distance = change @ np.linalg.solve(fit.cov_params(), change) / 3
    assert table.loc[3, "cooks_distance"] == pytest.approx(distance)


def test_qic_follows_pan():
    fit = rl.gee("poisson ~ x", DATA, cluster="id", family="poisson", weights="w", scale=2)
    mu = fit.fittedvalues
    quasi = DATA["w"] @ (DATA["poisson"] * np.log(mu) - mu) / 2
    cic = np.trace(np.linalg.solve(fit.with_covariance("model").cov_params(), fit.cov_params()))
    expected = [-2 * quasi + 2 * cic, -2 * quasi + 4, cic, quasi, 2]
    np.testing.assert_allclose(fit.qic(), expected)
    assert fit.qic(scale=1)["cic"] == pytest.approx(2 * cic)


def test_intervals_respect_links_that_fold_at_zero():
    fit = rl.gee("gamma ~ x", DATA, cluster="id", family="gamma")
    zero = -fit.params["Intercept"] / fit.params["x"]
    row = fit.predictions({"x": [0.95 * zero]}).iloc[0]
    assert 0 < row["conf_low"] < row["estimate"] < row["conf_high"] == np.inf
    with pytest.raises(rl.InputError, match="not a ratio"):
        fit.ratios()


@pytest.mark.parametrize(
    ("model", "formula", "settings"),
    [
        *(("gee", "poisson ~ x", options(c, family="negbin", exposure="w")) for c in CORSTRS),
        ("gee", "cbind(hit, miss) ~ x", options("ar1", family="binomial", weights="w", df=9.0)),
        ("gee", "gaussian ~ offset(w) + arm", options("ar1", scale=1.0, cov_type="jackknife")),
        ("cwgee", "gamma ~ x", {"cluster": "id", "time": "t", "family": "gamma", "link": "log"}),
        ("wcr", "gaussian ~ x", {"cluster": "id", "resamples": 300.0}),
    ],
)
def test_a_fit_can_be_repeated_pickled_and_written(model, formula, settings):
    fit = getattr(rl, model)(formula, DATA, **settings)
    call = fit._call()
    json.dumps([call.settings, fit.to_dict()], allow_nan=False)
    for copy in (run(call), pickle.loads(pickle.dumps(fit))):
        assert_same(copy, fit, rtol=1e-10)
        assert repr(copy) == repr(fit)


def test_changing_the_table_afterwards_does_not_change_the_fit():
    data = DATA.copy()
    fit = rl.gee("gaussian ~ x", data, **options("ar1", weights="w", offset="gamma"))
    before = fit.residuals("pearson")
    data.loc[:, ["gaussian", "x", "w", "gamma"]] *= 2
    pd.testing.assert_series_equal(fit.residuals("pearson"), before)


@pytest.mark.parametrize(
    ("model", "arguments", "settings"),
    [
        ("gee", "--time period --corstr ar1", {"time": "period", "corstr": "ar1"}),
        (
            "gee",
            "--time V4 --corstr exchangeable --cov-type jackknife --df inf",
            {"corstr": "exchangeable", "cov_type": "jackknife", "df": "normal"},
        ),
        (
            "gee",
            "--time period --corstr fixed --correlation 1,.5,0,0;.5,1,0,0;0,0,1,.5;0,0,.5,1",
            {
                "time": "period",
                "corstr": "fixed",
                "correlation": np.kron(np.eye(2), [[1, 0.5], [0.5, 1]]),
            },
        ),
        ("cwgee", "--link sqrt", {"link": "sqrt"}),
        (
            "wcr",
            "--seed 3 --resamples 50 --cov-type robust",
            {"seed": 3, "resamples": 50, "cov_type": "robust"},
        ),
    ],
)
def test_the_command_line_gives_the_same_fit(model, arguments, settings):
    path = str(rl.datasets.path("epil"))
    shared = "--formula y~trt --cluster subject --family poisson --json"
    result = CliRunner().invoke(main, ["fit", model, path, *f"{shared} {arguments}".split()])
    assert result.exit_code == 0, result.output
    fit = getattr(rl, model)("y~trt", path, cluster="subject", family="poisson", **settings)
    printed = json.loads(result.stdout)
    assert printed["bse"] == pytest.approx(fit.bse.to_dict())


@pytest.mark.parametrize("module", [api, informative, resampling])
def test_the_docstring_examples_hold(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed

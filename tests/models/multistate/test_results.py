"""What follows from a fit, against formulas written here and a numerical delta method."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

import rlbridge as rl
from rlbridge.numerics.differences import jacobian
from rlbridge.simulate import ClaytonStages, FrailtyStages

DESIGN = FrailtyStages(n_clusters=30, size=10, rates=(2, 3), death=0.3, beta=0.5, phi=0.3)
DATA = DESIGN.sample(1)
TREATED = {"x": [1]}

pytestmark = pytest.mark.filterwarnings("ignore::rlbridge.AssumptionWarning")


@pytest.fixture(scope="module")
def marginal():
    return DESIGN.fit(DATA, method="marginal")


@pytest.fixture(scope="module")
def frailty():
    return DESIGN.fit(DATA)


def generator(params):
    """The intensities at x = 1."""
    q = np.zeros((4, 4))
    q[[0, 1], [1, 2]] = np.exp(params[:2] + params[3])
    q[:3, 3] = np.exp(params[2])
    return q - np.diag(q.sum(axis=1))


def assert_follows(table, fit, function):
    point = fit.params.to_numpy()
    slopes = jacobian(function, point, np.full(len(point), 1e-3))
    errors = np.sqrt(np.einsum("ni,ij,nj->n", slopes, fit.cov_params().to_numpy(), slopes))
    assert_allclose(table["estimate"], function(point), atol=1e-9)
    assert_allclose(table["std_error"], errors, atol=1e-7)
    assert (table["conf_low"] <= table["estimate"]).all()
    assert (table["estimate"] <= table["conf_high"]).all()


def test_rates_sojourns_and_ratios(marginal):
    assert_follows(marginal.rates(TREATED), marginal, lambda p: generator(p)[[0, 1, 0], [1, 2, 3]])
    stays = marginal.sojourn_times(TREATED)
    assert_follows(stays, marginal, lambda p: -1 / generator(p).diagonal()[:3])
    ratios = marginal.rate_ratios(alpha=0.1)[["conf_low", "conf_high"]]
    assert_allclose(ratios, np.exp(marginal.conf_int(0.1).loc[["x"]]))
    assert marginal.term_tests().loc["x", "p_value"] == pytest.approx(marginal.pvalues["x"])


def test_without_newdata_the_covariates_are_at_their_means(marginal):
    at_mean = marginal.rates({"x": [0.5]}).drop(columns="x")
    pd.testing.assert_frame_equal(marginal.rates(), at_mean)


def test_transition_probabilities_and_occupancy(marginal):
    table = marginal.transition_probabilities(0.9, TREATED, start=0.2)
    assert_follows(table, marginal, lambda p: linalg.expm(0.7 * generator(p)).ravel())
    assert table.loc[1, ["origin", "destination"]].tolist() == ["stage1", "stage2"]
    table = marginal.occupancy([0, 2], TREATED)
    assert_follows(
        table, marginal, lambda p: np.append([1, 0, 0, 0], linalg.expm(2 * generator(p))[0])
    )
    assert table["conf_low"].min() == 0 and table["conf_high"].max() == 1


def test_entry_times(marginal):
    def or_death(p):
        return 1 - linalg.expm(0.6 * generator(p))[0].cumsum()[:3]

    def entry(p):
        q = generator(p)
        into = np.array([[q[0, 1], 0, q[0, 3]], [0, q[1, 2], q[1, 3]], [0, 0, q[2, 3]]])
        return np.linalg.solve(q[:3, :3], linalg.expm(0.6 * q[:3, :3]) - np.eye(3))[0] @ into

    assert_follows(marginal.entry_times(0.6, TREATED), marginal, or_death)
    assert_follows(marginal.entry_times(0.6, TREATED, or_death=False), marginal, entry)


def test_frailty_curves_average_over_clusters_unless_conditional(frailty):
    def averaged(p):
        # The gamma's Laplace transform, applied to the matrix.
        phi = np.exp(p[-1])
        return linalg.expm(-linalg.logm(np.eye(4) - phi * 0.8 * generator(p)) / phi)[0]

    assert_follows(frailty.occupancy(0.8, TREATED), frailty, averaged)
    given = frailty.occupancy(0.8, TREATED, conditional=True)
    assert_follows(given, frailty, lambda p: linalg.expm(0.8 * generator(p))[0])
    curves = frailty.entry_times(or_death=False).groupby("stage")["estimate"]
    assert curves.is_monotonic_increasing.all() and (curves.first() == 0).all()


def test_piecewise_sojourn_is_the_area_under_the_survivor_function():
    design = ClaytonStages(n_clusters=20, size=20, rates=[2])
    fit = design.fit(design.sample(1), breaks=[0.3, 0.7])

    def mean_stay(p, start):
        def survivor(t):
            return np.exp(-np.diff(np.clip([0, 0.3, 0.7, np.inf], start, t)) @ np.exp(p))

        return integrate.quad(survivor, start, 30, points=[0.3, 0.7], epsabs=1e-13)[0]

    table = fit.sojourn_times()
    assert_follows(table, fit, lambda p: np.array([mean_stay(p, s) for s in table["start"]]))
    assert fit.rates()["end"].tolist() == [0.3, 0.7, np.inf]


def test_predictions_follow_the_rows_of_the_table(marginal):
    shuffled = DATA.sample(frac=1, random_state=1).set_axis([f"r{i}" for i in range(len(DATA))])
    fit = DESIGN.fit(shuffled, method="marginal")
    pd.testing.assert_frame_equal(fit.predict(), marginal.predict(shuffled), atol=1e-9)
    assert_allclose(fit.fittedvalues, 10 * fit.predict())
    new = marginal.predict({"time": [0.4, 0.4], "x": [1, None]})
    assert_allclose(new.iloc[0], linalg.expm(0.4 * generator(marginal.params.to_numpy()))[0])
    assert new.iloc[1].isna().all()


def test_goodness_of_fit_pools_adjacent_violators():
    table = {"tank": [1, 1, 2, 2], "day": [1, 3, 2, 3], "a": [4, 2, 21, 6], "b": [6, 8, 9, 24]}
    fit = rl.multistate("~ 1", table, states=["a", "b"], cluster="tank", time="day", method="exact")
    result = fit.goodness_of_fit()
    assert result["n"].tolist() == [10, 30, 40]
    assert_allclose(result["observed"], [0.6, 0.3, 0.8])
    assert_allclose(result["isotonic"], [15 / 40, 15 / 40, 0.8])
    assert_follows(result, fit, lambda p: -np.expm1(-np.exp(p[0]) * np.arange(1, 4)))


def test_goodness_of_fit_averages_over_the_clusters_covariates(marginal):
    expected = marginal.fittedvalues.groupby(DATA["time"]).sum() / 300
    dead = marginal.goodness_of_fit().query("stage == 'dead'")
    assert_allclose(dead["estimate"], expected["dead"])


@pytest.mark.parametrize("n_clusters", [1, 30])
def test_stages_of_even_length_are_reported_and_breaks_mend_the_fit(n_clusters):
    size = 600 // n_clusters
    moult = np.random.default_rng(1).gamma(25, 0.2, n_clusters * size)
    records = {"tank": np.arange(n_clusters).repeat(size), "moult": moult}
    columns = {"states": ["a", "b"], "cluster": "tank", "time": "day"}
    counts = rl.stage_counts(records, entered={"b": "moult"}, times=[3, 4, 5, 6, 7], **columns)
    with pytest.warns(rl.AssumptionWarning, match="miss the counts"):
        constant = rl.multistate("~ 1", counts, method="exact", **columns)
    piecewise = rl.multistate("~ 1", counts, method="exact", breaks=[3, 4, 5], **columns)
    assert not piecewise.warnings
    test = constant.lr_test(piecewise)
    assert test.df == 3 and test.statistic == pytest.approx(2 * (piecewise.llf - constant.llf))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 3))
    other = rl.multistate("~ 1", counts, method="exact", breaks=[3.5], **columns)
    with pytest.raises(rl.InputError, match="not nested"):
        other.lr_test(piecewise)


def test_exact_warns_of_dependence_only_where_there_is_some():
    independent, clustered = (FrailtyStages(n_clusters=40, size=15, phi=phi) for phi in (0, 0.8))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        independent.fit(independent.sample(1), method="exact")
    fit = clustered.fit(clustered.sample(1), method="exact")
    assert any("differ more than independent" in text for text in fit.warnings)


def test_composite_fits_offer_no_likelihood_and_clic_prefers_the_true_model(marginal, frailty):
    assert not any(hasattr(marginal, name) for name in ("llf", "aic", "lr_test"))
    chances = marginal.predict().to_numpy()
    truth = stats.multinomial.logpmf(DATA[list(marginal.states)].to_numpy(), 10, chances).sum()
    assert marginal.log_composite_likelihood == pytest.approx(truth, abs=1e-8)
    assert frailty.clic < marginal.clic
    assert "at the mean covariates and a frailty of 1" in frailty.summary()
    assert marginal.wald_test("log_rate[stage1] = log_rate[stage2]").df == 1


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.occupancy([-1]), "at least 0"),
        (lambda fit: fit.occupancy([]), "empty"),
        (lambda fit: fit.transition_probabilities(1, start=2), "at least 2"),
        (lambda fit: fit.rates({"x": [np.nan]}), "lacks"),
        (lambda fit: fit.predict({"x": [1]}), "no column 'time'"),
    ],
)
def test_bad_questions_are_refused(marginal, ask, message):
    with pytest.raises(rl.InputError, match=message):
        ask(marginal)

"""Means, burdens, tests and intervals, against sums by hand and large simulations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rlbridge as rl
from rlbridge.numerics.differences import jacobian
from tests.models.random_length.support import SMALL, VARIANTS, ragged, ragged_fit, scenario

pytestmark = pytest.mark.filterwarnings("ignore::rlbridge.RLBridgeWarning")


@pytest.fixture(scope="module")
def trial():
    generator = scenario(4, 1, 40)
    return generator.fit(generator.sample(0))


@pytest.mark.parametrize("variant", VARIANTS)
def test_rates_and_burdens_are_the_averages_of_a_large_sample(variant):
    generator = replace(SMALL, n=2500, **VARIANTS[variant])
    data = generator.sample(5)
    fit = generator.fit(data, cov_type="observed")
    assert (np.abs(fit.params - generator.params) < 4 * fit.bse).all()
    cells = data.groupby(["group", "time", "subject"])["severity"].agg(["count", "sum"])
    cells = cells.groupby(["group", "time"])
    estimates = np.column_stack([fit.means()["rate"], fit.burden()["estimate"]])
    assert (np.abs(estimates - cells.mean()) < 3 * cells.sem()).all(axis=None)
    assert (
        np.abs(generator.means()["rate"].to_numpy() - cells.mean()["count"])
        < 4 * cells.sem()["count"]
    ).all()


def test_means_and_burden_errors_are_the_delta_method():
    fit = ragged_fit("shared mvpoisson")
    row = pd.DataFrame({"group": [2], "time": [1.0], "dose": [0.3], "site": ["south"]}, index=["x"])

    def by_hand(values):
        p = pd.Series(values, fit.params.index)
        mu = p["Intercept"] + 2 * p["group"] + p["time"] + 0.3 * p["dose"]
        variance = p["sigma2"] * p["rho_star"]
        own = np.exp(p["delta"] + p["gamma"] * mu + p.iloc[-1] + p["kappa"] ** 2 * variance / 2)
        rate = own + p["lambda0"]
        return np.array([mu, rate, rate * mu + own * p["kappa"] * variance])

    slopes = jacobian(by_hand, fit.params.to_numpy(), np.full(len(fit.params), 1e-4))
    errors = np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T))
    means, burden = fit.means(newdata=row).loc["x"], fit.burden(newdata=row).loc["x"]
    np.testing.assert_allclose([means.severity, means.rate, burden.estimate], by_hand(fit.params))
    np.testing.assert_allclose(
        [means.severity_se, means.rate_se, burden.std_error], errors, rtol=1e-6
    )
    assert means.rate_high * means.rate_low == pytest.approx(means.rate**2)


def test_groups_left_out_of_by_are_averaged(trial):
    cells = trial.means().assign(burden=trial.burden()["estimate"])
    expected = cells.groupby("group")[["severity", "rate", "burden"]].mean()
    np.testing.assert_allclose(trial.means("group")[["severity", "rate"]], expected.iloc[:, :2])
    np.testing.assert_allclose(trial.burden("group")["estimate"], expected["burden"])


def test_burden_contrasts(trial):
    burden = trial.burden()["estimate"].to_numpy().reshape(2, 4)
    differences = trial.burden_contrasts("group", within="time")
    np.testing.assert_allclose(differences["estimate"], burden[1] - burden[0])
    assert differences[["time", "group", "against"]].iloc[2].tolist() == [3, 2, 1]
    ratio = trial.burden_contrasts("group", scale="ratio").iloc[0]
    assert ratio["estimate"] == pytest.approx(burden[1].sum() / burden[0].sum())

    def difference(p):
        mu = p.iloc[:2]
        return np.diff(mu * np.exp(p["delta"] + p["gamma"] * mu))

    z = differences["estimate"][0] / differences["std_error"][0]
    assert trial.wald_test(difference).statistic == pytest.approx(z**2, rel=1e-6)


def test_predictions_use_the_exposure():
    fit, data = ragged_fit(), ragged()[1]
    periods = data.drop_duplicates(["subject", "time"])
    np.testing.assert_allclose(fit.predict(periods, kind="count"), fit.predict(kind="count"))
    np.testing.assert_allclose(fit.periods()["fitted_count"], fit.predict(kind="count"))
    assert fit.predict(kind="count").sum() == pytest.approx(fit.nobs)
    per_unit = fit.means(newdata=periods)["rate"]
    np.testing.assert_allclose(per_unit * periods["length"], fit.predict(periods, kind="count"))


def test_profile_tests_do_not_depend_on_the_coding(trial):
    data = scenario(4, 1, 40).sample(0)
    other = scenario(4, 1, 40).fit(data, formula="severity ~ C(group) * C(time)")
    pd.testing.assert_frame_equal(other.profile_tests(), trial.profile_tests(), rtol=1e-6)
    interaction = other.wald_test([name for name in other.params.index if ":" in name])
    assert trial.profile_tests()["statistic"]["parallel"] == pytest.approx(interaction.statistic)


def test_profile_tests_count_only_what_the_formula_leaves_open():
    generator, data = ragged()
    tests = generator.fit(data, formula="severity ~ C(group) + time").profile_tests()
    assert tests["df"].tolist() == [0, 1, 1]
    renamed = generator.fit(data.assign(week=data.time * 2), formula="severity ~ group * week")
    with pytest.raises(rl.InputError, match="Pass time='week'"):
        renamed.profile_tests("group")
    assert renamed.profile_tests("group", "week")["df"].tolist() == [1, 1, 1]


def test_gamma_interval_ends_where_the_likelihood_ratio_test_rejects(trial):
    interval = trial.gamma_interval(alpha=0.1)
    assert interval.bounded
    assert trial.params["gamma"] in interval
    for end in interval.pieces[0]:
        assert trial.lr_test({"gamma": end}).pvalue == pytest.approx(0.1, abs=1e-7)
    np.testing.assert_allclose(trial.gamma_profile(interval.pieces[0])["llf"], interval.cutoff)


def test_gamma_interval_may_be_two_rays_or_everything():
    pups = rl.random_length("weight ~ treatment", rl.datasets.load("ratpup"), subject="litter")
    rays = pups.gamma_interval()
    (left, low), (high, right) = rays.pieces
    assert (left, right, rays.bounded) == (-np.inf, np.inf, False)
    assert "unbounded" in repr(rays)
    for gamma in (-1e4, low - 0.01, low + 0.01, high - 0.01, high + 0.01, 1e4):
        assert (gamma in rays) == (pups.lr_test({"gamma": gamma}).pvalue > 0.05)
    assert pups.gamma_interval(alpha=1e-4).pieces == ((-np.inf, np.inf),)


@pytest.mark.parametrize(
    ("variant", "null"), [("mvpoisson", {"lambda0": 0}), ("negbin", {"dispersion": np.inf})]
)
def test_a_null_on_the_boundary_halves_the_p_value(variant, null):
    fit = ragged_fit(variant, n=8, seed=1)
    base = ragged_fit(variant, n=8, seed=1, counts="poisson")
    statistic = 2 * (fit.llf - base.llf)
    assert statistic > 0.1
    for test in (fit.lr_test(null), fit.lr_test(base), base.lr_test(fit)):
        assert (test.statistic, test.df) == (pytest.approx(statistic), 1)
        assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 1) / 2)


def test_kappa_is_tested_in_the_interior():
    test = ragged_fit("shared").lr_test({"kappa": 0})
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))
    assert test.pvalue < 0.01


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"seed": 1, "counts": "negbin"}, "different events"),
        ({"formula": "severity ~ group + I(dose^2)"}, "mean severities|not nested"),
        ({"formula": "severity ~ group", "exposure": None}, "event rates|not nested"),
        ({"formula": "severity ~ group", "between": "ar1"}, "different correlations|not nested"),
    ],
)
def test_fits_that_are_not_nested_are_refused(other, message):
    with pytest.raises(rl.InputError, match=message):
        ragged_fit().lr_test(ragged_fit(**other))


def test_link_test_is_against_separate_regressions(trial):
    import statsmodels.formula.api as smf

    generator = scenario(4, 1, 40)
    unlinked = generator.fit(generator.sample(0), fixed={"gamma": 0})
    counts = trial.periods()
    constant, saturated = (
        smf.poisson(f"count ~ {right}", counts).fit(disp=0).llf
        for right in ("1", "C(group) * C(time)")
    )
    test = trial.link_test()
    assert test.df == 6
    assert test.statistic == pytest.approx(2 * (unlinked.llf - constant + saturated - trial.llf))


def test_subject_effects_are_conditional_means():
    generator, data = ragged()
    fit = generator.fit(data, formula="severity ~ group")
    p, events = fit.params, data[data.subject == 40].dropna()
    same = np.equal.outer(*[events.time.to_numpy()] * 2)
    correlation = np.where(same, p["rho"], p["rho_star"]) + (1 - p["rho"]) * np.eye(len(same))
    weights = np.linalg.solve(correlation, np.full(len(same), p["rho_star"]))
    expected = [
        weights @ (events.severity - p["Intercept"] - 2 * p["group"]),
        np.sqrt(p["sigma2"] * p["rho_star"] * (1 - weights.sum())),
    ]
    np.testing.assert_allclose(fit.subject_effects().loc[40], expected)
    shared = generator.fit(data, formula="severity ~ group", shared_effect=True, fixed={"kappa": 0})
    np.testing.assert_allclose(shared.subject_effects(), fit.subject_effects(), atol=1e-7)


def test_bootstrap_agrees_with_the_sandwich():
    generator = replace(SMALL, n=100, dispersion=2.0)
    fit = generator.fit(generator.sample(1), counts="poisson", cov_type="robust")
    boot = fit.bootstrap(150, strata="group", seed=3)
    assert not boot.failures
    np.testing.assert_allclose(boot.tidy()["std_error"], fit.bse, rtol=0.25)
    np.testing.assert_allclose(boot.means()["rate_se"], fit.means()["rate_se"], rtol=0.25)
    np.testing.assert_allclose(
        boot.burden()["conf_low"], fit.burden()["conf_low"], rtol=0.1, atol=0.1
    )
    assert fit.bootstrap(3, strata="group", seed=3).replicates.equals(boot.replicates[:3])


def test_bootstrap_reports_its_failures():
    generator = replace(SMALL, n=[20, 2])
    with pytest.warns(rl.ConvergenceWarning, match="gave no estimates.*strata="):
        boot = generator.fit(generator.sample(0)).bootstrap(30, seed=0)
    assert boot.replicates["gamma"].isna().sum() == len(boot.failures) > 0
    assert np.isfinite(boot.tidy()["conf_low"]).all()


@pytest.mark.parametrize("variant", ["shared negbin", "ar1 mvpoisson"])
def test_simulated_data_refit_with_the_same_formula(variant):
    generator, data = ragged(variant, n=500)
    model = {
        "formula": "log(size) ~ group + time + dose",
        "exposure": "length",
        "count_formula": "~ site",
    }
    fit = generator.fit(data.assign(size=np.exp(data.severity)), **model)
    again = generator.fit(fit.simulate(1), **model)
    assert again.n_periods == fit.n_periods
    assert (np.abs(again.params - fit.params) < 4 * fit.bse).all()
    assert fit.simulate(1).equals(fit.simulate(1))


def test_term_tests():
    pups = rl.random_length("weight ~ treatment", rl.datasets.load("ratpup"), subject="litter")
    expected = pups.wald_test("treatment[T.High], treatment[T.Low]")
    assert pups.term_tests().loc["treatment"].tolist() == [expected.statistic, 2, expected.pvalue]


def test_a_number_with_few_values_is_held_at_its_mean():
    generator, data = ragged()
    data["age"] = np.where(data.subject % 5 == 0, 60.0, 20.0)
    fit = generator.fit(data, formula="severity ~ C(group) + age")
    rows = pd.DataFrame({"group": [1, 2], "age": fit.periods()["age"].mean()})
    pd.testing.assert_frame_equal(fit.means("group"), fit.means(newdata=rows).drop(columns="age"))


def test_new_rows_from_a_file_may_differ_in_heading_case(trial, tmp_path):
    (tmp_path / "new.csv").write_text("Group,TIME\n2,3\n")
    expected = trial.means().query("group == 2 and time == 3")["rate"].item()
    assert trial.means(newdata=tmp_path / "new.csv")["rate"].item() == pytest.approx(expected)

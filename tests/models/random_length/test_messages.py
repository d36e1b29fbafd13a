"""Refusals, warnings and diagnostics."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import rlbridge as rl
from tests.models.random_length.support import SMALL, VARIANTS, scenario

DATA = SMALL.sample(0)


def fit(data=DATA, formula="severity ~ group + time", **options):
    return rl.random_length(formula, data, **{"subject": "subject", "time": "time", **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "severity ~ 1"}, "gamma is not identified: the formula"),
        ({"count_formula": "~ time + C(group)"}, "gamma is not identified: count_formula"),
        ({"count_formula": "~ 0 + time"}, "keep its intercept"),
        ({"formula": "severity ~ group + I(2 * group)"}, "is aliased"),
        ({"data": DATA.drop_duplicates(["subject", "time"])}, "rho is not identified"),
        ({"data": DATA.assign(severity=DATA.severity * 0 + DATA.subject)}, "never differ"),
        ({"data": DATA.assign(gamma=DATA.time), "formula": "severity ~ gamma"}, "Rename it"),
        ({"data": DATA.assign(time=DATA.time.map("t{}".format)), "between": "ar1"}, "no order"),
        ({"counts": "nb"}, "Choose one of"),
        ({"fixed": {"gama": 0}}, "Did you mean 'gamma'"),
        ({"fixed": {"rho": 1}}, "below 1"),
        ({"fixed": {"rho": 0.2, "rho_star": 0.3}}, "exceeds"),
        ({"fixed": {"sigma2": 0}}, "above 0"),
        ({"fixed": ["gamma"]}, "takes a dict"),
        ({"fixed": {"delta": 900, "gamma": 0}}, "zero at every starting point"),
        ({"between": "ar1", "shared_effect": True}, "Choose one of the two"),
        ({"between": "ar1", "cov_type": "expected"}, "not available"),
        ({"shared_effect": True, "fixed": {"rho_star": 0}}, "no subject effect"),
        (
            {"data": DATA[DATA.time == 1], "formula": "severity ~ group", "counts": "mvpoisson"},
            "no subject has two",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(rl.InputError, match=message):
        fit(**options)


def emptied(data, rows):
    return data.assign(severity=data.severity.mask(rows)).drop_duplicates()


def test_parameters_that_need_events_in_particular_places():
    with pytest.raises(rl.InputError, match="rho_star is not identified"):
        fit(emptied(DATA, DATA.subject % 3 + 1 != DATA.time))
    with pytest.raises(
        rl.InputError, match=r"'C\(time\)\[T.2\]' is zero in every row that has an event"
    ):
        fit(emptied(DATA, DATA.time == 2), "severity ~ group + C(time)")


def test_a_count_covariate_that_predicts_no_events_is_flagged():
    data = emptied(DATA, DATA.subject % 10 == 0).assign(immune=lambda d: d.subject % 10 == 0)
    with pytest.warns(rl.SeparationWarning, match="practically 0 in 18 periods"):
        fit(data, count_formula="~ immune")


@pytest.mark.filterwarnings("ignore::rlbridge.RLBridgeWarning")
@pytest.mark.parametrize(
    ("truth", "name", "value"),
    [
        ({"rho_star": 0.0}, "rho_star", 0),
        ({"rho": 0.0, "rho_star": 0.0}, "rho", 0),
        ({"lambda0": 0.0}, "lambda0", 0),
        ({"dispersion": np.inf}, "dispersion", np.inf),
        ({"phi": 0.0}, "phi", 0),
        ({"phi": 1.0}, "phi", 1),
        ({"kappa": 0.0, "rho_star": 0.0}, "rho_star", 0),
    ],
    ids=str,
)
def test_boundary_estimates_are_exact_and_explained(truth, name, value):
    generator = replace(SMALL, **truth)
    with pytest.warns(rl.BoundaryWarning, match=f"{name} is estimated on its boundary"):
        fits = [generator.fit(generator.sample(seed)) for seed in range(12)]
    assert all(each.converged for each in fits)
    hit = next(each for each in fits if name in each.boundary and each.params[name] == value)
    assert np.isnan(hit.bse[name])
    assert np.isfinite(hit.means()[["severity_se", "rate_se"]]).all(axis=None)
    for each in fits:
        assert all(
            any(term in note for note in each.notes) for term in each.bse.index[each.bse.isna()]
        )


def test_equal_correlations_share_a_standard_error():
    generator = replace(SMALL, rho_star=0.6)
    with pytest.warns(rl.BoundaryWarning, match="share one standard error"):
        fits = [generator.fit(generator.sample(seed)) for seed in range(8)]
    hit = next(each for each in fits if each.boundary)
    assert (hit.params["rho"], hit.bse["rho"]) == (hit.params["rho_star"], hit.bse["rho_star"])


def test_costly_expected_information_gives_way_to_observed():
    generator = rl.simulate.RandomLength([[0] * 8, [1] * 8], 30, 1, 0.5, 1, 0.5, 0.2, lambda0=1)
    data = generator.sample(0)
    assert "use the observed information" in generator.fit(data).summary()
    with pytest.raises(rl.InputError, match="out of reach"):
        generator.fit(data, cov_type="expected")


def test_events_without_labels_are_reported():
    data = DATA.dropna()
    with pytest.warns(rl.DataWarning, match=r"dropped \(1\)"):
        result = fit(data.assign(time=data.time.mask(data.index == data.index[0])), absent="zero")
    assert (result.n_dropped, result.nobs) == (1, len(data) - 1)


def test_the_summary_warns_only_when_poisson_counts_plainly_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", rl.AssumptionWarning)
        assert all(
            scenario(4, 1, 50).fit(scenario(4, 1, 50).sample(seed)).converged for seed in range(10)
        )
    overdispersed = scenario(4, 1, 50, dispersion=10)
    with pytest.warns(rl.AssumptionWarning, match="counts='negbin'"):
        overdispersed.fit(overdispersed.sample(0), counts="poisson")
    with pytest.warns(rl.AssumptionWarning, match="vary only"):
        fit(scenario(4, 3, 20).sample(0).groupby(["subject", "time"]).head(9))


@pytest.mark.parametrize("variant", VARIANTS)
def test_diagnostics_accept_the_true_model(variant):
    generator = replace(SMALL, n=100, **VARIANTS[variant])
    assert generator.fit(generator.sample(2)).diagnostics().flagged == ()


LARGE = replace(SMALL, n=150)
CLEAN = LARGE.sample(1)


@pytest.mark.filterwarnings("ignore::rlbridge.RLBridgeWarning")
@pytest.mark.parametrize(
    ("data", "check", "advice"),
    [
        (replace(LARGE, dispersion=3).sample(1), "dispersion", "counts='negbin'"),
        (emptied(CLEAN, (CLEAN.subject + CLEAN.time) % 6 == 0), "zeros", "Too many"),
        (CLEAN.dropna(), "zeros", "Too few"),
        (replace(LARGE, lambda0=1.5).sample(1), "count dependence", "mvpoisson"),
        (replace(LARGE, kappa=-0.5).sample(1), "size and severity", "milder.*shared_effect"),
        (CLEAN.assign(severity=np.exp(CLEAN.severity / 2)), "skewness", "transform"),
        (CLEAN.assign(severity=CLEAN.severity.clip(0, 2)), "kurtosis", "light tails"),
        (CLEAN.assign(severity=CLEAN.severity + 25 * (CLEAN.subject == 207)), "influence", "207"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_diagnostics_find_each_departure(data, check, advice):
    table = fit(data, absent="missing").diagnostics().table
    assert table["flagged"][check]
    assert table["advice"].str.contains(advice)[check]


def test_a_blank_that_may_be_an_unrated_event_is_reported():
    data = DATA.drop(DATA.index[DATA.severity.isna()][1:])
    for layout in ({"absent": "zero"}, {"visits": DATA[["subject", "time"]].drop_duplicates()}):
        with pytest.warns(rl.DataWarning, match=r"empty severity \(1\)"):
            fit(data, **layout)

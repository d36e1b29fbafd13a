import dataclasses

import numpy as np
import pytest

import rlbridge as rl
from tests.models.random_length.support import SMALL, VARIANTS, ragged_fit

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::rlbridge.RLBridgeWarning")]


def assert_all_agree(fit):
    report = rl.validate(fit)
    compared = report.table[report.table["python"].notna()]
    assert report.passed
    assert set(compared["verdict"]) == {"agrees"}, str(report)
    return report


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_option_matches_the_dense_likelihood(variant):
    assert_all_agree(
        ragged_fit(variant, n=10, formula="severity ~ group + time", cov_type="robust")
    )


@pytest.mark.parametrize("variant", ["base", "mvpoisson", "negbin"])
def test_expected_information_matches_enumeration(variant):
    generator = dataclasses.replace(SMALL, mu=[[0, 0.5], [1, 1.5]], n=12, **VARIANTS[variant])
    assert_all_agree(generator.fit(generator.sample(2), cov_type="expected"))


@pytest.mark.parametrize(("variant", "engine"), [("base", "glm"), ("negbin", "MASS::glm.nb")])
def test_gamma_zero_is_lme_plus_a_count_regression(variant, engine):
    fit = ragged_fit(variant, n=16, fixed={"gamma": 0}, cov_type="observed")
    assert not fit.boundary
    assert f"nlme::lme and {engine}" in assert_all_agree(fit).summary()


def test_boundary_estimates_match():
    generator = dataclasses.replace(SMALL, n=8, rho_star=0.0, lambda0=0.0)
    fits = (generator.fit(generator.sample(seed), cov_type="observed") for seed in range(30))
    fit = next(fit for fit in fits if set(fit.boundary) == {"rho_star", "lambda0"})
    assert_all_agree(fit)


def test_a_corrupted_fit_fails():
    fit = rl.random_length("weight ~ treatment", rl.datasets.load("ratpup"), subject="litter")
    nudge = np.where(fit.params.index == "rho", 1e-3, 0)
    for change in (
        {"_estimates": fit._estimates + nudge},
        {"_covariance": fit._covariance * 1.001},
        {"llf": fit.llf + 1e-4},
    ):
        assert not rl.validate(dataclasses.replace(fit, **change)).passed

"""A level that one cluster alone has leaves the sandwich nothing to measure."""

import numpy as np
import pytest

import rlbridge as rl

pytestmark = pytest.mark.filterwarnings("ignore::rlbridge.RLBridgeWarning")

EPIL = rl.datasets.load("epil")
OPTIONS = {
    "gee": {},
    "cwgee": {},
    "wcr": {"cov_type": "robust", "seed": 1},
    "gls": {"cov_type": "robust", "corstr": "exchangeable"},
    "pairwise_poisson": {},
}


def singular(fit):
    return any("sandwich covariance is singular" in text for text in fit.warnings)


def fit_of(model, formula, rare):
    data = EPIL.assign(rare=EPIL["subject"] <= rare, year=2000 + EPIL["period"])
    return getattr(rl, model)(formula, data, cluster="subject", **OPTIONS[model])


@pytest.mark.parametrize("model", OPTIONS)
def test_a_level_in_one_cluster_draws_a_warning(model):
    assert singular(fit_of(model, "y ~ rare", 1))


@pytest.mark.parametrize("model", OPTIONS)
@pytest.mark.parametrize("term", ["year", "I(1e6 * year)"])
def test_a_level_in_several_clusters_does_not(model, term):
    assert not singular(fit_of(model, f"y ~ rare + {term}", 5))


@pytest.mark.parametrize("model", ["gee", "cwgee", "wcr", "gls"])
def test_the_mean_of_one_cluster_has_no_standard_error(model):
    assert np.isnan(fit_of(model, "y ~ 0 + C(rare)", 1).bse).tolist() == [False, True]


@pytest.mark.parametrize("rare", [1, 5])
def test_stage_counts(rare):
    data = rl.simulate.ClaytonStages(n_clusters=30).sample(seed=1)
    data["rare"] = data["cluster"].rank(method="dense") <= rare
    *states, dead = rl.simulate.ClaytonStages().states
    fit = rl.multistate("~ rare", data, states=states, dead=dead, cluster="cluster", time="time")
    assert singular(fit) == (rare == 1)


@pytest.mark.parametrize("rare", [1, 5])
def test_events(rare):
    pups = rl.datasets.load("ratpup")
    pups["rare"] = pups["litter"] <= rare
    fit = rl.random_length("weight ~ 0 + C(rare)", pups, subject="litter", cov_type="robust")
    assert singular(fit) == (rare == 1)

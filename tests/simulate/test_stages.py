"""The generators' margins and dependence, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import rlbridge as rl
from rlbridge.simulate import ClaytonStages, FrailtyStages

MANY = {"n_clusters": 100_000, "size": 2}


@pytest.mark.parametrize("orientation", ["distribution", "survivor"])
@pytest.mark.parametrize("tau", [0, 0.3, 0.999])
def test_the_copula_leaves_each_individual_markov(tau, orientation):
    design = ClaytonStages(
        **MANY,
        rates=(2, 3),
        death=(0.5, 0, 1),
        times=[0.7],
        beta=0.4,
        tau=tau,
        orientation=orientation,
    )
    shares = design.sample(1).groupby("x")[[*design.states, "dead"]].mean() / 2
    for x, row in shares.iterrows():
        q = np.diag([*np.exp(0.4 * x) * np.array([2, 3]), 0], 1)
        q[:3, 3] = design.death
        assert_allclose(row, linalg.expm(0.7 * (q - np.diag(q.sum(axis=1))))[0], atol=0.008)


@pytest.mark.parametrize("tau", [0.2, 0.6])
def test_pairs_follow_the_clayton_copula_in_each_orientation(tau):
    eta, stays = 2 * tau / (1 - tau), np.exp(-0.5)
    design = ClaytonStages(**MANY, rates=[1], times=[0.5], tau=tau)
    both_moved = (design.sample(1)["stage2"] == 2).mean()
    both_stayed = (replace(design, orientation="survivor").sample(1)["stage1"] == 2).mean()
    copula = (2 * np.array([1 - stays, stays]) ** -eta - 1) ** (-1 / eta)
    assert_allclose([both_moved, both_stayed], copula, atol=0.005)


@pytest.mark.parametrize("phi", [0.4, 50])
def test_the_frailty_is_shared_and_multiplies_death_too(phi):
    table = FrailtyStages(**MANY, rates=[1], death=0.5, times=[0.6], phi=phi).sample(1)
    seen = [table["stage1"].mean() / 2, (table["stage1"] == 2).mean(), 1 - table["dead"].mean() / 2]
    assert_allclose(seen, (1 + phi * np.array([0.9, 1.8, 0.3])) ** (-1 / phi), atol=0.005)


def test_samples_are_seeded_and_clusters_keep_their_sizes():
    design = FrailtyStages(n_clusters=3.0, size=[1, 5, 9], times=[0, 1], death=0.2)
    table = design.sample(7)
    pd.testing.assert_frame_equal(table, design.sample(np.random.default_rng(7)))
    assert not table.equals(design.sample(8))
    assert table.iloc[:, 2:].sum(axis=1).tolist() == [1, 1, 5, 5, 9, 9]
    assert table["stage1"][::2].tolist() == [1, 5, 9]


@pytest.mark.parametrize("death", [0, 0.3, (0.5, 0.2, 0)])
def test_the_fit_names_and_recovers_the_true_values(death):
    design = FrailtyStages(n_clusters=60, rates=(2, 3), death=death, beta=0.5)
    fit = design.fit(design.sample(1))
    assert list(fit.params.index) == list(design.params.index)
    assert (abs(fit.params - design.params) < 3.5 * fit.bse).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 1}, "below 1"),
        ({"orientation": "survival"}, "Did you mean 'survivor'"),
        ({"size": [1, 2]}, "each of 100 clusters"),
        ({"death": [1, 2]}, "each of 5 stages"),
        ({"rates": [1, 0]}, "above 0"),
        ({"times": [2, 1]}, "increase"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rl.InputError, match=message):
        ClaytonStages(**options)

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

import rlbridge as rl
from rlbridge.simulate import RandomLength, power, sample_size

TRIAL = RandomLength([[1.0, 1.3], [1.1, 1.7]], 60, -1.0, 1.5, 1.2, 0.5, 0.2)
LAST_VISIT = [[0, -1], [0, 1]]


def mixed_model_covariance(design, group):
    """Of one group's two means: dense generalised least squares, averaged over the counts."""
    rates = np.exp(design.delta + design.gamma * np.array(design.mu[group]))
    information = np.zeros((2, 2))
    for counts in product(range(26), repeat=2):
        x = np.repeat(np.eye(2), counts, axis=0)
        r = design.rho_star + (design.rho - design.rho_star) * x @ x.T
        np.fill_diagonal(r, 1)
        information += stats.poisson.pmf(counts, rates).prod() * x.T @ np.linalg.solve(r, x)
    return design.sigma2 * np.linalg.inv(information) / design.n


def test_a_contrast_has_the_power_of_a_two_sided_z_test():
    first, second = "C(group)[1]:C(time)[2]", "C(group)[2]:C(time)[2]"
    block = TRIAL.cov_params().loc[[first, second], [first, second]].to_numpy()
    variances = [block.trace() - 2 * block[0, 1]]
    variances.append(sum(mixed_model_covariance(TRIAL, group)[1, 1] for group in (0, 1)))
    shift, z = 0.3 / np.sqrt(variances), stats.norm.ppf(0.995)
    table = power(TRIAL, LAST_VISIT, value=0.1, alpha=0.01)
    np.testing.assert_allclose(table["noncentrality"], shift**2, rtol=1e-6)
    np.testing.assert_allclose(table["power"], stats.norm.sf([z - shift, z + shift]).sum(0), 1e-6)
    assert table.equals(power(TRIAL, f"{second} - {first}", value=0.1, alpha=0.01))


def test_the_published_statistics_are_the_noncentralities_at_the_published_estimates():
    mu = [[1.8799, 1.8804, 1.8515, 1.8563], [1.8287, 1.8481, 1.8271, 1.8034]]
    leds = RandomLength(mu, [32, 30], -16.6291, 9.4031, 0.525, 0.1702, 0.0689)
    joint = [power(leds, test).iloc[0] for test in ("parallel", "coincident")]
    assert [row["df"] for row in joint] == [3, 1]
    assert [row["noncentrality"] for row in joint] == pytest.approx([0.3236, 0.390], abs=6e-4)


def test_power_is_alpha_under_the_null_and_one_far_from_it():
    parallel = replace(TRIAL, mu=[[1.0, 1.3], [1.2, 1.5]])
    np.testing.assert_allclose(power(parallel, "parallel")["power"], 0.05)
    assert power(TRIAL, "flat", n=10**9)["power"].tolist() == [1, 1]


def test_counts_add_nothing_when_gamma_is_zero():
    assert sample_size(replace(TRIAL, gamma=0), "coincident")["saved"].tolist() == [0, 0]


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_of_severity_do_not_matter(scale):
    changes = {"mu": (np.array(TRIAL.mu) + 2000) * scale, "gamma": 1.5 / scale}
    rescaled = replace(TRIAL, **changes, delta=-1 - 3000, sigma2=1.2 * scale**2)
    ours, expected = (power(design, "parallel")["power"] for design in (rescaled, TRIAL))
    np.testing.assert_allclose(ours, expected, rtol=1e-5)


@pytest.mark.parametrize("n", [1, 500, (2, 3), (40, 7)])
def test_the_sample_size_is_the_smallest_with_the_power(n):
    design = replace(TRIAL, n=n)
    table = sample_size(design, "parallel", power=0.9)
    for place, size in enumerate(table["n"]):
        first = np.ravel(size)[0]
        fewer, enough = power(design, "parallel", n=[first - 1, first])["power"][place::2]
        assert fewer < 0.9 <= enough == table["power"][place]
    assert table["saved"][0] == table["subjects"][1] - table["subjects"][0] > 0


def test_a_hypothesis_about_the_counts_has_no_severity_only_row():
    table = sample_size(TRIAL, "gamma = 0")
    assert table["analysis"].tolist() == ["joint"]
    assert "saved" not in table


def test_one_period_takes_a_plain_list_of_weights():
    design = RandomLength([1.0, 1.2, 1.6], 30, 0.0, 1.0, 1.0, 0.4)
    contrasts = [[[-1], [1], [0]], [[0], [-1], [1]]]
    assert power(design, contrasts).equals(power(design, "coincident"))
    assert power(design, [-1, 0, 1]).equals(power(design, [[-1], [0], [1]]))


def test_simulated_trials_reject_as_often_as_promised():
    design = replace(TRIAL, mu=[[0.5, 1.5], [0.6, 1.9]], n=70, dispersion=20)
    table = power(design, "parallel", replicates=120, seed=1, workers=1)
    assert table["power"].between(0.2, 0.9).all()
    assert ((table["simulated"] - table["power"]).abs() < 3 * table["simulated_mcse"]).all()
    assert table["failed"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: power(TRIAL, "paralel"), "Did you mean 'parallel'"),
        (lambda: power(TRIAL, [1, -1]), "2 by 2"),
        (lambda: power(TRIAL, [[0, 0], [0, 0]]), "no parameter"),
        (lambda: power(TRIAL, "flat", n=0), "n must be"),
        (lambda: power(TRIAL, "flat", n=[]), "at least one"),
        (lambda: power(replace(TRIAL, mu=[1, 2]), "parallel"), "more groups or periods"),
        (lambda: power(replace(TRIAL, kappa=0.3), "flat"), "simulate.study"),
        (lambda: power(rl.simulate.RepeatedCounts(10, 2), "flat"), "must be a rl.simulate"),
        (lambda: sample_size(TRIAL, "flat", power=80), "power must be"),
        (lambda: sample_size(TRIAL, LAST_VISIT, value=0.4), "null hypothesis holds"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(rl.InputError, match=message):
        call()

"""The three likelihoods at fixed parameters, against brute force and differences."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from rlbridge.models.multistate import frailty
from rlbridge.models.multistate.chain import Chain, log_probabilities
from rlbridge.models.multistate.exact import exact_likelihood
from rlbridge.models.multistate.frailty import Mixtures, frailty_likelihood
from rlbridge.models.multistate.lattice import adaptive_rule
from rlbridge.models.multistate.likelihood import Census
from rlbridge.models.multistate.marginal import marginal_likelihood
from rlbridge.models.multistate.rates import RateModel
from rlbridge.numerics.clusters import Clusters
from rlbridge.numerics.differences import jacobian
from rlbridge.simulate import FrailtyStages

LIKELIHOODS = [marginal_likelihood, exact_likelihood, frailty_likelihood]


def plain_model(chain):
    m = len(chain.source)
    return RateModel(chain, np.empty(0), np.eye(m)[None, None], np.zeros((1, 1, m)))


def one_row(chain, counts):
    counts = np.array([counts], dtype=float)
    return Mixtures.of(plain_model(chain), np.zeros(1, int), np.ones(1), counts)


def problem(likelihood):
    """Six clusters in three groups, with death and, except under frailty, two pieces."""
    table = FrailtyStages(n_clusters=6, size=9, rates=(2, 3), death=(0.4, 0.2, 0)).sample(1)
    group = table["cluster"].to_numpy() % 3
    counts, time = table.iloc[:, 2:].to_numpy(float), table["time"].to_numpy()
    census = Census(counts, time, group, Clusters(np.full(6, 4)))
    rng, mixed = np.random.default_rng(4), likelihood is frailty_likelihood
    breaks = np.array([] if mixed else [0.6])
    design, offset = rng.normal(size=(3, len(breaks) + 1, 4, 3)), rng.normal(size=(3, 1, 4))
    model = RateModel(Chain(3, (0, 1)), breaks, design, offset)
    return model, census, 0.3 * rng.normal(size=3 + mixed)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_derivatives_match_differences(likelihood):
    model, census, point = problem(likelihood)
    f, steps = likelihood(model, census), np.full(len(point), 1e-2)
    assert_allclose(f(point).gradient, jacobian(lambda x: f(x).value, point, steps), rtol=1e-7)
    assert_allclose(f(point).hessian, jacobian(lambda x: f(x).gradient, point, steps), atol=1e-6)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_row_scores_belong_to_their_clusters_however_the_rows_are_batched(likelihood, monkeypatch):
    model, census, point = problem(likelihood)
    whole = likelihood(model, census)(point)
    monkeypatch.setattr(RateModel, "batch_size", lambda self, every_origin: 2)
    monkeypatch.setattr(frailty, "_BATCH_ROWS", 5)
    batched = likelihood(model, census)(point)
    assert_allclose(batched.hessian, whole.hessian, atol=1e-8)
    assert_allclose(batched.row_scores(), whole.row_scores(), atol=1e-9)
    last = Census(census.counts[-4:], census.time[-4:], census.group[-4:], Clusters(np.array([4])))
    alone = likelihood(model, last)(point).gradient
    assert_allclose(batched.row_scores()[-4:].sum(axis=0), alone, atol=1e-9)


@pytest.mark.parametrize("chain", [Chain(4), Chain(3, (0, 1, 2)), Chain(4, (1,)), Chain(3, (0,))])
def test_exact_sums_over_every_assignment_of_individuals(chain):
    states = chain.n_states
    theta = np.random.default_rng(5).normal(size=len(chain.source))
    p = np.exp(log_probabilities(chain, theta[None], every_origin=True).value[0])
    origins = [0, 0, 1, 1, 2, states - 1]
    before = np.bincount(origins, minlength=states)
    first = special.factorial(6) * np.prod(p[0] ** before / special.factorial(before))
    truth = Counter()
    for ends in product(*(np.flatnonzero(p[k]) for k in origins)):
        truth[tuple(np.bincount(ends, minlength=states))] += p[origins, ends].prod()
    for after, chance in truth.items():
        counts = np.array([before, after], dtype=float)
        census = Census(counts, np.array([1.0, 2.0]), np.zeros(2, int), Clusters(np.array([2])))
        ours = exact_likelihood(plain_model(chain), census)(theta).value
        assert ours == pytest.approx(np.log(first * chance), abs=1e-11)


@pytest.mark.parametrize("phi", [1e-7, 1e-3, 0.4, 5, 60])
@pytest.mark.parametrize("n", [1, 30, 20_000])
def test_frailty_of_a_cluster_that_never_moves_is_the_laplace_transform(phi, n):
    jet = one_row(Chain(3), [n, 0, 0]).integrate(np.log([0.02, 1.0, phi]))
    x = phi * n * 0.02
    assert jet.value[0] == pytest.approx(-np.log1p(x) / phi, abs=1e-9)
    assert jet.gradient[0, 0] == pytest.approx(-x / (1 + x) / phi, rel=1e-8)
    assert jet.gradient[0, 2] == pytest.approx((np.log1p(x) - x / (1 + x)) / phi, abs=1e-8)


@pytest.mark.parametrize("phi", [0.003, 0.5, 8])
@pytest.mark.parametrize(
    "counts",
    [[3, 2, 4, 1], [0, 0, 5000, 0], [900, 2000, 1500, 600], [0, 0, 0, 40], [4999, 1, 0, 0]],
)
def test_frailty_integral_matches_a_dense_rule(counts, phi):
    """Early and late deaths give the log-integrand a plateau, so that it is not concave."""
    chain, log_rates = Chain(3, (0, 2)), np.log([2.0, 2.0, 0.3, 0.02])
    ours = one_row(chain, counts).integrate(np.append(log_rates, np.log(phi))).value[0]
    v, a = np.linspace(-40, 8, 481), 1 / phi
    for points in (3001, 0):
        log_p = log_probabilities(chain, log_rates + v[:, None], derivatives=False).value[:, 0]
        height = log_p @ counts + a * (v - np.exp(v) + np.log(a)) - special.gammaln(a)
        inside = v[height > height.max() - 45]
        v = np.linspace(inside[0] - 0.2, inside[-1] + 0.2, points) if points else v
    truth = height.max() + np.log(integrate.simpson(np.exp(height - height.max()), x=v))
    assert ours == pytest.approx(truth, abs=1e-8)


def test_the_rule_finds_narrow_peaks_outside_its_first_range():
    mean, sd = np.array([0.3, 40.0, -7.0]), np.array([1e-4, 0.05, 3.0])
    rule = adaptive_rule(
        lambda i, x, unit: -(((x - mean[i]) / sd[i]) ** 2) / 2, np.full(3, -1.0), np.ones(3)
    )
    areas = rule.runs.sum(np.exp(rule.height)) * rule.spacing
    assert_allclose(areas, sd * np.sqrt(2 * np.pi), rtol=1e-10)


def test_the_rule_gives_up_on_an_integrand_that_does_not_decay():
    assert adaptive_rule(lambda i, x, unit: 0 * x, np.zeros(1), np.ones(1)) is None

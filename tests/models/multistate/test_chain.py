"""Transition probabilities against a series of positive terms, closed forms and differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from rlbridge.models.multistate.chain import NEVER, Chain, log_probabilities
from rlbridge.models.multistate.rates import Intervals, RateModel
from rlbridge.numerics.differences import jacobian


def generator(chain, rates):
    q = np.zeros((chain.n_states, chain.n_states))
    q[chain.source, chain.target] = rates
    return q - np.diag(q.sum(axis=1))


def uniformised(q):
    """exp(q) with no subtraction, so that even its smallest entries are accurate."""
    q, size = q.astype(np.longdouble), len(q)
    fastest = -q.diagonal().min()
    squarings = max(0, int(np.ceil(np.log2(float(fastest)))))
    positive = (q + fastest * np.eye(size)) / 2**squarings
    term = total = np.eye(size, dtype=np.longdouble)
    for j in range(1, size + 30):
        term = term @ positive / j
        total = total + term
    total = total * np.exp(-fastest / 2**squarings)
    for _ in range(squarings):
        total = total @ total
    return total


@pytest.mark.parametrize("spread", [0, 1e-9, 1e-3, 1, 2])
@pytest.mark.parametrize(
    "chain",
    [Chain(2), Chain(1, (0,)), Chain(4, (1,)), Chain(7, tuple(range(7))), Chain(15, (0, 9))],
)
def test_every_probability_has_relative_accuracy(chain, spread):
    rng = np.random.default_rng(1)
    for level in (-12, -3, 0, 2, 4):
        log_hazards = np.minimum(level + spread * rng.normal(size=len(chain.source)), 6)
        ours = log_probabilities(chain, log_hazards[None], every_origin=True).value[0]
        truth = uniformised(generator(chain, np.exp(log_hazards)))
        assert_allclose(ours[chain.reachable], np.log(truth[chain.reachable]), rtol=0, atol=2e-11)
        assert (ours[~chain.reachable] == NEVER).all()


@pytest.mark.parametrize("hazard", [1e-9, 0.3, 25.0, 1e4])
def test_equal_rates_give_poisson_probabilities_up_to_the_most_stages(hazard):
    ours = log_probabilities(Chain(40), np.full((1, 39), np.log(hazard))).value[0, 0]
    assert_allclose(ours[:-1], stats.poisson.logpmf(np.arange(39), hazard), rtol=1e-12, atol=1e-8)


def test_a_very_fast_stage_drops_out():
    fast = log_probabilities(Chain(4), np.log([[0.7, 1e14, 1.3]])).value[0, 0]
    without = log_probabilities(Chain(3), np.log([[0.7, 1.3]])).value[0, 0]
    assert_allclose(fast[[0, 2, 3]], without, atol=1e-12)


@pytest.mark.parametrize("spread", [0, 1])
def test_derivatives_match_differences(spread):
    chain = Chain(4, (0, 2))
    point = spread * np.random.default_rng(2).normal(size=5)

    def at(x):
        return log_probabilities(chain, x[None], every_origin=True)[0][chain.reachable]

    steps = np.full(5, 1e-3)
    assert_allclose(at(point).gradient, jacobian(lambda x: at(x).value, point, steps), atol=1e-9)
    assert_allclose(at(point).hessian, jacobian(lambda x: at(x).gradient, point, steps), atol=1e-9)


@pytest.mark.parametrize(("start", "end"), [(0, 0.4), (0, 1), (0.5, 3), (1.2, 1.7), (2, 2)])
def test_pieces_multiply(start, end):
    chain, breaks = Chain(3, (0, 1)), np.array([1.0, 2.0])
    theta = np.random.default_rng(3).normal(size=12)
    model = RateModel(chain, breaks, np.eye(12).reshape(1, 3, 4, 12), np.zeros((1, 1, 4)))
    truth = np.eye(4)
    for rates, low, high in zip(np.exp(theta).reshape(3, 4), [0, 1, 2], [1, 2, 9], strict=True):
        truth = truth @ linalg.expm(
            generator(chain, rates) * max(min(end, high) - max(start, low), 0)
        )
    interval = Intervals(np.array([0]), np.array([start], float), np.array([end], float))
    ours = model.transitions(theta, interval, every_origin=True).value[0]
    assert_allclose(np.exp(ours), truth, atol=1e-13)

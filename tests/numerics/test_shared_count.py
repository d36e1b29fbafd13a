from decimal import Decimal, localcontext
from math import factorial, prod

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rlbridge.numerics.shared_count import shared_count

FIELDS = ("log_pmf", "slope", "bend", "cross", "mean", "variance")


def in_high_precision(counts, rates, shared):
    """Every field from the defining sum in 80 digits, with derivatives by differences."""
    with localcontext() as context:
        context.prec = 80
        h = Decimal("1e-25")
        inverse = [1 / Decimal(1)]
        for j in range(1, max(counts) + 1):
            inverse.append(inverse[-1] / j)

        def terms(move=0, stretch=0):
            own = [Decimal(rates[0]) * Decimal(stretch).exp(), *map(Decimal, rates[1:])]
            common = Decimal(shared) + move
            constant = (-common - sum(own)).exp()
            return [
                constant
                * (common**j * inverse[j] if j else 1)
                * prod(r ** (k - j) * inverse[k - j] for k, r in zip(counts, own, strict=True))
                for j in range(min(counts) + 1)
            ]

        def f(*moves):
            return sum(terms(*moves)).ln()

        weights = terms()
        mean = sum(j * w for j, w in enumerate(weights)) / sum(weights)
        values = [
            f(),
            (f(h) - f(-h)) / (2 * h),
            (f(h) - 2 * f() + f(-h)) / h**2,
            (f(h, h) - f(h, -h) - f(-h, h) + f(-h, -h)) / (4 * h**2),
            mean,
            sum((j - mean) ** 2 * w for j, w in enumerate(weights)) / sum(weights),
        ]
        return [float(value) for value in values]


def evaluate(counts, rates, shared):
    result = shared_count(np.atleast_2d(counts), np.log(np.atleast_2d(rates)), shared)
    return np.array([getattr(result, name) for name in FIELDS])


@pytest.mark.parametrize(
    ("counts", "rates", "shared"),
    [
        ([0, 3], [1.0, 2.0], 0.5),
        ([1, 1], [1.0, 2.0], 0.5),
        ([4], [1.5], 2.0),
        ([5, 7, 4], [2.0, 3.0, 1.0], 1.5),
        ([5, 7, 4], [2.0, 3.0, 1.0], 0.0),
        ([5, 7, 4], [2.0, 3.0, 1.0], 1e-12),
        ([32, 40], [0.5, 3.0], 25.0),
        ([33, 40], [0.5, 3.0], 25.0),
        ([200, 190], [100.0, 100.0], 90.0),
        ([3000, 3100], [2000.0, 2050.0], 1000.0),
        ([3000, 3100], [3000.0, 3050.0], 0.0),
        ([3000, 3100], [3000.0, 3050.0], 0.9),
        ([3000, 3100], [3000.0, 3050.0], 1.1),
        ([2000, 2001], [0.5, 0.5], 2000.0),
        ([2, 4000], [1.0, 3900.0], 3.0),
        ([300, 900], [1e-3, 2.0], 1.0),
        ([900, 950, 1000, 870, 910, 940, 980, 905], [600.0] * 8, 330.0),
        ([30] * 8, [0.01] * 8, 28.0),
    ],
)
def test_every_field_matches_the_defining_sum(counts, rates, shared):
    found = evaluate(counts, rates, shared)[:, 0]
    expected = in_high_precision(counts, rates, shared)
    assert_allclose(found[0], expected[0], rtol=1e-13)
    assert_allclose(found[1:], expected[1:], rtol=1e-10, atol=1e-13)


def test_a_row_does_not_depend_on_the_others():
    rng = np.random.default_rng(1)
    rates = np.exp(rng.uniform(-1, 8, (200, 1)) + rng.normal(0, 0.1, (200, 3)))
    shared = rates[:, 0] * rng.choice([0, 1e-4, 0.5, 4], 200)
    counts = rng.poisson(rates) + rng.poisson(shared)[:, None]
    alone = np.hstack([evaluate(*row) for row in zip(counts, rates, shared, strict=True)])
    assert_allclose(evaluate(counts, rates, shared), alone, rtol=1e-11, atol=1e-14)


def test_one_component_is_a_poisson_count_with_the_summed_rate():
    found = evaluate([[6]], [[1.5]], 2.5)[:, 0]
    assert_allclose(found[0], np.log(4.0**6 * np.exp(-4) / factorial(6)))
    assert_allclose(found[4:], [6 * 2.5 / 4, 6 * 2.5 * 1.5 / 16])


def test_no_rows_give_empty_fields():
    assert evaluate(np.empty((0, 3)), np.empty((0, 3)), 1.0).shape == (6, 0)

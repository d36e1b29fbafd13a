"""Adaptive quadrature of many one-dimensional, log-concave integrands at once.

Each integrand gets its own equally spaced grid, from where it has fallen to e^-30 of its peak on
one side to the same on the other. On such a grid the trapezoid rule converges geometrically, and
unlike Gauss-Hermite nodes it does not mind a skewed integrand.
"""

from collections.abc import Callable

import numpy as np

from rlbridge._typing import Array

LogIntegrand = Callable[[Array], tuple[Array, Array, Array]]
"""Maps points (..., n) to the n log-integrands with their first and second derivatives."""

_DROP = 30.0
_STEP_IN_SD = 0.8  # error exp(-2 pi^2 / 0.8^2) = 4e-14 for a normal integrand
_STEP_IN_RATE = 0.4  # error exp(-pi^2 / 0.4) = 2e-11 for a factor exp(-e^x)
MAX_NODES = 600


def adaptive_nodes(
    log_integrand: LogIntegrand, start: Array, least_curvature: Array | float, rate: float
) -> tuple[Array, Array]:
    """Nodes (q, n) and the log of their common weight (n,).

    `least_curvature` is a floor for minus the second derivative. `rate` is the c with which the
    variable enters an exponential, as in a Poisson mean e^(c x); it limits the spacing.
    """
    mode, peak, curvature = _find_mode(log_integrand, start, least_curvature, rate)
    sides = np.array([[-1.0], [1.0]])
    furthest = np.sqrt(2 * _DROP / least_curvature)
    reach = np.sqrt(2 * _DROP / curvature) * np.ones_like(sides)
    for _ in range(3):
        # Under concavity a Newton step ends beyond the crossing, so the range is never short.
        value, slope, _ = log_integrand(mode + sides * reach)
        move = (value - peak + _DROP) / np.abs(slope)
        reach = np.clip(reach + np.where(np.isfinite(move), move, 0.0), reach / 2, furthest)
    width = reach.sum(axis=0)
    density = np.sqrt(curvature / _STEP_IN_SD**2 + (rate / _STEP_IN_RATE) ** 2)
    count = int(np.fmin(np.ceil(np.max(width * density)), MAX_NODES))
    spacing = width / count
    return mode - reach[0] + spacing * np.arange(count + 1)[:, None], np.log(spacing)


def _find_mode(
    log_integrand: LogIntegrand, start: Array, least_curvature: Array | float, rate: float
) -> tuple[Array, Array, Array]:
    """Newton's method, kept inside a shrinking bracket."""
    point = start
    low, high = np.full_like(start, -np.inf), np.full_like(start, np.inf)
    longest = 2 / abs(rate) if rate else np.inf
    for _ in range(100):
        value, slope, bend = log_integrand(point)
        curvature = np.maximum(-bend, least_curvature)
        unsettled = slope**2 > 1e-3 * curvature
        if not unsettled.any():
            break
        low, high = np.where(slope > 0, point, low), np.where(slope < 0, point, high)
        trial = point + np.clip(slope / curvature, -longest, longest)
        outside = unsettled & ((trial <= low) | (trial >= high))
        trial[outside] = (low[outside] + high[outside]) / 2
        point = trial
    return point, value, curvature


def normalise(log_terms: Array) -> tuple[Array, Array]:
    """The log of the sum over the first axis, and each term's share of it."""
    top = log_terms.max(axis=0)
    terms = np.exp(log_terms - top)
    total = terms.sum(axis=0)
    return top + np.log(total), terms / total

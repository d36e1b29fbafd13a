"""The count that the components of a multivariate Poisson vector share.

K_t = Y_t + Y_0, with independent Y_t ~ Poisson(rate_t) and Y_0 ~ Poisson(shared), so

    P(k) = sum over l = 0..min(k) of Poisson(l; shared) prod_t Poisson(k_t - l; rate_t).

The terms, once normalised, are the distribution of Y_0 given k. Term l + 1 is term l times
shared prod_t((k_t - l) / rate_t) / (l + 1), which falls with l: the terms have a single peak.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from rlbridge._typing import Array, IntArray

_SERIES_TERMS = 32
_TABLED = 256
_LOG_FACTORIAL = gammaln(np.arange(_TABLED) + 1.0)
_WINDOW_CELLS = 1 << 16


@dataclass(frozen=True, eq=False)
class SharedCount:
    """Log-probabilities and what their derivatives are made of; every field has shape (n,).

    With respect to the log rates, the gradient is k_t - mean - rate_t and the Hessian is
    variance - diag(rate).
    """

    log_pmf: Array
    slope: Array
    """d log_pmf / d shared."""
    bend: Array
    """d^2 log_pmf / d shared^2."""
    cross: Array
    """d^2 log_pmf / (d shared d log_rate_t), the same for every t."""
    mean: Array
    """E[Y_0 | k]."""
    variance: Array
    """Var(Y_0 | k)."""


def shared_count(counts: Array | IntArray, log_rates: Array, shared: Array | float) -> SharedCount:
    """Evaluate n vectors of whole, non-negative `counts` (n, d) at finite `log_rates` (n, d).

    `shared` is a scalar or (n,), and at least 0; at 0 the derivatives are their limits. A row
    costs min(k) terms, or a multiple of sqrt(min(k)) when that is fewer.
    """
    k = np.ascontiguousarray(counts.T, dtype=float)  # (d, n): sums over d then run along rows
    log_rate = np.ascontiguousarray(log_rates.T)
    rate0 = np.broadcast_to(np.asarray(shared, dtype=float), k.shape[1])
    least = k.min(axis=0)
    with np.errstate(all="ignore"):
        scale = np.exp(-log_rate.sum(axis=0))
        # When the first term is the peak, term l is below 1 / l! and a short series is enough.
        far = (least > _SERIES_TERMS) & (rate0 * scale * k.prod(axis=0) > 1)
        terms = np.where(far, 0, np.minimum(least, _SERIES_TERMS)).astype(np.int8)
        fields = _sum_from_zero(k, scale, rate0, terms)
        fields[0] += log_poisson(k, log_rate).sum(axis=0)
        far |= ~np.isfinite(fields[0] + fields[2]) & (rate0 > 0)
        if far.any():
            fields[:, far] = _sum_around_peak(k[:, far], log_rate[:, far], rate0[far])
    return SharedCount(*fields)


def log_poisson(counts: Array, log_rates: Array) -> Array:
    """Poisson log-probabilities, for two arrays of one shape and finite log rates."""
    rates = np.exp(log_rates)
    result = counts * log_rates - rates - _LOG_FACTORIAL.take(counts.astype(np.intp), mode="clip")
    large = counts >= _TABLED
    if large.any():
        # k log(rate) and log(k!) nearly cancel, so Stirling's series subtracts them on paper.
        k = counts[large]
        excess = (rates[large] - k) / k
        near = excess > -0.5
        log_ratio = np.where(near, np.log1p(excess * near), log_rates[large] - np.log(k))
        remainder = (1 / 12 - (1 / 360 - 1 / (1260 * k**2)) / k**2) / k
        result[large] = k * (log_ratio - excess) - np.log(2 * np.pi * k) / 2 - remainder
    return result


def _sum_from_zero(k: Array, scale: Array, shared: Array, terms: IntArray) -> Array:
    """The fields (6, n), with log_pmf relative to independent counts.

    The sum is a polynomial 1 + c_1 shared + c_2 shared^2 + ... Its tail is held divided by
    shared^2, so that no derivative divides by shared.
    """
    first = scale * k.prod(axis=0)
    # Longest rows first: the rows that still have a term l are then a leading slice.
    alive = np.cumsum(np.bincount(terms, minlength=3)[::-1])[::-1]
    rows = np.argsort(-terms, kind="stable")[: alive[2]]
    left, step = k.take(rows, axis=1) - 1, scale[rows]
    term = first[rows] * step * left.prod(axis=0) / 2
    step *= shared[rows]
    sums = np.array([[1.0], [2.0], [2.0]]) * term
    for power in range(3, len(alive)):
        n = alive[power]
        left = left[:, :n] - 1
        term = term[:n] * step[:n] * left.prod(axis=0) / power
        sums[:, :n] += np.array([[1.0], [power], [power * (power - 1)]]) * term
    tail = np.zeros((3, len(first)))
    tail[:, rows] = sums
    excess = shared * (first + shared * tail[0])
    ratio = (first + shared * tail[1]) / (1 + excess)
    bend = tail[2] / (1 + excess) - ratio**2
    spread = np.maximum(ratio + shared * bend, 0.0)
    log_ratio = np.log1p(excess) - shared
    return np.array([log_ratio, ratio - 1, bend, -spread, shared * ratio, shared * spread])


def _sum_around_peak(k: Array, log_rate: Array, shared: Array) -> Array:
    """The fields (6, n) for a positive `shared`, from the terms within e^-40 of the largest."""
    log_shared = np.log(shared)
    log_odds = log_shared - log_rate.sum(axis=0)
    least = k.min(axis=0)
    peak = _peak(k, log_odds, least)
    # Either tail is lighter than that of a Poisson variable with this mean (Bernstein's bound).
    reach = np.minimum(9 * np.sqrt(np.minimum(peak, least - peak) + 1) + 27, least)
    widths = 2 ** np.ceil(np.log2(np.maximum(reach, 1))).astype(int)
    moments = np.empty((3, len(peak)))
    for width in np.unique(widths):
        alike = np.flatnonzero(widths == width)
        for rows in np.array_split(alike, 1 + len(alike) * width // _WINDOW_CELLS):
            moments[:, rows] = _window_moments(k[:, rows], log_odds[rows], peak[rows], width)
    total, shift, square = moments[0], moments[1] / moments[0], moments[2] / moments[0]
    mean, variance = peak + shift, square - shift**2
    log_peak = log_poisson(k - peak, log_rate).sum(axis=0) + log_poisson(peak, log_shared)
    slope, bend = mean / shared - 1, (variance - mean) / shared**2
    return np.array([log_peak + np.log(total), slope, bend, -variance / shared, mean, variance])


def _log_step(k: Array, log_odds: Array, at: Array) -> Array:
    """log(term[at + 1] / term[at]): -inf above the last term and +inf below the first."""
    return log_odds + sum(np.log(np.maximum(row - at, 0)) for row in k) - np.log(at.clip(-1) + 1)


def _peak(k: Array, log_odds: Array, least: Array) -> Array:
    """The number of the largest term, by bisection."""
    low, high = np.zeros_like(least), least
    for _ in range(int(least.max()).bit_length()):
        middle = np.floor((low + high) / 2)
        rising = _log_step(k, log_odds, middle) > 0
        low, high = np.where(rising, middle + 1, low), np.where(rising, high, middle)
    return low


def _window_moments(k: Array, log_odds: Array, peak: Array, width: int) -> Array:
    """Sums (3, n) of the terms, as shares of the largest, times (l - peak)^0, ^1 and ^2."""
    distance = np.arange(1.0, width + 1)
    above = np.exp(np.cumsum(_log_step(k, log_odds, peak + distance[:, None] - 1), axis=0))
    below = np.exp(-np.cumsum(_log_step(k, log_odds, peak - distance[:, None]), axis=0))
    both = above + below
    return np.array([1 + both.sum(axis=0), distance @ (above - below), distance**2 @ both])

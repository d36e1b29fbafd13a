"""The means and correlations that the estimates imply, beside those of the residuals."""

from dataclasses import dataclass

import numpy as np

from rlbridge._typing import Array, IntArray
from rlbridge.models.pairwise.likelihood import Problem
from rlbridge.models.pairwise.pairs import nearest

MAX_LAG_ROWS = 50


@dataclass(frozen=True, eq=False)
class LagAverages:
    """Averages over the pairs at each lag."""

    lag: Array
    n_pairs: IntArray
    theta: Array
    correlation: Array
    gradient: Array
    """(lags, parameters), of `correlation`."""
    observed: Array


def mean_counts(
    problem: Problem, params: Array, x: Array, z: Array, offset: Array | float
) -> tuple[Array, Array]:
    """The mean of each row, and its gradient. z holds the covariates of theta."""
    p = x.shape[1]
    rate = np.exp(x @ params[:p] + offset)
    gradient = np.zeros((len(x), len(params)))
    gradient[:, :p] = x * rate[:, None]
    if problem.marginal:
        return rate, gradient
    theta = problem.theta.values(z, params[p:])
    gradient[:, p:] = problem.theta.gradient(z, theta)
    # A negative theta keeps the mean positive only in the rows that are in pairs.
    return np.where(rate + theta > 0, rate + theta, np.nan), gradient


def fitted_means(problem: Problem, params: Array) -> tuple[Array, Array]:
    z = problem.pairs.clusters.expand(problem.theta.covariates)
    return mean_counts(problem, params, problem.x, z, problem.offset)


def pearson_residuals(y: Array, mean: Array) -> Array:
    """NaN where the mean has underflowed to 0."""
    return (y - mean) / np.sqrt(np.where(mean > 0, mean, np.nan))


def average_by_lag(problem: Problem, params: Array, by_lag: bool = True) -> LagAverages:
    """The correlation of a pair is theta / sqrt(mean_s mean_t). Many lags are put into bands."""
    model, p = problem.theta, problem.x.shape[1]
    mean, gradient = fitted_means(problem, params)
    mean[mean == 0] = np.nan
    residual = pearson_residuals(problem.y, mean)
    levels = _lag_levels(problem) if by_lag else np.zeros(1)
    sums = np.zeros((len(levels), 7 + len(params)))
    for batch in problem.pairs.batches(lags=True):
        z, (s, t) = model.design(batch), batch.rows
        theta = model.values(z, params[p:])
        inverse_sd = 1 / np.sqrt(mean[s]) / np.sqrt(mean[t])
        correlation = theta * inverse_sd
        relative = gradient[s] / mean[s, None] + gradient[t] / mean[t, None]
        slopes = -correlation[:, None] / 2 * relative
        slopes[:, p:] += model.gradient(z, theta) * inverse_sd[:, None]
        lag = np.zeros(len(s)) if batch.lag is None else batch.lag
        r_s, r_t = residual[s], residual[t]
        columns = [np.ones(len(s)), lag, theta, correlation, r_s * r_t, r_s**2, r_t**2, *slopes.T]
        level = nearest(levels, lag)
        sums += np.transpose([np.bincount(level, values, len(levels)) for values in columns])
    sums = sums[sums[:, 0] > 0]
    averages = sums / sums[:, :1]
    spread = np.sqrt(averages[:, 5] * averages[:, 6])
    return LagAverages(
        lag=averages[:, 1],
        n_pairs=sums[:, 0].astype(int),
        theta=averages[:, 2],
        correlation=averages[:, 3],
        gradient=averages[:, 7:],
        observed=averages[:, 4] / np.where(spread > 0, spread, np.nan),
    )


def _lag_levels(problem: Problem) -> Array:
    pairs = problem.pairs
    if pairs.times is None:
        return np.zeros(1)
    lags = pairs.distinct_lags(max(MAX_LAG_ROWS, len(problem.theta.lags)))
    if lags is not None:
        return lags
    longest = (pairs.times[np.arange(len(pairs.times)) + pairs.partners] - pairs.times).max()
    return (np.arange(MAX_LAG_ROWS) + 0.5) * longest / MAX_LAG_ROWS

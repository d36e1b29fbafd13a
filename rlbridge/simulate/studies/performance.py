"""Performance measures of an estimator, each with its Monte Carlo standard error.

Every measure is a smooth function of means over replicates, so its error comes from the delta
method. Nothing assumes that the estimates are normal.
"""

import math

import numpy as np

from rlbridge._typing import Array, BoolArray

MEASURES = (
    "bias",
    "empirical_se",
    "average_se",
    "rmse",
    "coverage",
    "rejection",
    "relative_efficiency",
    "convergence",
)
SUMMARY_COLUMNS = (
    "truth",
    "n_used",
    "n_intervals",
    "mean",
    *(name + suffix for name in MEASURES for suffix in ("", "_mcse")),
)
Measure = tuple[float, float]
UNKNOWN = (math.nan, math.nan)


def performance(
    values: Array, converged: BoolArray, truth: float, reference: Array, alpha: float
) -> list[float]:
    """One row of SUMMARY_COLUMNS.

    `values` is replicates x COLUMNS, and NaN where a fit failed. `reference` holds the reference
    estimator's estimates for the same data sets.
    """
    estimate, std_error, low, high, p_value = values.T
    used = estimate[np.isfinite(estimate)]
    bounded = ~np.isnan(low) & ~np.isnan(high)
    mean, mean_error = average(used)
    known = math.isfinite(truth)
    measures = (
        (mean - truth, mean_error) if known else UNKNOWN,
        standard_deviation(used),
        average(std_error[np.isfinite(std_error)]),
        _root(average((used - truth) ** 2)) if known else UNKNOWN,
        proportion(((low <= truth) & (truth <= high))[bounded]) if known else UNKNOWN,
        proportion(p_value[~np.isnan(p_value)] < alpha),
        variance_ratio(reference, estimate),
        proportion(converged),
    )
    n_used = len(used) or int((~np.isnan(p_value)).sum())
    return [truth, n_used, int(bounded.sum()), mean, *(x for pair in measures for x in pair)]


def average(x: Array) -> Measure:
    if len(x) < 2:
        return (float(x[0]), math.nan) if len(x) else UNKNOWN
    return float(x.mean()), float(x.std(ddof=1)) / math.sqrt(len(x))


def proportion(hits: BoolArray) -> Measure:
    if not len(hits):
        return UNKNOWN
    p = float(hits.mean())
    return p, math.sqrt(p * (1 - p) / len(hits))


def standard_deviation(x: Array) -> Measure:
    """Var(s^2) = (m4 - s^4 (n - 3)/(n - 1)) / n."""
    if (n := len(x)) < 2:
        return UNKNOWN
    variance, fourth = float(x.var(ddof=1)), float(((x - x.mean()) ** 4).mean())
    spread = max(fourth - variance**2 * (n - 3) / (n - 1), 0.0)
    return _root((variance, math.sqrt(spread / n)))


def variance_ratio(top: Array, bottom: Array) -> Measure:
    """Over the replicates that have both, so that their correlation lowers the error."""
    both = np.isfinite(top) & np.isfinite(bottom)
    if both.sum() < 2:
        return UNKNOWN
    a, b = ((x[both] - x[both].mean()) ** 2 for x in (top, bottom))
    if not (a.any() and b.any()):
        return UNKNOWN
    ratio = float(a.mean() / b.mean())
    return ratio, ratio * average(a / a.mean() - b / b.mean())[1]


def _root(square: Measure) -> Measure:
    root = math.sqrt(square[0])
    return root, square[1] / (2 * root) if root else 0.0

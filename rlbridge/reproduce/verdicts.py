"""Whether our figure and a published one could be estimates of the same quantity."""

import numpy as np
import pandas as pd
from scipy import special

from rlbridge._typing import Array

LEVEL = 0.0027
"""The chance that a simulated cell differs though both sides are right: three standard errors."""
RUN_LEVEL = 0.01
"""The chance that a whole run fails though both sides are right."""
ERRATIC_KURTOSIS = 50
"""Beyond this, a few replicates make most of the variance and its error is itself unreliable."""

AGREES, INCONCLUSIVE, DIFFERS = "agrees", "inconclusive", "differs"
PERCENTAGES = ("coverage", "convergence")
# Each spread's relative error for normal estimates, times the root of the number of replicates.
_SPREADS = {
    "average_se": 0.0,
    "empirical_se": 0.5**0.5,
    "rmse": 0.5**0.5,
    "mse": 2**0.5,
    "relative_efficiency": 2.0,
}
_FEW_REPLICATES = 100


def judge(cells: pd.DataFrame, their_replicates: int) -> pd.DataFrame:
    """Add the error of the difference, a p-value, the verdict and the chance of a false one.

    `cells` has measure, published, rounding, ours, mcse, replicates (0 if exact) and kurtosis.
    The published figure is first moved towards ours as far as its rounding allows. Its Monte Carlo
    error is ours, scaled to its number of replicates.
    """
    published, rounding, ours, mcse, n = (
        cells[name].to_numpy(float)
        for name in ("published", "rounding", "ours", "mcse", "replicates")
    )
    theirs = np.clip(ours, published - rounding, published + rounding)
    simulated, percent = n > 0, cells["measure"].isin(PERCENTAGES).to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        # Few replicates understate a fourth moment, and with it the error of a spread.
        normal = ours * cells["measure"].map(_SPREADS).to_numpy(float) / np.sqrt(n - 1)
        mcse = np.where(n < _FEW_REPLICATES, np.fmax(mcse, normal), mcse)
        error = mcse * np.sqrt(1 + n / their_replicates)
        # An estimated spread is skewed, and its error proportional to it.
        gap = np.where(cells["measure"].isin(_SPREADS), ours * np.log(ours / theirs), ours - theirs)
        p_value = 2 * special.stdtr(n - 1, -np.abs(np.where(gap == 0, 0, gap / error)))
    p_value[percent] = _fisher(ours[percent], n[percent], theirs[percent], their_replicates)
    p_value[~simulated] = np.abs(ours - theirs)[~simulated] <= 1e-9
    p_value = np.nan_to_num(p_value)  # What we could not compute does not agree.
    erratic = (cells["kurtosis"] > ERRATIC_KURTOSIS).to_numpy() & ~percent
    verdict = np.select([p_value < LEVEL, erratic], [DIFFERS, INCONCLUSIVE], AGREES)
    chance = np.where(simulated, _false_alarm(error, rounding), 0.0)
    return cells.assign(error=error, p_value=p_value, verdict=verdict, chance=chance)


def beyond_chance(cells: pd.DataFrame) -> pd.Series:
    """Differences too large for even the worst of this many cells, however they are correlated."""
    return cells["p_value"] < min(RUN_LEVEL / max((cells["replicates"] > 0).sum(), 1), LEVEL)


def _fisher(ours: Array, n: Array, theirs: Array, their_n: int) -> Array:
    """Fisher's exact test of two percentages: twice the smaller tail."""
    from scipy.stats import hypergeom

    hits, their_hits = np.rint(ours * n / 100), np.rint(theirs * their_n / 100)
    law = hypergeom(n + their_n, hits + their_hits, n)
    return np.minimum(2 * np.minimum(law.cdf(hits), law.sf(hits - 1)), 1)


def _false_alarm(error: Array, rounding: Array) -> Array:
    """LEVEL, lowered by the allowance for rounding, which is uniform on (0, 2 rounding)."""
    allowance = np.outer(2 * rounding, (np.arange(200) + 0.5) / 200)
    with np.errstate(divide="ignore"):
        tail = special.ndtr(special.ndtri(LEVEL / 2) - allowance / error[:, None])
    return np.nan_to_num(2 * tail.mean(axis=1))

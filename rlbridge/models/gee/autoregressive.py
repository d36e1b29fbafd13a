"""The AR(1) working correlation, for any gaps in time."""

from collections.abc import Callable

import numpy as np

from rlbridge._typing import Array, IntArray
from rlbridge.models.gee.equations import Inverse, MeanModel
from rlbridge.models.gee.working import SINGULAR, Working, visit_products
from rlbridge.numerics.correlation import ar1_matrix, ar1_solve, regular_step

_MOST_TABULATED_TIMES = 256
_GRID = np.append([1e-12, 0.01], np.linspace(0.05, 1, 20))
"""Correlations at the median gap."""

LagSums = Callable[[float], tuple[float, float]]
"""From c to the sums over pairs of a_j a_k c^L and of a_j a_k L c^L, for lags L."""


class Autoregressive(Working):
    """Its parameter is the correlation at a lag of one `step`, so time's unit cannot matter.

    The step is the smallest gap if the others are multiples of it, and the correlation may then
    be negative. Otherwise it is the median gap.
    """

    name = "ar1"

    def __init__(self, model: MeanModel, times: Array) -> None:
        super().__init__(model)
        clusters = model.clusters
        self._follows = np.ones(len(times), dtype=bool)
        self._follows[clusters.starts] = False
        gaps = np.diff(times, prepend=times[0]) * self._follows
        positive = gaps[self._follows]
        regular, median = regular_step(positive), float(np.median(positive))
        self.step = regular or median
        self._gaps = gaps / self.step
        self._times = (times - clusters.expand(times[clusters.starts])) / self.step
        self._grid = _GRID ** (self.step / median)
        if regular:
            self._gaps, self._times = np.rint(self._gaps), np.rint(self._times)
            self._grid = np.append(-self._grid[::-1], self._grid)
        self._table = self._tabulate()
        self._weight_products = self._products(self.weights)

    def per_unit(self, alpha: Array) -> float:
        """The correlation at one unit of time, with the sign that it has at one step."""
        return float(np.sign(alpha[0]) * np.abs(alpha[0]) ** (1 / self.step))

    def estimate(self, scaled: Array, previous: Array | None) -> Array:
        observed = self._lag_sums(self._products(scaled))
        expected = self._lag_sums(self._weight_products)

        def loss(c: float) -> float:
            return expected(c * c)[0] - 2 * observed(c)[0]

        def slope(c: float) -> float:
            c = c or 1e-100
            return (expected(c * c)[1] - observed(c)[1]) / c

        # The loss can have several minima. The grid picks one, and later iterations follow it.
        start = min(self._grid, key=loss) if previous is None else max(previous[0], self._grid[0])
        return np.array([self._descend(slope, float(start))])

    def _descend(self, slope: Callable[[float], float], start: float) -> float:
        """The first minimum downhill from `start`, or the end of the range."""
        from scipy.optimize import brentq

        rising = slope(start) > 0
        ahead = self._grid[self._grid < start][::-1] if rising else self._grid[self._grid > start]
        for end in ahead:
            if (slope(end) > 0) != rising:
                return brentq(slope, start, end, xtol=1e-17, rtol=1e-15, maxiter=500)
            start = end
        return start if abs(start) == 1 else 0.0

    def inverse(self, alpha: Array) -> Inverse:
        if abs(alpha[0]) > 1 - SINGULAR:
            raise self.singular(f"the estimate of alpha reaches {np.sign(alpha[0]):g}")
        previous = self._with_previous(alpha[0])
        return lambda values, chunk: ar1_solve(previous[chunk.rows], values)

    def matrix(self, alpha: Array, rows: IntArray) -> Array:
        return ar1_matrix(alpha[0], self._times[rows])

    def _with_previous(self, c: float) -> Array:
        return c**self._gaps * self._follows

    def _tabulate(self) -> tuple[IntArray, int, IntArray, Array] | None:
        """If clusters share few times: each row's visit, their count, each pair's lag, the lags."""
        times = np.unique(self._times)
        work = len(self.model.clusters) * len(times) ** 2
        if len(times) > _MOST_TABULATED_TIMES or work > 4000 * len(self._times):
            return None
        first, second = np.triu_indices(len(times), 1)
        lags, lag_of_pair = np.unique(times[second] - times[first], return_inverse=True)
        return np.searchsorted(times, self._times), len(times), lag_of_pair, lags

    def _products(self, values: Array) -> Array:
        """The sum of a_j a_k at each tabulated lag, or with no table the values themselves."""
        if self._table is None:
            return values
        visits, count, lag_of_pair, _ = self._table
        products = visit_products(self.model, visits, count, values)
        return np.bincount(lag_of_pair, products[np.triu_indices(count, 1)]).astype(float)

    def _lag_sums(self, products: Array) -> LagSums:
        if self._table is None:
            return lambda c: self._sums_by_recursion(products, c)
        lags = self._table[-1]

        def sums(c: float) -> tuple[float, float]:
            terms = products * c**lags
            return float(terms.sum()), float(terms @ lags)

        return sums

    def _sums_by_recursion(self, values: Array, c: float) -> tuple[float, float]:
        """Row k's sums over earlier rows obey s_k = rho_k (s_(k-1) + a_(k-1)) and
        t_k = rho_k t_(k-1) + gap_k s_k, which are bidiagonal systems."""
        from scipy.linalg.blas import dtbsv

        previous = self._with_previous(c)
        band = np.ones((2, len(values)), order="F")
        band[1, :-1] = -previous[1:]
        plain = dtbsv(1, band, previous * np.roll(values, 1), lower=1, diag=1)
        lagged = dtbsv(1, band, self._gaps * plain, lower=1, diag=1)
        return float(values @ plain), float(values @ lagged)

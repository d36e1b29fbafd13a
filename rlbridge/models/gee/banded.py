"""The m-dependent working correlation: one alpha for each lag up to m, and zero beyond."""

import numpy as np

from rlbridge._typing import Array, IntArray
from rlbridge.models.gee.equations import Chunk, Inverse, MeanModel
from rlbridge.models.gee.working import SINGULAR, Working
from rlbridge.numerics.correlation import m_dependent_matrix


class MDependent(Working):
    """Times are distinct, so a row's partners lie within m rows and a chunk's matrix is banded."""

    name = "m-dependent"

    def __init__(self, model: MeanModel, gaps: IntArray, m: int) -> None:
        """`gaps` counts the steps since the row before, and is ignored where a cluster starts."""
        super().__init__(model)
        self._m = m
        gaps = np.minimum(gaps, m + 1)
        gaps[model.clusters.starts] = m + 1
        self._clock = np.cumsum(gaps)
        self._reach = min(m, int(model.clusters.sizes.max()) - 1)
        pair_weights = self._pair_sums(self.weights)
        self._pair_weights = np.where(pair_weights > 0, pair_weights, np.nan)

    def _lags(self, shift: int, rows: slice = slice(None)) -> IntArray:
        """Between rows that are `shift` apart; m + 1 for those that are uncorrelated."""
        clock = self._clock[rows]
        return np.minimum(clock[shift:] - clock[:-shift], self._m + 1)

    def _pair_sums(self, values: Array) -> Array:
        sums = np.zeros(self._m + 2)
        for shift in range(1, self._reach + 1):
            sums += np.bincount(self._lags(shift), values[shift:] * values[:-shift], len(sums))
        return sums[1:-1]

    def estimate(self, scaled: Array, previous: Array | None) -> Array:
        return self._pair_sums(scaled) / self._pair_weights

    def _band(self, alpha: Array, chunk: Chunk) -> Array:
        """The chunk's matrix in LAPACK's banded storage."""
        by_lag, reach = np.concatenate([[1.0], np.nan_to_num(alpha), [0.0]]), self._reach
        band = np.zeros((2 * reach + 1, chunk.rows.stop - chunk.rows.start))
        band[reach] = 1
        for shift in range(1, reach + 1):
            diagonal = by_lag[self._lags(shift, chunk.rows)]
            band[reach - shift, shift:] = band[reach + shift, :-shift] = diagonal
        return band

    def inverse(self, alpha: Array) -> Inverse:
        from scipy.linalg import solve_banded

        def solve(values: Array, chunk: Chunk) -> Array:
            widths, band = (self._reach, self._reach), self._band(alpha, chunk)
            if values.shape[1] == 1:
                return values
            try:
                solved = solve_banded(widths, band, values.T, check_finite=False).T
                if np.abs(solved).max() * SINGULAR <= np.abs(values).max():
                    return solved
            except np.linalg.LinAlgError:
                pass
            raise self.singular("it makes one visit's residual a combination of the others'")

        return solve

    def definite(self, alpha: Array) -> bool:
        from scipy.linalg.lapack import dpbtrf

        uppers = (self._band(alpha, chunk)[: self._reach + 1] for chunk in self.model.chunks)
        return all(dpbtrf(upper)[1] == 0 for upper in uppers)

    def matrix(self, alpha: Array, rows: IntArray) -> Array:
        return m_dependent_matrix(np.nan_to_num(alpha), self._clock[rows].astype(float))

"""Working correlations that are a table over the visits: unstructured and fixed."""

import numpy as np

from rlbridge._typing import Array, IntArray
from rlbridge.errors import InputError
from rlbridge.models.gee.equations import Chunk, Inverse, MeanModel
from rlbridge.models.gee.working import SINGULAR, Working, visit_products
from rlbridge.numerics.clusters import distinct_rows
from rlbridge.numerics.correlation import submatrices, unstructured_matrix

MAX_STORED_CORRELATIONS = 100_000_000


class Tabulated(Working):
    """Clusters with the same visits share one inverse."""

    def __init__(self, model: MeanModel, visits: IntArray) -> None:
        super().__init__(model)
        self._visits = visits
        clusters = model.clusters
        self._patterns: dict[int, IntArray] = {}
        pattern = np.empty(len(clusters), dtype=np.intp)
        for size in np.unique(clusters.sizes):
            alike = np.flatnonzero(clusters.sizes == size)
            attended = visits[clusters.starts[alike, None] + np.arange(size)]
            first, pattern[alike] = distinct_rows(attended.astype(np.int32))
            self._patterns[size] = attended[first]
        stored = sum(size * patterns.size for size, patterns in self._patterns.items())
        if stored > MAX_STORED_CORRELATIONS:
            raise InputError(
                f"The clusters' patterns of visits need {stored:,} correlations, and the limit is "
                f"{MAX_STORED_CORRELATIONS:,}. Use corstr='ar1' or 'm-dependent'."
            )
        self._batches = [
            [(rows, pattern[chunk.members][members]) for members, rows in chunk.clusters.blocks()]
            for chunk in model.chunks
        ]

    def table(self, alpha: Array) -> Array:
        raise NotImplementedError

    def inverse(self, alpha: Array) -> Inverse:
        table = self.table(alpha)
        try:
            inverses = {
                size: np.linalg.inv(submatrices(table, patterns))
                for size, patterns in self._patterns.items()
            }
        except np.linalg.LinAlgError:
            inverses = {}
        if not inverses or max(np.abs(part).max() for part in inverses.values()) > 1 / SINGULAR:
            raise self.singular("it makes one visit's residual a combination of the others'")

        def solve(values: Array, chunk: Chunk) -> Array:
            solved = np.empty_like(values)
            for rows, pattern in self._batches[chunk.number]:
                options, block = inverses[rows.shape[1]], values.take(rows, axis=1)
                if len(options) == 1:
                    solved[:, rows] = block @ options[0]
                else:
                    solved[:, rows] = (block.swapaxes(0, 1) @ options[pattern]).swapaxes(0, 1)
            return solved

        return solve

    def definite(self, alpha: Array) -> bool:
        table = self.table(alpha)
        return np.linalg.eigvalsh(table)[0] > 0 or all(
            np.linalg.eigvalsh(submatrices(table, patterns)).min() > 0
            for patterns in self._patterns.values()
        )

    def matrix(self, alpha: Array, rows: IntArray) -> Array:
        return submatrices(self.table(alpha), self._visits[rows])


class Unstructured(Tabulated):
    name = "unstructured"

    def __init__(self, model: MeanModel, visits: IntArray, count: int) -> None:
        super().__init__(model, visits)
        self._count = count
        pair_weights = self._pair_sums(self.weights)
        self._pair_weights = np.where(pair_weights > 0, pair_weights, np.nan)

    def _pair_sums(self, values: Array) -> Array:
        products = visit_products(self.model, self._visits, self._count, values)
        return products[np.triu_indices(self._count, 1)]

    def estimate(self, scaled: Array, previous: Array | None) -> Array:
        return self._pair_sums(scaled) / self._pair_weights

    def table(self, alpha: Array) -> Array:
        return unstructured_matrix(np.nan_to_num(alpha), self._count)


class Fixed(Tabulated):
    name = "fixed"

    def __init__(self, model: MeanModel, visits: IntArray, correlation: Array) -> None:
        super().__init__(model, visits)
        self._correlation = correlation

    def table(self, alpha: Array) -> Array:
        return self._correlation

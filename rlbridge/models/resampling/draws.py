"""The random rows of each resample."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rlbridge._typing import BoolArray, IntArray
from rlbridge.models.gee.equations import MeanModel
from rlbridge.numerics.clusters import Clusters


@dataclass(frozen=True, eq=False)
class Draws:
    """A resample takes one row from each cell: a cluster, or a cluster's period."""

    cells: Clusters
    subjects: Clusters
    """Runs of cells that belong to one cluster."""
    order: IntArray
    """The rows, sorted by value within each cell, so that the table's order cannot matter."""
    same_design: bool
    """Whether all the rows of a cell have the same covariates and weight."""
    resamples: int
    seed: int

    @classmethod
    def of(cls, model: MeanModel, cells: Clusters, resamples: int, seed: int) -> "Draws":
        follows = np.ones(len(model.y), dtype=bool)
        follows[cells.starts] = False

        def changes(values: np.ndarray) -> BoolArray:
            return (values[1:] != values[:-1]) & follows[1:]

        design = [*model.x.T, *([] if model.weights is None else [model.weights])]
        varying = [values for values in design if changes(values).any()]
        offsets = [] if model.offset is None else [model.offset]
        order = np.lexsort([*offsets, *varying, model.y, cells.codes])
        firsts = np.searchsorted(cells.starts, model.clusters.starts)
        subjects = Clusters(np.diff(firsts, append=len(cells)))
        return cls(cells, subjects, order, not varying, resamples, seed)

    def blocks(self, length: int) -> Iterator[IntArray]:
        """Places in `order`, as (resamples, cells). The draws do not depend on `length`.

        A place is floor(size u / 2^32) for 32 random bits u, so its probability is within 2^-32
        of 1 / size.
        """
        source, width = np.random.SFC64(self.seed), len(self.cells)
        sizes, starts = self.cells.sizes.astype(np.int64), self.cells.starts
        words = (width + 1) // 2
        for first in range(0, self.resamples, length):
            count = min(length, self.resamples - first)
            bits = source.random_raw((count, words)).astype("<u8", copy=False).view("<u4")
            places = bits[:, :width].astype(np.int64)
            places *= sizes
            places >>= 32
            places += starts
            yield places

"""The pairs of rows within clusters. They are made in batches and never stored."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rlbridge._typing import Array, BoolArray, IntArray
from rlbridge.numerics.clusters import Clusters

_BATCH = 16_384
_LAG_DIGITS = 9
"""Lags that agree to this many digits are equal, as 0.3 - 0.2 and 0.1 are."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive pairs, ordered by their first row and then their second."""

    rows: IntArray
    """(2, n): the earlier and the later row."""
    cluster: IntArray
    lag: Array | None
    weight: Array | None

    def add_to_rows(self, totals: Array, values: Array) -> None:
        """Add `values` (2, n) to the totals of the rows that they belong to."""
        low = self.rows[0, 0]
        sums = np.bincount(self.rows.ravel() - low, values.ravel())
        totals[low : low + len(sums)] += sums

    def add_to_clusters(self, totals: Array, values: Array) -> None:
        """Add `values` (n, q) to the totals of the pairs' clusters."""
        starts = np.flatnonzero(np.diff(self.cluster, prepend=-1))
        totals[self.cluster[starts]] += np.add.reduceat(values, starts, axis=0)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Row r is paired with the `partners[r]` rows that follow it."""

    clusters: Clusters
    partners: IntArray
    times: Array | None
    weighted: bool

    @classmethod
    def within(
        cls, clusters: Clusters, times: Array | None, max_lag: float | None, weighted: bool
    ) -> "Pairs":
        """Every pair that is at most `max_lag` apart. Times must increase within a cluster."""
        if times is None or max_lag is None:
            partners = clusters.sizes[clusters.codes] - 1 - clusters.positions
        else:
            grid, place = np.unique(times, return_inverse=True)
            reach = np.searchsorted(grid, grid + max_lag * (1 + 10.0**-_LAG_DIGITS), "right")
            origin = clusters.codes * len(grid)
            partners = np.searchsorted(origin + place, origin + reach[place])
            partners -= np.arange(1, len(times) + 1)
        return cls(clusters, partners, times, weighted)

    def __len__(self) -> int:
        return int(self.partners.sum())

    @property
    def per_cluster(self) -> IntArray:
        return np.add.reduceat(self.partners, self.clusters.starts)

    @property
    def paired(self) -> BoolArray:
        """Whether each row is in a pair. If it is in any, it is in one with a neighbour."""
        leads = self.partners > 0
        return leads | np.roll(leads, 1)

    def batches(self, lags: bool = False) -> Iterator[Batch]:
        leaders = np.flatnonzero(self.partners)
        counts, owners = self.partners[leaders], self.clusters.codes[leaders]
        before = np.cumsum(counts) - counts
        cuts = np.flatnonzero(np.diff(before // _BATCH, prepend=-1, append=-1))
        for low, high in pairwise(cuts):
            some, repeats = leaders[low:high], counts[low:high]
            rows = np.repeat([some, some + 1 - before[low:high]], repeats, axis=1)
            rows[1] += np.arange(before[low], before[low] + rows.shape[1])
            cluster = np.repeat(owners[low:high], repeats)
            lag = None
            if lags and self.times is not None:
                lag = self.times[rows[1]] - self.times[rows[0]]
            weight = 1 / (self.clusters.sizes[cluster] - 1) if self.weighted else None
            yield Batch(rows, cluster, lag, weight)

    def distinct_lags(self, limit: int) -> Array | None:
        """The lags that occur, in order, or None if there are more than `limit`."""
        found = np.empty(0)
        for batch in self.batches(lags=True):
            if batch.lag is None:
                return None
            found = np.union1d(found, batch.lag)
            found = found[np.diff(found, prepend=-np.inf) > found[-1] * 10.0**-_LAG_DIGITS]
            if len(found) > limit:
                return None
        return found


def nearest(levels: Array, values: Array) -> IntArray:
    """The place of the closest of the increasing `levels` to each value."""
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)

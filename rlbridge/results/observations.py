"""Whether two fits describe the same observations."""

import numpy as np
import pandas as pd

from rlbridge._typing import IntArray
from rlbridge.data.clustered import ClusteredData
from rlbridge.errors import InputError


def align_rows(first: ClusteredData, second: ClusteredData) -> tuple[IntArray, IntArray]:
    """An order for each fit's rows in which they are the same. Refuses different observations."""
    if len(first.rows) != len(second.rows):
        raise InputError(
            f"The fits use different rows, {len(first.rows):,} and {len(second.rows):,} of them, "
            "so their criteria cannot be compared. Drop the incomplete rows first, and refit."
        )
    a, b = _identity(first, second), _identity(second, first)
    own, other = np.argsort(first.rows), np.argsort(second.rows)
    if a.shape == b.shape:
        same_places = np.array_equal(first.rows[own], second.rows[other])
        if same_places and np.array_equal(a[:, own], b[:, other]):
            return own, other
        # The same data may come in another order.
        shared = [name for name in first.design.names if name in second.design.names]
        a, b = (
            np.vstack([data.design.x.T[[data.design.names.index(n) for n in shared]], keys])
            for data, keys in ((first, a), (second, b))
        )
        own, other = np.lexsort(a.round(9)), np.lexsort(b.round(9))
        if np.allclose(a[:, own], b[:, other], rtol=1e-12, atol=1e-12):
            return own, other
    raise InputError(
        "The fits use different rows or different responses, so their criteria cannot be "
        "compared. Fit the same response, on the same scale, to the same rows."
    )


def _identity(data: ClusteredData, other: ClusteredData) -> IntArray:
    """Keys (keys, rows): the response, and the cluster and time if both fits name the same."""
    keys = [
        values.to_numpy(dtype=float)
        if values.dtype.kind in "biuf"
        else pd.factorize(values, sort=True)[0]
        for values in data.response
    ]
    if data.times and other.times and data.times.labels.name == other.times.labels.name:
        keys.append(data.times.codes)
    if data.labels.name == other.labels.name:
        keys.append(data.clusters.codes)
    return np.array(keys)


def same_clusters(first: ClusteredData, second: ClusteredData) -> bool:
    """Whether the same observations are grouped alike, whatever the labels."""
    own, other = align_rows(first, second)
    pairs = first.clusters.codes[own] * len(second.clusters) + second.clusters.codes[other]
    return len(np.unique(pairs)) == len(first.clusters) == len(second.clusters)

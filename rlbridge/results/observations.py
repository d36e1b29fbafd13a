"""Whether two fits describe the same observations."""

from typing import Any

import numpy as np
import pandas as pd

from rlbridge._typing import Array, IntArray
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

    def agree(own: IntArray, other: IntArray) -> bool:
        size = np.abs(a).max(axis=1, keepdims=True)
        return bool((np.abs(a[:, own] - b[:, other]) <= 1e-12 * size).all())

    if a.shape == b.shape:
        if agree(*(orders := (np.argsort(first.rows), np.argsort(second.rows)))):
            return orders
        # The same data may come in another order.
        if agree(*(orders := (np.lexsort(a), np.lexsort(b)))):
            return orders
    raise InputError(
        "The fits use different rows or different responses, or a column of one name has changed, "
        "so their criteria cannot be compared. Fit the same response, on the same scale, to the "
        "same table."
    )


def _identity(data: ClusteredData, other: ClusteredData) -> Array:
    """Keys (keys, rows): the response, and the columns, time and cluster that both fits name."""
    names = data.design.names
    keys: list[Any] = [
        data.design.x[:, names.index(n)] for n in sorted({*names} & {*other.design.names})
    ]
    for values in data.response:
        numeric = values.dtype.kind in "biuf"
        keys.append(values.to_numpy(dtype=float) if numeric else pd.factorize(values, sort=True)[0])
    if data.times and other.times and data.times.labels.name == other.times.labels.name:
        keys.append(data.times.codes)
    if data.labels.name == other.labels.name:
        keys.append(data.clusters.codes)
    return np.array(keys, dtype=float)


def same_clusters(first: ClusteredData, second: ClusteredData) -> bool:
    """Whether the same observations are grouped alike, whatever the labels."""
    own, other = align_rows(first, second)
    pairs = first.clusters.codes[own] * len(second.clusters) + second.clusters.codes[other]
    return len(np.unique(pairs)) == len(first.clusters) == len(second.clusters)

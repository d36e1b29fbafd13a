"""What the three likelihoods share: their input, their output, and evaluation in batches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from rlbridge._typing import Array, IntArray
from rlbridge.numerics.clusters import Clusters
from rlbridge.numerics.newton import Evaluation


@dataclass(frozen=True, eq=False)
class Census:
    """Counts by state at times after 0, sorted by cluster and time."""

    counts: Array  # (rows, states)
    time: Array
    group: IntArray
    """Each row's pattern of covariates."""
    clusters: Clusters

    def previous(self) -> tuple[Array, Array]:
        """The time and counts of each row's predecessor; at time 0 all are in the first stage."""
        first = self.clusters.starts
        time, counts = np.roll(self.time, 1), np.roll(self.counts, 1, axis=0)
        time[first], counts[first] = 0, 0
        counts[first, 0] = self.counts[first].sum(axis=1)
        return time, counts

    def log_multinomial_coefficient(self) -> float:
        return float(gammaln(self.counts.sum(axis=1) + 1).sum() - gammaln(self.counts + 1).sum())


@dataclass(frozen=True)
class Scored(Evaluation):
    """An evaluation that can also give each row's score."""

    row_scores: Callable[[], Array]


Likelihood = Callable[[Array], Scored]


def in_batches(key: IntArray, size: int, build: Callable[[IntArray], Likelihood]) -> Likelihood:
    """The sum of likelihoods built on batches of rows, each with `size` values of `key`."""
    order = np.argsort(key, kind="stable")
    batches = np.split(order, np.flatnonzero(np.diff(key[order] // size)) + 1)
    parts = [build(rows) for rows in batches]
    return lambda theta: _add([part(theta) for part in parts], order)


def _add(parts: Sequence[Scored], order: IntArray) -> Scored:
    return Scored(
        sum(part.value for part in parts),
        np.sum([part.gradient for part in parts], axis=0),
        np.sum([part.hessian for part in parts], axis=0),
        lambda: np.concatenate([part.row_scores() for part in parts])[np.argsort(order)],
    )

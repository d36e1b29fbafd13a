"""Every cluster's own regression on Z, all at once."""

from dataclasses import dataclass

import numpy as np

from rlbridge._typing import Array, IntArray
from rlbridge.models.gaussian.patterns import Patterns
from rlbridge.models.gaussian.structures import Structure
from rlbridge.numerics.basis import ALIASED
from rlbridge.numerics.clusters import Clusters, distinct_rows


@dataclass(frozen=True, eq=False)
class Projection:
    """Z_i = Q_i R_i. A column that a cluster cannot tell from the earlier ones is zero in Q_i."""

    clusters: Clusters
    basis: Array  # the Q_i, transposed and side by side: (q, N)
    factors: Array  # the R_i: (clusters, q, q)

    @classmethod
    def of(cls, z: Array, clusters: Clusters) -> "Projection":
        q = z.shape[1]
        basis, factors = np.array(z.T, order="C"), np.zeros((len(clusters), q, q))
        for j, column in enumerate(basis):
            size = np.sqrt(clusters.sum(column**2))
            # Gram-Schmidt is accurate when it is done twice.
            for i in [*range(j)] * 2:
                share = clusters.sum(basis[i] * column)
                factors[:, i, j] += share
                column -= clusters.expand(share) * basis[i]
            length = np.sqrt(clusters.sum(column**2))
            distinct = length > ALIASED * size
            factors[:, j, j] = length * distinct
            column /= clusters.expand(np.where(distinct, length, np.inf))
        return cls(clusters, basis, factors)

    @property
    def ranks(self) -> IntArray:
        return np.count_nonzero(self.factors.diagonal(axis1=1, axis2=2), axis=1)

    def split(self, rows: Array) -> tuple[Array, Array]:
        """The coordinates Q_i' rows (clusters, q, k), and the residual rows (N, k)."""
        between = np.stack([self.clusters.sum(q[:, None] * rows) for q in self.basis], axis=1)
        return between, rows - self.combine(between)

    def combine(self, coordinates: Array) -> Array:
        """The rows Q_i coordinates_i."""
        rows = self.basis[0, :, None] * self.clusters.expand(coordinates[:, 0])
        for j in range(1, len(self.basis)):
            rows += self.basis[j, :, None] * self.clusters.expand(coordinates[:, j])
        return rows

    def patterns(self, rows: Array, structure: Structure) -> Patterns:
        """For V_i = I + Z_i S Z_i': the coordinates have covariance I + R_i S R_i', the rest I."""
        between, within = self.split(rows)
        first, pattern = distinct_rows(self.factors.reshape(len(self.clusters), -1))
        noise = np.eye(len(self.basis))
        return Patterns.of(
            structure, self.factors[first], noise, between, pattern, within.T @ within
        )

    def whiten(self, rows: Array, matrix: Array) -> Array:
        """V_i^(-1/2) rows, by the symmetric root, which does not depend on the rows' order."""
        between, within = self.split(rows)
        values, vectors = np.linalg.eigh(self.factors @ matrix @ self.factors.transpose(0, 2, 1))
        roots = (vectors / np.sqrt(1 + values)[:, None]) @ vectors.transpose(0, 2, 1)
        return within + self.combine(roots @ between)

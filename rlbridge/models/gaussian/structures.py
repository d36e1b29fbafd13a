"""Covariance matrices as functions of their parameters, with two derivatives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rlbridge._typing import Array


@dataclass(frozen=True)
class MatrixJet:
    """A symmetric q x q matrix S at one point of its d parameters."""

    value: Array
    slopes: Array  # (d, q, q)
    curvature: Callable[[Array], Array]
    """Maps a fixed symmetric matrix B to the (d, d) Hessian of trace(B S)."""


Structure = Callable[[Array], MatrixJet]


def identity(size: int) -> MatrixJet:
    return MatrixJet(np.eye(size), np.zeros((0, size, size)), lambda _: np.zeros((0, 0)))


def shared_variance(theta: Array, largest: int, size: int = 1) -> MatrixJet:
    """g 11', where 1 + g largest = exp(theta) keeps I + g 11' positive up to that size."""
    slope = np.full((1, size, size), np.exp(theta[0]) / largest)
    value = np.full((size, size), np.expm1(theta[0]) / largest)
    return MatrixJet(value, slope, lambda weights: (weights * slope).sum().reshape(1, 1))


def compound_symmetry(theta: Array, size: int) -> MatrixJet:
    shared = shared_variance(theta, size, size)
    return MatrixJet(np.eye(size) + shared.value, shared.slopes, shared.curvature)


def powers(r: float, lags: Array) -> tuple[Array, Array, Array]:
    """r^lag with its first and second derivatives. Each lag is 0 or at least 1."""
    if abs(r) >= 1:
        raise np.linalg.LinAlgError
    first = lags * r ** np.where(lags > 0, lags - 1, 0)
    return r**lags, first, lags * (lags - 1) * r ** np.where(lags > 1, lags - 2, 0)


def autoregressive(theta: Array, lags: Array) -> MatrixJet:
    value, first, second = powers(theta[0], lags)
    return MatrixJet(value, first[None], lambda weights: (weights * second).sum().reshape(1, 1))


def cholesky_product(theta: Array, size: int, unit_diagonal: bool = False) -> MatrixJet:
    """L L', where theta fills the lower triangle of L by row."""
    rows, columns = np.tril_indices(size, -1 if unit_diagonal else 0)
    factor = np.eye(size)
    factor[rows, columns] = theta
    half = np.zeros((len(theta), size, size))
    half[np.arange(len(theta)), rows] = factor.T[columns]
    return MatrixJet(
        factor @ factor.T,
        half + half.transpose(0, 2, 1),
        lambda weights: 2 * weights[rows[:, None], rows] * (columns[:, None] == columns),
    )


def with_deviations(shape: MatrixJet, log_ratios: Array) -> MatrixJet:
    """The matrix with the correlations of `shape` and standard deviations 1, exp(log_ratios).

    With no ratios every deviation is 1. They follow the parameters of `shape`. The result is
    S_ab = shape_ab exp(e_a + e_b), where e_a = log(deviation_a) - log(shape_aa) / 2.
    """
    size, own, added = len(shape.value), len(shape.slopes), len(log_ratios)
    diagonal = shape.value.diagonal()
    factors = np.exp(np.append(np.zeros(size - added), log_ratios)) / np.sqrt(diagonal)
    scaling = np.outer(factors, factors)
    value = shape.value * scaling
    relative = shape.slopes.diagonal(axis1=1, axis2=2) / diagonal
    e_slopes = np.vstack([-relative / 2, np.eye(size)[size - added :]])
    slopes = value * (e_slopes[:, :, None] + e_slopes[:, None, :])
    slopes[:own] += shape.slopes * scaling

    def curvature(weights: Array) -> Array:
        on_shape, on_value = weights * scaling, weights * value
        totals = on_value.sum(axis=1)
        result = 2 * e_slopes @ (np.diag(totals) + on_value) @ e_slopes.T
        cross = 2 * (shape.slopes * on_shape).sum(axis=2) @ e_slopes.T
        result[:own] += cross
        result[:, :own] += cross.T
        result[:own, :own] += shape.curvature(on_shape - np.diag(totals / diagonal))
        result[:own, :own] += (relative * totals) @ relative.T
        return result

    return MatrixJet(value, slopes, curvature)


def split_covariance(matrix: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """The correlations, and the slopes of the log variances and of the correlations.

    The slopes run along the last axis, which ends with a zero for the scale.
    """
    variances = matrix.diagonal()
    slopes = np.pad(slopes.transpose(1, 2, 0), [(0, 0), (0, 0), (0, 1)])
    products = np.sqrt(np.outer(variances, variances))
    correlation, relative = matrix / products, (slopes.diagonal() / variances).T
    shrinking = correlation[:, :, None] * (relative[:, None] + relative) / 2
    return correlation, relative, slopes / products[:, :, None] - shrinking

"""Recognising coefficients that run to infinity."""

import numpy as np

from rlbridge._typing import Array, BoolArray
from rlbridge.models.gee.equations import MeanModel


def diverging_coefficients(model: MeanModel, change: Array) -> BoolArray | None:
    """The coefficients with no finite estimate, if this change in the predictor proves separation.

    It does when every row that it moves has a response at the end of the range that the row moves
    towards: the fit then improves without limit. The rows that stay determine what they can.
    """
    moved = np.abs(change) > 1e-6 * np.abs(change).max()
    falling = (change < 0) & (model.y == 0)
    rising = (change > 0) & (model.y == 1) & (model.family.link != "log")
    if not (falling | rising)[moved].all():
        return None
    gram = np.zeros_like(model.basis)
    for chunk in model.chunks:
        staying = model.columns(chunk)[:, ~moved[chunk.rows]]
        gram += staying @ staying.T
    values, vectors = np.linalg.eigh(gram / len(change))
    loadings = np.linalg.norm(model.basis @ vectors[:, values < 1e-12], axis=1)
    diverging = loadings > 1e-6 * np.linalg.norm(model.basis, axis=1)
    return diverging if diverging.any() else None

"""Numerical derivatives, for functions that a user supplies or that are evaluated once."""

from collections.abc import Callable

import numpy as np

from rlbridge._typing import Array


def jacobian(function: Callable[[Array], Array], point: Array, steps: Array) -> Array:
    """Central differences with one Richardson step; shape (*output, len(point)).

    A coordinate whose step is 0 gets a derivative of 0.
    """
    columns = np.zeros((*np.shape(function(point)), len(point)))
    for j in np.flatnonzero(steps):
        move = np.where(np.arange(len(point)) == j, steps, 0.0)
        wide = function(point + move) - function(point - move)
        narrow = function(point + move / 2) - function(point - move / 2)
        columns[..., j] = (8 * narrow - wide) / (6 * steps[j])
    return columns

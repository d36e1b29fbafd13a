"""Transition probabilities of a forward-moving chain with constant rates.

A path passes through states with exit rates q_1, ..., q_n. In one unit of time its probability is
the product of its rates and of

    f = 1/(2 pi i) * integral of exp(z) / ((z + q_1) ... (z + q_n)) dz

around the poles. Summing the residues gives equations (2) and (3) of Jiang and Cook (2019), which
divide by differences of rates. The trapezoid rule along a parabola does not mind equal rates,
and a derivative only adds a factor 1 / (z + q) to the integrand.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlbridge._typing import Array, BoolArray, IntArray

NEVER = -1e30
"""The log of an impossible move. It is finite, so that a count of zero removes it."""

_NODES = 24
_MAX_LOG_HAZARD = 100.0
_CHUNK = 40_000


@dataclass(frozen=True)
class Chain:
    """Live stages 0, 1, ... in order and, if any stage is in `dies_in`, a last state of death.

    The transitions are numbered with the forward ones first.
    """

    n_live: int
    dies_in: tuple[int, ...] = ()

    @property
    def n_states(self) -> int:
        return self.n_live + bool(self.dies_in)

    @cached_property
    def source(self) -> IntArray:
        return np.array([*range(self.n_live - 1), *self.dies_in], dtype=int)

    @cached_property
    def target(self) -> IntArray:
        return np.array([*range(1, self.n_live), *[self.n_live] * len(self.dies_in)], dtype=int)

    @cached_property
    def leaves(self) -> BoolArray:
        """(transitions, states): whether the transition leaves the state."""
        return self.source[:, None] == np.arange(self.n_states)

    @cached_property
    def reachable(self) -> BoolArray:
        """(from, to), staying put included."""
        reachable = np.triu(np.ones((self.n_states, self.n_states), dtype=bool))
        if self.dies_in:
            reachable[max(self.dies_in) + 1 : -1, -1] = False
        return reachable


@dataclass(frozen=True)
class LogJet:
    """Log-probabilities (...), with gradients (..., m) and Hessians (..., m, m) in m log rates."""

    value: Array
    gradient: Array
    hessian: Array

    def __getitem__(self, index: Any) -> "LogJet":
        return LogJet(self.value[index], self.gradient[index], self.hessian[index])

    def __setitem__(self, index: Any, other: "LogJet") -> None:
        self.value[index] = other.value
        self.gradient[index] = other.gradient
        self.hessian[index] = other.hessian

    @staticmethod
    def impossible(shape: tuple[int, ...], m: int) -> "LogJet":
        return LogJet(np.full(shape, NEVER), np.zeros((*shape, m)), np.zeros((*shape, m, m)))

    def total(self) -> "LogJet":
        """The sum of the probabilities over their last axis."""
        top = self.value.max(axis=-1)
        shares = np.exp(self.value - top[..., None])
        total = shares.sum(axis=-1)
        shares /= total[..., None]
        gradient = np.einsum("...k,...ki->...i", shares, self.gradient)
        spread = self.gradient - gradient[..., None, :]
        hessian = np.einsum("...k,...kij->...ij", shares, self.hessian)
        hessian += (shares[..., None] * spread).swapaxes(-1, -2) @ spread
        return LogJet(top + np.log(total), gradient, hessian)


def log_probabilities(
    chain: Chain, log_hazards: Array, *, every_origin: bool = False, derivatives: bool = True
) -> LogJet:
    """log P, of shape (n, origins, states), for n rows of log(rate * duration).

    The only origin is the first stage, unless `every_origin`. Without `derivatives`, the axes of
    the derivatives have length 0.
    """
    paths = _paths(chain, every_origin)
    n, m = len(log_hazards), len(chain.source) * derivatives
    result = LogJet.impossible((n, chain.n_states if every_origin else 1, chain.n_states), m)
    log_hazards = np.clip(log_hazards, NEVER, _MAX_LOG_HAZARD)
    step = max(1, _CHUNK // (paths.visits.size * _NODES))
    for first in range(0, n, step):
        rows = slice(first, first + step)
        jets = _path_jets(chain, paths, log_hazards[rows], derivatives)
        result[rows, paths.origin, paths.end] = jets[:, : len(paths.end)]
        for origin, deaths in paths.deaths:
            result[rows, origin, -1] = jets[:, deaths].total()
    return result


@dataclass(frozen=True)
class _Paths:
    """The paths that alone join their `origin` and `end`, then those that end in death."""

    visits: BoolArray  # (paths, states)
    uses: Array  # (paths, transitions)
    origin: IntArray
    end: IntArray
    deaths: tuple[tuple[int, slice], ...]


@cache
def _paths(chain: Chain, every_origin: bool) -> _Paths:
    origins = range(chain.n_states if every_origin else 1)
    spans = [(k, last) for k in origins for last in range(k, max(chain.n_live, k + 1))]
    origin, end = np.array(spans).T
    deaths = []
    for k in origins:
        fatal = [(k, last) for last in chain.dies_in if last >= k]
        if fatal:
            deaths.append((k, slice(len(spans), len(spans) + len(fatal))))
            spans += fatal
    first, last = np.array(spans).T[..., None]
    dies = np.arange(len(spans))[:, None] >= len(end)
    states, fatal_move = np.arange(chain.n_states), chain.target == chain.n_live
    visits = ((first <= states) & (states <= last)) | (dies & (states == chain.n_live))
    passes = (first <= chain.source) & (chain.source < last)
    uses = np.where(fatal_move, dies & (chain.source == last), passes)
    return _Paths(visits, uses.astype(float), origin, end, tuple(deaths))


@cache
def _contours(largest: int) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """Nodes and weights on the upper half of z = c (1 + i t)^2, in row c, without a factor e^c."""
    crossing = np.maximum(np.arange(largest + 1.0), 1)[:, None]
    spacing = np.sqrt(35 / crossing) / _NODES
    root = 1 + 1j * spacing * (np.arange(_NODES) + 0.5)
    nodes = crossing * root**2
    return nodes, 2 / np.pi * crossing * spacing * root * np.exp(nodes - crossing)


def _path_jets(chain: Chain, paths: _Paths, log_hazards: Array, derivatives: bool) -> LogJet:
    hazards = np.exp(log_hazards)
    exits = (hazards @ chain.leaves)[:, None, :]
    # Moving the last pole to 0 and crossing the axis near the saddle point, where
    # sum(1 / (z + gap)) = 1, keeps the relative accuracy of the smallest probabilities.
    slowest = np.where(paths.visits, exits, np.inf).min(axis=-1)
    gaps = np.where(paths.visits, exits - slowest[..., None], 1e200)  # (n, paths, states)
    saddle = paths.visits.sum(axis=-1) + 2.0
    for _ in range(3):
        saddle = 2 + saddle * (1 / (saddle[..., None] + gaps)).sum(axis=-1)
    crossing = np.ceil(saddle).astype(int) + 1
    nodes, weights = (table[crossing] for table in _contours(chain.n_states + 4))

    # Each factor is scaled to 1 at the crossing, and is 1 throughout for a state off the path.
    scale = 1 / (crossing[..., None] + gaps)
    factors = scale[..., None].astype(complex) * (nodes - crossing[..., None])[..., None, :]
    factors += 1
    terms = weights / factors.prod(axis=-2)
    integral = terms.real.sum(axis=-1)
    log_scale = (np.log(scale) * paths.visits).sum(axis=-1) + crossing - slowest
    value = np.maximum(log_hazards @ paths.uses.T + log_scale + np.log(integral), NEVER)
    if not derivatives:
        return LogJet(value, np.empty((*value.shape, 0)), np.empty((*value.shape, 0, 0)))

    # The time spent in each state, given the path, has mean -d log f/dq and covariance
    # d2 log f/dq dq'. Viewed as reals, a product with a conjugate gives the real part.
    np.reciprocal(factors, out=factors)
    weighted = (factors * (terms / integral[..., None])[..., None, :]).conj()
    mean = weighted.real.sum(axis=-1)
    second = weighted.view(float) @ factors.view(float).swapaxes(-1, -2)
    covariance = second * (1 + np.eye(chain.n_states)) - mean[..., None] * mean[..., None, :]
    source = chain.source
    pull = hazards[:, None, :] * (scale * paths.visits)[..., source]
    expected = pull * mean[..., source]
    hessian = covariance[..., source[:, None], source] * pull[..., None] * pull[..., None, :]
    hessian -= expected[..., None] * np.eye(len(source))
    return LogJet(value, paths.uses - expected, hessian)

"""The multivariate Poisson distribution with one shared component, in scipy's style."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rlbridge._typing import Array, IntArray
from rlbridge.errors import InputError
from rlbridge.numerics.shared_count import SharedCount, log_poisson, shared_count

__all__ = ["SharedCount", "multivariate_poisson", "shared_count"]

MAX_COUNT = 1e10
"""A count of k needs arrays of about 9 sqrt(k) terms."""

_Size = int | tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class FrozenMultivariatePoisson:
    """A multivariate Poisson distribution, or an array of them, with its parameters fixed."""

    rates: Array
    """The rates (..., d) of the components' own counts."""
    shared: Array
    """The rate (...) of the count that all components share."""

    def logpmf(self, x: ArrayLike) -> Any:
        """The log-probability of each vector in `x` (..., d); -inf outside the support."""
        counts = _numbers(x, "x")
        d = self.rates.shape[-1]
        if counts.shape[-1:] != (d,):
            raise InputError(
                f"x has shape {counts.shape}, but its last axis must hold the {d} counts of a "
                "vector, one for each rate."
            )
        shape = _common_shape(x=counts.shape[:-1], rates=self.shared.shape)
        counts = np.broadcast_to(counts, (*shape, d)).reshape(-1, d)
        rates = np.broadcast_to(self.rates, (*shape, d)).reshape(-1, d)
        shared = np.broadcast_to(self.shared, shape).ravel()
        possible = (np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))).all(axis=1)
        if (counts[possible] > MAX_COUNT).any():
            raise InputError(
                f"x holds a count above {MAX_COUNT:.0e}, the limit. Use a normal approximation."
            )
        result = np.where(np.isnan(counts).any(axis=1), np.nan, -np.inf)
        positive = (rates > 0).all(axis=1) & (shared > 0)
        rows = possible & positive
        result[rows] = shared_count(counts[rows], np.log(rates[rows]), shared[rows]).log_pmf
        rows = possible & ~positive
        result[rows] = _log_only_term(counts[rows], rates[rows], shared[rows])
        return result.reshape(shape)[()]

    def pmf(self, x: ArrayLike) -> Any:
        """The probability of each vector in `x` (..., d)."""
        return np.exp(self.logpmf(x))

    def rvs(self, size: _Size = None, random_state: Any = None) -> IntArray:
        """Random vectors (*size, d). `random_state` is a seed or a numpy generator."""
        shape = self.shared.shape if size is None else _sample_shape(size, self.shared.shape)
        legacy = isinstance(random_state, np.random.RandomState)
        rng = random_state if legacy else np.random.default_rng(random_state)
        own = rng.poisson(self.rates, (*shape, self.rates.shape[-1]))
        return own + rng.poisson(self.shared[..., None], (*shape, 1))

    def mean(self) -> Array:
        """The means (..., d): rates + shared."""
        return self.rates + self.shared[..., None]

    def var(self) -> Array:
        """The variances (..., d), which equal the means."""
        return self.mean()

    def cov(self) -> Array:
        """The covariance matrices (..., d, d): diag(rates) + shared."""
        return self.rates[..., None] * np.eye(self.rates.shape[-1]) + self.shared[..., None, None]


class MultivariatePoisson:
    """The distribution of K_t = Y_t + Y_0, t = 1..d, for independent Poisson counts Y.

    Y_t has mean `rates[..., t]` and Y_0 has mean `shared`. Each K_t is Poisson with mean
    `rates + shared`, and any two have covariance `shared`. Any rate may be 0. Leading axes of the
    counts and of both parameters broadcast. Call the object to fix the parameters, or pass them
    to each method.

    Examples
    --------
    >>> import rlbridge as rl
    >>> round(float(rl.multivariate_poisson.logpmf([200, 190], [100, 100], 90)), 6)
    -7.315684
    >>> counts = rl.multivariate_poisson(rates=[1.0, 2.0, 3.0], shared=0.5)
    >>> counts.mean()
    array([1.5, 2.5, 3.5])
    >>> counts.rvs(10, random_state=1).shape
    (10, 3)
    """

    def __call__(self, rates: ArrayLike, shared: ArrayLike = 0.0) -> FrozenMultivariatePoisson:
        own, common = _rates(rates, "rates"), _rates(shared, "shared")
        if own.ndim == 0 or own.shape[-1] == 0:
            raise InputError("rates needs one rate for each component, as in rates=[1.5, 2.0].")
        shape = _common_shape(rates=own.shape[:-1], shared=common.shape)
        return FrozenMultivariatePoisson(
            np.broadcast_to(own, (*shape, own.shape[-1])), np.broadcast_to(common, shape)
        )

    def logpmf(self, x: ArrayLike, rates: ArrayLike, shared: ArrayLike = 0.0) -> Any:
        """The log-probability of each vector in `x` (..., d); -inf outside the support."""
        return self(rates, shared).logpmf(x)

    def pmf(self, x: ArrayLike, rates: ArrayLike, shared: ArrayLike = 0.0) -> Any:
        """The probability of each vector in `x` (..., d)."""
        return self(rates, shared).pmf(x)

    def rvs(
        self,
        rates: ArrayLike,
        shared: ArrayLike = 0.0,
        size: _Size = None,
        random_state: Any = None,
    ) -> IntArray:
        """Random vectors (*size, d). `random_state` is a seed or a numpy generator."""
        return self(rates, shared).rvs(size, random_state)

    def mean(self, rates: ArrayLike, shared: ArrayLike = 0.0) -> Array:
        """The means (..., d): rates + shared."""
        return self(rates, shared).mean()

    def var(self, rates: ArrayLike, shared: ArrayLike = 0.0) -> Array:
        """The variances (..., d), which equal the means."""
        return self(rates, shared).var()

    def cov(self, rates: ArrayLike, shared: ArrayLike = 0.0) -> Array:
        """The covariance matrices (..., d, d): diag(rates) + shared."""
        return self(rates, shared).cov()


multivariate_poisson = MultivariatePoisson()


def _log_only_term(counts: Array, rates: Array, shared: Array) -> Array:
    """Log-probabilities where a rate is 0, which leaves Y_0 one possible value."""
    common = np.where(shared == 0, 0.0, counts.min(axis=1))
    parts = np.column_stack([counts - common[:, None], common])
    means = np.column_stack([rates, shared])
    usual = log_poisson(parts, np.log(np.where(means > 0, means, 1.0)))
    return np.where(means > 0, usual, np.where(parts == 0, 0.0, -np.inf)).sum(axis=1)


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers.") from error


def _rates(values: ArrayLike, name: str) -> Array:
    rates = _numbers(values, name)
    wrong = ~(np.isfinite(rates) & (rates >= 0))
    if wrong.any():
        raise InputError(f"{name} must be finite and at least 0, but holds {rates[wrong][0]:g}.")
    return rates


def _common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError as error:
        listed = " and ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(
            f"The shapes of {listed}, without the axis of the components, do not broadcast."
        ) from error


def _sample_shape(size: int | tuple[int, ...], batch: tuple[int, ...]) -> tuple[int, ...]:
    lengths = _numbers(size, "size").ravel()
    if not (np.isfinite(lengths) & (lengths >= 0) & (lengths == np.floor(lengths))).all():
        raise InputError(f"size must hold whole numbers of at least 0, not {size!r}.")
    shape = tuple(int(length) for length in lengths)
    if _common_shape(size=shape, rates=batch) != shape:
        raise InputError(f"size {shape} must end with the parameters' leading shape, {batch}.")
    return shape

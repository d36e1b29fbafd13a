"""Adaptive trapezoid rules for many integrands, with nodes that they can share.

An integrand's nodes are consecutive multiples of a power of two. Integrands that depend on the
variable through one costly function therefore need it at few distinct points. The integrands must
be smooth with one main peak, but need not be log-concave.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rlbridge._typing import Array, IntArray
from rlbridge.numerics.clusters import Clusters

DROP = 30.0
"""The nodes reach to where the integrand is below exp(-DROP) of its peak."""

_LOG_ERROR = 26.0
_WIDEST = 0.25
_MAX_PASSES = 40
_MAX_NODES = 4_000_000


@dataclass(frozen=True, eq=False)
class Rule:
    """The nodes of every integrand, one run after another."""

    runs: Clusters
    spacing: Array  # of each integrand
    position: Array
    height: Array
    """The log-integrand at each position."""

    def with_margin(self) -> tuple[Array, Array, Array]:
        """Ranges and spacings from which to start on integrands that are much like these."""
        low = self.position[self.runs.starts]
        high = low + self.spacing * self.runs.sizes
        margin = 2 * self.spacing + (high - low) / 12
        return low - margin, high + margin, self.spacing


def adaptive_rule(
    log_integrand: Callable[[IntArray, Array, float], Array],
    low: Array,
    high: Array,
    spacing: Array | None = None,
) -> Rule | None:
    """Widen, trim and refine each range until its rule is accurate; None if one never is.

    `log_integrand(owner, position, unit)` evaluates integrand `owner` at multiples of `unit`.
    """
    if spacing is None:
        spacing = np.minimum(2 ** np.floor(np.log2((high - low) / 16)), 2 * _WIDEST)
    final_spacing, open_ = np.empty(len(low)), np.arange(len(low))
    finished: list[tuple[IntArray, Array, Array]] = []
    for _ in range(_MAX_PASSES):
        first = np.floor(low / spacing)
        sizes = np.ceil(high / spacing) - first + 1
        if not sizes.sum() <= _MAX_NODES:
            return None
        runs = Clusters(sizes.astype(int))
        position = (runs.expand(first) + runs.positions) * runs.expand(spacing)
        owner = open_.repeat(runs.sizes)
        height = log_integrand(owner, position, float(spacing.min()))
        if not np.isfinite(height).all():
            return None
        level = height - runs.expand(np.maximum.reduceat(height, runs.starts))
        matters = level > -DROP
        short_left, short_right = matters[runs.starts], matters[runs.starts + runs.sizes - 1]
        refinement = np.where(short_left | short_right, 1.0, _refinement(level, runs, spacing))
        done = ~(short_left | short_right) & (refinement == 1)
        low, high, reach = (
            np.minimum.reduceat(np.where(matters, position, np.inf), runs.starts),
            np.maximum.reduceat(np.where(matters, position, -np.inf), runs.starts),
            high - low,
        )
        keep = (
            done.repeat(runs.sizes)
            & (runs.expand(low) <= position)
            & (position <= runs.expand(high))
        )
        finished.append((owner[keep], position[keep], height[keep]))
        final_spacing[open_[done]] = spacing[done]
        if done.all():
            owner, position, height = (np.concatenate(part) for part in zip(*finished, strict=True))
            order = np.argsort(owner, kind="stable")
            return Rule(Clusters(np.bincount(owner)), final_spacing, position[order], height[order])
        low -= np.where(short_left, 2 * reach, spacing)
        high += np.where(short_right, 2 * reach, spacing)
        spacing = np.where(short_left | short_right, np.minimum(2 * spacing, 2 * _WIDEST), spacing)
        low, high, spacing, open_ = (x[~done] for x in (low, high, spacing / refinement, open_))
    return None


def _refinement(level: Array, runs: Clusters, spacing: Array) -> Array:
    """The power of two by which to divide each spacing.

    Where the log-integrand has second difference -d, the rule errs by about exp(-2 pi^2 / d) of the
    integrand there.
    """
    bend = np.zeros(len(level))
    bend[1:-1] = np.abs(np.diff(level, 2))
    bend[runs.starts] = bend[runs.starts + runs.sizes - 1] = 0
    excess = np.maximum.reduceat(bend * (_LOG_ERROR + level), runs.starts) / (2 * np.pi**2)
    needed = np.maximum(np.sqrt(np.maximum(excess, 1)), spacing / _WIDEST)
    return 2 ** np.ceil(np.log2(np.minimum(needed, 16)))

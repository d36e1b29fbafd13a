"""Observed and expected frequencies of counts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator
from scipy import special

from rlbridge._typing import Array
from rlbridge.plots.canvas import COLOURS, INK

_MAX_BARS = 40


def rootogram(ax: Axes, counts: Any, at_most: Callable[[Array], Array]) -> list[tuple[Any, str]]:
    """Frequencies on a square-root scale, which evens out their noise (Tukey 1977).

    `at_most(k)` is the expected number of counts up to each k. The last bar holds the upper tail.
    """
    counts = np.asarray(counts)
    top = min(counts.max(), 1.5 * np.quantile(counts, 0.99) + 2) + 1
    low = np.floor(0.8 * counts.min())
    width = np.ceil((top - low) / _MAX_BARS)
    ends = np.arange(low + width - 1, top + width - 1, width)
    seen = np.bincount(np.searchsorted(ends, counts), minlength=len(ends) + 1)
    expected = np.maximum(np.diff(np.r_[0, at_most(ends), len(counts)]), 0)
    centres = np.r_[ends, ends[-1] + width] - (width - 1) / 2
    bars = ax.bar(centres, seen, 0.85 * width, color=COLOURS[5])
    (line,) = ax.plot(centres, expected, "o-", color=INK, markersize=3, linewidth=1)
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    highest = max(seen.max(), expected.max())
    levels = {float(f"{highest * share**2:.1g}") for share in (0, 0.2, 0.4, 0.6, 0.8, 1)}
    ax.yaxis.set_major_locator(FixedLocator(sorted(level for level in levels if level % 1 == 0)))
    ax.set(ylabel="Frequency (square-root scale)", ylim=(0, 1.08 * highest))
    step = next(s * 10**p for p in range(18) for s in (1, 2, 5) if s * 10**p >= (top - low) / 7)
    ticks = np.arange(np.ceil(low / step) * step, centres[-1] - 0.6 * step, step)
    ax.set_xticks([*ticks, centres[-1]], [*(f"{t:.0f}" for t in ticks), f"{ends[-1] + 1:.0f}+"])
    return [(bars[0], "Observed"), (line, "Expected")]


def poisson_frequencies(means: Array, limits: Array) -> Array:
    """The expected number of Poisson counts up to each limit."""
    distinct, repeats = np.unique(means, return_counts=True)
    return np.array([special.pdtr(limit, distinct) @ repeats for limit in limits])

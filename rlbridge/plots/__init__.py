"""Figures of fits, comparisons and studies. Users reach them through each result's `plot()`."""

from typing import Any

from matplotlib.figure import Figure

from rlbridge.plots import forest, studies
from rlbridge.plots.catalogue import kinds_of
from rlbridge.plots.kinds import Kind, render

__all__ = ["plot_comparison", "plot_fit", "plot_study"]


def plot_fit(fit: Any, kind: str | None = None, **options: Any) -> Figure:
    """The fit's main plot, or the named `kind`. An unknown kind lists those that it has."""
    return render(fit, kinds_of(fit), kind, **options)


def plot_comparison(comparison: Any, kind: str | None = None, **options: Any) -> Figure:
    """A forest plot of the fits in `rl.compare`."""
    return render(comparison, {"forest": Kind(forest.comparison)}, kind, **options)


def plot_study(study: Any, kind: str | None = None, **options: Any) -> Figure:
    """The estimators' performance: an overview, one measure by name, or their "estimates"."""
    return render(study, studies.KINDS, kind, **options)

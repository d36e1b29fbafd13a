"""Counts by stage: the fitted curves over the nonparametric ones, and the rates."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rlbridge.plots import marks
from rlbridge.plots.canvas import COLOURS, INK, interval_name, label, legend, look, panels
from rlbridge.plots.forest import intervals


def curves(fit: Any, alpha: float = 0.05) -> Figure:
    """The share that has reached each stage or died: fitted, observed and nonparametric."""
    table = fit.goodness_of_fit(alpha=alpha)
    stages = list(table.groupby("stage", sort=False))
    figure, axes = _stage_panels(fit, len(stages))
    # With covariates, the fitted share belongs to the clusters that were counted at each time.
    smooth = None if _has_covariates(fit) else fit.entry_times(alpha=alpha)
    for ax, (stage, rows) in zip(axes, stages, strict=True):
        _band(ax, rows if smooth is None else smooth[smooth["stage"] == stage])
        (steps,) = ax.step(rows["time"], rows["isotonic"], where="mid", color=COLOURS[1], lw=1.1)
        (points,) = ax.plot(rows["time"], rows["observed"], **_POINTS)
        or_died = " or died" * (fit._stages.dead is not None)
        title = f"Reached {stage}{or_died}" if stage != fit._stages.dead else "Died"
        ax.set_title(label(title, 26))
    legend(figure, [_fitted(alpha), (steps, "Nonparametric (isotonic)"), (points, "Observed")])
    return figure


def occupancy(fit: Any, alpha: float = 0.05) -> Figure:
    """The share in each stage, fitted and in each cluster. Covariates are at their means."""
    table, census = fit.occupancy(alpha=alpha), fit._cohorts.census
    shares = census.counts / census.counts.sum(axis=1, keepdims=True)
    shown = marks.thinned(len(shares), 3000)
    figure, axes = _stage_panels(fit, len(fit.states))
    for ax, stage, share in zip(axes, fit.states, shares.T, strict=True):
        marks.cloud(ax, census.time[shown], share[shown], "#555555")
        _band(ax, table[table["stage"] == stage])
        ax.set_title(label(stage, 26))
    points = marks.key(linestyle="", color="#888888", markersize=3)
    legend(figure, [_fitted(alpha), (points, "Observed in one cluster")])
    return figure


def rates(fit: Any, alpha: float = 0.05) -> Figure:
    """The rate of each move, with its interval. Covariates are at their means."""
    table = fit.rates(alpha=alpha)
    names = [label(name) for name in table["rate"]]
    if "start" in table:
        names = [f"{n}, from {label(t)}" for n, t in zip(names, table["start"], strict=True)]
    figure, (ax,) = panels(1, height=0.7 + 0.28 * len(table))
    intervals(ax, table, names)
    ax.set_xlabel(f"Rate per unit of {label(_time_name(fit), 20, 1)}, {interval_name(alpha)}")
    ax.set_xlim(left=0)
    return figure


_POINTS: dict[str, Any] = {
    "linestyle": "",
    "marker": "o",
    "color": INK,
    "mfc": "none",
    "ms": 3,
    "mew": 0.6,
}


def _stage_panels(fit: Any, count: int) -> tuple[Figure, list[Any]]:
    figure, axes = panels(count, 2 if count == 4 else 3, 1.9 + 0.7 * (count <= 3), sharey=True)
    for ax in axes:
        ax.set(xlabel=label(_time_name(fit)), ylim=(-0.04, 1.04))
        if ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel("Share of individuals")
    return figure, axes


def _band(ax: Any, rows: Any) -> None:
    ax.fill_between(
        rows["time"], rows["conf_low"], rows["conf_high"], color=COLOURS[0], alpha=0.2, lw=0
    )
    ax.plot(rows["time"], rows["estimate"], color=COLOURS[0], zorder=3)


def _fitted(alpha: float) -> tuple[Any, str]:
    band = Patch(color=COLOURS[0], alpha=0.2, linewidth=0)
    return (band, marks.key(**look(0, marker=""))), f"Fitted, {interval_name(alpha)}"


def _has_covariates(fit: Any) -> bool:
    design = fit._cohorts.rows.design
    return bool(np.ptp(design.x, axis=0).any()) or design.offset is not None


def _time_name(fit: Any) -> str:
    return str(fit._cohorts.rows.times.labels.name)

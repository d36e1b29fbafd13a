"""Which plots each model has. The first that applies to a fit is its main one."""

from typing import Any

import numpy as np

from rlbridge.plots import events, forest, longitudinal, observations, regression, stages
from rlbridge.plots.kinds import Kind


def _has_times(fit: Any) -> bool:
    return observations.occasions(fit._data) is not None


def _has_lags(fit: Any) -> bool:
    times = fit._data.times
    if times is None or not times.ordered or not longitudinal.has_schedule(fit):
        return False
    return bool(((np.diff(times.codes) != 0) | (np.diff(fit._data.clusters.codes) != 0)).all())


_ESTIMATES = {"estimates": Kind(forest.estimates)}
_MEANS = {"means": Kind(regression.means, observations.has_formula)}
_OVER_TIME = {
    "trajectories": Kind(longitudinal.trajectories, _has_times),
    "scatter_matrix": Kind(longitudinal.scatter_matrix, longitudinal.has_schedule),
}
_CORRELATION = {"correlation": Kind(longitudinal.correlation, _has_lags)}
_CHECKS = {
    "residuals": Kind(regression.residuals),
    "sizes": Kind(regression.sizes, lambda fit: np.ptp(fit._data.clusters.sizes) > 0),
}
_REGRESSION = _MEANS | _ESTIMATES | _OVER_TIME | _CHECKS
_INFLUENCE = {"influence": Kind(regression.influence)}

_BY_MODEL = {
    "random_length": {
        "profiles": Kind(events.profiles, events.has_formula),
        "link": Kind(events.link),
        "gamma": Kind(events.gamma, lambda fit: "gamma" not in fit._spec.fixed),
        "counts": Kind(events.counts),
        "residuals": Kind(events.residuals),
        **_ESTIMATES,
    },
    "gee": _REGRESSION | _CORRELATION | _INFLUENCE,
    "cwgee": _REGRESSION | _INFLUENCE,
    "wcr": _REGRESSION | {"resamples": Kind(regression.resamples)},
    "gls": _REGRESSION | _CORRELATION,
    "lmm": _REGRESSION | {"random_effects": Kind(regression.random_effects)},
    "two_stage": {"coefficients": Kind(regression.coefficients), **_ESTIMATES, **_OVER_TIME},
    "pairwise_poisson": _REGRESSION
    | {"counts": Kind(regression.counts), "correlation": Kind(longitudinal.implied_correlation)},
    "multistate": {
        "curves": Kind(stages.curves),
        "occupancy": Kind(stages.occupancy),
        "rates": Kind(stages.rates),
        **_ESTIMATES,
    },
}


def kinds_of(fit: Any) -> dict[str, Kind]:
    known = _BY_MODEL[fit.model]
    return {name: kind for name, kind in known.items() if kind.applies(fit)}

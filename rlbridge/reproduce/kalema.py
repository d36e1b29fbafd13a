"""Kalema and Molenberghs (2014), Tables 1-4 and 6: GEE and pairwise pseudo-likelihood."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

import rlbridge as rl
from rlbridge.reproduce.simulation import Simulator, simulated_cells
from rlbridge.simulate.repeated_counts import RepeatedCounts
from rlbridge.simulate.studies import Estimator

REPLICATES = 1000

_NAMES = {"Intercept": "beta0", "trt": "beta1", "time": "beta2", "trt:time": "beta3"}
_MARGINAL = (1.5807, -0.1881, -0.0340, 0.0192)  # what the paper measures bias from
# By number of subjects: one of the largest data sets has 1.2 million pairs.
_FEWER_REPLICATES = {100: 500, 1000: 150, 10_000: 50}
_METHODS: dict[str, tuple[Callable[..., Any], dict[str, Any]]] = {
    "GEE": (rl.gee, {"family": "poisson", "corstr": "exchangeable"}),
    "PL": (rl.pairwise_poisson, {"negative": True}),
    "PL positive": (rl.pairwise_poisson, {"negative": False}),
}


def ours(table: str, simulate: Simulator, subjects: int, visits: int) -> Iterator[pd.DataFrame]:
    for method in ("PL positive",) if table == "6" else ("GEE", "PL"):
        kind, design = _design(table, method, subjects, visits)
        truth = dict(zip(_NAMES, design.beta if kind == "independent" else _MARGINAL, strict=True))
        function, options = _METHODS[method]
        estimator = Estimator(function, design.formula, cluster="subject", truth=truth, **options)
        replicates = _FEWER_REPLICATES.get(subjects, REPLICATES)
        data = f"kalema {kind} {subjects} {visits}"
        yield simulated_cells(simulate(data, design, method, estimator, replicates), _NAMES)


def _design(table: str, method: str, subjects: int, visits: int) -> tuple[str, RepeatedCounts]:
    if table in ("1", "2"):
        return "independent", RepeatedCounts(subjects, visits)
    # The text gives the variance as 0.25^2, but its marginal intercept is beta0 + 0.25 / 2.
    if method == "GEE":
        return "dependent", RepeatedCounts(subjects, visits, intercept_variance=0.25)
    # The pseudo-likelihood columns come from data generated at the marginal coefficients.
    return "shifted", RepeatedCounts(subjects, visits, intercept_variance=0.25, beta=_MARGINAL)

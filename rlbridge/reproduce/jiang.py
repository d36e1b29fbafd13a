"""Jiang and Cook (2019), Tables 2 and 3: composite likelihoods for counts by stage."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from rlbridge.reproduce.simulation import Simulator, simulated_cells
from rlbridge.simulate.stages import ClaytonStages, FrailtyStages
from rlbridge.simulate.studies import Estimator

REPLICATES = 500

_NAMES = {f"log_rate[stage{k}]": f"log_rate_{k}" for k in (1, 2, 3, 4)}
_NAIVE = "naive "


def ours(
    table: str, simulate: Simulator, dependence: float, size: int, clusters: int
) -> Iterator[pd.DataFrame]:
    design: ClaytonStages | FrailtyStages
    if table == "2":
        # The table needs the copula on the distribution function, not on equation (6)'s survivor.
        design = ClaytonStages(
            n_clusters=clusters, size=size, tau=dependence, orientation="distribution"
        )
        estimator = Estimator(extract=_with_naive_errors)
    else:
        design, estimator = (
            FrailtyStages(n_clusters=clusters, size=size, phi=dependence),
            Estimator(),
        )
    data = f"jiang {table} {dependence} {size} {clusters}"
    result = simulate(data, design, "robust", estimator, REPLICATES)
    yield simulated_cells(result, _NAMES)
    naive = simulated_cells(result, {_NAIVE + ours: theirs for ours, theirs in _NAMES.items()})
    yield naive.assign(method="naive")


def _with_naive_errors(fit: Any) -> pd.DataFrame:
    robust = pd.DataFrame({"estimate": fit.params, "std_error": fit.bse})
    return pd.concat([robust, robust.assign(std_error=fit.naive_bse).add_prefix(_NAIVE, axis=0)])

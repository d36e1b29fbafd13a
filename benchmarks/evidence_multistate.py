"""Bias and coverage of the multistate fits: `python -m benchmarks.evidence_multistate`.

The figures stand in docs/models/multistate.md. One run takes some minutes of CPU time.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import rlbridge as rl
from rlbridge.simulate import ClaytonStages, FrailtyStages

REPLICATES = 500
ARABIDOPSIS: dict[str, Any] = {
    "rates": np.exp([-3.53, -1.91, -3.75, -2.08, -1.04, -3.26]),
    "death": np.exp(-6.38),
    "times": 3 * np.arange(1, 33),
}
"""Jiang and Cook's Table 4, and the times of their tank."""


def report(title: str, design: ClaytonStages | FrailtyStages, seed: int, **options: Any) -> None:
    """An estimate on a boundary has no interval, and counts as a failure to cover."""
    rows, converged, boundary, alarms = [], 0, 0, 0
    for stream in np.random.SeedSequence(seed).spawn(REPLICATES):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit: Any = design.fit(design.sample(stream), **options)
        converged += fit.converged
        boundary += bool(fit.boundary)
        alarms += any(issubclass(warning.category, rl.AssumptionWarning) for warning in caught)
        rows.append([fit.params - design.params, fit.bse, fit.naive_bse])
    error, se, naive = (pd.DataFrame(np.array(part)) for part in zip(*rows, strict=True))
    finite = error.where(se.notna())
    table = pd.DataFrame(
        {
            "bias": finite.mean(),
            "empirical_se": finite.std(),
            "average_se": se.mean(),
            "naive_se": naive.mean(),
            "coverage": (error.abs() <= 1.959964 * se).mean(),
        }
    ).set_axis(design.params.index)
    print(f"\n{title}: {converged} converged, {boundary} on a boundary, {alarms} warned of misfit")
    print(table.round(3).to_string(), flush=True)


def main() -> None:
    report("Table 2, 100 clusters of 30, tau 0.2", ClaytonStages(), 1)
    report("The same on the survivor functions", ClaytonStages(orientation="survivor"), 2)
    tank = ClaytonStages(n_clusters=1, size=50, tau=0, **ARABIDOPSIS)
    report("Exact, one tank of 50", tank, 3, method="exact")
    designs = [(phi, *shape) for phi in (0.4, 0.8) for shape in ((25, 10), (50, 30), (100, 10))]
    for seed, (phi, clusters, size) in enumerate(designs, 4):
        design = FrailtyStages(n_clusters=clusters, size=size, phi=phi)
        report(f"Table 3, {clusters} clusters of {size}, phi {phi}", design, seed)


if __name__ == "__main__":
    main()

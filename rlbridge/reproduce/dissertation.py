"""Iosif (2007), Tables 6-17 (four periods) and 24-35 (two, without and with a shared count)."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from rlbridge.reproduce import iosif
from rlbridge.reproduce.simulation import Simulator, exact_cells, simulated_cells
from rlbridge.simulate.random_length import RandomLength
from rlbridge.simulate.studies import Estimator
from rlbridge.simulate.studies.result import Study

REPLICATES = 1000

# Table 19. The other parameters are those of the four-period scenarios.
_TWO_PERIOD_MEANS = {
    1: [[1.0, 1.1], [1.5, 1.6]],
    2: [[1.3, 1.2], [1.2, 1.3]],
    3: [[1.0, 2.0], [1.5, 2.5]],
    4: [[4.0, 3.0], [3.0, 4.0]],
}


def ours(table: str, simulate: Simulator, scenario: int, n: int) -> Iterator[pd.DataFrame]:
    if int(table) < 24:
        designs = {"Model 1": iosif.design(scenario, n)}
        results = {"Model 1": iosif.likelihood_study(simulate, scenario, n)}
    else:
        designs = two_period_designs(scenario, n)
        results = two_period_studies(simulate, table, scenario, n)
    for model, design in designs.items():
        names = iosif.paper_names(design)
        yield simulated_cells(results[model], names).assign(method=model)
        yield exact_cells(model, "asymptotic_se", design.standard_errors().rename(names))
    means = designs["Model 1"].means().itertuples()
    yield exact_cells(
        "Model 1", "expected_count", {f"lambda_{m.group}{m.time}": m.rate for m in means}
    )


def two_period_designs(scenario: int, n: int) -> dict[str, RandomLength]:
    design = replace(iosif.design(scenario, n), mu=_TWO_PERIOD_MEANS[scenario])
    return {"Model 1": design, "Model 2": replace(design, lambda0=1)}


def two_period_studies(simulate: Simulator, table: str, scenario: int, n: int) -> dict[str, Study]:
    return {
        model: simulate(f"dissertation {table} {model}", design, "ML", Estimator(), REPLICATES)
        for model, design in two_period_designs(scenario, n).items()
    }

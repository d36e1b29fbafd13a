"""The studies behind the tables, and their results as cells."""

import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from rlbridge.errors import ConvergenceWarning
from rlbridge.reproduce.figures import KEY
from rlbridge.reproduce.verdicts import PERCENTAGES
from rlbridge.simulate.studies import Estimator, study
from rlbridge.simulate.studies.result import Study

_OURS = [*KEY, "ours", "mcse", "replicates", "kurtosis"]


@dataclass(frozen=True)
class Simulator:
    """Runs each study once, however many tables report it."""

    replicates: int | None = None
    """In place of each study's own number."""
    workers: int | None = None
    checkpoint: Path | None = None
    studies: dict[tuple[str, str], Study] = field(default_factory=dict)

    def __call__(
        self, data: str, generator: Any, method: str, estimator: Estimator, replicates: int
    ) -> Study:
        """The name `data` is also the seed: studies that share it analyse the same data sets."""
        if (data, method) not in self.studies:
            folder = f"{data} {method}".replace(" ", "-")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # The report counts failures.
                self.studies[data, method] = study(
                    generator,
                    {method: estimator},
                    replicates=self.replicates or replicates,
                    seed=zlib.crc32(data.encode()),
                    workers=self.workers,
                    checkpoint=self.checkpoint and self.checkpoint / folder,
                )
        return self.studies[data, method]


def simulated_cells(result: Study, names: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Every measure that a paper may print. `names` gives the paper's name for each term."""
    method, rows = result.estimators[0], []
    used = result.replicates.query("status == 'ok' and abs(estimate) < inf")
    kurtosis = 3 + used.groupby("term")["estimate"].apply(pd.Series.kurt)
    for row in result.summary().to_dict("records"):
        plain = ("bias", "empirical_se", "average_se", "rmse", "coverage")
        measures = {name: (row[name], row[f"{name}_mcse"]) for name in plain} | {
            "mean": (row["mean"], row["empirical_se"] / max(row["n_used"], 1) ** 0.5),
            "absolute_bias": (abs(row["bias"]), row["bias_mcse"]),
            "mse": (row["rmse"] ** 2, 2 * row["rmse"] * row["rmse_mcse"]),
        }
        term, tails = (names or {}).get(row["term"], row["term"]), kurtosis.get(row["term"], 0)
        for name, pair in measures.items():
            n = row["n_intervals" if name == "coverage" else "n_used"]
            rows.append((method, name, term, *pair, n, tails))
    convergence = row["convergence"], row["convergence_mcse"]
    rows.append((method, "convergence", "fit", *convergence, result.n_replicates, 0))
    table = cells(rows)
    table.loc[table["measure"].isin(PERCENTAGES), ["ours", "mcse"]] *= 100
    return table


def exact_cells(method: str, measure: str, values: Any) -> pd.DataFrame:
    """Figures by term that involve no simulation."""
    return cells([(method, measure, term, value, 0.0, 0, 0.0) for term, value in values.items()])


def cells(rows: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=_OURS).astype({"ours": float})

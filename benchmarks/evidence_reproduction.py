"""The evidence in docs/reproduction.md for the differences that need more than arithmetic.

Run with `python -m benchmarks.evidence_reproduction [CHECKPOINT]`. Given the folder of a full
`rlbridge reproduce`, it reuses those replicates.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import rlbridge as rl
from rlbridge.reproduce import dissertation, iosif
from rlbridge.reproduce.figures import KEY, figures
from rlbridge.reproduce.simulation import Simulator
from rlbridge.reproduce.verdicts import DIFFERS, judge
from rlbridge.simulate import Estimator, RepeatedCounts, study


def printed(table: int, model: str, measure: str) -> pd.Series:
    cells = figures("dissertation").set_index(["table", "method", "measure"]).sort_index()
    return cells.loc[str(table), model, measure].set_index("term")["published"]


def variance_bias(simulate: Simulator) -> pd.DataFrame:
    """A consistent estimator's bias falls as 1/n. The printed one has a floor."""
    rows = {}
    for scenario in (1, 2, 3, 4):
        row = {}
        for place, n in enumerate((20, 50, 100)):
            ours = iosif.likelihood_study(simulate, scenario, n).summary().set_index("term")
            row[f"ours {n}"] = ours.loc["sigma2", "bias"]
            row[f"printed {n}"] = printed(3 + 3 * scenario + place, "Model 1", "bias")["sigma2"]
        rates = iosif.design(scenario, 1).means()["rate"].to_numpy().reshape(2, 4)
        row["subjects with an empty period"] = 1 - (1 - np.exp(-rates)).prod(axis=1).mean()
        rows[f"scenario {scenario}"] = row
    return pd.DataFrame(rows).T


def ridge(simulate: Simulator) -> pd.DataFrame:
    """The standard deviation of gamma is made by its few largest estimates."""
    rows = {}
    for table, n in ((27, 20), (28, 50), (29, 100)):
        for model, result in dissertation.two_period_studies(simulate, str(table), 2, n).items():
            gamma = result.replicates.query("term == 'gamma'")["estimate"]
            rows[table, model] = {
                "printed SD": printed(table, model, "empirical_se")["gamma"],
                "SD": gamma.std(),
                "largest": gamma.abs().max(),
                "beyond 100": (gamma.abs() > 100).sum(),
                "SD of the rest": gamma[gamma.abs() <= 100].std(),
                "IQR / 1.349": stats.iqr(gamma, scale="normal"),
            }
    return pd.DataFrame(rows).T


def bounded_lambda0(simulate: Simulator) -> pd.DataFrame:
    """Ours should follow max(0, Z), and the printed figures Z, for Z ~ N(1, asymptotic SD)."""
    rows = {}
    for table, scenario, n in ((28, 2, 50), (29, 2, 100), (30, 3, 20), (31, 3, 50), (34, 4, 50)):
        design = dissertation.two_period_designs(scenario, n)["Model 2"]
        sd = design.standard_errors()["lambda0"]
        bounded = np.maximum(stats.norm(1, sd).ppf((np.arange(10**5) + 0.5) / 10**5), 0)
        result = dissertation.two_period_studies(simulate, str(table), scenario, n)["Model 2"]
        ours = result.summary().set_index("term").loc["lambda0"]
        rows[table] = {
            "printed SD": printed(table, "Model 2", "empirical_se")["lambda0"],
            "SD of Z": sd,
            "our SD": ours["empirical_se"],
            "SD of max(0, Z)": bounded.std(),
            "our bias": ours["bias"],
            "bias of max(0, Z)": bounded.mean() - 1,
        }
    return pd.DataFrame(rows).T


def implied_replicates() -> pd.Series:
    """log(SD / asymptotic SD) has variance 1 / (2 R). Only the dissertation's figures are used."""
    terms = ["mu_11", "mu_12", "mu_21", "mu_22", "sigma2", "rho", "rho_star"]
    implied = {}
    for table in (26, 29, 32, 35):
        ratio = printed(table, "Model 2", "empirical_se") / printed(
            table, "Model 2", "asymptotic_se"
        )
        implied[table] = 1 / (2 * (np.log(ratio[terms]) ** 2).mean())
    return pd.Series(implied)


def large_sample_efficiency() -> pd.DataFrame:
    """WCR tends to the mean of the period means, each with variance rho + (1 - rho) / K."""
    rows, k = {}, np.arange(1, 100)
    for scenario in (1, 2, 3, 4):
        design = iosif.design(scenario, 1)
        means = design.means(errors=True)
        mass = stats.poisson.pmf(k, means[["rate"]].to_numpy())
        variance = mass @ (design.rho + (1 - design.rho) / k) / mass.sum(axis=1) ** 2
        rows[f"scenario {scenario}"] = (variance / means["severity_se"] ** 2).agg(["min", "max"])
    return pd.DataFrame(rows).T


def exchanged_tables(simulate: Simulator) -> pd.DataFrame:
    """Each of our two autoregressive studies against each of Tables V and VI."""
    rows = {}
    for structure, table in product(("V", "VI"), repeat=2):
        parts = []
        for scenario in (1, 2, 3, 4):
            theirs = figures("iosif").query(f"table == '{table}' and scenario == {scenario}")
            ours = pd.concat(iosif.ours(structure, simulate, scenario, 50))
            parts.append(judge(theirs.merge(ours, on=KEY), iosif.REPLICATES))
        cells = pd.concat(parts)
        differ = (cells["verdict"] == DIFFERS).sum()
        rows[f"ours {structure}", f"printed {table}"] = differ, cells["p_value"].min()
    return pd.DataFrame(rows, ["cells that differ", "smallest p"]).T


def unequal_arms() -> pd.DataFrame:
    """Kalema and Molenberghs' Table 6 for ten subjects, with four of them as controls."""
    truth = {"Intercept": 1.5807, "trt": -0.1881, "time": -0.0340, "trt:time": 0.0192}
    estimator = Estimator(rl.pairwise_poisson, RepeatedCounts.formula, cluster="subject")
    rows = {}
    for visits in (4, 8, 16):
        design = RepeatedCounts(12, visits, intercept_variance=0.25, beta=tuple(truth.values()))
        result = study(
            lambda rng, design=design: design.sample(rng).query("subject not in [1, 3]"),
            estimator,
            truth=truth,
            replicates=600,
            seed=visits,
        )
        rows[visits] = result.summary().set_index("term")["rmse"].dropna() ** 2
    return pd.DataFrame(rows).T


def main() -> None:
    simulate = Simulator(checkpoint=Path(sys.argv[1]) if sys.argv[1:] else None)
    simulated = (variance_bias, ridge, bounded_lambda0, exchanged_tables)
    others = (implied_replicates, large_sample_efficiency, unequal_arms)
    for table in (*(make(simulate) for make in simulated), *(make() for make in others)):
        print(table.round(4).to_string(), end="\n\n")


if __name__ == "__main__":
    main()

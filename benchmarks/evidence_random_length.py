"""Bias and coverage of the random-length options: the tables of docs/models/random-length.md.

Run with `python -m benchmarks.evidence_random_length`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import rlbridge as rl
from rlbridge.simulate import Estimator, RandomLength

REPLICATES = 1000
COLUMNS = ["truth", "bias", "empirical_se", "average_se", "coverage", "convergence"]
SCENARIOS = {
    1: ([[1, 1.1, 1.2, 1.3], [1.5, 1.6, 1.7, 1.8]], -1.3, 2.3),
    2: ([[1.3, 1.2, 1.1, 1], [1, 1.1, 1.2, 1.3]], -1, 2.5),
    3: ([[1, 2, 3, 4], [1.5, 2.5, 3.5, 4.5]], 2.5, 0.01),
    4: ([[4, 3, 2, 1], [1, 2, 3, 4]], 1.5, 0.05),
}


def scenario(number: int, n: int, **options: Any) -> RandomLength:
    mu, delta, gamma = SCENARIOS[number]
    return RandomLength(mu, n, delta, gamma, 1, 0.5, 0.2, **options)


def summarise(generator: Any, estimators: Any) -> pd.DataFrame:
    return rl.simulate.study(generator, estimators, replicates=REPLICATES, seed=1).summary()


def rates(fit: Any) -> pd.DataFrame:
    table = fit.means()[["rate", "rate_se", "rate_low", "rate_high"]]
    return table.set_axis(["estimate", "std_error", "conf_low", "conf_high"], axis=1).rename(str)


def true_rates(generator: RandomLength) -> pd.Series:
    return generator.means()["rate"].rename(str)


def shared_rate() -> pd.DataFrame:
    four = scenario(1, 100, lambda0=1)
    designs = {"4 periods": four, "8 periods": replace(four, mu=np.tile(four.mu, 2))}
    table = summarise(designs, Estimator(cov_type="observed"))
    return table[table["term"] == "lambda0"].set_index("scenario")[COLUMNS]


def overdispersion() -> pd.DataFrame:
    designs = {str(number): scenario(number, 50, dispersion=10) for number in SCENARIOS}
    estimators = {
        counts: Estimator(counts=counts, extract=rates, truth=true_rates)
        for counts in ("poisson", "negbin")
    }
    table = summarise(designs, estimators).groupby(["scenario", "estimator"])
    return table["coverage"].agg(["min", "max"]).join(table["convergence"].min())


def informative_size() -> pd.DataFrame:
    design = RandomLength([[1, 1, 1, 1], [2, 2, 2, 2]], 100, 0, 0.5, 1, 0.5, 0.3, kappa=1)
    formula = "severity ~ 0 + C(group)"
    estimators = {
        "shared effect": Estimator(formula=formula),
        "no shared effect": Estimator(formula=formula, shared_effect=False),
        "GEE, independence": Estimator(rl.gee, formula, cluster="subject"),
        "GEE, exchangeable": Estimator(rl.gee, formula, cluster="subject", corstr="exchangeable"),
        "cluster-weighted GEE": Estimator(rl.cwgee, formula, cluster="subject"),
    }
    study = rl.simulate.study(
        design, estimators, truth={"C(group)[1]": 1}, replicates=REPLICATES, seed=1
    )
    table = study.summary()
    return table[table["term"] == "C(group)[1]"].set_index("estimator")[COLUMNS]


def null_tests(data: pd.DataFrame, generator: RandomLength) -> pd.DataFrame:
    base = generator.fit(data, cov_type="observed")
    options = {
        "lambda0 = 0": {"counts": "mvpoisson"},
        "dispersion = inf": {"counts": "negbin"},
        "kappa = 0": {"shared_effect": True},
    }
    tests = {
        name: generator.fit(data, cov_type="observed", **option).lr_test(base)
        for name, option in options.items()
    }
    tests |= {"link": base.link_test(), "true gamma": base.lr_test({"gamma": generator.gamma})}
    return pd.DataFrame({"p_value": {name: test.pvalue for name, test in tests.items()}})


def sizes() -> pd.DataFrame:
    return summarise(scenario(2, 50), null_tests).set_index("term")[["rejection", "convergence"]]


def main() -> None:
    for table in (shared_rate, overdispersion, informative_size, sizes):
        print(f"\n{table.__name__}\n{table().round(4).to_string()}", flush=True)


if __name__ == "__main__":
    main()

"""Simulations behind docs/models/gee.md and docs/models/resampling.md.

Run them with `python -m benchmarks.evidence_gee [replicates]`.
"""

import sys
import warnings
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import rlbridge as rl

COV_TYPES = ("kauermann-carroll", "mancl-derouen", "fay-graubard", "jackknife")


def litters(rng: Any, n: int, family: str, tie: float = 0.0, reverse: bool = False) -> pd.DataFrame:
    """A cluster effect moves the response, and log mean size by `tie`, or by -`tie` in arm 1.

    Size always depends on the arm. The marginal effect of the arm is 0.5 in the Gaussian family.
    """
    arm, effect = np.arange(n) % 2, rng.normal(size=n)
    slope = tie * (1 - 2 * arm * reverse)
    ids = np.repeat(np.arange(n), 1 + rng.poisson(np.exp(1.2 + 0.4 * arm + slope * effect)))
    x = rng.normal(size=len(ids))
    eta = 0.5 * arm[ids] + effect[ids]
    if family == "gaussian":
        y = rng.normal(eta + 0.3 * x)
    else:
        y = rng.binomial(1, special.expit(eta - 0.3))
    return pd.DataFrame({"id": ids, "arm": arm[ids], "x": x, "y": y})


def covers(fit: Any, term: str, truth: float) -> bool:
    low, high = fit.conf_int().loc[term]
    return bool(low <= truth <= high)


def few_clusters(rng: Any, replicates: int) -> pd.DataFrame:
    """Coverage of the 95% interval for the arm."""
    table = {}
    for n in (6, 12, 30):
        hits = defaultdict(list)
        for _ in range(replicates):
            fit = rl.gee(
                "y ~ arm", litters(rng, n, "gaussian"), cluster="id", corstr="exchangeable"
            )
            if fit.converged and fit._sandwich.definite:
                hits["robust"].append(covers(fit, "arm", 0.5))
                for name in COV_TYPES:
                    hits[name].append(covers(fit.with_covariance(name), "arm", 0.5))
        table[n] = {"fits": len(hits["robust"])} | {k: np.mean(v) for k, v in hits.items()}
    return pd.DataFrame(table).T


def size_tests(rng: Any, replicates: int) -> pd.DataFrame:
    """Rejection at 5%."""
    table = {}
    settings = {"null": (0.0, False), "tied": (0.3, False), "reversed": (0.3, True)}
    for family, n in (("gaussian", 30), ("gaussian", 100), ("binomial", 100)):
        row = defaultdict(list)
        for name, setting in settings.items():
            for _ in range(replicates if name == "null" else replicates // 4):
                data = litters(rng, n, family, *setting)
                for method in ("trend", "contrast"):
                    options = {"cluster": "id", "family": family, "method": method}
                    test = rl.informative_size_test("y ~ arm + x", data, **options)
                    row[name, method].append(test.pvalue < 0.05)
        table[family, n] = {key: np.mean(values) for key, values in row.items()}
    return pd.DataFrame(table).T


def informative_size(rng: Any, replicates: int) -> pd.DataFrame:
    """The intercept, whose true value is 0, with 100 clusters."""
    rows = []
    for _ in range(replicates // 2):
        data = litters(rng, 100, "gaussian", tie=0.5)
        fits = {
            "gee, independence": rl.gee("y ~ arm", data, cluster="id"),
            "gee, exchangeable": rl.gee("y ~ arm", data, cluster="id", corstr="exchangeable"),
            "cwgee": rl.cwgee("y ~ arm", data, cluster="id"),
            "wcr": rl.wcr("y ~ arm", data, cluster="id", seed=rng, progress=False),
        }
        for name, fit in fits.items():
            rows.append((name, fit.params.iloc[0], fit.bse.iloc[0], covers(fit, "Intercept", 0)))
    table = pd.DataFrame(rows, columns=["method", "estimate", "std_error", "covers"])
    return table.groupby("method", sort=False).agg(
        bias=("estimate", "mean"),
        empirical_se=("estimate", "std"),
        average_se=("std_error", "mean"),
        coverage=("covers", "mean"),
    )


def main(replicates: int = 1000) -> None:
    warnings.simplefilter("ignore", rl.RLBridgeWarning)
    for seed, study in enumerate((few_clusters, size_tests, informative_size)):
        table = study(np.random.default_rng(seed), replicates)
        print(study.__doc__, table.round(3).to_string(), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

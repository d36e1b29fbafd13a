"""Iosif and Sampson (2014), Tables II-VIII: the random-length model, right and misspecified."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

import rlbridge as rl
from rlbridge.reproduce.simulation import Simulator, cells, simulated_cells
from rlbridge.simulate.random_length import RandomLength
from rlbridge.simulate.studies import Estimator
from rlbridge.simulate.studies.performance import variance_ratio
from rlbridge.simulate.studies.result import Study

REPLICATES = 1000

# Table I: the two groups' means, delta and gamma.
_SCENARIOS = {
    1: ([[1.0, 1.1, 1.2, 1.3], [1.5, 1.6, 1.7, 1.8]], -1.3, 2.3),
    2: ([[1.3, 1.2, 1.1, 1.0], [1.0, 1.1, 1.2, 1.3]], -1.0, 2.5),
    3: ([[1.0, 2.0, 3.0, 4.0], [1.5, 2.5, 3.5, 4.5]], 2.5, 0.01),
    4: ([[4.0, 3.0, 2.0, 1.0], [1.0, 2.0, 3.0, 4.0]], 1.5, 0.05),
}
_MISSPECIFIED: dict[str, dict[str, Any]] = {
    "V": {"structure": "ar_between"},
    "VI": {"structure": "ar_within"},
    "VII": {"lambda0": 1, "marginal_rates": True},
    "VIII": {"dispersion": 10},
}


def ours(table: str, simulate: Simulator, scenario: int, n: int) -> Iterator[pd.DataFrame]:
    likelihood = likelihood_study(simulate, scenario, n, table)
    yield simulated_cells(likelihood, paper_names(design(scenario, n)))
    if table == "III":
        yield from _against_resampling(simulate, scenario, n, likelihood)


def design(scenario: int, n: int) -> RandomLength:
    mu, delta, gamma = _SCENARIOS[scenario]
    return RandomLength(mu, n, delta, gamma, sigma2=1, rho=0.5, rho_star=0.2)


def likelihood_study(simulate: Simulator, scenario: int, n: int, table: str = "II") -> Study:
    """The base model's fits, to data with the departure that `table` studies, if any."""
    generator = replace(design(scenario, n), **_MISSPECIFIED.get(table, {}))
    truth = {**generator.params, **_rates(generator.means())["estimate"]}
    estimator = Estimator(extract=_with_rates, truth=truth, counts="poisson")
    data = f"iosif {table if table in _MISSPECIFIED else 'base'} {scenario} {n}"
    return simulate(data, generator, "ML", estimator, REPLICATES)


def paper_names(generator: RandomLength) -> dict[str, str]:
    means = generator.means()[["group", "time"]].itertuples(index=False)
    return {f"C(group)[{g}]:C(time)[{t}]": f"mu_{g}{t}" for g, t in means}


def _rates(means: pd.DataFrame) -> pd.DataFrame:
    terms = [f"lambda_{g}{t}" for g, t in zip(means["group"], means["time"], strict=True)]
    rates = means.reindex(columns=["rate", "rate_se"]).to_numpy()
    return pd.DataFrame(rates, terms, ["estimate", "std_error"])


def _with_rates(fit: Any) -> pd.DataFrame:
    """No interval is passed on, so each is the paper's: estimate +- 1.96 standard errors."""
    parameters = pd.DataFrame({"estimate": fit.params, "std_error": fit.bse})
    return pd.concat([parameters, _rates(fit.means())])


def _resample(data: pd.DataFrame, generator: RandomLength, seed: int) -> Any:
    options: dict[str, Any] = {"resamples": 5000, "seed": seed, "progress": False}
    return rl.wcr(generator.formula, data, cluster="subject", time="time", **options)


def _against_resampling(
    simulate: Simulator, scenario: int, n: int, likelihood: Study
) -> Iterator[pd.DataFrame]:
    generator, data = design(scenario, n), f"iosif base {scenario} {n}"
    resampling = simulate(data, generator, "WCR", Estimator(_resample), REPLICATES)
    names = paper_names(generator)
    yield simulated_cells(resampling, names)
    top, bottom = (
        result.replicates.query("status == 'ok'").pivot(
            index="replicate", columns="term", values="estimate"
        )
        for result in (resampling, likelihood)
    )
    top, bottom = top.align(bottom, join="inner")
    ratios = {names[t]: variance_ratio(top[t].to_numpy(), bottom[t].to_numpy()) for t in names}
    yield cells(
        [("ML", "relative_efficiency", t, *pair, len(top), 3) for t, pair in ratios.items()]
    )

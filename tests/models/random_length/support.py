"""The published designs, and a literal likelihood to test against."""

from dataclasses import replace

import numpy as np
from scipy import integrate, stats

import rlbridge as rl

LINKS = {1: (-1.3, 2.3), 2: (-1, 2.5), 3: (2.5, 0.01), 4: (1.5, 0.05)}
MEANS = {
    (4, 1): [[1, 1.1, 1.2, 1.3], [1.5, 1.6, 1.7, 1.8]],
    (4, 2): [[1.3, 1.2, 1.1, 1], [1, 1.1, 1.2, 1.3]],
    (4, 3): [[1, 2, 3, 4], [1.5, 2.5, 3.5, 4.5]],
    (4, 4): [[4, 3, 2, 1], [1, 2, 3, 4]],
    (2, 1): [[1, 1.1], [1.5, 1.6]],
    (2, 2): [[1.3, 1.2], [1.2, 1.3]],
    (2, 3): [[1, 2], [1.5, 2.5]],
    (2, 4): [[4, 3], [3, 4]],
}
LEDS = rl.simulate.RandomLength(
    [[1.8799, 1.8804, 1.8515, 1.8563], [1.8287, 1.8481, 1.8271, 1.8034]],
    [32, 30],
    delta=-16.6291,
    gamma=9.4031,
    sigma2=0.5250,
    rho=0.1702,
    rho_star=0.0689,
)
SMALL = rl.simulate.RandomLength([[0, 0.4, 0.8], [1, 1.2, 1.6]], 30, 0.2, 0.7, 1.2, 0.6, 0.3)
VARIANTS = {
    "base": {},
    "mvpoisson": {"lambda0": 1.0},
    "negbin": {"dispersion": 3.0},
    "ar1": {"phi": 0.6},
    "shared": {"kappa": 0.7},
    "shared negbin": {"kappa": -0.7, "dispersion": 3.0},
    "shared mvpoisson": {"kappa": 0.7, "lambda0": 1.0},
    "ar1 mvpoisson": {"phi": 0.6, "lambda0": 1.0},
}


def scenario(periods, number, n, **options):
    return rl.simulate.RandomLength(
        MEANS[periods, number], n, *LINKS[number], 1, 0.5, 0.2, **options
    )


def ragged(variant="base", seed=0, n=30):
    """A generator, and its sample with lost periods, uneven times, a covariate and an exposure."""
    generator = replace(SMALL, n=n, **VARIANTS[variant])
    data = generator.sample(seed)
    rng = np.random.default_rng(seed)
    period = (data.subject - 1) * 3 + data.time - 1
    data["dose"] = rng.normal(size=6 * n)[period]
    data["site"] = rng.choice(["north", "south"], 2 * n)[data.subject - 1]
    data["length"] = rng.uniform(0.8, 1.25, 6 * n)[period]
    data["time"] = data.time.map({1: 0.0, 2: 1.0, 3: 2.5})
    return generator, data[(rng.random(6 * n) > 0.15)[period]].reset_index(drop=True)


def ragged_fit(variant="base", seed=0, n=30, **options):
    generator, data = ragged(variant, seed, n)
    settings = {"formula": "severity ~ group + time + dose", "exposure": "length"}
    return generator.fit(data, **(settings | {"count_formula": "~ site"} | options))


def literal_loglik(data, p):
    """The sum of scipy's densities of the raw events of `ragged_fit`, at parameters p."""
    mu = p["Intercept"] + p["group"] * data.group + p["time"] * data.time + p["dose"] * data.dose
    log_rate = p["delta"] + p["gamma"] * mu + p["count[site[T.south]]"] * (data.site == "south")
    data = data.assign(residual=data.severity - mu, rate=data.length * np.exp(log_rate))
    return sum(_literal_subject(rows, p) for _, rows in data.groupby("subject"))


def _literal_subject(rows, p):
    periods = rows.groupby("time").agg(count=("severity", "count"), rate=("rate", "first"))
    count, rate = periods["count"].to_numpy(), periods["rate"].to_numpy()
    events = rows.dropna()
    lag = np.abs(np.subtract.outer(*[events.time.to_numpy()] * 2))
    between = p["rho"] * p["phi"] ** lag if "phi" in p else p["rho_star"]
    covariance = p["sigma2"] * (
        np.where(lag == 0, p["rho"], between) + (1 - p["rho"]) * np.eye(len(lag))
    )

    def joint(effect, less):
        rates = rate * np.exp(p.get("kappa", 0) * effect[:, None])
        if "dispersion" in p:
            size = p["dispersion"]
            value = stats.nbinom.pmf(count, size, size / (size + rates)).prod(axis=1)
        else:
            value = sum(
                stats.poisson.pmf(shared, p.get("lambda0", 0))
                * stats.poisson.pmf(count - shared, rates).prod(axis=1)
                for shared in range(count.min() + 1)
            )
        if len(events):
            residuals = events.residual.to_numpy() - effect[:, None]
            value = value * stats.multivariate_normal(cov=covariance - less).pdf(residuals)
        return value

    if "kappa" not in p:
        return np.log(joint(np.zeros(1), 0)[0])
    variance = p["sigma2"] * p["rho_star"]
    effect = np.linspace(-9, 9, 601) * np.sqrt(variance)
    density = stats.norm.pdf(effect, scale=np.sqrt(variance))
    return np.log(integrate.simpson(joint(effect, variance) * density, x=effect))

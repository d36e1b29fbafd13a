import numpy as np
import pytest

import rlbridge as rl


@pytest.fixture
def trial():
    """Simulated counts at uneven times, in clusters of 2 to 5, with further covariates."""
    rng = np.random.default_rng(4)
    design = rl.simulate.RepeatedCounts(48, [2, 5, 3, 4, 5, 5] * 8, theta=2.0, decay=0.8)
    data = design.sample(rng)
    data["time"] += (data["time"] > 2) * (data["subject"] % 3 == 0)
    data["x"] = rng.normal(size=len(data))
    data["age"] = rng.normal(50, 8, 49)[data["subject"]]
    data["weeks"] = rng.uniform(0.9, 1.1, len(data))
    return data


@pytest.fixture
def zero_arm(trial):
    """One treated subject, whose counts are all 0."""
    treated = (trial["subject"] == 1).astype(int)
    return trial.assign(trt=treated, count=trial["count"] * (1 - treated))


@pytest.fixture
def fit_to():
    def fit(data, formula="count ~ trt + x", **options):
        options = {"cluster": "subject", "time": "time"} | options
        return rl.pairwise_poisson(formula, data, **options)

    return fit

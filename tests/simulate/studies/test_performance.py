import numpy as np
import pytest
from scipy import stats

from rlbridge.simulate import Estimator
from rlbridge.simulate.studies.performance import MEASURES, SUMMARY_COLUMNS, performance
from tests.simulate.studies.toys import one_at_random, run


def test_measures_match_theory_for_a_shifted_normal_mean():
    estimators = {"one": one_at_random, "shifted": Estimator(shift=-0.3)}
    row = run(estimators=estimators, replicates=2000).summary().iloc[1]
    sd, z = 10**-0.5, stats.norm.ppf(0.975)
    theory = {
        "bias": -0.3,
        "empirical_se": sd,
        "rmse": np.hypot(0.3, sd),
        "coverage": stats.norm.cdf(z - 0.3 / sd) - stats.norm.cdf(-z - 0.3 / sd),
        "rejection": stats.norm.sf(z - 0.7 / sd) + stats.norm.cdf(-z - 0.7 / sd),
        "relative_efficiency": 10,
    }
    for name, value in theory.items():
        assert abs(row[name] - value) < 3.5 * row[f"{name}_mcse"] < 0.2 * abs(value), name
    assert row["average_se"] == pytest.approx(sd)


def test_the_reference_can_be_chosen():
    result = run()
    first, second = (result.summary(name)["relative_efficiency"] for name in ("mean", "one"))
    assert (first[0], second[1]) == (1, 1)
    assert first[1] == pytest.approx(1 / second[0])


def test_monte_carlo_errors_match_the_spread_of_repeated_studies_of_skewed_estimates():
    rng = np.random.default_rng(4)
    rows = []
    for _ in range(600):
        x, se = rng.gamma(4, size=500), rng.uniform(1, 2, 500)
        values = np.column_stack([x, se, x - 2 * se, x + 2 * se, rng.random(500)])
        converged = rng.random(500) < 0.9
        values[~converged] = np.nan
        rows.append(performance(values, converged, 3.5, x + rng.normal(size=500), 0.2))
    table = dict(zip(SUMMARY_COLUMNS, np.transpose(rows), strict=True))
    for name in MEASURES:
        assert table[f"{name}_mcse"].mean() == pytest.approx(table[name].std(), rel=0.1), name


def test_one_replicate_has_no_spread():
    row = run(replicates=1).summary().iloc[0]
    assert np.isfinite(row["bias"])
    assert row[["bias_mcse", "empirical_se", "relative_efficiency"]].isna().all()

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rlbridge.reproduce.verdicts import LEVEL, beyond_chance, judge
from rlbridge.simulate.studies.performance import average, standard_deviation


def judged(their_replicates=1000, **columns):
    defaults = {"measure": "bias", "published": 0.0, "rounding": 0.0, "mcse": 1.0, "kurtosis": 3}
    columns = defaults | {"replicates": 1000} | columns
    return judge(pd.DataFrame(columns), their_replicates)


def test_both_sides_have_monte_carlo_error():
    assert judged(ours=[4.2, 4.3, -4.3])["verdict"].tolist() == ["agrees", "differs", "differs"]
    # With a quarter of the replicates, theirs is twice ours: 3 sqrt(1 + 4) = 6.7.
    assert judged(250, ours=[6.6, 6.8])["verdict"].tolist() == ["agrees", "differs"]


def test_rounding_is_allowed_for():
    assert judged(ours=[4.7, 4.8], rounding=0.5)["verdict"].tolist() == ["agrees", "differs"]


def test_an_exact_figure_must_round_to_the_printed_one():
    cells = judged(ours=[0.915, 0.91495], published=0.92, rounding=0.005, mcse=0.0, replicates=0)
    assert cells["verdict"].tolist() == ["agrees", "differs"]
    assert cells["chance"].sum() == 0


def test_percentages_get_an_exact_test():
    cells = judged(measure="coverage", ours=[80.0, 100.0], published=95.0, replicates=20)
    exact = 2 * stats.fisher_exact([[16, 4], [950, 50]], alternative="less").pvalue
    assert cells["p_value"][0] == pytest.approx(exact)
    assert cells["verdict"][1] == "agrees"


@pytest.mark.parametrize("measure", ["bias", "rmse", "coverage"])
@pytest.mark.parametrize("replicates", [0, 1000, np.nan])
def test_a_missing_figure_never_agrees(measure, replicates):
    cells = judged(measure=measure, ours=[np.nan], published=1.0, replicates=replicates)
    assert cells["verdict"].item() == "differs"


def test_heavy_tails_take_away_an_agreement_but_never_a_difference():
    assert judged(ours=[0, 9], kurtosis=200)["verdict"].tolist() == ["inconclusive", "differs"]


def test_only_a_gross_difference_among_many_is_beyond_chance():
    assert beyond_chance(judged(ours=[5.0])).all()
    assert beyond_chance(judged(ours=[5.0, 8.0] + [0] * 1000)).tolist()[:2] == [False, True]


@pytest.mark.parametrize("rounding", [1e-9, 0.5])
def test_the_stated_chance_is_the_rate_of_false_differences(rounding):
    rng, size = np.random.default_rng(1), 60_000
    truth = rng.uniform(0, 100, size)
    published = np.round(rng.normal(truth) / (2 * rounding)) * 2 * rounding
    cells = judged(ours=rng.normal(truth), published=published, rounding=rounding)
    expected = cells["chance"].sum()
    assert abs((cells["verdict"] == "differs").sum() - expected) < 3 * expected**0.5


@pytest.mark.parametrize(
    ("measure", "of"), [("bias", average), ("empirical_se", standard_deviation)]
)
def test_two_correct_studies_rarely_differ(measure, of):
    ours, theirs = np.random.default_rng(2).normal(size=(2, 4000, 500))
    figure, mcse = np.transpose([of(x) for x in ours])
    published = [of(x)[0] for x in theirs]
    cells = judged(
        500, measure=measure, ours=figure, mcse=mcse, published=published, replicates=500
    )
    assert (cells["verdict"] == "differs").mean() < 2 * LEVEL
    assert (cells["p_value"] < 0.1).mean() == pytest.approx(0.1, abs=0.015)


def test_the_spread_of_few_replicates_rarely_differs():
    samples = np.random.default_rng(3).normal(size=(5000, 20))
    figure, mcse = np.transpose([standard_deviation(x) for x in samples])
    cells = judged(measure="empirical_se", ours=figure, mcse=mcse, published=1.0, replicates=20)
    assert (cells["verdict"] == "differs").mean() < LEVEL

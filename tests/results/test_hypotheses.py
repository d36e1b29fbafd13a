import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rlbridge as rl
from rlbridge.results.summary import Summary


@pytest.fixture(scope="module")
def fit():
    return rl.random_length("weight ~ treatment", rl.datasets.load("ratpup"), subject="litter")


@pytest.mark.parametrize(
    "hypothesis",
    [
        "treatment[T.High] = -1e-1, treatment[T.Low] = 0",
        [
            "treatment[T.High] + 0.1",
            "2 * treatment[T.Low]",
            "treatment[T.High] = treatment[T.Low] - 0.1",
        ],
        {"treatment[T.High]": -0.1, "treatment[T.Low]": 0},
        lambda p: [p["treatment[T.High]"] + 0.1, p["treatment[T.Low]"]],
    ],
)
def test_every_spelling_of_a_hypothesis(fit, hypothesis):
    difference = fit.params.to_numpy()[1:3] + np.array([0.1, 0])
    expected = difference @ np.linalg.solve(fit.cov_params().iloc[1:3, 1:3], difference)
    for test in (fit.wald_test(hypothesis), fit.wald_test(np.eye(7)[1:3], [-0.1, 0])):
        assert (test.statistic, test.df) == (pytest.approx(expected), 2)
        assert test.pvalue == pytest.approx(stats.chi2.sf(expected, 2))


def test_a_smooth_hypothesis_uses_the_delta_method(fit):
    test = fit.wald_test(lambda p: np.log(p["sigma2"]), value=-1)
    z = (np.log(fit.params["sigma2"]) + 1) * fit.params["sigma2"] / fit.bse["sigma2"]
    assert test.statistic == pytest.approx(z**2)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("gama = 0", "Did you mean 'gamma'"),
        ("gamma = 0, gamma = 1", "contradict"),
        ("gamma * delta = 0", "linear equations"),
        ([1, 0], "one column for each of the 7"),
    ],
)
def test_bad_hypotheses(fit, hypothesis, message):
    with pytest.raises(rl.InputError, match=message):
        fit.wald_test(hypothesis)


def test_text_stays_text_in_html():
    text = "<script>alert(1)</script>"
    page = Summary(
        text, {text: text}, {text: pd.DataFrame({text: [text]}, [text])}, [text]
    ).as_html()
    assert "<script" not in page
    assert page.count("&lt;script&gt;") == 8

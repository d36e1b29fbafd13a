"""The transcriptions, against the relations that the papers' own figures must satisfy."""

import numpy as np
import pandas as pd
import pytest

from rlbridge.reproduce.figures import PAPERS, citation, figures, setting_names


def side_by_side(paper, tables, columns):
    cells = figures(paper).query("table in @tables")
    index = [*setting_names(cells), "term", *({"method"} - set(columns))]
    return cells.pivot(index=index, columns=columns, values="published")


@pytest.mark.parametrize("paper", PAPERS)
def test_every_cell_is_distinct_and_credited(paper):
    assert not figures(paper).loc[:, :"term"].duplicated().any()
    assert {"dissertation": "iosif", "lecture": "xu"}.get(paper, paper) in citation(paper).lower()


def test_rounding_follows_the_printed_digits():
    jiang = figures("jiang").drop_duplicates("printed").set_index("printed")
    assert jiang.loc["<0.001", ["published", "rounding"]].tolist() == [0, 0.001]
    assert jiang.loc["0.090", "rounding"] == pytest.approx(0.0005)
    assert jiang.loc["94.0", "rounding"] == pytest.approx(0.05)


def test_efficiency_is_the_ratio_of_variances():
    table = side_by_side("iosif", ["III"], ["method", "measure"])
    ratio = (table["WCR", "empirical_se"] / table["ML", "empirical_se"]) ** 2
    assert len(table) == 96
    np.testing.assert_allclose(ratio, table["ML", "relative_efficiency"], rtol=0.035)


def test_mean_squared_error_is_variance_and_squared_bias():
    index = ["table", "method", "term"]
    table = figures("dissertation").pivot(index=index, columns="measure", values="published")
    table = table.dropna(subset="rmse")
    assert len(table) == 12 * (13 + 9 + 10)
    np.testing.assert_allclose(np.hypot(table.bias, table.empirical_se), table.rmse, atol=0.0015)


def test_absolute_bias_is_the_distance_from_the_true_value():
    table = side_by_side("kalema", ["3", "4"], ["measure"])[["mean", "absolute_bias"]].dropna()
    truth = {"beta0": 1.5807, "beta1": -0.1881, "beta2": -0.0340, "beta3": 0.0192}
    distance = table["mean"] - table.index.get_level_values("term").map(truth)
    assert len(table) == 15 * 8
    np.testing.assert_allclose(distance.abs(), table["absolute_bias"], atol=0.00015)


def test_asymptotic_rows_match_an_independent_transcription(shared):
    other = pd.read_csv(shared("expected/asymptotic_sd.csv")).dropna(subset="published")
    other["method"] = np.where(other["counts"] == "poisson", "Model 1", "Model 2")
    cells = figures("dissertation").query("measure == 'asymptotic_se'").astype({"table": int})
    assert dict(cells.set_index(["table", "method", "term"])["published"]) == dict(
        other.set_index(["table", "method", "parameter"])["published"]
    )

"""Every table of Xu's lecture on clustered and longitudinal data, to its printed digits."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rlbridge as rl

# Weeks 5 and 7 are printed as 0.92, but the lecture's data give 0.91495, in R too.
CORRELATIONS = [
    [0.93],
    [0.88, 0.92],
    [0.83, 0.88, 0.95],
    [0.79, 0.85, 0.91, 0.92],
    [0.71, 0.79, 0.85, 0.88, 0.97],
    [0.62, 0.70, 0.77, 0.83, 0.91, 0.96],
    [0.55, 0.64, 0.70, 0.77, 0.88, 0.93, 0.98],
]
# Intercept, its standard error, slope, its standard error.
# The last of subject 23 is printed as 0.339, but is 0.33847, in R too.
SUBJECTS = [
    (30.000, 7.289, 7.500, 1.443),
    (15.536, 4.099, 3.214, 0.812),
    (39.821, 3.209, 6.429, 0.636),
    (11.607, 3.387, 8.393, 0.671),
    (100.000, 0.000, 0.000, 0.000),
    (0.893, 5.304, 11.190, 1.050),
    (15.357, 4.669, 7.976, 0.925),
    (25.357, 1.971, 5.893, 0.390),
    (38.571, 3.522, 7.262, 0.698),
    (61.964, 2.236, 2.619, 0.443),
    (14.464, 5.893, 9.702, 1.167),
    (26.071, 2.147, 2.679, 0.425),
    (48.750, 8.927, 5.000, 1.768),
    (10.179, 3.209, 1.071, 0.636),
    (31.250, 1.948, 2.500, 0.386),
    (34.107, 2.809, 3.810, 0.556),
    (21.071, 2.551, 1.429, 0.505),
    (34.107, 1.164, 0.893, 0.231),
    (32.143, 1.164, 1.607, 0.231),
    (42.321, 3.698, 7.262, 0.732),
    (48.571, 6.140, 7.262, 1.216),
    (24.821, 1.885, 2.262, 0.373),
    (22.321, 1.709, 1.845, 0.338),
    (13.036, 4.492, 6.548, 0.890),
]


def printed(actual, expected, digits):
    assert_allclose(actual, expected, rtol=0, atol=0.5001 * 10.0**-digits)


@pytest.fixture
def summaries(stroke):
    return rl.two_stage("ability ~ week", stroke, cluster="subject", between="group")


def test_the_data_table_converts_to_the_shipped_data(shared, stroke):
    lines = shared("papers/xu-lecture-longitudinal.txt").read_text(encoding="utf-8").splitlines()
    rows = [line.split() for line in lines if re.match(r"\d+\t[ABC]\t", line)]
    types = dict.fromkeys(["subject", *"12345678"], "int64") | {"group": stroke["group"].dtype}
    wide = pd.DataFrame(rows, columns=["subject", "group", *"12345678"]).astype(types)
    long = rl.wide_to_long(wide, "1:8", value="ability", time="week")
    assert long.to_dict("list") == stroke.to_dict("list")


def test_correlations_between_weeks(stroke):
    table = rl.visit_correlations("ability", stroke, cluster="subject", time="week")
    printed(table.to_numpy()[np.tril_indices(8, -1)], np.concatenate(CORRELATIONS), 2)


def test_naive_analysis_with_a_common_slope(stroke):
    fit = rl.gls("ability ~ group + week", stroke, cluster="subject")
    printed(fit.params, [36.842, -5.625, -12.109, 4.764], 3)
    printed(fit.bse, [3.971, 3.715, 3.715, 0.662], 3)


def test_naive_analysis_with_separate_slopes(stroke, gls):
    fit = gls(stroke)
    printed(fit.params, [29.821, 3.348, -0.022, 6.324, -1.994, -2.686], 3)
    printed(fit.bse, [5.774, 8.166, 8.166, 1.143, 1.617, 1.617], 3)


def test_each_subjects_line(summaries):
    printed(summaries.subject_params, np.array(SUBJECTS)[:, [0, 2]], 3)
    printed(summaries.subject_bse, np.array(SUBJECTS)[:, [1, 3]], 3)


def test_analyses_of_variance(summaries):
    table = summaries.anova()
    assert table["df"].tolist() == [2, 21, 2, 21]
    printed(table["mean_square"][:2], [30, 459], 0)
    printed(table["mean_square"][2:], [15.56, 9.34], 2)
    printed(table["statistic"][::2], [0.07, 1.67], 2)
    printed(table["p_value"][::2], [0.94, 0.21], 2)


def test_group_differences_in_intercept_and_slope(summaries):
    # The third is printed as -0.018; the lecture's own naive analysis has -0.022.
    printed(summaries.params, [29.821, 3.348, -0.022, 6.324, -1.994, -2.686], 3)
    printed(summaries.bse, [7.572, 10.709, 10.709, 1.080, 1.528, 1.528], 3)


def test_aic_of_the_four_correlations(stroke, gls):
    order = ["ar1", "unstructured", "exchangeable", "independence"]
    table = rl.compare([gls(stroke, corstr=corstr) for corstr in order]).criteria()
    assert table.index.tolist() == order
    assert (table["n_params"] - 6).tolist() == [2, 29, 2, 1]
    printed(table["aic"], [1320.321, 1338.118, 1452.715, 1703.614], 3)
    printed(table["delta"], [0.0, 17.8, 132.4, 383.3], 1)
    assert table["rank"].tolist() == [1, 2, 3, 4]

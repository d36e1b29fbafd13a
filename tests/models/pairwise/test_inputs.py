import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rlbridge as rl

LAGGED = {"mean": "marginal", "theta_lag": "free"}


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-1, "never negative, but is -1.0 in row 4"),
        (2.5, "whole number .* but is 2.5 in row 4"),
        (np.inf, "infinite in row 4"),
        (1e7, "at most 1,000,000"),
    ],
)
def test_a_bad_count_is_named(trial, fit_to, value, message):
    trial["count"] = trial["count"].astype(float).mask(trial.index == 3, value)
    with pytest.raises(rl.InputError, match=message):
        fit_to(trial)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("count = 0", {}, "'count' is 0 in every row"),
        ("subject = index", {}, "No cluster has two rows"),
        ("subject = 1", {}, "only one cluster"),
        ("x = 2 * trt", {}, "'x' is aliased"),
        ("weeks = weeks - 1", {"exposure": "weeks"}, "exposure must be positive"),
        ("time = 1", {"max_lag": 2}, "has time 1 more than once"),
        ("time = time.astype('str')", LAGGED, "no order or gaps"),
        ("time = time + x / 10", LAGGED, "more than 200 lags"),
        ("theta = x", {"formula": "count ~ theta"}, "name of a parameter"),
        ("x = x", {"formula": "count ~ 0"}, "no terms"),
        ("x = x", {"max_lag": 0.5}, "within max_lag=0.5"),
        ("x = x", {"max_lag": 0}, "max_lag must be above 0"),
        ("x = x", {"max_lag": 2, "time": None}, "max_lag= needs time="),
        ("x = x", {**LAGGED, "time": None}, "theta_lag= needs time="),
        ("x = x", {"theta_lag": "free"}, "needs mean='marginal'"),
        ("x = x", {**LAGGED, "theta_lag": "power", "max_lag": 1}, "log.lag.*zero in every row"),
        ("x = x", {"theta": "~ x"}, "'x' of theta= varies within cluster 1"),
        ("x = x", {"theta": "~ agee"}, "Did you mean 'age'"),
        ("x = x", {"theta": 0.5}, "one-sided formula"),
        ("x = x", {"theta": "~ offset(age)"}, "takes no offset"),
        ("x = x", {"theta": "~ age", "negative": True}, "one theta for each group"),
        ("x = x", {"mean": "margnal"}, "Did you mean 'marginal'"),
        ("x = x", {"weighted": "weeks"}, "True or False"),
    ],
)
def test_bad_input_is_refused_with_its_cause(trial, fit_to, change, options, message):
    with pytest.raises(rl.InputError, match=message):
        fit_to(trial.eval(change), **options)


def test_too_many_pairs_are_refused_and_max_lag_is_the_remedy(fit_to):
    data = rl.simulate.RepeatedCounts(20, [12_000] + [3] * 19, beta=(1, 0, 0, 0), theta=1).sample(1)
    with pytest.raises(
        rl.InputError, match=r"limit is 50,000,000. Cluster 1 has the most.*max_lag"
    ):
        fit_to(data, "count ~ 1")
    assert fit_to(data, "count ~ 1", max_lag=1, negative=True).n_pairs == 11_999 + 2 * 19


def test_single_rows_are_reported_and_change_nothing(trial, fit_to):
    loners = trial.head(3).assign(subject=[101, 102, 103], count=90)
    fit, without = fit_to(pd.concat([trial, loners])), fit_to(trial)
    assert_allclose(fit.params, without.params)
    assert_allclose(fit.bse, without.bse)
    assert (fit.n_singletons, fit.n_clusters, fit.nobs) == (3, 48, len(trial))
    assert "one row form no pair and add nothing to the estimates: 3 of 51" in fit.summary()
    assert len(fit.predict()) == len(trial) + 3


def test_a_term_that_only_single_rows_inform_is_refused(trial, fit_to):
    data = pd.concat([trial.assign(late=0), trial.head(1).assign(subject=101, late=1)])
    with pytest.raises(rl.InputError, match="'late' is zero in every row among the rows in pairs"):
        fit_to(data, "count ~ late")


def test_rows_beyond_max_lag_are_reported(trial, fit_to):
    fit = fit_to(trial, max_lag=1)
    assert fit.nobs == len(trial) - 8
    assert "within max_lag form no pair and add nothing to the estimates: 8" in fit.summary()


def test_a_missing_value_drops_its_row_from_every_input(trial, fit_to):
    holed = trial.assign(age=trial["age"].mask(trial.index == 3))
    fit = fit_to(holed, theta="~ age")
    assert fit.n_dropped == 1
    assert_allclose(fit.params, fit_to(trial.drop(3), theta="~ age").params)


def test_dates_count_days_and_text_times_only_label(trial, fit_to):
    dated = trial.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * trial["time"], "D"))
    assert_allclose(fit_to(dated, max_lag=14).params, fit_to(trial, max_lag=2).params)
    assert "lag" not in fit_to(trial.assign(time="v" + trial["time"].astype(str))).correlations()


def test_few_clusters_are_warned_of(trial, fit_to):
    with pytest.warns(rl.FewClustersWarning, match="only 12 clusters"):
        fit_to(trial.query("subject <= 12"))

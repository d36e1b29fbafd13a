import json
import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rlbridge as rl
from rlbridge.simulate import Estimator
from tests.simulate.studies.toys import ESTIMATORS, Normal, fussy, one_at_random, run


def test_a_grid_is_every_combination_for_every_scenario():
    result = run({"low": Normal(centre=0), "high": Normal(centre=9)}, grid={"n": [4, 16]})
    table = result.summary().query("estimator == 'mean'")
    assert result.settings == ("scenario", "n")
    assert table["scenario"].tolist() == ["low", "low", "high", "high"]
    assert table["truth"].tolist() == [0, 0, 9, 9]
    assert table["average_se"].tolist() == [0.5, 0.25, 0.5, 0.25]
    assert len(result.replicates) == 4 * 40 * 2


def test_a_grid_may_be_a_table_or_a_list():
    rows = [{"n": 4, "centre": 0.0}, {"n": 9, "centre": 2.0}]
    assert run(grid=rows).replicates.equals(run(grid=pd.DataFrame(rows)).replicates)


def test_a_function_is_a_generator_and_its_setting_reaches_truth_and_estimators():
    result = run(
        lambda rng, level: np.full(3, level),
        lambda data, generator: data[0] + generator.level,
        grid={"level": [1, 5]},
        truth=lambda generator: {"estimate": generator.level},
    )
    assert result.summary()["bias"].tolist() == [1, 5]


def test_a_setting_may_share_its_name_with_a_column_of_the_summary():
    result = run(lambda rng, mean: mean, float, grid={"mean": [3]})
    assert result.summary()[["setting_mean", "mean"]].to_numpy().tolist() == [[3, 3]]


def test_results_depend_on_the_seed_and_not_on_the_rest_of_the_study():
    whole = run().replicates.query("estimator == 'one' and replicate < 7")
    alone = run(estimators={"one": one_at_random}, replicates=7).replicates
    assert whole.reset_index(drop=True).equals(alone)
    assert not run(seed=2).replicates.equals(run().replicates)
    assert run().replicates.query("estimator == 'mean'")["estimate"].is_unique


def test_an_unseeded_study_can_be_repeated():
    first = run(seed=None)
    assert first.seed != run(seed=None).seed
    assert first.replicates.equals(run(seed=float(first.seed)).replicates)


def test_an_estimator_cannot_spoil_the_data_of_the_next():
    def vandal(data):
        data[:] = 0
        return {"centre": 0}

    together = run(estimators={"vandal": vandal, **ESTIMATORS}).summary()
    assert together["bias"].tolist()[1:] == run().summary()["bias"].tolist()


def test_errors_are_counted_kept_and_announced():
    with pytest.warns(rl.ConvergenceWarning, match="of the 40 fits of 'fussy' failed.*too large"):
        result = run(estimators={"first": lambda data: {"centre": data[0]}, "fussy": fussy})
    large = result.replicates.query("estimator == 'first' and estimate > 2")["replicate"]
    assert len(large) > 0
    assert result.failures["replicate"].tolist() == large.tolist()
    assert set(result.failures["message"]) == {"ArithmeticError: too large"}
    row = result.summary().iloc[1]
    assert (row["n_used"], row["convergence"]) == (40 - len(large), 1 - len(large) / 40)
    assert (result.replicates["status"] == "error").sum() == len(large)


def test_an_unconverged_fit_is_kept_but_not_averaged():
    estimator = Estimator(
        lambda data: SimpleNamespace(converged=data[0] < 1, value=data[0]),
        extract=lambda fit: {"centre": fit.value},
    )
    with pytest.warns(rl.ConvergenceWarning):
        result = run(estimators=estimator)
    values = result.replicates["estimate"]
    assert set(result.replicates["status"][values > 1]) == {"not converged"}
    assert result.summary()["mean"].item() == pytest.approx(values[values < 1].mean())


def test_an_estimator_that_always_fails_still_has_a_row():
    with pytest.warns(rl.ConvergenceWarning, match="ZeroDivisionError"):
        result = run(estimators=lambda data: 1 // 0)
    assert result.summary()["convergence"].tolist() == [0]
    assert "40 of the 40 fits" in repr(result)


def test_warnings_are_recorded_not_raised():
    def noisy(data):
        warnings.warn("on the edge", rl.BoundaryWarning, stacklevel=1)
        return {"centre": 1}

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = run(estimators=noisy)
    assert set(result.fits["message"]) == {"on the edge"}
    assert result.failures.empty


def test_infinite_estimates_and_unmatched_terms_are_announced():
    with pytest.warns(rl.ConvergenceWarning, match="no finite value"):
        run(estimators=lambda data: {"centre": np.inf if data[0] > 1 else 0})
    with pytest.warns(rl.DataWarning, match="'center', has a true value"):
        run(estimators=lambda data: {"center": 1})


def test_a_statsmodels_fit_keeps_its_own_intervals():
    from statsmodels.regression.linear_model import OLS

    def regress(data):
        return OLS(data, pd.DataFrame({"centre": np.ones(len(data))})).fit()

    table = run(estimators=regress, alpha=0.1, replicates=3).replicates
    quantile = (table["conf_high"] - table["estimate"]) / table["std_error"]
    np.testing.assert_allclose(quantile, 1.833113, rtol=1e-6)  # t on 9 degrees of freedom


@pytest.mark.parametrize(
    "make",
    [
        lambda pups: rl.random_length("weight ~ treatment", pups, subject="litter"),
        lambda pups: rl.lmm("weight ~ treatment + sex", pups, cluster="litter"),
    ],
)
def test_a_fit_is_read_as_its_tidy_table(make):
    fit = make(rl.datasets.load("ratpup"))
    columns = ["term", "estimate", "std_error", "conf_low", "conf_high", "p_value"]
    result = run(estimators=lambda data: fit, truth={}, alpha=0.2, replicates=1)
    pd.testing.assert_frame_equal(result.replicates[columns], fit.tidy(0.2)[columns])


def test_a_table_of_means_is_named_by_its_first_columns():
    table = pd.DataFrame({"group": ["a", "b"], "time": [1, 2], "estimate": [0.0, 1.0]})
    result = run(estimators=lambda data: table, truth={"group=b, time=2": 3})
    assert result.summary().set_index("term")["bias"]["group=b, time=2"] == -2


def test_the_result_pickles_and_is_strict_json_and_safe_html():
    result = run(estimators={"<b>": Estimator()})
    assert pickle.loads(pickle.dumps(result)).summary().equals(result.summary())
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["seed"] == 1
    assert "<b>" not in result._repr_html_()


def test_progress_is_shown_on_request(capsys):
    run()
    assert not capsys.readouterr().err
    run(progress=True)
    assert "/40" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"center": [1]}}, "Did you mean 'centre'"),
        ({"grid": {"n": []}}, "non-empty lists"),
        ({"grid": {"n": [5, 5]}}, "twice"),
        ({"grid": "n"}, "grid must be"),
        ({"generator": Normal}, "A generator is"),
        ({"generator": lambda rng: 0, "grid": {"n": [1]}}, "cannot be called"),
        ({"generator": lambda rng: 0}, "no fit"),
        ({"estimators": Estimator(shfit=1)}, "shfit"),
        ({"estimators": [fussy]}, "dict of them"),
        ({"estimators": {"a": "gee"}}, "must be a function"),
        ({"estimators": lambda data: None}, "NoneType"),
        ({"estimators": lambda data: {"a": data}}, "one number for each"),
        ({"estimators": lambda data: {"a": "x"}}, "not numbers"),
        ({"truth": [1]}, "truth must be"),
        ({"replicates": 0}, "replicates must be"),
        ({"replicates": 10**9}, "at most"),
        ({"workers": 0}, "workers must be"),
        ({"client": object()}, "not both"),
        ({"client": "address", "workers": None}, "distributed.Client"),
        ({"alpha": 95}, "alpha must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(rl.InputError, match=message):
        run(**options)

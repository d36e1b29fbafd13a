import pandas as pd
import pytest

import rlbridge as rl

EPIL = rl.datasets.load("epil")
SHUFFLED = EPIL.sample(frac=1, random_state=1)


@pytest.mark.parametrize("argument", ["weights", "offset", "exposure"])
def test_a_series_in_another_order_is_refused(argument):
    def fit(data, values):
        return rl.gee("y ~ trt", data, cluster="subject", family="poisson", **{argument: values})

    with pytest.raises(rl.InputError, match=f"{argument}= is a series .* another order"):
        fit(SHUFFLED, EPIL["period"])
    expected = fit(EPIL, "period").params
    for values in (SHUFFLED["period"], SHUFFLED["period"].to_numpy()):
        pd.testing.assert_series_equal(fit(SHUFFLED, values).params, expected)


@pytest.mark.parametrize(("model", "unit"), [("gee", "cluster"), ("random_length", "subject")])
def test_swapped_arguments_are_named(model, unit):
    with pytest.raises(rl.InputError, match="formula comes first"):
        getattr(rl, model)(EPIL, "y ~ trt", **{unit: "subject"})


def test_a_dict_of_single_values_is_one_row():
    fit = rl.gee("y ~ trt + period", EPIL, cluster="subject")
    row = EPIL.loc[0, ["trt", "period"]].to_dict()
    assert fit.predict(row).tolist() == pytest.approx([fit.predict()[0]])

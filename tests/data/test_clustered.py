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

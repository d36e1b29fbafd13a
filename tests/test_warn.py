import pytest

import rlbridge as rl


def test_a_warning_points_at_the_callers_line():
    stroke = rl.datasets.load("stroke")
    stroke["group"] = stroke["group"].astype(str).replace("B", "a")
    with pytest.warns(rl.DataWarning, match="only in case") as caught:
        rl.gls("ability ~ group", stroke, cluster="subject")
    assert {warning.filename for warning in caught} == {__file__}

"""Estimates against published values and closed forms; invariances; limits of the parameters."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rlbridge as rl
from rlbridge.models import run
from rlbridge.simulate import ClaytonStages, FrailtyStages

METHODS = ["marginal", "frailty", "exact"]
DESIGN = FrailtyStages(n_clusters=24, size=8, rates=(2, 3), death=0.3, beta=0.5, phi=0.3)
DATA = DESIGN.sample(1)
COLUMNS = {"states": DESIGN.states, "dead": "dead", "cluster": "cluster", "time": "time"}

pytestmark = pytest.mark.filterwarnings("ignore::rlbridge.AssumptionWarning")


def test_culex_check_values_and_misfit(shared):
    stages = ["L1", "L2", "L3", "L4", "pupa", "adult"]
    with pytest.warns(rl.FewClustersWarning), pytest.warns(rl.AssumptionWarning, match="in step"):
        fit = rl.multistate(
            "~ 1",
            shared("data/culex_stages.csv"),
            states=stages,
            dead="dead",
            dies_in=stages[:-1],
            cluster="batch",
            time="day",
        )
    assert list(fit.params.index) == [f"log_rate[{name}]" for name in [*stages[:-1], "dead"]]
    estimates = [-0.27934, -1.18982, -1.29515, -2.45754, -1.79471, -4.28783]
    assert_allclose(fit.params, estimates, rtol=0, atol=1e-5)
    assert_allclose(fit.bse, [0.28849, 0.30054, 0.24641, 0.30653, 0.49476, 0.23279], 0, 1e-5)


def test_aedes_check_values(shared):
    fit = rl.multistate(
        "~ 1",
        shared("data/aedes_stages.csv"),
        states=["larva", "pupa", "adult"],
        dead="dead",
        dies_in=["larva", "pupa"],
        cluster="cohort",
        time="day",
    )
    assert_allclose(fit.params, [-3.49199, -1.74818, -3.67204], rtol=0, atol=1e-5)
    assert_allclose(fit.bse, [0.17760, 0.10263, 0.18857], rtol=0, atol=1e-5)


def test_standard_errors_of_table_2():
    design = ClaytonStages(n_clusters=10_000)
    fit = design.fit(design.sample(1))
    assert_allclose(10 * fit.bse, [0.049, 0.030, 0.036, 0.048], atol=0.0015)
    assert_allclose(10 * fit.naive_bse, [0.012, 0.018, 0.026, 0.039], atol=0.0006)
    assert (abs(fit.params - design.params) < 3.5 * fit.bse).all()


def test_frailty_recovers_the_truth_with_the_large_sample_errors():
    design = FrailtyStages(n_clusters=4900, size=10)
    fit = design.fit(design.sample(1))
    assert_allclose(7 * fit.bse, [0.074, 0.081, 0.091, 0.105, 0.168], rtol=0.04)
    assert (abs(fit.params - design.params) < 3.5 * fit.bse).all()


def test_exact_on_two_stages_is_a_binomial_model_for_each_piece():
    table = {"tank": [1] * 4, "day": [2, 4, 6, 8], "a": [80, 66, 30, 16], "b": [20, 34, 70, 84]}
    fit = rl.multistate(
        "~ 1", table, states=["a", "b"], cluster="tank", time="day", method="exact", breaks=4
    )
    at_risk, stay = np.array([180, 96]), np.array([146 / 180, 46 / 96])
    assert list(fit.params.index) == ["log_rate[a, 0-4]", "log_rate[a, 4+]"]
    assert_allclose(np.exp(fit.params), -np.log(stay) / 2, rtol=1e-10)
    assert_allclose(fit.bse, np.sqrt((1 - stay) / (stay * at_risk)) / -np.log(stay), rtol=1e-9)
    assert fit.bic == pytest.approx(-2 * fit.llf + 2 * np.log(100))


@pytest.mark.filterwarnings("ignore:The sandwich covariance is singular")  # the tanks are equal
def test_counts_in_poisson_proportions_give_equal_rates():
    # With every rate 1, the stages at time 1 hold e^-1 times 1, 1 and 1/2.
    held = np.round(1e9 * np.exp(-1) * np.array([1, 1, 0.5]))
    table = pd.DataFrame([[*held, 1e9 - held.sum()]] * 20, columns=list("abcd"))
    table = table.assign(tank=range(20), day=1)
    fit = rl.multistate("~ 1", table, states=list("abcd"), cluster="tank", time="day")
    assert fit.converged
    assert_allclose(fit.params, 0, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_order_labels_units_and_rows_at_time_zero_change_nothing(method):
    base = DESIGN.fit(DATA, method=method)
    first = DATA[::4].assign(time=0.0, stage1=8, stage2=0, stage3=0, dead=0)
    other = pd.concat([DATA, first]).sample(frac=1, random_state=0)
    other = other.assign(
        cluster=[f"tank {99 - c}" for c in other["cluster"]],
        time=other["time"] * 86_400,
        x=1e6 * (other["x"] + 2000),
    )
    fit = DESIGN.fit(other, method=method)
    assert fit.converged
    assert_allclose(fit.params["x"] * 1e6, base.params["x"], rtol=1e-7)
    assert_allclose(fit.bse["x"] * 1e6, base.bse["x"], rtol=1e-6)
    numbers = ["estimate", "std_error"]
    assert_allclose(fit.rates()[numbers] * 86_400, base.rates()[numbers], rtol=1e-6)


@pytest.mark.parametrize("method", ["marginal", "exact"])
def test_separate_coefficients_on_all_rates_fit_each_group_by_itself(method):
    joint = DESIGN.fit(DATA, method=method, acts_on="all", separate=True)
    assert list(joint.params.index[3:]) == ["x[stage1]", "x[stage2]", "x[dead]"]
    for x, group in DATA.groupby("x"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rl.FewClustersWarning)
            alone = rl.multistate("~ 1", group, method=method, **COLUMNS).rates()
        pd.testing.assert_frame_equal(joint.rates({"x": [x]}).drop(columns="x"), alone, rtol=1e-7)


def test_covariates_spare_death_unless_it_is_named():
    def ratios(**options):
        rates = DESIGN.fit(DATA, method="marginal", **options).rates({"x": [0, 1]})["estimate"]
        return rates[3:].to_numpy() / rates[:3].to_numpy()

    forward, chosen = ratios(), ratios(acts_on={"x": ["stage2", "dead"]})
    assert forward[0] == pytest.approx(forward[1]) and forward[0] > 1.1 and forward[2] == 1
    assert chosen[0] == 1 and chosen[1] == pytest.approx(chosen[2]) and chosen[1] != 1


@pytest.mark.parametrize("method", METHODS)
def test_an_offset_is_a_known_coefficient(method):
    base = DESIGN.fit(DATA, method=method)
    data = DATA.assign(known=base.params["x"] * DATA["x"])
    fit = rl.multistate("~ offset(known)", data, method=method, **COLUMNS)
    assert_allclose(fit.params, base.params.drop("x"), atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "frailty"},
        {"method": "marginal", "breaks": {"stage1": [0.5]}, "acts_on": "all", "separate": ["x"]},
        {"method": "exact", "cov_type": "robust", "death": "by_stage"},
    ],
)
def test_a_fit_repeats_from_its_call_and_survives_pickle_and_json(options):
    # The stages take the names that the call would give to its own columns.
    names = {"stage1": "stage1", "stage2": "time", "stage3": "x1", "time": "day"}
    columns = COLUMNS | {"states": ["stage1", "time", "x1"], "time": "day"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rl.BoundaryWarning)
        fit = rl.multistate("~ x", DATA.rename(columns=names), **columns, **options)
        call = fit._call()
        again = run(call)
    assert json.loads(json.dumps(call.settings)) == call.settings
    for copy in (again, pickle.loads(pickle.dumps(fit))):
        assert json.dumps(copy.to_dict(), allow_nan=False) == json.dumps(fit.to_dict())


def test_clusters_that_are_all_alike_put_phi_on_its_boundary():
    design = FrailtyStages(n_clusters=20, size=40, phi=0)
    data = design.sample(3)
    data.iloc[:, 2:] = np.tile(data.iloc[:4, 2:].to_numpy(), (20, 1))
    with pytest.warns(rl.BoundaryWarning, match="phi = 0"):
        fit = design.fit(data, cov_type="naive")
    marginal = design.fit(data, method="marginal", cov_type="naive")
    assert fit.converged and fit.boundary == ("log_phi",)
    assert fit.params["log_phi"] == -np.inf and np.isnan(fit.bse["log_phi"])
    assert_allclose(fit.bse[:-1], marginal.bse)
    pd.testing.assert_frame_equal(fit.occupancy([0.5]), marginal.occupancy([0.5]))


@pytest.mark.parametrize("method", METHODS)
def test_when_nobody_dies_the_rate_of_death_is_zero(method):
    design = FrailtyStages(n_clusters=20, size=8, rates=(2, 3))
    data = design.sample(2)
    with pytest.warns(rl.BoundaryWarning, match="never happens"):
        fit = design.fit(data.assign(dead=0), dead="dead", method=method)
    without = design.fit(data, method=method)
    assert fit.converged and fit.boundary == ("log_rate[dead]",)
    assert fit.params["log_rate[dead]"] == -np.inf
    assert_allclose(fit.params[without.params.index], without.params, atol=1e-7)
    assert_allclose(fit.bse[without.params.index], without.bse, rtol=1e-6)
    assert fit.sojourn_times()["estimate"].iloc[-1] == np.inf


@pytest.mark.parametrize("method", METHODS)
def test_a_stage_that_is_always_empty_has_an_infinite_rate(method):
    design = FrailtyStages(n_clusters=20, size=8, rates=(2, 3))
    data = design.sample(2)
    states = ["stage1", "unseen", "stage2", "stage3"]
    with pytest.warns(rl.BoundaryWarning, match="left faster"):
        fit = design.fit(data.assign(unseen=0), states=states, method=method)
    without = design.fit(data, method=method)
    assert fit.params["log_rate[unseen]"] == np.inf
    assert_allclose(fit.params[without.params.index], without.params, atol=1e-6)
    assert_allclose(fit.bse[without.params.index], without.bse, rtol=1e-6)


def test_separation_spoils_only_what_depends_on_it():
    design = ClaytonStages(n_clusters=40, size=10, rates=(2, 2), beta=-50)
    data = design.sample(2)
    data["x"] = 1 - data["x"]
    with pytest.warns(rl.SeparationWarning, match="'x'"):
        fit = design.fit(data)
    assert fit.bse.isna().all()
    moving = rl.multistate(
        "~ 1", data[data["x"] == 1], states=design.states, cluster="cluster", time="time"
    )
    ours = fit.rates({"x": [1]}).drop(columns="x")
    pd.testing.assert_frame_equal(ours, moving.rates(), rtol=1e-6)


def test_too_few_times_leave_rates_unidentified():
    with pytest.raises(rl.InputError, match=r"do not identify.*stage1->dead.*death='common'"):
        rl.multistate("~ 1", DATA[DATA["time"] == 1], death="by_stage", **COLUMNS)


def test_a_rate_is_unidentified_in_a_piece_when_nobody_is_in_its_stage():
    table = {"tank": 1, "day": [1, 2, 3], "a": [9, 5, 2], "b": [0, 3, 4], "c": [0, 1, 3]}
    columns = {"states": list("abc"), "cluster": "tank", "time": "day", "method": "exact"}
    with pytest.raises(rl.InputError, match=r"identify 'log_rate\[b, 0-1\]':.*chosen rates"):
        rl.multistate("~ 1", table, breaks=[1], **columns)
    with pytest.warns(rl.BoundaryWarning):
        fit = rl.multistate("~ 1", table, breaks={"a": 1}, **columns)
    assert fit.boundary == ("log_rate[a, 0-1]",)

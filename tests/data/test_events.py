"""The three ways to state empty periods, and what is refused."""

import numpy as np
import pandas as pd
import polars
import pytest

import rlbridge as rl
from rlbridge.data.events import prepare_events

MARKED = pd.DataFrame(
    [
        ("ann", 1, "a", 2.0),
        ("ann", 1, "a", 3.0),
        ("ann", 2, "a", np.nan),
        ("bob", 1, "b", 1.0),
        ("bob", 2, "b", 5.0),
        ("cy", 1, "b", np.nan),
        ("cy", 2, "b", 4.0),
    ],
    columns=["id", "month", "arm", "pain"],
)
EVENTS = MARKED.dropna().reset_index(drop=True)
VISITS = MARKED.drop(columns="pain").drop_duplicates().reset_index(drop=True)


def prepare(data, formula="pain ~ arm * month", **options):
    defaults = dict.fromkeys(["visits", "absent", "exposure", "count_formula"])
    return prepare_events(
        formula, data, **{"subject": "id", "time": "month", **defaults, **options}
    )


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (MARKED, {}),
        (MARKED, {"absent": "missing"}),
        (MARKED.iloc[[6, 3, 5, 0, 2, 4, 1]].set_axis([0] * 7), {}),
        (polars.from_pandas(MARKED), {}),
        (EVENTS, {"absent": "zero"}),
        (MARKED.drop(2), {"absent": "zero"}),
        (EVENTS, {"visits": VISITS[::-1]}),
        (EVENTS.drop(columns="arm"), {"visits": VISITS}),
        (EVENTS, {"visits": VISITS.drop(columns="arm")}),
        (EVENTS.astype({"month": str}), {"visits": VISITS.astype({"id": "category"})}),
        (MARKED, {"visits": VISITS}),
    ],
)
def test_every_layout_gives_the_same_periods(data, options):
    events = prepare(data, **options)
    assert events.count.tolist() == [2, 0, 1, 1, 0, 1]
    assert events.severity.tolist() == [2, 3, 1, 5, 4]
    assert events.design.x[:, -1].tolist() == [0, 0, 1, 2, 1, 2]
    assert (list(events.labels), events.n_dropped) == (["ann", "bob", "cy"], 0)


@pytest.mark.parametrize(
    ("data", "options", "counts"),
    [
        (EVENTS, {"absent": "missing"}, [2, 1, 1, 1]),
        (MARKED.drop(2), {}, [2, 1, 1, 0, 1]),
        (EVENTS, {"visits": VISITS.drop(1)}, [2, 1, 1, 0, 1]),
    ],
)
def test_an_unobserved_period_is_left_out(data, options, counts):
    assert prepare(data, **options).count.tolist() == counts


def test_absent_periods_must_be_explained():
    with pytest.raises(
        rl.InputError, match=r"2 of 6 .* 'ann' at time 2.*empty severity.*visits=.*absent"
    ):
        prepare(EVENTS)


def test_a_function_of_time_is_carried_to_empty_periods():
    data = EVENTS.assign(season=EVENTS.month.map({1: "wet", 2: "dry"}))
    assert prepare(data, "pain ~ season", absent="zero").design.x[:, 1].tolist() == [1, 0] * 3


def test_transforms_see_periods_not_events():
    assert prepare(MARKED, "pain ~ center(month)").design.x[:, 1].tolist() == [-0.5, 0.5] * 3


def test_a_period_without_a_covariate_is_dropped_whole_and_counted():
    visits = VISITS.assign(days=[np.nan, np.nan, 30, 31, 30, 31], age=[1, 1, 2, np.nan, 3, 3])
    events = prepare(EVENTS, "pain ~ age", visits=visits, exposure="days")
    assert (events.count.tolist(), events.severity.tolist()) == ([1, 0, 1], [1, 4])
    assert (events.exposure.tolist(), list(events.labels)) == ([30, 30, 31], ["bob", "cy"])
    assert events.n_dropped == 4  # three events, and one visit that had none


def test_an_empty_severity_stays_empty_through_a_comparison():
    events = prepare(MARKED, "I(1 * (pain > 2)) ~ arm")
    assert (events.count.sum(), events.severity.tolist()) == (5, [0, 1, 0, 1, 1])


def test_an_exposure_vector_leaves_the_frame_alone():
    data = MARKED.copy()
    assert prepare(data, exposure=data.month * 10).exposure.tolist() == [10, 20] * 3
    pd.testing.assert_frame_equal(data, MARKED)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            MARKED.assign(month=[1, 2, 2, 1, 2, 1, 2]),
            {},
            "'ann' at time 2 has an empty severity in row 3",
        ),
        (MARKED.assign(arm=list("abbbbbb")), {}, "'arm' varies within subject 'ann' at time 1"),
        (MARKED.assign(arm=[None, *"aabbbb"]), {}, "'arm' varies within subject 'ann'"),
        (EVENTS, {"visits": VISITS.drop(0)}, "'ann' at time 1 is in rows 1, 2 .* not in visits"),
        (EVENTS, {"visits": VISITS.iloc[[0, *range(6)]]}, "more than once, in rows 1, 2"),
        (EVENTS, {"visits": VISITS.assign(arm="b")}, "'a' in the events but 'b' in visits"),
        (EVENTS, {"visits": VISITS, "absent": "zero"}, "already lists"),
        (EVENTS, {"absent": "zeros"}, "Did you mean 'zero'"),
        (EVENTS.assign(arm=list("aabab")), {"absent": "zero"}, "is not known in the periods"),
        (EVENTS.assign(arm=list("aabac")), {"absent": "zero"}, "'arm' is not known in the periods"),
        (MARKED, {"formula": "log(pain - 2.5) ~ arm"}, "not defined in rows 1, 4"),
        (MARKED, {"formula": "log(pain - 1) ~ arm"}, "infinite in row 4"),
        (MARKED, {"formula": "pain ~ arms"}, "Did you mean 'arm'"),
        (MARKED, {"formula": "pain ~ arm + offset(month)"}, "exposure="),
        (MARKED, {"count_formula": "pain ~ arm"}, "has no response"),
        (MARKED.assign(days=MARKED.month - 1), {"exposure": "days"}, "must be positive"),
        (MARKED.assign(pain=np.nan).drop(0), {}, "No event is left"),
        (MARKED[:3], {}, "only one subject"),
        (MARKED.assign(id=None), {}, "No row is left"),
    ],
)
def test_refusals_name_the_cause(data, options, message):
    with pytest.raises(rl.InputError, match=message):
        prepare(data, **options)


def test_event_times_in_place_of_periods_are_refused_before_allocating():
    data = pd.DataFrame({"id": np.arange(6000), "month": np.arange(6000.0), "pain": 1.0})
    with pytest.raises(rl.InputError, match="must name the period"):
        prepare(data, "pain ~ 1", absent="zero")


def test_an_exposure_series_in_another_order_is_refused():
    with pytest.raises(rl.InputError, match="order"):
        prepare(MARKED[::-1], exposure=MARKED.month)

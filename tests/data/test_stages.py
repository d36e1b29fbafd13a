"""`stage_counts`: every layout of the same study gives the same table."""

import numpy as np
import pandas as pd
import pytest

import rlbridge as rl

COLUMNS = {"states": ["egg", "larva"], "dead": "dead", "cluster": "jar", "time": "day"}
WIDE = pd.DataFrame(
    [["a", 1, 20, 2, 0, 1], ["a", 3, 20, 0, 1, 2], ["b", 1, 25, 0, 1, 0], ["b", 3, 25, 0, 1, 0]],
    columns=["jar", "day", "temp", "egg", "larva", "dead"],
)
LONG = WIDE.melt(["jar", "day", "temp"], var_name="stage", value_name="n").query("n > 0")
HISTORIES = pd.DataFrame(
    [["b", 25, 1, None], ["a", 20, None, 0.5], ["a", 20, 2, 3], ["a", 20, 1.5, 9]],
    columns=["jar", "temp", "hatched", "died"],
)
ENTERED = {"entered": {"larva": "hatched", "dead": "died"}, "times": [3, 1]}
# The first individual has no row after its death, and ids repeat between jars.
RECORDS = pd.DataFrame(
    {
        "jar": list("aaaaabb"),
        "id": [1, 2, 2, 3, 3, 1, 1],
        "day": [1, 1, 3, 1, 3, 1, 3],
        "temp": [20] * 5 + [25] * 2,
        "stage": ["dead", "egg", "dead", "egg", "larva", "larva", "larva"],
    }
)
EVERYONE = LONG.loc[LONG.index.repeat(LONG["n"])].drop(columns="n")


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (WIDE, {}),
        (LONG, {"stage": "stage", "count": "n"}),
        (LONG.astype({"stage": "category"}), {"stage": "stage", "count": "n"}),
        (EVERYONE, {"stage": "stage"}),
        (RECORDS, {"stage": "stage", "individual": "id"}),
        (HISTORIES, ENTERED),
    ],
)
def test_every_layout_gives_the_same_counts(data, options):
    table = rl.stage_counts(data.sample(frac=1, random_state=1), **COLUMNS, **options)
    pd.testing.assert_frame_equal(table, WIDE, check_dtype=False)


def test_the_vanished_are_counted_from_the_first_complete_row():
    alive = {"jar": 1, "day": [0, 1, 2, 3], "egg": [None, 5, 2, 0], "larva": [0, 0, 2, 3]}
    table = rl.stage_counts(alive, vanished_are_dead=True, **COLUMNS)
    np.testing.assert_array_equal(table["dead"], [np.nan, 0, 1, 2])


def test_the_aedes_histories_give_the_published_counts(shared):
    expected = pd.read_csv(shared("data/aedes_stages.csv")).drop(columns="n0")
    table = rl.stage_counts(
        pd.read_csv(shared("data/aedes_individuals.csv")),
        states=["larva", "pupa", "adult"],
        dead="dead",
        cluster="cohort",
        time="day",
        entered={"pupa": "day_pupa", "adult": "day_adult", "dead": "day_dead"},
        times=expected["day"].unique(),
    )
    pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LONG.replace("egg", "eggs"), {"stage": "stage"}, "'eggs'.*Did you mean 'egg'"),
        (LONG.replace("egg", None), {"stage": "stage"}, "'stage' is empty in row 1"),
        (pd.concat([LONG, LONG[:1]]), {"stage": "stage", "count": "n"}, "rows 1, 7"),
        (LONG.assign(n=0.5), {"stage": "stage", "count": "n"}, "whole number"),
        (LONG, {"count": "n"}, "stage= goes with"),
        (LONG, {}, "A cluster and time has more than one row"),
        (RECORDS.assign(id=1), {"stage": "stage", "individual": "id"}, "An individual and time"),
        (
            RECORDS.assign(id=[1, 2, 2, 3, 1, 1, 1]),
            {"stage": "stage", "individual": "id"},
            "alive in row 5 after",
        ),
        (HISTORIES.assign(died=1.0), ENTERED, "'died' must be empty, or no earlier.*rows 3, 4"),
        (HISTORIES, ENTERED | {"times": None}, "go together"),
        (HISTORIES, ENTERED | {"entered": {"larva": "hatched"}}, "each of 'larva', 'dead'"),
        (WIDE.assign(egg=[2, 2, 0, 0]), {"vanished_are_dead": True}, "cluster 'a' at time 3"),
        (WIDE, {"vanished_are_dead": True, "dead": None}, "needs dead="),
        (WIDE, {"states": ["egg", "day"]}, "apart from"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(rl.InputError, match=message):
        rl.stage_counts(data, **(COLUMNS | options))

import doctest
import json

import pandas as pd
import pytest
from click.testing import CliRunner

import rlbridge as rl
from rlbridge.cli import main
from rlbridge.data import wide as module


def table(*names):
    return pd.DataFrame({"id": ["a", "b"]} | {n: [j, 10 + j] for j, n in enumerate(names)})


@pytest.mark.parametrize("columns", ["w*", "w1:w10", "w10:w1", "w1, w2, w10", ["w10", "w1", "w2"]])
def test_every_way_to_name_the_columns(columns):
    long = rl.wide_to_long(table("w1", "w2", "w10").set_axis([7, 7]), columns, value="y", time="t")
    assert long.to_dict("list") == {
        "id": list("aaabbb"),
        "t": [1, 2, 10] * 2,
        "y": [0, 1, 2, 10, 11, 12],
    }


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["week10", "week11"], [10, 11]),
        (["fev1_day2", "fev1_day14"], [2, 14]),
        (["t0.25", "t0.5"], [0.25, 0.5]),
        (["week-1", "week-2"], [1, 2]),
        (["day-7", "day0"], [-7, 0]),
        (["-2", "-1"], [-2, -1]),
        (["6 months", "12 months"], [6, 12]),
        ([3, 5], [3, 5]),
        (["pre", "post"], ["pre", "post"]),
    ],
)
def test_times_are_read_from_the_names(names, times):
    long = rl.wide_to_long(table(*names), names)
    assert long["time"].tolist() == times * 2
    assert long["time"].min() == times[0]
    assert long["value"].tolist() == [0, 1, 10, 11]


def test_a_patterns_stem_is_no_part_of_the_time():
    assert rl.wide_to_long(table("fev1.1", "fev1.2"), "fev1.*")["time"].tolist() == [1, 2, 1, 2]


def test_several_measurements_are_matched_by_time():
    long = rl.wide_to_long(table("y1", "y2", "x2", "x3"), {"y": "y*", "x": "x*"})
    assert long[:3].fillna(-1).values.tolist() == [["a", 1, 0, -1], ["a", 2, 1, 2], ["a", 3, -1, 3]]


def test_empty_cells_are_visits_that_did_not_happen():
    wide = table("y1", "y2").assign(y2=[None, 5], y3=None)
    assert rl.wide_to_long(wide, "y*")["value"].tolist() == [0, 10, 5]
    kept = rl.wide_to_long(wide, "y*", keep_missing=True)["value"]
    assert (len(kept), kept.dtype) == (6, float)


@pytest.mark.parametrize(
    ("wide", "columns", "options", "match"),
    [
        (table("y1", "y2"), "z*", {}, "No column matches"),
        (table("week1", "week2"), "week1:wek2", {}, "Did you mean 'week2'"),
        (table("baseline", "week4"), "baseline:week4", {}, "Give them as times="),
        (table("y1", "y01"), "y*", {}, "Give them as times="),
        (table("y1", "y2"), "y*", {"times": [0, 0]}, "2 distinct values"),
        (table("y1", "y2"), "y*", {"time": "id"}, "already a column 'id'"),
        (table("y1", "y2"), "id:y2", {"cluster": "id"}, "not the ids"),
        (table("y1", "y2").assign(id="a"), "y*", {"cluster": "id"}, "'a' in rows 1, 2"),
        (table("y1").assign(y2=["4", "n/d"]), "y*", {}, "'y2' holds numbers, but 'n/d' in row 2"),
    ],
)
def test_refusals(wide, columns, options, match):
    with pytest.raises(rl.InputError, match=match):
        rl.wide_to_long(wide, columns, **options)


@pytest.fixture
def fit_wide_file(tmp_path):
    stroke = rl.datasets.load("stroke")
    path = tmp_path / "wide.csv"
    stroke.pivot(index=["subject", "group"], columns="week", values="ability").to_csv(path)

    def fit(model, *options):
        shared = ["--formula", "ability ~ group * week", "--cluster", "subject", "--json"]
        return CliRunner().invoke(main, ["fit", model, str(path), *shared, *options])

    return fit


@pytest.mark.parametrize("model", ["gls", "lmm", "gee"])
def test_one_option_reads_a_wide_file(fit_wide_file, model):
    result = fit_wide_file(model, "--wide", "ability,week=1:8")
    assert json.loads(result.stdout)["params"]["week"] == pytest.approx(6.324, abs=5e-4)


def test_the_command_line_takes_times_and_explains_its_syntax(fit_wide_file):
    days = ",".join(str(7 * week) for week in range(8))
    result = fit_wide_file("gls", "--wide", "ability,week=1:8", "--wide-times", days)
    assert json.loads(result.stdout)["params"]["week"] == pytest.approx(6.324 / 7, abs=1e-4)
    for options in (["--wide", "1:8"], ["--wide-times", days]):
        result = fit_wide_file("gls", *options)
        assert result.exit_code == 2
        assert "--wide" in result.output


def test_docstring_example():
    assert tuple(doctest.testmod(module)) == (0, 3)

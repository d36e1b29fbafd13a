"""Workbooks, and the formats that store types."""

import datetime
from importlib.metadata import version

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import rlbridge as rl
from rlbridge.bridge import run_r
from rlbridge.data.files import read_for_model

TABLE = pd.DataFrame(
    {
        "id": ["007", "7", "7"],
        "day": pd.to_datetime(["2024-01-02", "2024-02-01", "2024-03-01"]),
        "arm": ["a", np.nan, "b"],
        "y": [1.234, np.nan, 2.345],
    }
)
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.set_index("id").to_parquet(path),
    "feather": lambda frame, path: frame.to_feather(path),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


@pytest.mark.parametrize("extension", WRITERS)
def test_each_format_gives_the_same_table_whatever_its_name(tmp_path, extension):
    path = tmp_path / f"table.{extension}"
    WRITERS[extension](TABLE, path)
    table = rl.read_table(path.rename(tmp_path / "table"))
    pd.testing.assert_frame_equal(table.astype(TABLE.dtypes), TABLE, check_exact=True)
    assert [dtype.kind for dtype in table.dtypes] == ["O", "M", "O", "f"]


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_a_sheet_may_mix_stored_and_typed_values(workbook):
    rows = [["Title"], [], [None, "y ", "when"], [None, 1.234, datetime.date(2024, 1, 2)]]
    rows += [[None, " 2,5", "25/01/2024"], [None, "NA", None], [None, 1e-7, None]]
    table = rl.read_table(workbook(data=rows))
    np.testing.assert_array_equal(table["y"], [1.234, 2.5, np.nan, 1e-7])
    assert table["when"].dropna().dt.day.tolist() == [2, 25]


def test_a_stray_word_in_a_sheet_is_refused_with_its_line(workbook):
    with pytest.raises(rl.InputError, match=r"'x' in row 2 \(line 5 "):
        rl.read_table(workbook(data=[[], [], ["id", "y"], [1, 2], [2, "x"], [3, 4]]))
    with pytest.raises(rl.InputError, match="'#DIV/0!' in row 2"):
        rl.read_table(workbook(data=[["id", "y"], [1, 2], [2, "#DIV/0!"], [3, "#N/A"]]))


def test_sheets_of_notes_need_no_choice(workbook):
    data, codebook = [["id", "y"], [1, 2]], [["name", "meaning"], ["id", "patient"], ["y", "pain"]]
    assert list(rl.read_table(workbook(notes=[["Read me"]], data=data))) == ["id", "y"]
    assert list(read_for_model(workbook(about=codebook, data=data), ["id"], ["y ~ 1"])) == data[0]


def test_several_sheets_need_a_choice(workbook):
    path = workbook(events=[["a"], [1]], visits=[["b"], [2]])
    with pytest.raises(rl.InputError, match=r"'events', 'visits'.*--sheet"):
        rl.read_table(path)
    assert list(rl.read_table(path, sheet="Visits")) == list(rl.read_table(path, sheet=3)) == ["b"]
    with pytest.raises(rl.InputError, match="no sheet 'other'"):
        rl.read_table(path, sheet="other")


def test_value_labels_make_a_factor_only_if_they_cover_every_value(tmp_path):
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"arm": [2.0, 1, 9], "pain": [0.0, 3, 10]}),
        str(path),
        variable_value_labels={"arm": {1: "placebo", 2: "drug"}, "pain": {0: "none", 10: "worst"}},
        missing_ranges={"arm": [9]},
    )
    table = rl.read_table(path)
    assert table["arm"].cat.categories.tolist() == ["placebo", "drug"]
    assert table["arm"].cat.codes.tolist() == [1, 0, -1]
    assert table["pain"].tolist() == [0, 3, 10]
    coded = rl.read_table(path, value_labels=False, missing=10)
    np.testing.assert_array_equal(coded, [[2, 0], [1, 3], [np.nan, np.nan]])


@pytest.mark.r
def test_r_files_keep_factors_dates_and_missing_values(tmp_path):
    run_r(
        f"""local({{
        d <- data.frame(n = c(1L, NA, 3L), y = c(1 / 3, NA, 2), id = c("007", NA, "7"),
          arm = factor(c("z", NA, "a"), c("z", "a")), ok = c(TRUE, NA, FALSE),
          day = as.Date(c("2024-01-31", NA, "1960-01-01")),
          at = as.POSIXct(c("2024-01-31 12:00", NA, NA), tz = "UTC"),
          gap = as.difftime(c(1, NA, 2), units = "weeks"))
        d$sex <- structure(c(2, NA, 1), labels = c(m = 1, f = 2),
          class = c("haven_labelled", "vctrs_vctr", "double"))
        class(d) <- c("tbl_df", "tbl", "data.frame")
        saveRDS(d, "{tmp_path.as_posix()}/d.rds")
        save(d, file = "{tmp_path.as_posix()}/d.RData")
        saveRDS(1:3, "{tmp_path.as_posix()}/v.rds")
        TRUE }})"""
    )
    table = rl.read_table(tmp_path / "d.rds")
    pd.testing.assert_frame_equal(rl.read_table(tmp_path / "d.RData"), table)
    assert table.iloc[1].isna().all()
    sex = 2 if version("rdata").startswith("0.") else "f"
    moments = [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-01-31 12:00"), pd.Timedelta(days=7)]
    assert table.iloc[0].tolist() == [1, 1 / 3, "007", "z", True, *moments, sex]
    assert table["arm"].cat.categories.tolist() == ["z", "a"]
    with pytest.raises(rl.InputError, match="no data frame"):
        rl.read_table(tmp_path / "v.rds")

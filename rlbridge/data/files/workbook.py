"""A sheet of an Excel workbook becomes a sheet of cells."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rlbridge.data.files.cells import Sheet, trimmed
from rlbridge.data.files.settings import TableFile, option
from rlbridge.data.options import listing
from rlbridge.errors import InputError


def read_sheet(content: bytes, file: TableFile) -> Sheet:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # openpyxl's remarks on styles
        sheets = pd.read_excel(
            io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False
        )
    raw = choose_table(sheets, file, "sheet")
    raw.index += 1
    stored = raw.map(lambda cell: isinstance(cell, int | float) and not isinstance(cell, bool))
    # str() of a float is its shortest exact spelling. Error cells, such as #DIV/0!, arrive as NaN.
    return Sheet(trimmed(raw.map(str, na_action="ignore")), stored_numbers=stored)


def choose_table(tables: Mapping[Any, pd.DataFrame], file: TableFile, noun: str) -> pd.DataFrame:
    """The table that `sheet=` names or numbers, or else the only one that is filled."""
    names = [str(name) for name in tables]
    by_name = {str(name).strip().casefold(): table for name, table in tables.items()}
    if file.sheet is None:
        filled = [str(name) for name, table in tables.items() if not table.empty]
        if len(filled) == 1:
            return by_name[filled[0].strip().casefold()]
        if not filled:
            raise InputError("The file holds no table.")
        raise InputError(
            f"The file has several {noun}s: {listing(filled, limit=10)}. Choose one with "
            f"{option('sheet', filled[0])}."
        )
    key = str(file.sheet).strip().casefold()
    by_number = {str(number): table for number, table in enumerate(tables.values(), start=1)}
    known = by_number | by_name if isinstance(file.sheet, str) else by_name | by_number
    if key not in known:
        raise InputError(f"There is no {noun} {file.sheet!r}. There are {listing(names, 10)}.")
    if known[key].empty:
        raise InputError(f"The {noun} {file.sheet!r} is empty.")
    return known[key]

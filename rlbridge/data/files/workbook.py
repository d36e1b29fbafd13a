"""A sheet of an Excel workbook becomes a sheet of cells."""

import io
import warnings
from collections.abc import Mapping
from contextlib import closing
from itertools import zip_longest
from typing import Any

import pandas as pd

from rlbridge.data.files.cells import Sheet, trimmed
from rlbridge.data.files.names import Request, fold
from rlbridge.data.files.settings import TableFile, option
from rlbridge.data.options import listing
from rlbridge.errors import InputError

_HEAD_ROWS = 50


def read_sheet(content: bytes, file: TableFile, request: Request) -> Sheet:
    sheets = _read_xlsx(content) if content.startswith(b"PK") else _read_xls(content)
    if file.sheet is None:
        sheets = _likely(sheets, request)
    raw = choose_table(sheets, file, "sheet")
    raw.index += 1
    stored = raw.map(lambda cell: isinstance(cell, int | float) and not isinstance(cell, bool))
    # str() of a float is its shortest exact spelling.
    return Sheet(trimmed(raw.map(str, na_action="ignore")), stored_numbers=stored)


def _read_xlsx(content: bytes) -> dict[str, pd.DataFrame]:
    """Not through pandas, which would turn an error cell such as #DIV/0! into a missing value."""
    import openpyxl

    sheets = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # remarks on styles
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs write a wrong size
                columns = zip_longest(*sheet.iter_rows(values_only=True))
                cells = pd.DataFrame(dict(enumerate(columns)), dtype=object)
                sheets[sheet.title] = cells if cells.notna().any(axis=None) else pd.DataFrame()
    return sheets


def _read_xls(content: bytes) -> dict[str, pd.DataFrame]:
    sheets = pd.read_excel(io.BytesIO(content), None, header=None, dtype=object, na_filter=False)
    return {name: cells.mask(cells.isna(), "#ERROR!") for name, cells in sheets.items()}


def _likely(sheets: dict[str, pd.DataFrame], request: Request) -> dict[str, pd.DataFrame]:
    """The sheets that could be the table: not notes in one column, nor without a model's names."""
    wanted = set(map(fold, request.names))

    def has_names(cells: pd.DataFrame) -> bool:
        rows = cells.head(_HEAD_ROWS).to_numpy()
        return any(len(wanted.intersection(map(fold, row))) > 1 for row in rows)

    tables = {name: cells for name, cells in sheets.items() if cells.shape[1] > 1} or sheets
    return {name: cells for name, cells in tables.items() if has_names(cells)} or tables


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

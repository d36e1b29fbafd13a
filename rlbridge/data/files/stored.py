"""Formats that store each column's type: Parquet, Feather, SAS, SPSS, Stata and R's own."""

import io
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rlbridge.data.files.settings import TableFile
from rlbridge.data.files.workbook import choose_table
from rlbridge.errors import InputError

_READSTAT = {"SPSS": "sav", "Stata": "dta", "SAS": "sas7bdat", "SAS transport": "xport"}
_DAYS_IN = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def read_stored(kind: str, content: bytes, file: TableFile) -> pd.DataFrame:
    if kind in _READSTAT:
        frame = _read_statistical(_READSTAT[kind], content, file)
    elif kind in ("RDS", "RData"):
        frame = _read_r(kind, content, file)
    else:
        frame = (pd.read_parquet if kind == "Parquet" else pd.read_feather)(io.BytesIO(content))
        named = [name for name in frame.index.names if name and name not in frame.columns]
        frame = frame.reset_index(named) if named else frame
    frame = frame.reset_index(drop=True)
    columns = {j: _tidy(values) for j, (_, values) in enumerate(frame.items())}
    return pd.DataFrame(columns).set_axis([str(name).strip() for name in frame.columns], axis=1)


def _tidy(values: pd.Series) -> pd.Series:
    """SAS, SPSS and Stata pad text with spaces, and write missing text as ""."""
    inferred = types.infer_dtype(values, skipna=True)
    if inferred == "string":
        text = values.str.strip().to_numpy(dtype=object, na_value=np.nan)
        return pd.Series(np.where(text == "", np.nan, text))
    if inferred in ("date", "datetime"):
        return pd.to_datetime(values)
    if values.dtype.kind in "iuf" and values.hasnans:
        # R's NA is a signalling NaN, on which numpy warns.
        exact = values.dtype.kind == "f" or values.abs().max() < 2**53
        return values.astype(float).mask(values.isna()) if exact else values
    return values.astype(np.int64) if values.dtype.kind == "i" else values


def _read_statistical(extension: str, content: bytes, file: TableFile) -> pd.DataFrame:
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:  # pyreadstat 1.2 reads only from a path
        path = Path(folder, f"table.{extension}")
        path.write_bytes(content)
        frame, about = getattr(pyreadstat, f"read_{extension}")(str(path), encoding=file.encoding)
    for name, labels in about.variable_value_labels.items():
        ordered = about.variable_measure.get(name) == "ordinal"
        frame[name] = _labelled(frame[name], labels, file, ordered)
    return frame


def _labelled(
    values: Any, labels: Mapping[Any, str], file: TableFile, ordered: bool = False
) -> Any:
    """A factor in the order of its codes, if every value has a label. Otherwise the codes."""
    codes = pd.Series(values)
    used = sorted(codes.dropna().unique())
    names = [labels.get(code) for code in used]
    if not file.value_labels or None in names or len(set(names)) < len(names):
        return values
    return pd.Categorical.from_codes(pd.Index(used).get_indexer(codes), names, ordered=ordered)


def _read_r(kind: str, content: bytes, file: TableFile) -> pd.DataFrame:
    import rdata

    def times(values: Any, seconds: float) -> Any:
        numbers = pd.Series(np.ma.filled(np.ma.asarray(values).astype(float), np.nan))
        return pd.to_timedelta((numbers.mask(numbers.isna()) * seconds).round(6), unit="s").array

    lost: list[Any] = []

    def haven(values: Any, attributes: Any) -> Any:
        labels = attributes.get("labels")
        if not hasattr(labels, "coords"):
            lost.extend([] if labels is None else [labels])  # an older rdata drops their names
            return values
        names = labels.coords[labels.dims[0]].to_numpy().tolist()
        return _labelled(values, dict(zip(labels.to_numpy().tolist(), names, strict=True)), file)

    epoch = pd.Timestamp("1970-01-01")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda values, _: epoch + times(values, 86400),
        "POSIXct": lambda values, _: epoch + times(values, 1),
        "difftime": lambda values, about: times(values, 86400 * _DAYS_IN[about["units"][0]]),
        "integer64": lambda values, _: _integer64(values),
        "haven_labelled": haven,
    }
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", UserWarning)  # of classes, such as tbl_df, that add nothing
        parsed = rdata.parser.parse_data(content, extension=".rds" if kind == "RDS" else ".rda")
        found = rdata.conversion.convert(
            parsed, constructor_dict=classes, default_encoding=file.encoding or "utf-8"
        )
    if lost and file.value_labels:
        file.warn("Labelled variables were read as their codes. Upgrade rdata, or use C() on them.")
    if isinstance(found, pd.DataFrame):
        return found
    members = found.items() if isinstance(found, dict) else ()
    tables = {name: table for name, table in members if isinstance(table, pd.DataFrame)}
    if not tables:
        raise InputError("The file holds no data frame. In R, save one with saveRDS(data, path).")
    return choose_table(tables, file, "data frame")


def _integer64(values: Any) -> Any:
    """The bit64 package keeps integers in the bits of doubles."""
    integers = np.asarray(values, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)

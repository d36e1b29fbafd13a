"""Results as strict JSON values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

FORMAT_VERSION = 1
"""Of `to_dict()` and the command line's JSON. Keys may be added, never changed or removed."""


def plain(value: Any) -> Any:
    """Dicts, lists, strings and numbers. NaN becomes None, and infinities "inf" and "-inf"."""
    if isinstance(value, pd.DataFrame):
        table = value if isinstance(value.index, pd.RangeIndex) else value.reset_index()
        return [plain(row) for row in table.to_dict("records")]
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return None if value is pd.NA or value is pd.NaT else str(value)

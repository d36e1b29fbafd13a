"""Tables from files."""

import os
from collections.abc import Collection

import pandas as pd

from rlbridge.errors import InputError


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file."""
    return read_for_model(path, labels=())


def read_for_model(path: str | os.PathLike[str], labels: Collection[str]) -> pd.DataFrame:
    """Read a model's input. Columns in `labels` are ids, and stay text."""
    try:
        return pd.read_csv(path, dtype=dict.fromkeys(labels, str), float_precision="round_trip")
    except (OSError, ValueError) as error:
        raise InputError(f"{os.fspath(path)} cannot be read: {error}.") from None

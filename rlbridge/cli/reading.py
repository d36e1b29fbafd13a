"""The options that say how a file is read, and the reading itself."""

import os
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def reading_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the click options whose values `load_table` takes as keywords."""
    return function


def load_table(source: str, labels: Collection[str], **reading: Any) -> "pd.DataFrame":
    """A file, or else the shipped data set of that name. `labels` are the id columns."""
    from rlbridge import datasets
    from rlbridge.data.files import read_for_model

    if not os.path.isfile(source) and source in datasets.names():
        return datasets.load(source)
    return read_for_model(source, labels, **reading)

"""What the arguments `offset=` and `exposure=` add to a log rate."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rlbridge._typing import Array
from rlbridge.data.frames import Table, as_frame, as_numbers, column, require
from rlbridge.errors import InputError


def extra_offset(extras: Mapping[str, pd.Series]) -> Array | float:
    """The offset plus the log of the exposure, of whichever are in `extras`."""
    offset = as_numbers(extras["offset"], "The offset") if "offset" in extras else 0.0
    if "exposure" not in extras:
        return offset
    exposure = as_numbers(extras["exposure"], "The exposure")
    require(extras["exposure"], ~(exposure <= 0), "The exposure", "positive")
    return offset + np.log(exposure)


def new_extra_offset(newdata: Table, columns: Mapping[str, str | None]) -> Array | float:
    """The same for new rows. `columns` maps each argument to its column, or None for a vector."""
    if not columns:
        return 0.0
    frame, extras = as_frame(newdata, "newdata"), {}
    for argument, name in columns.items():
        if name is None and argument not in frame.columns:
            raise InputError(
                f"{argument}= was given as a vector, so newdata needs a column {argument!r}."
            )
        extras[argument] = column(frame, name or argument, f"{argument}=")
    return extra_offset(extras)

"""Warnings that point at the user's line, however deep in the package they arise."""

import inspect
import os
import warnings

from rlbridge.errors import RLBridgeWarning

_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(text: str, category: type[RLBridgeWarning]) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)

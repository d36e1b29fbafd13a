"""Within-cluster resampling."""

from rlbridge.models.resampling.api import wcr
from rlbridge.models.resampling.fit import WCRFit

__all__ = ["WCRFit", "wcr"]

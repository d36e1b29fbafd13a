"""Generalised estimating equations, plain and cluster-weighted."""

from rlbridge.models.gee.api import cwgee, gee
from rlbridge.models.gee.fit import CWGEEFit, GEEFit
from rlbridge.models.gee.informative import informative_size_test

__all__ = ["CWGEEFit", "GEEFit", "cwgee", "gee", "informative_size_test"]

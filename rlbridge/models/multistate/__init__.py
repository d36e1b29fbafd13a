"""Multistate models for counts of individuals by stage (Jiang and Cook 2019)."""

from rlbridge.models.multistate.api import multistate
from rlbridge.models.multistate.fit import CompositeMultistateFit, ExactMultistateFit, MultistateFit

__all__ = ["CompositeMultistateFit", "ExactMultistateFit", "MultistateFit", "multistate"]

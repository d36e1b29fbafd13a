"""Repeated measures of a normal response: GLS, mixed models and two-stage summaries."""

from rlbridge.models.gaussian.gls_model import gls
from rlbridge.models.gaussian.lmm_model import lmm
from rlbridge.models.gaussian.two_stage_model import two_stage
from rlbridge.models.gaussian.visits import visit_correlations

__all__ = ["gls", "lmm", "two_stage", "visit_correlations"]

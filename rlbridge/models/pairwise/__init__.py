"""The pairwise Poisson pseudo-likelihood for repeated counts (Kalema and Molenberghs 2014)."""

from rlbridge.models.pairwise.api import pairwise_poisson
from rlbridge.models.pairwise.fit import PairwisePoissonFit

__all__ = ["PairwisePoissonFit", "pairwise_poisson"]

"""Simulation studies: generators and estimators in, replicates and their performance out."""

from rlbridge.simulate.studies.estimators import Estimator
from rlbridge.simulate.studies.runner import study

__all__ = ["Estimator", "study"]

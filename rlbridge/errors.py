"""Every exception and warning that the package raises."""


class RLBridgeError(Exception):
    """Base of all the package's errors."""


class InputError(RLBridgeError, ValueError):
    """The data, formula or options cannot be used. The message gives the cause and the remedy."""


class RError(RLBridgeError):
    """R reported an error, crashed, or did not answer in time."""


class RUnavailableError(RError):
    """R, rpy2 or a needed R package is not installed."""


class RLBridgeWarning(UserWarning):
    """Base of all the package's warnings."""


class ConvergenceWarning(RLBridgeWarning):
    """The estimates, or some of their standard errors, could not be computed reliably."""


class BoundaryWarning(RLBridgeWarning):
    """An estimate lies on the edge of its parameter space."""


class SeparationWarning(RLBridgeWarning):
    """A coefficient runs to infinity because a covariate predicts the response perfectly."""


class FewClustersWarning(RLBridgeWarning):
    """There are too few clusters to trust a sandwich covariance."""


class AssumptionWarning(RLBridgeWarning):
    """The data plainly contradict an assumption of the model."""


class DataWarning(RLBridgeWarning):
    """The data are usable but look like a mistake."""

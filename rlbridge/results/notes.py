"""What a fit has to tell its reader, beyond the numbers."""

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from rlbridge.errors import ConvergenceWarning, FewClustersWarning, RLBridgeWarning

FEW_CLUSTERS = 20
_PACKAGE = str(Path(__file__).parents[1])


@dataclass(frozen=True)
class Note:
    """A paragraph under the summary. With a `warning` class it is also raised as a warning."""

    text: str
    warning: type[RLBridgeWarning] | None = None


def emit(notes: Iterable[Note]) -> None:
    """Raise the notes' warnings, pointing at the caller's line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for note in notes:
        if note.warning:
            warnings.warn(note.text, note.warning, stacklevel=level)


def not_converged(iterations: int, remedy: str = "Try a simpler model.") -> Note:
    return Note(
        f"The fit did not converge in {iterations} iterations, so do not rely on it. {remedy}",
        ConvergenceWarning,
    )


def singular_information(remedy: str = "Try a simpler model.") -> Note:
    return Note(
        "The information matrix is singular at the estimates: the data do not identify every "
        f"parameter, and there are no standard errors. {remedy}",
        ConvergenceWarning,
    )


def few_clusters(n_clusters: int, remedy: str) -> list[Note]:
    """The warning that a plain sandwich covariance needs, if it needs one."""
    if n_clusters >= FEW_CLUSTERS:
        return []
    text = f"With only {n_clusters} clusters, robust standard errors tend to be too small. {remedy}"
    return [Note(text, FewClustersWarning)]

"""What can go wrong with resampling, and the remedies."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from rlbridge._typing import Array
from rlbridge.data.options import listing
from rlbridge.errors import ConvergenceWarning, InputError
from rlbridge.models.resampling.tally import Tally
from rlbridge.results.notes import Note

USE_CWGEE = "rl.cwgee, which estimates the same quantity without resampling"
_NOISY = 0.1


def failure_notes(tally: Tally, resamples: int) -> list[Note]:
    """Refuses a fit with too few resamples to have a covariance."""
    if tally.count == resamples:
        return []
    causes = {
        "had aliased columns, as when a rare level is not drawn": tally.aliased,
        "had no finite estimate, as under separation": tally.diverged,
    }
    why = "; ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
    text = f"{resamples - tally.count:,} of {resamples:,} resamples failed ({why})"
    remedy = f"Merge rare levels, drop terms, or use {USE_CWGEE}."
    if tally.count < 2:
        raise InputError(f"{text}. {remedy}")
    return [Note(f"{text}. Leaving them out can bias the estimates. {remedy}", ConvergenceWarning)]


def variance_notes(
    names: Sequence[str], covariance: Array, between: Array, used: int, robust: bool
) -> list[Note]:
    """The covariance is a difference, so it can be negative, or lost in Monte Carlo error."""
    variances = covariance.diagonal()
    sandwich = "" if robust else "cov_type='robust' if the variance function may be wrong, "
    remedy = f"Use more resamples, {sandwich}or {USE_CWGEE}."
    if (variances <= 0).any():
        text = (
            f"The variance of {listing(compress(names, variances <= 0))} came out negative, so it "
            f"has no standard error: the resamples vary more than their own covariances. {remedy}"
        )
        return [Note(text, ConvergenceWarning)]
    errors = np.sqrt(variances)
    if np.linalg.eigvalsh(covariance / np.outer(errors, errors))[0] < -1e-10:
        text = (
            "The covariance is not positive definite: some combinations of the coefficients have "
            f"a negative variance, and so no standard error or test. {remedy}"
        )
        return [Note(text, ConvergenceWarning)]
    # A sample variance has a relative error of about sqrt(2 / Q), and its root half of that.
    noise = between.diagonal() / variances / np.sqrt(2 * (used - 1))
    if noise.max() > _NOISY:
        text = (
            f"The standard error of {listing(compress(names, noise > _NOISY))} has a Monte Carlo "
            f"error of up to {noise.max():.0%}. {remedy}"
        )
        return [Note(text, ConvergenceWarning)]
    return []

"""`lmm` against lme4::lmer and lmerTest, and against the dense likelihood at Python's estimates."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rlbridge.datasets import load
from rlbridge.models.gaussian import lmm
from rlbridge.models.gaussian.lmm_fit import LMMFit
from rlbridge.validation.plan import Check, Plan
from rlbridge.validation.plans import _gaussian


def plan(fit: LMMFit) -> Plan:
    data, effects = fit._data, fit.random_effects
    z, covariance, terms = data.designs[1].x, fit.cov_re.to_numpy(), list(effects.columns)
    inputs = _gaussian.row_inputs(data) | {"z": z, "method": fit.method}
    too_dense = data.clusters.sizes.max() > _gaussian.MAX_DENSE_ROWS
    if not too_dense:
        inputs |= {"at_random_covariance": covariance, "at_residual_variance": fit.scale}
    contrasts, tests = _gaussian.f_tests(fit, "")

    # A variance or effect of zero is judged against what one average cluster could resolve.
    resolution = fit.scale * fit.n_clusters / fit.nobs * (fit._basis**2).sum(axis=1)
    spread = np.sqrt(covariance.diagonal() + resolution)
    first, second = np.triu_indices(len(terms))
    checks = [
        *_gaussian.likelihood_checks(fit, _gaussian.TOO_DENSE if too_dense else None),
        Check(
            "random_covariance",
            [f"{terms[a]}, {terms[b]}" for a, b in zip(first, second, strict=True)],
            covariance[first, second],
            "mixed_model",
            spread[first] * spread[second] / np.sqrt(fit.n_clusters),
        ),
        Check("residual_variance", "", fit.scale, "mixed_model"),
        Check(
            "random_effects",
            [f"{term} of {label}" for term in terms for label in effects.index],
            effects,
            "mixed_model",
            np.broadcast_to(spread, effects.shape),
        ),
        *tests,
    ]
    return Plan("lmm", inputs | contrasts, checks)


def examples() -> dict[str, Callable[[], LMMFit]]:
    fit = partial(lmm, "ability ~ group * week", cluster="subject")
    return {
        "stroke, random intercept": lambda: fit(load("stroke")),
        "stroke with gaps, random slopes, ML": lambda: fit(
            _gaussian.stroke_with_gaps(), random="1 + week", method="ml"
        ),
    }

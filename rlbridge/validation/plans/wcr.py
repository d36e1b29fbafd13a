"""Within-cluster resampling against R's glm, run on the very same draws."""

from collections.abc import Callable

import numpy as np

from rlbridge.datasets import load
from rlbridge.models.resampling import WCRFit, wcr
from rlbridge.validation.plan import Check, Plan
from rlbridge.validation.plans._marginal import coefficient_checks, mean_inputs

MAX_DRAWN_ROWS = 20_000_000


def plan(fit: WCRFit) -> Plan:
    draws, errors = fit._draws, fit.monte_carlo_error
    checks = [
        *coefficient_checks(fit),
        Check("monte_carlo_error", list(errors.index), errors, "closed_form", std_errors=fit.bse),
        Check("n_used", "", fit.resamples - fit.n_failed, "exact"),
    ]
    if fit.resamples * len(draws.cells) > MAX_DRAWN_ROWS:
        reason = f"R takes at most {MAX_DRAWN_ROWS:,} drawn rows: check a fit with fewer resamples"
        return Plan("wcr", {}, checks, skip=reason)
    rows = (draws.order + 1).astype(np.int32)
    inputs = {
        "draws": np.concatenate([rows[places].ravel() for places in draws.blocks(100)]),
        "n_resamples": fit.resamples,
        "robust": fit.cov_type == "robust",
    }
    return Plan("wcr", mean_inputs(fit) | inputs, checks)


def examples() -> dict[str, Callable[[], WCRFit]]:
    return {
        "rat pups": lambda: wcr(
            "weight ~ treatment", load("ratpup"), cluster="litter", resamples=200, seed=1
        ),
        "epil, Poisson": lambda: wcr(
            "y ~ lbase + trt",
            load("epil"),
            cluster="subject",
            family="poisson",
            cov_type="robust",
            resamples=100,
            seed=1,
        ),
    }

"""GEE against geepack, and against statsmodels where its estimator is the same."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rlbridge.datasets import load
from rlbridge.models.gee import GEEFit, gee
from rlbridge.validation.plan import Check, Plan
from rlbridge.validation.plans._marginal import sandwich_plan, statsmodels_plans


def plan(fit: GEEFit) -> list[Plan]:
    structure, criteria = fit._structure, fit.qic()
    inputs = {
        "corstr": fit.corstr,
        "scale": fit.scale if fit._scale_fixed else None,
        "m": structure.settings.get("m"),
        **_placement(fit),
    }
    checks = [Check(key, "", criteria[key], "closed_form") for key in ("qic", "qicu", "cic")]
    if structure.labels:
        # R counts time in steps, and so reports the correlation at one step.
        alpha = fit.alpha if structure.step == 1 else fit._alpha
        checks.insert(0, Check("alpha", structure.labels, alpha, "closed_form_unitless"))
    return [sandwich_plan(fit, inputs, checks), *statsmodels_plans(fit)]


def _placement(fit: GEEFit) -> dict[str, Any]:
    """Where each row lies in time."""
    times, clusters = fit._data.times, fit._data.clusters
    if times is None or fit.corstr in ("independence", "exchangeable"):
        return {}
    if fit.corstr == "unstructured":
        return {"wave": times.codes + 1}
    if fit.corstr == "fixed":
        matrix = np.array(fit._structure.settings["correlation"])
        return {"wave": times.codes + 1, "correlation": matrix}
    values = times.values("the check")
    steps = (values - clusters.expand(values[clusters.starts])) / fit._structure.step
    whole = np.abs(steps - np.rint(steps)).max() < 1e-5 or fit.corstr == "m-dependent"
    return {"wave": np.rint(steps) + 1} if whole else {"time": steps}


def examples() -> dict[str, Callable[[], GEEFit]]:
    def example(formula: str, skip_every: int = 0, **options: Any) -> Callable[[], GEEFit]:
        def fit() -> GEEFit:
            epil = load("epil")
            rows = epil.drop(epil.index[::skip_every]) if skip_every else epil
            return gee(formula, rows, cluster="subject", time="period", **options)

        return fit

    return {
        "epil, Poisson, exchangeable": example(
            "y ~ lbase * trt + lage + V4", family="poisson", corstr="exchangeable"
        ),
        "epil with skipped visits, logistic, AR(1), Kauermann-Carroll": example(
            "I(y > 4) ~ lbase + trt",
            skip_every=7,
            family="binomial",
            corstr="ar1",
            cov_type="kauermann-carroll",
        ),
    }

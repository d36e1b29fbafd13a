"""`gls` against nlme::gls, and against the dense likelihood at Python's estimates."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rlbridge.datasets import load
from rlbridge.models.gaussian import gls
from rlbridge.models.gaussian.gls_fit import GLSFit
from rlbridge.validation.plan import Check, Plan
from rlbridge.validation.plans import _gaussian

_MAX_HESSIAN_WORK = 100_000
"""Of clusters x parameters^2, to which the time of R's numerical Hessian is proportional."""


def plan(fit: GLSFit) -> Plan:
    data, table = fit._data, fit.covariance_parameters()
    variances, correlations = table[: len(fit._variances)], table[len(fit._variances) :]
    by_visit = fit.variances == "by_visit"
    inputs: dict[str, Any] = _gaussian.row_inputs(data) | {
        "corstr": fit.corstr,
        "per_visit_variance": by_visit,
        "method": fit.method,
        "cov_type": fit.cov_type,
    }
    if data.times and (by_visit or fit.corstr == "unstructured"):
        inputs["visit"] = data.times.codes + 1
    if data.times and fit.corstr == "ar1":
        inputs |= {"time": data.times.values("AR(1)") / fit._step, "continuous": fit._continuous}
    if fit._step != 1:
        # R counts time in shortest gaps, since rho per unit can round to 0 or 1.
        correlations = fit._correlation_table(fit._correlations, fit._correlation_slopes, 0.05)
        correlations["term"] = f"rho at a lag of {fit._step:g}"

    contrasts, checks = _gaussian.f_tests(fit, "_at", _why_no_tests(fit, len(table)))
    checks = [*_gaussian.likelihood_checks(fit), Check("bic", "", fit.bic, "criterion"), *checks]
    for key, rows in (("variance", variances), ("correlation", correlations)):
        if len(rows):
            inputs[f"at_{key}"] = values = rows["estimate"].to_numpy()
            checks.append(Check(key, list(rows["term"]), values, "mixed_model", rows["std_error"]))
    too_dense = data.clusters.sizes.max() > _gaussian.MAX_DENSE_ROWS
    return Plan("gls", inputs | contrasts, checks, skip=_gaussian.TOO_DENSE if too_dense else None)


def _why_no_tests(fit: GLSFit, n_parameters: int) -> str | None:
    if fit.cov_type == "robust":
        return "the sandwich covariance does not use Satterthwaite's tests"
    if fit.boundary:
        return "R cannot differentiate the likelihood on a boundary"
    if fit.n_clusters * n_parameters**2 > _MAX_HESSIAN_WORK:
        return "R's numerical Hessian would take too long for so many clusters and parameters"
    return None


def examples() -> dict[str, Callable[[], GLSFit]]:
    fit = partial(gls, "ability ~ group * week", cluster="subject", time="week")
    gaps = _gaussian.stroke_with_gaps
    return {
        "stroke, AR(1)": lambda: fit(load("stroke"), corstr="ar1"),
        "stroke with gaps, exchangeable, ML, sandwich": lambda: fit(
            gaps(), corstr="exchangeable", method="ml", cov_type="robust"
        ),
        "stroke with gaps, three weeks, unstructured": lambda: fit(
            gaps().query("week in (1, 4, 8)"), corstr="unstructured", variances="by_visit"
        ),
    }

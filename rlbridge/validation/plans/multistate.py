"""A multistate fit against nlm on the literal likelihoods, and against msm."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rlbridge.models.multistate import ExactMultistateFit, MultistateFit
from rlbridge.simulate.stages import ClaytonStages, FrailtyStages
from rlbridge.validation.plan import Check, Plan


def plan(fit: MultistateFit) -> Plan:
    inputs = reference_inputs(fit)
    params, bse, first = fit.params, fit.bse, fit._cohorts.census.group[:1]
    names, at = list(params.index), params.to_numpy()
    # R's search only approaches a rate of 0 or a separated coefficient, and stops where it likes.
    limited = [name for name in fit.boundary if name != "log_phi"]
    take = np.flatnonzero(~params.index.isin(limited)).tolist()
    known = [names[j] for j in take]
    drifting = "R's own estimates drift towards a boundary" if limited else None
    separated = "some coefficients are separated" if np.isfinite(params[limited]).any() else None
    loglik = fit.llf if isinstance(fit, ExactMultistateFit) else fit._estimate.loglik
    integrated = fit.method == "frailty"
    checks = [
        Check("estimate", known, params[known], "nlm_estimate", bse[known], take),
        Check("std_error", names, bse, "numerical_std_error", skip=drifting),
        Check("naive_std_error", names, fit.naive_bse, "numerical_std_error", skip=drifting),
        Check("loglik", "", loglik, "quadrature" if integrated else "loglik"),
        Check("loglik_at", "", loglik, "quadrature" if integrated else "loglik_at"),
        Check("std_error_at", known, bse[known], "std_error_at", take=take, skip=separated),
    ]

    horizon = float(np.median(inputs["time"]))
    covariates = fit._cohorts.rows.design.encoder.covariates
    newdata = covariates.iloc[fit._cohorts.example[first]] if covariates.size else None
    matrix = fit.transition_probabilities(horizon, newdata)["estimate"].to_numpy()
    cells = [f"{origin} to {end}" for end in fit.states for origin in fit.states]
    square = matrix.reshape(len(fit.states), -1)
    checks.append(Check("transition_probability_at", cells, square, "closed_form_unitless"))
    if _is_panel(fit) and not limited:
        checks.append(Check("msm_estimate", names, params, "nlm_estimate", std_errors=bse))
        checks.append(Check("msm_loglik", "", loglik, "loglik"))
    infinite = "R's matrix exponential cannot take an infinite rate" if np.inf in at else None
    return Plan("multistate", inputs | {"at": at, "horizon": horizon}, checks, skip=infinite)


def reference_inputs(fit: MultistateFit) -> dict[str, Any]:
    """The counts, and a design row in the user's covariates for each cluster's every rate."""
    cohorts, parameters, model = fit._cohorts, fit._parameters, fit._rate_model
    census = cohorts.census
    group = census.group[census.clusters.starts]
    x = cohorts.rows.design.x[cohorts.example[group]][:, parameters.columns]
    shape = (len(group), *parameters.baseline.shape[:2])
    parts = (parameters.baseline, x[:, None, None, :] * parameters.acts)
    design = np.concatenate([np.broadcast_to(a, (*shape, a.shape[-1])) for a in parts], axis=-1)
    return {
        "counts": census.counts,
        "cluster": census.clusters.codes + 1,
        "time": census.time,
        "has_dead": bool(model.chain.dies_in),
        "from": model.chain.source + 1,
        "to": model.chain.target + 1,
        "breaks": model.breaks if len(model.breaks) else None,
        "design": design.reshape(-1, design.shape[-1]),
        "offset": np.broadcast_to(model.offset[group], shape).ravel(),
        "method": fit.method,
        "cov_type": fit.cov_type,
    }


def _is_panel(fit: MultistateFit) -> bool:
    """Single individuals with plain constant rates, which msm can fit itself."""
    model = fit._rate_model
    plain = not (fit._parameters.terms or len(model.breaks) or model.offset.any())
    return fit.method == "exact" and fit.n_individuals == fit.n_clusters and plain


def examples() -> dict[str, Callable[[], Any]]:
    def example(design: ClaytonStages | FrailtyStages, **options: Any) -> Callable[[], Any]:
        return lambda: design.fit(design.sample(seed=1), **options)

    rates = (2.0, 2.2)
    return {
        "simulated, marginal, with death and a break": example(
            ClaytonStages(n_clusters=24, size=12, rates=rates, death=0.3, beta=0.4),
            breaks={"stage1": [0.5]},
        ),
        "simulated, frailty": example(
            FrailtyStages(n_clusters=20, size=4, rates=rates[:1], times=(0.4, 1), phi=0.8)
        ),
        "simulated, exact, one cluster": example(
            ClaytonStages(n_clusters=1, size=25, rates=rates, death=0.3, tau=0), method="exact"
        ),
        "simulated, exact, single individuals": example(
            ClaytonStages(n_clusters=60, size=1, rates=rates, tau=0), method="exact"
        ),
    }

"""The pairwise fit against nlm on the literal sum over pairs, and against bivpois's own fitters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rlbridge.models.pairwise import PairwisePoissonFit, pairwise_poisson
from rlbridge.numerics.sandwich import delta_method
from rlbridge.simulate.repeated_counts import RepeatedCounts
from rlbridge.validation.plan import Check, Plan


def plan(fit: PairwisePoissonFit) -> list[Plan]:
    return [_all_pairs(fit), *([_two_counts(fit)] if _is_one_bivariate_sample(fit) else [])]


def reference_inputs(fit: PairwisePoissonFit) -> dict[str, Any]:
    """The rows and the options. R forms the pairs, their lags and their weights itself."""
    problem, options = fit._problem, fit._options
    clusters = problem.pairs.clusters
    return {
        "y": problem.y,
        "x": problem.x,
        "offset": problem.offset,
        "cluster": clusters.codes + 1,
        "time": problem.pairs.times,
        "mean": options.mean,
        "max_lag": options.max_lag,
        "weighted": options.weighted,
        "negative": options.negative,
        "theta_x": clusters.expand(problem.theta.covariates),
        "theta_lag": options.theta_lag,
        "theta_link": "identity" if problem.theta.grouped else "log",
    }


def _all_pairs(fit: PairwisePoissonFit) -> Plan:
    params, bse = fit.params, fit.bse
    # R holds a theta of 0 fixed as Python does, but knows no other boundary.
    irregular = None
    if (params[list(fit.boundary)] != 0).any():
        irregular = "R cannot differentiate at an infinite estimate, or with theta at a mean"
    # Each optimiser stops at its own point on the way to an infinite estimate.
    bounded = ~fit._found.unbounded
    finite = _part(params, bounded)
    # R reports a sandwich even for a theta that one cluster determines.
    errors = _part(bse, np.append(np.full(fit._p, True), fit._found.support > 1))
    correlation = fit.correlations(by_lag=False)["correlation"]
    checks = [
        Check("estimate", **finite, tolerance="nlm_estimate", std_errors=bse[bounded]),
        Check("std_error", **errors, tolerance="numerical_std_error", skip=irregular),
        Check("loglik", "", fit.log_pseudo_likelihood, "loglik"),
        Check("penalty", "", fit.effective_params, "numerical_std_error", skip=irregular),
        Check("n_pairs", "", fit.n_pairs, "exact"),
        Check("loglik_at", "", fit.log_pseudo_likelihood, "loglik_at"),
        Check("std_error_at", **errors, tolerance="std_error_at", skip=irregular),
        Check("clic_at", "", fit.clic, "std_error_at", skip=irregular),
        Check("correlation_at", "", correlation, "closed_form_unitless"),
    ]
    return Plan("pairwise", reference_inputs(fit) | {"at": params.to_numpy()}, checks)


def _part(values: pd.Series, keep: Any) -> dict[str, Any]:
    """The arguments of a check on some of the parameters."""
    places = np.flatnonzero(keep).tolist()
    return {"labels": list(values.index[places]), "values": values.iloc[places], "take": places}


def _is_one_bivariate_sample(fit: PairwisePoissonFit) -> bool:
    """Two counts a cluster, each with one free rate: the pseudo-likelihood is then a likelihood."""
    problem = fit._problem
    if len(fit.params) != 3 or not problem.bounded or problem.x.shape[1] != 2:
        return False
    if (problem.pairs.clusters.sizes != 2).any() or not problem.pairs.paired.all():
        return False
    rows = np.column_stack([problem.x, problem.offset]).reshape(-1, 2, 3)
    return bool((rows == rows[0]).all()) and (fit.params[list(fit.boundary)] == 0).all()


def _two_counts(fit: PairwisePoissonFit) -> Plan:
    problem, params = fit._problem, fit.params.to_numpy()
    rate, marginal = np.exp(problem.x[:2] @ params[:2] + problem.offset[:2]), problem.marginal
    rates = np.append(rate - marginal * params[2], params[2])
    gradient = np.eye(3)
    gradient[:2] = np.column_stack([problem.x[:2] * rate[:, None], np.full(2, -float(marginal))])
    errors = delta_method(gradient, fit.cov_params().fillna(0).to_numpy())
    checks = [
        Check("estimate", ["lambda1", "lambda2", "theta"], rates, "nlm_estimate", errors),
        Check("loglik", "", fit.log_pseudo_likelihood, "loglik"),
        Check("loglik_at", "", fit.log_pseudo_likelihood, "loglik_at"),
    ]
    inputs = {"y1": problem.y[::2], "y2": problem.y[1::2], "at": rates}
    return Plan("bivariate_poisson", inputs, checks)


def examples() -> dict[str, Callable[[], PairwisePoissonFit]]:
    def example(design: RepeatedCounts, formula: str, **options: Any) -> Callable[[], Any]:
        options |= {"cluster": "subject", "time": "time"}
        return lambda: pairwise_poisson(formula, design.sample(seed=1), **options)

    unequal = RepeatedCounts(40, [2, 5, 3, 4] * 10, intercept_variance=0.25)
    fading = RepeatedCounts(60, 4, theta=2.0, decay=0.6, mean="marginal")
    return {
        "simulated, unequal clusters": example(unequal, "count ~ trt + time", weighted=True),
        "simulated, theta fading with the lag": example(
            fading, "count ~ trt", mean="marginal", theta_lag="exponential", max_lag=2
        ),
        "simulated, two counts": example(RepeatedCounts(100, 2, theta=1.5), "count ~ time"),
    }

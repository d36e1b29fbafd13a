"""The public function."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rlbridge._typing import Array
from rlbridge.data.design import Formula
from rlbridge.data.frames import Table
from rlbridge.data.options import choice
from rlbridge.errors import InputError
from rlbridge.models.multistate.curves import occupancy_chances
from rlbridge.models.multistate.estimate import Estimate, estimate
from rlbridge.models.multistate.fit import CompositeMultistateFit, ExactMultistateFit, MultistateFit
from rlbridge.models.multistate.notes import (
    dependence_notes,
    limit_notes,
    misfit_notes,
    synchrony_notes,
)
from rlbridge.models.multistate.parameters import Parameters, Rates, read_parameters
from rlbridge.models.multistate.stages import read_cohorts, read_stages
from rlbridge.numerics.sandwich import sandwich, without_variance
from rlbridge.results.notes import emit, few_clusters, singular_sandwich

COV_TYPES = {
    "marginal": ("robust", "naive"),
    "frailty": ("robust", "naive"),
    "exact": ("observed", "robust"),
}
"""For each method; the first is its default."""

Names = str | Sequence[str]


def multistate(
    formula: Formula,
    data: Table,
    *,
    states: Sequence[str],
    cluster: str,
    time: str,
    dead: str | None = None,
    dies_in: Names | None = None,
    method: str = "marginal",
    death: str = "common",
    acts_on: Names | Mapping[str, Names] | None = None,
    separate: bool | Names = False,
    breaks: float | Sequence[float] | Mapping[str, Sequence[float]] | None = None,
    cov_type: str | None = None,
) -> MultistateFit:
    """Fit rates of development and death to counts of individuals by stage.

    All individuals are in the first stage at time 0. They leave stage k for the next at the rate
    lambda_k exp(x'beta) and may die. Only the number in each stage is seen (Jiang and Cook 2019).

    Parameters
    ----------
    formula
        Covariates of whole clusters, as in "~ temp", or "~ 1". An `offset()` multiplies the
        forward rates.
    data
        A frame or a path, with a row for each cluster and time. `stage_counts` makes one from a
        long table or from records of individuals.
    states
        The count columns of the live stages, in order.
    cluster, time
        The columns of the tank or batch, and of the time since its start.
    dead
        The column that counts all who have died so far.
    dies_in
        The stages in which death occurs; by default all.
    method
        "marginal" treats each time's counts as multinomial, and gives population-averaged rates.
        "frailty" multiplies all of a cluster's rates by a gamma variable with mean 1 and variance
        phi. "exact" is the likelihood of independent individuals, and works for one cluster.
    death
        "common" for one rate of death, or "by_stage".
    acts_on
        The rates that the covariates multiply, for all terms or as a dict by term. A forward rate
        is named by the stage that it leaves, death by the dead column, one stage's death as in
        "pupa->dead", and every rate by "all". By default: every forward rate.
    separate
        True, or some terms: these get a coefficient for each rate on which they act.
    breaks
        The times at which all rates change, or a dict of such times by rate. Not for "frailty".
    cov_type
        "robust" (the default) or "naive"; under "exact", "observed" (the default) or "robust".

    Returns
    -------
    MultistateFit
        Its `params` are `log_rate[<stage>]`, then the coefficients, then `log_phi`. See also
        `rates`, `sojourn_times`, `rate_ratios`, `occupancy`, `entry_times`,
        `transition_probabilities` and `goodness_of_fit`.

    Examples
    --------
    >>> import rlbridge as rl
    >>> plants = rl.datasets.load("arabidopsis_simulated")
    >>> stages = [f"stage{k}" for k in range(1, 8)]
    >>> fit = rl.multistate("~ 1", plants, states=stages, dead="dead", cluster="tank", time="day")
    >>> fit.sojourn_times()["stage"].tolist() == stages
    True
    """
    allowed = COV_TYPES[choice(method, "method", list(COV_TYPES))]
    cov_type = allowed[0] if cov_type is None else choice(cov_type, "cov_type", allowed)
    stages, columns = read_stages(states, dead, dies_in)
    rates = Rates.of(stages, death)
    cohorts = read_cohorts(formula, data, stages, columns, cluster, time)
    census, design = cohorts.census, cohorts.rows.design
    n_clusters = len(census.clusters)
    if n_clusters == 1 and (method != "exact" or cov_type == "robust"):
        raise InputError(
            f"Column {cluster!r} gives only one cluster with counts after time 0, so there is no "
            "sandwich, and naive standard errors would be far too small. Use method='exact' with "
            "its default cov_type, which is valid for a single cluster."
        )
    x = design.x[cohorts.example]
    parameters = read_parameters(rates, design, x, breaks, acts_on, separate, census.time.max())
    if method == "frailty" and len(parameters.breaks):
        raise InputError("method='frailty' has constant rates. Use breaks= with another method.")
    model = parameters.model(x, None if design.offset is None else design.offset[cohorts.example])

    result = estimate(model, census, method, len(parameters.spans))
    notes = limit_notes(parameters, result, method)
    if cov_type == "robust":
        notes += few_clusters(n_clusters, "If individuals are independent, use method='exact'.")
    elif method == "exact":
        notes += dependence_notes(result)
    if result.converged:
        fitted = occupancy_chances(
            model, result.point, census.group, census.time, result.has_frailty
        )
        notes += misfit_notes(stages, census, fitted.value)
        notes += [] if result.has_frailty else synchrony_notes(stages, census, fitted.value)

    covariance = sandwich(result.bread, result.scores) if cov_type == "robust" else result.bread
    names = np.array([*parameters.names, *["log_phi"] * (method == "frailty")])
    estimates, reported = _reported(parameters, result, covariance, len(names))
    boundary = tuple(names[np.isnan(reported.diagonal())].tolist())
    if cov_type == "robust" and result.converged:
        meat, basis = result.scores.T @ result.scores, _public(parameters, result, len(names))
        lost = without_variance(result.bread, meat, basis)
        if lost is not None:
            reported[lost] = reported[:, lost] = np.nan
            notes.append(singular_sandwich(names[lost]))
    emit(notes)
    fields: dict[str, Any] = {
        "formula": design.text,
        "method": method,
        "cov_type": cov_type,
        "nobs": len(cohorts.time),
        "n_clusters": n_clusters,
        "n_individuals": int(census.counts[census.clusters.starts].sum()),
        "n_dropped": cohorts.rows.n_dropped,
        "converged": result.converged,
        "iterations": result.iterations,
        "boundary": boundary,
        "_names": tuple(names.tolist()),
        "_estimates": estimates,
        "_covariance": reported,
        "_naive_covariance": _reported(parameters, result, result.bread, len(names))[1],
        "_search_covariance": covariance,
        "_notes": tuple(notes),
        "_untested": frozenset([*parameters.names[: len(parameters.spans)], "log_phi"]),
        "_cohorts": cohorts,
        "_parameters": parameters,
        "_rate_model": model,
        "_estimate": result,
    }
    if method == "exact":
        return ExactMultistateFit(**fields, llf=result.loglik, n_params=len(names))
    return CompositeMultistateFit(**fields)


def _public(parameters: Parameters, result: Estimate, size: int) -> Array:
    """The matrix that turns the search's point into the parameters that are reported."""
    p, matrix = len(parameters.names), np.eye(size, len(result.point))
    matrix[:p, :p] = parameters.public
    return matrix


def _reported(
    parameters: Parameters, result: Estimate, covariance: Array, size: int
) -> tuple[Array, Array]:
    """The estimates and their covariance in the user's covariates, with the limits in place."""
    matrix, searched = _public(parameters, result, size), len(result.point)
    estimates = matrix @ result.point
    estimates[:searched][result.zero] = -np.inf
    estimates[:searched][result.infinite] = np.inf
    estimates[searched:] = -np.inf
    lost = result.undetermined(matrix) | np.isinf(estimates)
    return estimates, np.where(lost[:, None] | lost, np.nan, matrix @ covariance @ matrix.T)

"""What the plans of GEE, cluster-weighted GEE and resampling share."""

import warnings
from typing import Any

import numpy as np

from rlbridge.bridge import Reference
from rlbridge.models.gee.equations import MeanModel
from rlbridge.models.gee.fit import SandwichFit
from rlbridge.models.gee.mean_fit import MeanFit
from rlbridge.validation.plan import Check, Plan

MAX_DENSE_ENTRIES = 20_000_000
MAX_STATSMODELS_CLUSTERS = 2000
_STATSMODELS_FAMILIES = {"gamma": "Gamma", "negbin": "NegativeBinomial"}
_STATSMODELS_LINKS = {"cloglog": "CLogLog", "inverse": "InversePower"}


def mean_inputs(fit: MeanFit) -> dict[str, Any]:
    model = fit._inputs.model
    return {
        "y": model.y,
        "x": model.x,
        "cluster": model.clusters.codes + 1,
        "weights": model.weights,
        "offset": model.offset,
        "family": fit.family,
        "link": fit.link,
        "nb_alpha": model.family.nb_alpha,
    }


def coefficient_checks(fit: MeanFit) -> list[Check]:
    names, bse = list(fit.params.index), fit.bse
    return [
        Check("estimate", names, fit.params, "closed_form", std_errors=bse),
        Check("std_error", names, bse, "closed_form"),
    ]


def sandwich_plan(fit: SandwichFit, inputs: dict[str, Any], further: list[Check]) -> Plan:
    """Against geepack, with R's dense matrices for the corrections and the diagnostics."""
    inputs = mean_inputs(fit) | {"cov_type": fit.cov_type, "trials": fit._inputs.trials} | inputs
    checks = [*coefficient_checks(fit), Check("scale", "", fit.scale, "closed_form"), *further]
    skip = None
    if fit.separated:
        skip = "under separation there is no finite estimate to compare"
    elif (fit.cluster_sizes.astype(float) ** 2).sum() > MAX_DENSE_ENTRIES:
        skip = "the clusters are too large for R's dense matrices"
    elif fit.converged:
        table = fit.influence()
        clusters = list(table.index)
        for key in ("leverage", "cooks_distance"):
            checks.append(Check(key, clusters, table[key], "closed_form_unitless"))
        if _clubsandwich_applies(fit):
            names = list(fit.params.index)
            checks.append(Check("clubsandwich_std_error", names, fit.bse, "closed_form"))
    return Plan("gee", inputs, checks, skip=skip)


def _clubsandwich_applies(fit: SandwichFit) -> bool:
    known = ("robust", "mancl-derouen", "kauermann-carroll")
    return fit._sandwich.working.name == "independence" and fit.cov_type in known


def statsmodels_plans(fit: SandwichFit) -> list[Plan]:
    """A second opinion, where statsmodels has the same estimator."""
    working = fit._sandwich.working
    model = working.model
    exchangeable = working.name == "exchangeable"
    same = working.name == "independence" or (
        exchangeable and model.weights is None and not getattr(fit, "_scale_fixed", False)
    )
    regular = fit.converged and fit._sandwich.definite and fit.bse.notna().all()
    if not (same and regular) or fit.n_clusters > MAX_STATSMODELS_CLUSTERS:
        return []
    checks = coefficient_checks(fit)[: 2 if fit.cov_type == "robust" else 1]
    rounds = 2 * fit.iterations + 5

    def referee() -> Reference:
        return _statsmodels(model, exchangeable, rounds)

    return [Plan("statsmodels", {}, checks, referee=referee, essential=())]


def _statsmodels(model: MeanModel, exchangeable: bool, rounds: int) -> Reference:
    import statsmodels
    from statsmodels.genmod import cov_struct, families
    from statsmodels.genmod.generalized_estimating_equations import GEE

    ours = model.family
    link = getattr(families.links, _STATSMODELS_LINKS.get(ours.link, ours.link.title()))()
    shape = {} if ours.nb_alpha is None else {"alpha": ours.nb_alpha}
    kind = getattr(families, _STATSMODELS_FAMILIES.get(ours.name, ours.name.title()))
    structure = cov_struct.Exchangeable() if exchangeable else cov_struct.Independence()
    values, converged = {}, False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            # Its stopping rule depends on the units, so it runs a fixed number of rounds.
            result = GEE(
                model.y,
                model.x @ model.basis,
                model.clusters.codes,
                family=kind(link, **shape),
                cov_struct=structure,
                offset=model.offset,
                weights=model.weights,
            ).fit(maxiter=rounds, ctol=0, ddof_scale=0)
        except (ValueError, np.linalg.LinAlgError):
            result = None
    if result is not None:
        change = np.subtract(*result.fit_history["params"][-2:])
        converged = bool((np.abs(change) < 1e-8 * result.bse).all())
        covariance = model.basis @ result.cov_params() @ model.basis.T
        values = {"estimate": model.basis @ result.params, "std_error": np.diag(covariance) ** 0.5}
    skipped = {} if converged else dict.fromkeys(("estimate", "std_error"), "it did not converge")
    return Reference(
        engine="statsmodels GEE",
        packages={"statsmodels": statsmodels.__version__},
        converged=converged,
        values=values if converged else {},
        skipped=skipped,
    )

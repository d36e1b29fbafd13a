"""Which fits an information criterion can rank, and their ranks."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rlbridge.data.options import listing
from rlbridge.errors import InputError
from rlbridge.results.fit import Fit, LikelihoodFit
from rlbridge.results.observations import align_rows, same_clusters

_SHOWN = ("n_params", "llf", "aic", "bic", "qic", "qicu", "cic", "effective_params", "clic")


def kind_of(fit: Fit) -> tuple[str, str] | None:
    """The fit's criterion, and the family of fits among which it can be compared."""
    for criterion in ("aic", "qic", "clic"):
        if hasattr(fit, criterion):
            return criterion, getattr(fit, "_likelihood_family", fit.model)
    return None


def criteria_table(fits: Mapping[str, Fit], rank: bool) -> tuple[pd.DataFrame, list[str]]:
    """One row a fit, and notes. With `rank`, each kind of fit is ranked among itself."""
    glances = pd.DataFrame([fit._glance() for fit in fits.values()], pd.Index(fits, name="fit"))
    columns = ["model", "nobs", "n_clusters", "converged"]
    table = glances[columns + [name for name in _SHOWN if name in glances]].copy()
    kinds = defaultdict(list)
    for name, fit in fits.items():
        if kind := kind_of(fit):
            kinds[kind].append(name)
    notes = []
    if len(kinds) > 1:
        notes.append("Criteria of different kinds of model are on different scales.")
    rivals = {kind: names for kind, names in kinds.items() if rank and len(names) > 1}
    if rivals:
        table = table.assign(criterion=None, delta=np.nan, rank=np.nan)
    for (criterion, _), names in rivals.items():
        _refuse_meaningless({name: fits[name] for name in names})
        if criterion == "qic":
            notes.append(_use_one_scale(table, {name: fits[name] for name in names}))
        values = table.loc[names, criterion].where(table.loc[names, "converged"])
        table.loc[names, "criterion"] = criterion
        table.loc[names, "delta"] = delta = values - values.min()
        # Two forms of one model tie, whatever their rounding.
        table.loc[names, "rank"] = delta.round(6).rank(method="min")
    if not table["converged"].all():
        failed = listing(table.index[~table["converged"]], limit=10)
        notes.append(f"Not converged, and so neither reliable nor ranked: {failed}.")
    return table, notes


def _refuse_meaningless(fits: Mapping[str, Fit]) -> None:
    for (first, one), (second, other) in combinations(fits.items(), 2):
        try:
            if isinstance(one, LikelihoodFit):
                one._refuse_incomparable(other)
            else:
                _SAME_OBJECTIVE[one.model](one, other)
        except InputError as error:
            raise InputError(
                f"{first!r} and {second!r} cannot be ranked. {error} To see only the estimates "
                "side by side, pass rank=False."
            ) from None


def _use_one_scale(table: pd.DataFrame, fits: Mapping[str, Any]) -> str:
    """Pan (2001) takes the scale from the largest model."""
    _, scale, name = min((-len(fit.params), fit.qic()["scale"], n) for n, fit in fits.items())
    for each, fit in fits.items():
        table.loc[each, ["qic", "qicu", "cic"]] = fit.qic(scale)[["qic", "qicu", "cic"]]
    return f"QIC, QICu and CIC all use the scale of {name!r}, {scale:.5g}."


def _same_quasi_likelihood(one: Any, other: Any) -> None:
    mine, theirs = align_rows(one._data, other._data)
    a, b = one._inputs.model, other._inputs.model
    if (a.family.name, a.family.nb_alpha) != (b.family.name, b.family.nb_alpha):
        raise InputError("QIC cannot compare different families, or variance functions.")
    weights = [np.ones(one.nobs) if m.weights is None else m.weights for m in (a, b)]
    if not np.allclose(weights[0][mine], weights[1][theirs], rtol=1e-12, atol=0):
        raise InputError("QIC cannot compare fits with different weights.")


def _same_pairs(one: Any, other: Any) -> None:
    pairs = [(fit.n_pairs, fit._options.weighted) for fit in (one, other)]
    if not same_clusters(one._data, other._data) or pairs[0] != pairs[1]:
        raise InputError("CLIC needs the same pairs: give both one cluster, max_lag and weighted.")


def _same_counts(one: Any, other: Any) -> None:
    a, b = one._cohorts.census, other._cohorts.census
    if not (np.array_equal(a.counts, b.counts) and np.array_equal(a.time, b.time)):
        raise InputError("The fits are to different counts or times.")


_SAME_OBJECTIVE = {
    "gee": _same_quasi_likelihood,
    "pairwise_poisson": _same_pairs,
    "multistate": _same_counts,
}

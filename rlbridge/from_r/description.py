"""Everything that R keeps of a fit, so that its ordinary methods need no Python."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rlbridge._version import __version__
from rlbridge.errors import InputError
from rlbridge.from_r.entry import in_r_words
from rlbridge.results.fit import LikelihoodFit

_ALPHA = 0.05


def describe(fit: Any) -> dict[str, Any]:
    common = {
        "coefficients": fit.params,
        "covariance": fit._covariance,
        "df": np.inf if fit._df is None else fit._df,
        "untested": sorted(fit._untested),
        "boundary": fit.boundary,
        "converged": fit.converged,
        "nobs": fit.nobs,
        "n_dropped": fit.n_dropped,
        "glance": fit.glance(),
        "title": fit._title(),
        "facts": pd.Series(fit._facts()),
        "tables": {title: _shown(table) for title, table in fit._tables(_ALPHA).items()},
        "notes": [in_r_words(note) for note in fit.notes],
        "term_tests": _term_tests(fit),
        "version": __version__,
    }
    if isinstance(fit, LikelihoodFit):
        common["likelihood"] = {"value": fit.llf, "df": fit.n_params, "n": fit._bic_sample_size()}
    return common | _PARTICULARS[fit.model](fit)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """Row labels cross only if the index has a name."""
    unnamed = table.index.names == [None] and not isinstance(table.index, pd.RangeIndex)
    return table.rename_axis("term") if unnamed else table


def _term_tests(fit: Any) -> pd.DataFrame | str:
    """The table, or why there is none."""
    try:
        return fit.anova() if fit.model == "two_stage" else fit.term_tests()
    except (InputError, np.linalg.LinAlgError) as error:
        return str(error)


def _cwgee(fit: Any) -> dict[str, Any]:
    return {"scale": fit.scale}


def _gee(fit: Any) -> dict[str, Any]:
    return {"scale": fit.scale, "alpha": fit.alpha}


def _wcr(fit: Any) -> dict[str, Any]:
    return {"monte_carlo_error": fit.monte_carlo_error, "seed": fit.seed}


def _gaussian(fit: Any, *kinds: str) -> dict[str, Any]:
    residuals = {kind: fit.residuals(kind).to_numpy() for kind in kinds}
    return {"scale": fit.scale, "satterthwaite": fit._satterthwaite, "scaled_residuals": residuals}


def _gls(fit: Any) -> dict[str, Any]:
    return _gaussian(fit, "pearson", "normalized")


def _lmm(fit: Any) -> dict[str, Any]:
    a_row_of_each = fit._data.rows[fit._data.clusters.starts] + 1
    effects = {"rows": a_row_of_each, "values": fit.random_effects.to_numpy()}
    return _gaussian(fit, "conditional", "normalized") | {"random_effects": effects}


def _two_stage(fit: Any) -> dict[str, Any]:
    return {"cluster_coefficients": fit.subject_params}


def _pairwise_poisson(fit: Any) -> dict[str, Any]:
    return {"log_theta": not fit._problem.theta.grouped}


def _random_length(fit: Any) -> dict[str, Any]:
    return {"periods": fit.periods(), "subject_share": fit._spec.subject_share}


def _multistate(fit: Any) -> dict[str, Any]:
    return {
        "states": fit.states,
        "probabilities": fit.predict().to_numpy(),
        "goodness_of_fit": fit.goodness_of_fit(),
    }


_PARTICULARS: dict[str, Callable[[Any], dict[str, Any]]] = {
    "random_length": _random_length,
    "gee": _gee,
    "cwgee": _cwgee,
    "wcr": _wcr,
    "gls": _gls,
    "lmm": _lmm,
    "two_stage": _two_stage,
    "pairwise_poisson": _pairwise_poisson,
    "multistate": _multistate,
}

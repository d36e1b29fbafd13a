"""What the plans for the Gaussian models share."""

from typing import Any

import numpy as np
import pandas as pd

from rlbridge.data.clustered import ClusteredData
from rlbridge.datasets import load
from rlbridge.models.gaussian.fit import GaussianFit, adjusted_response
from rlbridge.validation.plan import Check

MAX_DENSE_ROWS = 2000
TOO_DENSE = f"R would need a dense matrix for a cluster of more than {MAX_DENSE_ROWS:,} rows"


def row_inputs(data: ClusteredData) -> dict[str, Any]:
    return {"y": adjusted_response(data), "x": data.design.x, "cluster": data.clusters.codes + 1}


def likelihood_checks(fit: GaussianFit, skip_dense: str | None = None) -> list[Check]:
    names, params, bse = list(fit.params.index), fit.params, fit.bse
    return [
        Check("estimate", names, params, "mixed_model", std_errors=bse),
        Check("std_error", names, bse, "mixed_model"),
        Check("loglik", "", fit.llf, "loglik"),
        Check("aic", "", fit.aic, "criterion"),
        Check("loglik_at", "", fit.llf, "loglik_at", skip=skip_dense),
        Check("estimate_at", names, params, "closed_form", std_errors=bse, skip=skip_dense),
        Check("std_error_at", names, bse, "closed_form", skip=skip_dense),
    ]


def f_tests(
    fit: GaussianFit, suffix: str, skip: str | None = None
) -> tuple[dict[str, Any], list[Check]]:
    """R's inputs and the checks for the test of each term, then of each coefficient."""
    names, by_term = list(fit.params.index), fit._data.design.terms
    groups = [*by_term.values(), *([j] for j in range(len(names)))]
    inputs = {
        "contrasts": np.eye(len(names))[np.concatenate(groups)],
        "contrast_term": np.repeat(np.arange(len(groups)) + 1, [len(group) for group in groups]),
    }
    labels = [f"term {term}" for term in by_term] + names
    statistics = df = np.full(len(labels), np.nan)
    if not skip:
        terms, each = fit.term_tests(), fit.tidy()
        statistics = np.append(terms["statistic"], each["statistic"] ** 2)
        df = np.append(terms["df_denom"], each["df"])
    tolerance = "closed_form" if suffix else "mixed_model"
    checks = [
        Check(f"f_statistic{suffix}", labels, statistics, tolerance, 1 + statistics, skip=skip),
        Check(f"satterthwaite_df{suffix}", labels, df, "satterthwaite", skip=skip),
    ]
    return {} if skip else inputs, checks


def stroke_with_gaps() -> pd.DataFrame:
    """The stroke data less every seventh row."""
    stroke = load("stroke")
    return stroke[stroke.index % 7 != 3]

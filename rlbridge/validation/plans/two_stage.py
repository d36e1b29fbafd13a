"""`two_stage` against lm for each cluster, then lm and anova."""

from collections.abc import Callable

import numpy as np

from rlbridge.datasets import load
from rlbridge.models.gaussian import two_stage
from rlbridge.models.gaussian.two_stage_fit import TwoStageFit
from rlbridge.validation.plan import Check, Plan
from rlbridge.validation.plans._gaussian import row_inputs


def plan(fit: TwoStageFit) -> Plan:
    data, own, anova = fit._data, fit.subject_params, fit.anova()
    between = data.designs[1].x[data.clusters.starts]
    codes = np.zeros(between.shape[1], dtype=int)
    for code, columns in enumerate(fit._tested_terms().values(), start=1):
        codes[columns] = code
    names, subjects = list(fit.params.index), [f"{t} of {s}" for t in own for s in own.index]
    # A perfect fit has standard errors of rounding size, so they are judged against the spread.
    spread = np.broadcast_to(own.std(), own.shape)
    is_error = np.arange(len(anova)) % (codes.max() + 1) == codes.max()
    errors, tests = anova[is_error], anova[~is_error]
    checks = [
        Check("estimate", names, fit.params, "closed_form", fit.bse),
        Check("std_error", names, fit.bse, "closed_form"),
        Check("subject_estimate", subjects, own, "closed_form", spread),
        Check("subject_std_error", subjects, fit.subject_bse, "closed_form", spread),
        Check("mean_square_within", list(own), errors["mean_square"], "closed_form"),
    ]
    if len(tests):
        labels = list(tests["coefficient"] + " by " + tests["source"])
        within = errors["mean_square"].repeat(codes.max())
        checks += [
            Check("mean_square_between", labels, tests["mean_square"], "closed_form", within),
            Check("f_statistic", labels, tests["statistic"], "closed_form_unitless"),
            Check("p_value", labels, tests["p_value"], "closed_form_unitless"),
        ]
    return Plan("two_stage", row_inputs(data) | {"between": between, "between_term": codes}, checks)


def examples() -> dict[str, Callable[[], TwoStageFit]]:
    return {
        "stroke": lambda: two_stage(
            "ability ~ week", load("stroke"), cluster="subject", between="group"
        )
    }

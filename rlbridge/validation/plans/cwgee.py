"""Cluster-weighted GEE against geepack, with the size weights formed in R."""

from collections.abc import Callable

from rlbridge.datasets import load
from rlbridge.models.gee import CWGEEFit, cwgee
from rlbridge.validation.plan import Plan
from rlbridge.validation.plans._marginal import sandwich_plan, statsmodels_plans


def plan(fit: CWGEEFit) -> list[Plan]:
    times = fit._data.times
    inputs = {
        "corstr": "independence",
        "by_size": True,
        "wave": None if times is None else times.codes + 1,
    }
    return [sandwich_plan(fit, inputs, []), *statsmodels_plans(fit)]


def examples() -> dict[str, Callable[[], CWGEEFit]]:
    return {
        "rat pups": lambda: cwgee(
            "weight ~ treatment + sex", load("ratpup"), cluster="litter", cov_type="mancl-derouen"
        )
    }
